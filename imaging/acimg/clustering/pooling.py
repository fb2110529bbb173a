"""The accepted cells of several sessions, with signatures on one grid of stimuli and times."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acimg._numeric import Array
from acimg.clustering.settings import ClusterSettings
from acimg.errors import AcimgError, SettingsError
from acimg.placing.pooled import pool_cells
from acimg.progress import Progress
from acimg.responses.design import Design, time_grid
from acimg.responses.session import Responses
from acimg.results.result import Source, folder_of, stored_of
from acimg.results.stored import Stored
from acimg.trials.table import stimulus_key

_FINEST_STEP = 1 / 32  # s
_FEWEST_REPEATS = 2


@dataclass(frozen=True)
class Pool:
    folders: list[Path]
    names: list[str]
    grid: Array
    step: float
    cells: dict[str, Array]  # those of ``pool_cells``, and perhaps group
    measures: dict[str, Array]
    amplitudes: list[Array]  # per session, (cells, trials); kept only for contrasts
    designs: list[Design]
    warnings: list[str]


@dataclass(frozen=True)
class _Outline:
    repeats: Counter[str]
    names: list[str]
    response: float
    period: float


def shared_stimuli(sources: list[Source]) -> tuple[list[_Outline], list[str], list[str]]:
    """Each session's outline, the stimuli that all of them repeat, and a warning about the others."""
    outlines = [_outline(stored_of(source, mapped=True)) for source in sources]
    every = {stimulus_key(name): name for outline in outlines[::-1] for name in outline.names}
    names = [
        n for n in outlines[0].names if all(o.repeats[stimulus_key(n)] >= _FEWEST_REPEATS for o in outlines)
    ]
    if not names:
        raise AcimgError(
            f"No stimulus has {_FEWEST_REPEATS} trials in every session. Clustering needs repeats, under "
            "the same names. Check the column stimulus."
        )
    left = [name for key, name in every.items() if key not in set(map(stimulus_key, names))]
    listed = ", ".join(left[:8]) + ", ..." * (len(left) > 8)
    warning = f"Stimuli that lack {_FEWEST_REPEATS} trials in some session were left out of all: {listed}."
    return outlines, names, [warning] * bool(left)


def _outline(stored: Stored) -> _Outline:
    responses = Responses(stored)
    design = responses.design
    repeats = Counter(stimulus_key(design.names[code]) for code in design.codes[design.codes >= 0].tolist())
    return _Outline(
        repeats,
        design.names,
        design.response,
        responses.clocks[0].period,
    )


def pool_sessions(
    sources: list[Source], settings: ClusterSettings, column: str | None, progress: Progress
) -> Pool:
    """One session is in memory at a time. ``column`` of the ROI table, if any, becomes ``group``."""
    outlines, names, warnings = shared_stimuli(sources)
    step = max(_FINEST_STEP, *(outline.period for outline in outlines))
    grid = time_grid(0, settings.window or min(outline.response for outline in outlines), step)
    if len(grid) * len(names) < 3:
        raise SettingsError("A signature of fewer than 3 values has no shape to cluster. Lengthen --window.")
    pooled = pool_cells(sources, settings.tracks)
    ends, measures, groups, amplitudes, designs = np.cumsum(list(map(np.sum, pooled.kept))), {}, [], [], []
    for number, (source, kept) in enumerate(zip(sources, pooled.kept, strict=True)):
        progress("Averaging trials", number, len(sources))
        responses = Responses(stored := stored_of(source, mapped=True), names)
        own = responses.measures(grid, settings.smoothing, test=settings.test)
        own = own if kept.all() else {name: values[kept] for name, values in own.items()}
        amplitudes.append(own.pop("amplitude")[:, : None if settings.contrasts else 0].copy())
        for name, values in own.items():
            if name not in measures:
                measures[name] = np.empty(
                    (ends[-1], *values.shape[1:]), np.float16 if name == "halves" else values.dtype
                )
            measures[name][ends[number] - len(values) : ends[number]] = np.clip(values, -6e4, 6e4)
        groups += [_groups(stored, column)[kept]] if column else []
        designs.append(responses.design)
    progress("Averaging trials", len(sources), len(sources))
    cells = pooled.cells | ({"group": np.concatenate(groups)} if column else {})
    return Pool(
        [folder_of(s) for s in sources],
        names,
        grid,
        step,
        cells,
        measures,
        amplitudes,
        designs,
        warnings + pooled.warnings + pooled.place_warnings + _unlike(designs),
    )


def _groups(stored: Stored, column: str) -> Array:
    if column not in stored.planes[0].rois or stored.column(column).dtype.kind == "f":
        raise SettingsError(
            f"--groups {column} is not a column of kinds, such as labelled, in the ROI table of "
            f"{stored.folder}. To group sessions, give one name for each, separated by commas."
        )
    return np.asarray(stored.column(column)[stored.column("accepted")].astype(str))


def _unlike(designs: list[Design]) -> list[str]:
    blanks = [bool((design.codes < 0).any()) for design in designs]
    text = "Only some sessions have blank trials to subtract, which may set their cells apart. Check --blank."
    return [text] * (any(blanks) and not all(blanks))
