"""The accepted cells of several sessions in one table, each in the widest frame of reference it has."""

import os
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from acimg._geometry import centre_of, moved, parts_of
from acimg._numeric import Array
from acimg.errors import SettingsError
from acimg.results.result import Source, folder_of, stored_of
from acimg.results.stored import PLACE_COLUMNS, Stored
from acimg.tracking.result import tracked_rois

_SAME_DEPTH = 15.0  # µm


@dataclass(frozen=True)
class Pooled:
    cells: dict[str, Array]
    """A ``field`` is a session, or one of its planes. Cells of one ``frame`` have comparable places."""
    kept: list[Array]  # per session, which of its accepted cells these are
    warnings: list[str]
    place_warnings: list[str]


@dataclass(frozen=True)
class _Site:
    animal: Path
    animal_key: str
    frame_key: str
    centre: Array  # in the animal's frame
    side: float
    depths: Array


def pool_cells(sources: list[Source], tracks: str | None) -> Pooled:
    """A cell that the trackings in ``tracks`` follow counts in the first session that has it."""
    folders = [folder_of(source).resolve() for source in sources]
    if twice := [folder for folder, n in Counter(folders).items() if n > 1]:
        raise SettingsError(f"{twice[0]} is given twice, so its cells would count twice. Pass it once.")
    tables, sites, warnings, unsure = [], dict[int, _Site](), [], []
    for number, source in enumerate(sources):
        tables.append(_cell_table(stored := stored_of(source, mapped=True), number))
        sites |= {number: site} if (site := _site(stored)) else {}
        warnings += [f"Session {number}: {text}" for text in stored.trial_warnings]
        unsure += [f"Session {number}: {text}" for text in _doubts(stored)]
    kept, together = _once(folders, tables, tracks)
    blanks = {n: "" if v.dtype.kind == "U" else np.nan for table in tables for n, v in table.items()}
    cells = {
        name: np.concatenate(
            [t.get(name, np.full(len(k), blank))[k] for t, k in zip(tables, kept, strict=True)]
        )
        for name, blank in blanks.items()
    }
    cells["field"] = _numbered(cells["session"], cells["field"])
    frames = [sites[n].frame_key if n in sites else "" for n in range(len(sources))]
    first = np.array([frames.index(key) if key else n for n, key in enumerate(frames)])[cells["session"]]
    cells["frame"] = _numbered(first, np.where(np.isin(cells["session"], list(sites)), 0, cells["field"]))
    if sites:
        cells["animal"] = _animal_names(sites, len(sources))[cells["session"]]
    return Pooled(cells, kept, warnings + _repeats(sites, together), unsure + _apart(frames))


def _numbered(*columns: Array) -> Array:
    return np.asarray(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1])


def _cell_table(stored: Stored, number: int) -> dict[str, Array]:
    """Planes are one field only if each has a depth of its own."""
    depths, accepted = np.array([plane.depth_um for plane in stored.planes], float), stored.column("accepted")
    table = {name: stored.column(name)[accepted] for name in ("roi", "plane", "y_um", "x_um")}
    stacked = np.isfinite(depths).all() and len(np.unique(depths)) == len(depths)
    table |= {"z_um": depths[table["plane"]], "field": table["plane"] * (not stacked)}
    names = [name for name in stored.planes[0].rois if name.startswith(PLACE_COLUMNS[2:])]
    return (
        {"session": np.full(accepted.sum(), number)} | table | {n: stored.column(n)[accepted] for n in names}
    )


def _site(stored: Stored) -> _Site | None:
    if (place := stored.location) is None:
        return None
    shape = stored.planes[0].registration["mean_image"].shape
    return _Site(
        place.animal.folder,
        place.animal.vessel_key,
        f"{place.reference.vessel_key} {place.reference.vessel_size}",
        moved(place.to_animal, centre_of(shape)),
        min(shape) * parts_of(place.to_animal)[1],
        np.array([plane.depth_um for plane in stored.planes], float),
    )


