"""The responses of pooled sessions on one grid of stimuli and times."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from acimg.analysis.clusters.inputs import Signatures
from acimg.analysis.responses.design import Design, time_grid
from acimg.analysis.responses.significance import Measures
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.progress import Progress
from acimg.base.records import columns, each_column, take
from acimg.commands.cluster.settings import ClusterSettings
from acimg.pipeline.pool import Pool
from acimg.pipeline.responses import Responses
from acimg.pipeline.sessions import Session, opened
from acimg.store.results import Stored

_FINEST_STEP = 1 / 32  # s
_FEWEST_REPEATS = 2


@dataclass(frozen=True)
class SharedStimuli:
    """What the trials of all sessions have in common."""

    names: list[str]  # of the stimuli that each of them repeats
    response: float  # s; the shortest window
    period: float  # s; the longest time between frames
    warnings: list[str]


def shared_stimuli(sessions: list[Session]) -> SharedStimuli:
    designs, periods = list[Design](), []
    for responses in map(Responses, map(opened, sessions)):
        designs.append(responses.design)
        periods.append(responses.period)
    repeats = [
        Counter(stimulus_key(d.names[code]) for code in d.codes[d.codes >= 0].tolist()) for d in designs
    ]
    names = [n for n in designs[0].names if all(own[stimulus_key(n)] >= _FEWEST_REPEATS for own in repeats)]
    if not names:
        raise AcimgError(
            f"No stimulus has {_FEWEST_REPEATS} trials in every session. Clustering needs repeats, under "
            "the same names. Check the column stimulus."
        )
    every = {stimulus_key(name): name for design in designs[::-1] for name in design.names}
    left = [name for key, name in every.items() if key not in set(map(stimulus_key, names))]
    listed = ", ".join(left[:8]) + ", ..." * (len(left) > 8)
    warning = f"Stimuli that lack {_FEWEST_REPEATS} trials in some session were left out of all: {listed}."
    return SharedStimuli(names, min(d.response for d in designs), max(periods), [warning] * bool(left))


def pooled_signatures(
    pool: Pool, shared: SharedStimuli, given: ClusterSettings, column: str | None, progress: Progress
) -> Signatures:
    """``column`` of the ROI table, if any, becomes the cells' ``group``."""
    step = max(_FINEST_STEP, shared.period)
    grid = time_grid(0, given.window or shared.response, step)
    if len(grid) * len(shared.names) < 3:
        raise SettingsError("A signature of fewer than 3 values has no shape to cluster. Lengthen --window.")
    rooms, groups, amplitudes, designs = list[Measures](), [], [], []
    unsmoothed = []
    for number, (stored, kept) in enumerate(pool.each("Averaging trials", progress)):
        responses = Responses(stored, shared.names)
        own = responses.measures(
            grid, given.filled().smoothing or 0, test=given.test, by_duration=not given.window
        )
        own = own if kept.all() else take(own, kept)
        amplitudes.append(own.amplitude[:, : None if given.contrasts else 0].copy())
        own = replace(own, amplitude=own.amplitude[:, :0])
        rooms = rooms or [_room_for(own, len(pool.cells.roi))]
        for whole, part in zip(columns(rooms[0]).values(), columns(own).values(), strict=True):
            whole[pool.cells.session == number] = np.clip(part, -6e4, 6e4)
        groups += [_groups(stored, column)[kept]] if column else []
        designs.append(responses.design)
        if given.form == "ward":
            plain = responses.averages(grid, 0)
            unsmoothed.append(
                np.concatenate([plain.mean[:, None], plain.halves], axis=1)[kept]
                .clip(-6e4, 6e4)
                .astype(np.float16)
            )
    cells = replace(pool.cells, group=np.concatenate(groups) if column else None)
    return Signatures(
        shared.names,
        grid,
        step,
        cells,
        rooms[0],
        amplitudes,
        designs,
        np.concatenate(unsmoothed) if unsmoothed else None,
    )


def _room_for(some: Measures, cells: int) -> Measures:
    """Joining the sessions' parts at the end would take twice the memory. Halves need less precision."""
    room = each_column(lambda part: np.empty((cells, *part.shape[1:]), part.dtype), some)
    return replace(room, halves=np.empty(room.halves.shape, np.float16))


def _groups(stored: Stored, column: str) -> Array:
    if (values := columns(stored.rois).get(column)) is None or values.dtype.kind == "f":
        raise SettingsError(
            f"--groups {column} is not a column of kinds, such as labelled, in the ROI table of "
            f"{stored.folder}. To group sessions, give one name for each, separated by commas."
        )
    return np.asarray(values[stored.rois.accepted].astype(str))
