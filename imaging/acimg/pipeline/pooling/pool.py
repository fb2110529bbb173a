"""Pool the accepted cells of several sessions, with ``--tracks`` applied, for any command that needs that."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from acimg.analysis.cells import Cells
from acimg.analysis.tracking.outputs import Matches
from acimg.analysis.tracking.same_rows import look_the_same
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.geometry import centre_of, moved, parts_of
from acimg.base.numerics import Array
from acimg.base.progress import Progress
from acimg.base.records import concatenate, take
from acimg.checks import kinetics, pooling, same_rows, windows
from acimg.checks.finding import Finding, in_session
from acimg.pipeline.derived.findings import spike_findings, trial_findings
from acimg.pipeline.pooling.grouped_rois import Grouped
from acimg.pipeline.pooling.row_traits import row_traits
from acimg.pipeline.pooling.tracked_cells import Pooled, count_once
from acimg.pipeline.sessions import Session, opened, session_folder
from acimg.store.results import Stored
from acimg.store.session_state import State, state_of
from acimg.store.tracks import accepted_places

_SAME_DEPTH = 15.0  # µm


@dataclass(frozen=True)
class Pool:
    sessions: list[Session]
    states: list[State]
    cells: Cells
    kept: list[Array]  # per session, which of its accepted cells these are
    findings: list[Finding]
    place_findings: list[Finding]  # for analyses that use the cells' places
    trackings: list[dict[int, Matches]]  # for each of ``--tracks``, the matches by the number of the session

    @property
    def folders(self) -> list[Path]:
        return list(map(session_folder, self.sessions))

    def each(self, step: str, progress: Progress) -> Iterator[tuple[Stored, Array]]:
        """Yield each session with its mask in ``kept``. Only one session is in memory at a time."""
        for number, (session, kept) in enumerate(zip(self.sessions, self.kept, strict=True)):
            progress(step, number, len(self.sessions))
            yield opened(session), kept
        progress(step, len(self.sessions), len(self.sessions))


@dataclass(frozen=True)
class _Site:
    animal: Path
    animal_key: str
    frame_key: str
    centre: Array  # in the animal's frame
    side: float
    depths: Array


def pool_cells(
    sessions: list[Session],
    tracks: str | None,
    purpose: str,
    *,
    once_per_group: bool = False,
    signal: str = "rate",
    uses_trials: bool = True,
) -> Pool:
    """A cell that the trackings in ``tracks`` follow counts in the first session that has it.

    One that several planes cut counts in the clearest. With ``once_per_group``, so does an axon or dendrite
    that has several ROIs. ``purpose`` ends the error for finding no cell at all. If the ``signal`` that
    will be analysed is "spikes", the findings include the reasons to doubt those. They include those about
    the trials if the analysis ``uses_trials``.
    """
    folders = [session_folder(session).resolve() for session in sessions]
    if twice := [folder for folder, n in Counter(folders).items() if n > 1]:
        raise SettingsError(f"{twice[0]} is given twice, so its cells would count twice. Pass it once.")
    tables, kept, pooled, sites, findings, unsure = [], [], [], dict[int, _Site](), [], []
    grouped, decays, imported = [], [], dict[int, int]()
    set_windows: list[tuple[float, float] | None] = []
    for number, stored in enumerate(map(opened, sessions)):
        grouped.append(Grouped.of(stored.rois))
        set_windows += [stored.trials.data.window] if stored.trials and uses_trials else []
        decays.append((stored.settings.tau, stored.origin("tau")))
        tables.append(_accepted_cells(stored, number))
        kept.append(stored.rois.duplicate_of[stored.rois.accepted] < 0)
        pooled.append(Pooled(folders[number], state_of(stored), accepted_places(stored)))
        sites |= {number: site} if (site := _site(stored)) else {}
        imported |= {} if stored.manifest["source"] or site else {number: len(stored.rois.roi)}
        findings += in_session(trial_findings(stored) if uses_trials else (), number)
        findings += in_session(spike_findings(stored) if signal == "spikes" else (), number)
        unsure += in_session(_place_findings(stored), number)
    new, together, trackings = count_once(pooled, kept, tracks) if tracks else (kept, [], [])
    kept = [
        own.clearest(untracked, single & ~untracked) if once_per_group else untracked
        for own, single, untracked in zip(grouped, kept, new, strict=True)
    ]
    findings += pooling.same_group(sum(own.repeats(mask) for own, mask in zip(grouped, kept, strict=True)))
    cells = concatenate([take(_filled(table, tables), own) for table, own in zip(tables, kept, strict=True)])
    if not len(cells.roi):
        raise AcimgError(f"These results have no accepted cell to {purpose}.")
    fields = _numbered(cells.session, cells.field)
    frames = [sites[n].frame_key if n in sites else "" for n in range(len(sessions))]
    first = np.array([frames.index(key) if key else n for n, key in enumerate(frames)])[cells.session]
    cells = replace(
        cells,
        field=fields,
        frame=_numbered(~cells.placed, first, np.where(np.isin(cells.session, list(sites)), 0, fields)),
        animal=_animal_names(sites, len(sessions))[cells.session] if sites else None,
    )
    findings += [*_copies(pooled, together), *pooling.same_place(_at_one_place(sites, together))]
    findings += same_rows.unstated(_with_same_rows(sessions, imported, pooled, together))
    findings += [*kinetics.pooled_decays(decays), *windows.pooled(set_windows)]
    unsure += pooling.frames_of_reference(frames)
    return Pool(sessions, [own.state for own in pooled], cells, kept, findings, unsure, trackings)


def _accepted_cells(stored: Stored, number: int) -> Cells:
    """Return one session's accepted cells, with fields and frames numbered as if it were the only one."""
    depths, rois = (
        np.array([plane.depth_um for plane in stored.planes], float),
        take(stored.rois, stored.rois.accepted),
    )
    stacked = np.isfinite(depths).all() and len(np.unique(depths)) == len(depths)
    fields, places = rois.plane * (not stacked), rois.places
    cells = Cells(
        session=np.full(len(rois.roi), number),
        roi=rois.roi,
        plane=rois.plane,
        y_um=rois.y_um,
        x_um=rois.x_um,
        z_um=depths[rois.plane],
        field=fields,
        widefield={},
        frame=fields,
    )
    if places is None:
        return cells
    return replace(
        cells,
        common_y_um=places.common_y_um,
        common_x_um=places.common_x_um,
        area=places.area,
        widefield=places.widefield,
    )