def _animal_names(sites: dict[int, _Site], sessions: int) -> Array:
    """Their widefield folders' names, or their paths if names repeat."""
    folders = {site.animal_key: site.animal for site in sites.values()}
    short = len({folder.name for folder in folders.values()}) == len(folders)
    names = {key: folder.name if short else str(folder) for key, folder in folders.items()}
    return np.array([names[sites[n].animal_key] if n in sites else "" for n in range(sessions)])


def _once(
    folders: list[Path], tables: list[dict[str, Array]], tracks: str | None
) -> tuple[list[Array], list[set[int]]]:
    """Which cells are kept, and the sessions of each tracking."""
    kept, together = [np.ones(len(table["roi"]), bool) for table in tables], []
    paths = [tracks] if tracks and os.path.isdir(tracks) else (tracks or "").split(",")
    for path in filter(None, map(str.strip, paths)):
        found, seen = tracked_rois(Path(path).expanduser(), folders), set[int]()
        for number, cells in sorted(found.items()):
            kept[number] &= ~np.isin(tables[number]["roi"], [r for r, cell in cells.items() if cell in seen])
            seen |= {cells[roi] for roi in tables[number]["roi"].tolist()}
        together.append(set(found))
    if together and not any(together):
        raise SettingsError(f"None of these results was tracked into {tracks}. Check --tracks.")
    return kept, together


def _doubts(stored: Stored) -> list[str]:
    doubts = list(stored.place_warnings)
    if stored.origin("pixel_size") not in ("given", "file") and stored.location is None:
        doubts.append(
            f"Its pixel size is {stored.origin('pixel_size')}, so distances are rough. Process it with "
            "--pixel-size."
        )
    return doubts


def _repeats(sites: dict[int, _Site], together: list[set[int]]) -> list[str]:
    pairs = [
        f"{i} and {j}"
        for (i, a), (j, b) in combinations(sites.items(), 2)
        if a.animal_key == b.animal_key
        and np.linalg.norm(a.centre - b.centre) < (a.side + b.side) / 4
        and not (np.abs(a.depths[:, None] - b.depths) > _SAME_DEPTH).all()
        and not any({i, j} <= sessions for sessions in together)
    ]
    text = (
        f"Sessions {'; '.join(pairs[:6])}{'; ...' * (len(pairs) > 6)} lie at one place. If they hold the "
        "same cells, those count twice, and p-values are too small. Pass one of each, or their trackings "
        "with --tracks."
    )
    return [text] * bool(pairs)


def _apart(frames: list[str]) -> list[str]:
    text = (
        f"The sessions lie in {len(set(frames) - {''}) + frames.count('')} frames of reference, whose "
        "places are not compared. To pool them, align every field to its animal, and the animals to one of "
        "them."
    )
    return [text] * (len(set(frames)) > 1)


def frame_places(cells: dict[str, Array]) -> Array:
    """(y, x) in µm, in each cell's frame."""
    own = np.c_[cells["y_um"], cells["x_um"]]
    common = np.c_[cells["common_y_um"], cells["common_x_um"]] if "common_y_um" in cells else own
    return np.asarray(np.where(np.isfinite(common), common, own))


def frame_depths(cells: dict[str, Array]) -> Array:
    """Depth counts only in a frame in which every cell has one."""
    return np.where(np.isin(cells["frame"], cells["frame"][np.isnan(cells["z_um"])]), 0, cells["z_um"])


def session_animals(cells: dict[str, Array], named: Array, needed: bool) -> Array:
    """Each session's animal: as ``named``, or else as aligned. All are empty if any is unknown."""
    if named[0] == "" and "animal" in cells and (cells["animal"] != "").all():
        known = dict(zip(cells["session"].tolist(), cells["animal"].tolist(), strict=True))
        return np.array([known.get(number, cells["animal"][0]) for number in range(len(named))])
    if named[0] == "" and needed:
        raise SettingsError("That needs to know the animal of each session. Name them with --animals.")
    return named
