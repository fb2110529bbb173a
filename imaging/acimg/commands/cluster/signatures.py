"""The responses of pooled sessions on one grid of stimuli and times."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.analysis.clusters.inputs import Signatures
from acimg.analysis.responses.design import time_grid
from acimg.analysis.responses.significance import Measures
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.progress import Progress
from acimg.base.records import columns, each_column, take
from acimg.commands.cluster.settings import ClusterSettings
from acimg.pipeline.pooling.pool import Pool
from acimg.pipeline.pooling.shared_stimuli import FINEST_STEP, SharedStimuli
from acimg.pipeline.responses.measured import Responses, Tool
from acimg.store.results import Stored


def pooled_signatures(
    pool: Pool, shared: SharedStimuli, given: ClusterSettings, column: str | None, progress: Progress
) -> Signatures:
    """Return the pooled cells' trial averages and their tests, as the input of clustering.

    If ``column`` names a column of the ROI table, it becomes the cells' ``group``.
    """
    step = max(FINEST_STEP, shared.period)
    grid = time_grid(0 if given.window else shared.start, given.window or shared.response, step)
    if len(grid) * len(shared.names) < 3:
        raise SettingsError(
            "A signature of fewer than 3 values has no shape to cluster. Lengthen --window, and check that "
            "the sessions' trials have the same window."
        )
    rooms, groups, amplitudes, designs = list[Measures](), [], [], []
    unsmoothed = []
    for number, (stored, kept) in enumerate(pool.each("Averaging trials", progress)):
        responses = Responses(stored, shared.names, given.signal)
        measured, *rough = responses.of_rates(_tools(responses, grid, given), len(grid))
        measured = measured if kept.all() else take(measured, kept)
        amplitudes.append(measured.amplitude[:, : None if given.contrasts else 0].copy())
        measured = replace(measured, amplitude=measured.amplitude[:, :0])
        rooms = rooms or [_room_for(measured, len(pool.cells.roi))]
        for whole, part in zip(columns(rooms[0]).values(), columns(measured).values(), strict=True):
            whole[pool.cells.session == number] = np.clip(part, -6e4, 6e4)
        groups += [_groups(stored, column)[kept]] if column else []
        designs.append(responses.design)
        for plain in rough:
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


def _tools(responses: Responses, grid: Array, given: ClusterSettings) -> list[Tool]:
    """Return the tool for the smoothed averages and their tests, and for ward one for unsmoothed averages."""
    sigma, by_duration = given.filled().smoothing or 0, not given.window
    smoothed = partial(responses.measurer, grid=grid, sigma=sigma, test=given.test, by_duration=by_duration)
    return [smoothed, partial(responses.averager, grid=grid, sigma=0)] if given.form == "ward" else [smoothed]


def _room_for(some: Measures, cells: int) -> Measures:
    """Return empty arrays like those of ``some``, with room for this many cells.

    Filling them takes half the memory of joining the sessions' parts at the end. The averages of each half of
    the trials need less precision, and are float16.
    """
    room = each_column(lambda part: np.empty((cells, *part.shape[1:]), part.dtype), some)
    return replace(room, halves=np.empty(room.halves.shape, np.float16))


def _groups(stored: Stored, column: str) -> Array:
    if (values := columns(stored.rois).get(column)) is None or values.dtype.kind == "f":
        raise SettingsError(
            f"--groups {column} is not a column of kinds, such as labelled, in the ROI table of "
            f"{stored.folder}. To group sessions, give one name for each, separated by commas."
        )
    return np.asarray(values[stored.rois.accepted].astype(str))