def _filled(cells: Cells, tables: list[Cells]) -> Cells:
    """Return the cells with blanks in the alignment columns that only other ``tables`` have."""
    unknown = np.full(len(cells.roi), np.nan)
    if cells.area is None and any(table.area is not None for table in tables):
        cells = replace(cells, common_y_um=unknown, common_x_um=unknown, area=np.full(len(unknown), ""))
    names = [name for table in tables for name in table.widefield]
    return replace(cells, widefield={name: cells.widefield.get(name, unknown) for name in names})


def _numbered(*keys: Array) -> Array:
    return np.asarray(np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1])


def _site(stored: Stored) -> _Site | None:
    if (place := stored.location) is None:
        return None
    shape = stored.planes[0].shape
    return _Site(
        place.animal.folder,
        place.animal.vessel_key,
        f"{place.reference.vessel_key} {place.reference.vessel_size}",
        moved(place.to_animal, centre_of(shape)),
        min(shape) * parts_of(place.to_animal)[1],
        np.array([plane.depth_um for plane in stored.planes], float),
    )


def _animal_names(sites: dict[int, _Site], sessions: int) -> Array:
    """Return each session's animal: its widefield folder's name, or that folder's path if names repeat."""
    folders = {site.animal_key: site.animal for site in sites.values()}
    short = len({folder.name for folder in folders.values()}) == len(folders)
    names = {key: folder.name if short else str(folder) for key, folder in folders.items()}
    return np.array([names[sites[n].animal_key] if n in sites else "" for n in range(sessions)])


def _copies(sessions: list[Pooled], together: list[set[int]]) -> list[Finding]:
    return [
        pooling.same_recording(i, j)
        for (i, a), (j, b) in combinations(enumerate(sessions), 2)
        if a.state["recording"] == b.state["recording"] and not any({i, j} <= own for own in together)
    ]


def _with_same_rows(
    sessions: list[Session], imported: dict[int, int], pooled: list[Pooled], together: list[set[int]]
) -> list[tuple[int, int]]:
    """Return the pairs of imported sessions that seem to list the same cells, and that no tracking joins.

    ``imported`` has the number of ROIs of each such session. Aligned ones are judged by their place instead.
    """
    pairs = [
        (i, j)
        for i, j in combinations(imported, 2)
        if imported[i] == imported[j]
        and pooled[i].state["recording"] != pooled[j].state["recording"]
        and not any({i, j} <= own for own in together)
    ]
    placed = {n: bool(np.isfinite(pooled[n].cells).all()) for n in imported}
    traits = cache(lambda number, activity: row_traits(opened(sessions[number]), activity=activity))
    return [p for p in pairs if look_the_same(*(traits(n, not all(placed[m] for m in p)) for n in p))]


def _place_findings(stored: Stored) -> Iterator[Finding]:
    yield from stored.place_findings
    if not stored.has_places:
        yield pooling.no_coordinates()
    elif not stored.is_stated("pixel_size") and stored.location is None:
        yield pooling.pixel_size_guessed(stored.origin("pixel_size"))


def _at_one_place(sites: dict[int, _Site], together: list[set[int]]) -> list[tuple[int, int]]:
    """Return the pairs of sessions that may hold the same cells, and that no tracking joins."""
    return [
        (i, j)
        for (i, a), (j, b) in combinations(sites.items(), 2)
        if a.animal_key == b.animal_key
        and np.linalg.norm(a.centre - b.centre) < (a.side + b.side) / 4
        and not (np.abs(a.depths[:, None] - b.depths) > _SAME_DEPTH).all()
        and not any({i, j} <= sessions for sessions in together)
    ]


def session_animals(cells: Cells, named: Array, needed: bool) -> Array:
    """Each session's animal: as ``named``, or else as aligned. All are empty if any is unknown."""
    if named[0] == "" and cells.animal is not None and (cells.animal != "").all():
        known = dict(zip(cells.session.tolist(), cells.animal.tolist(), strict=True))
        return np.array([known.get(number, cells.animal[0]) for number in range(len(named))])
    if named[0] == "" and needed:
        raise SettingsError("That needs to know the animal of each session. Name them with --animals.")
    return named
