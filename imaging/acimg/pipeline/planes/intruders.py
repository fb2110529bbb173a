"""Find the intruders of a plane's ROIs in its binned movie, and take their light out of the traces."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from acimg.base.files import unwritable
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.base.settings import UsedSettings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE, bins_to_search
from acimg.pipeline.planes.soma_size import soma_pixels
from acimg.stages.outputs import BinnedMatch, Registration
from acimg.stages.segmentation.drift import slow_drift
from acimg.stages.segmentation.targets import TARGETS
from acimg.stages.traces.intruder_light import intruder_light
from acimg.stages.traces.patch import BinTimes
from acimg.stages.traces.shapes import Shapes, compare_shapes
from acimg.stages.traces.sums import Sums
from acimg.stages.traces.surround import Surround, surrounds_of

_LONGEST_JOINED = 1.2  # s; neighbouring bins are added up to this length
_ENOUGH_BINS = 150  # as long as so many remain
_TASK = 64, 256  # px; the ROIs whose windows start in a box of this size share one reading of the bins


@dataclass(frozen=True)
class Intruders:
    """The intruders of some ROIs in one stretch of the recording, in the order of those ROIs."""

    frames: slice
    rows: Array  # the ROI of each
    cancelling: sparse.csr_array  # (intruders, pixels): that ROI's weights, changed to cancel the intruder


def all_bins(
    movie: Movie, registration: Registration, settings: UsedSettings, path: Path, runner: Runner
) -> BinnedMovie:
    """Return the time bins of all frames, from a pass over the movie. Many go into a file at ``path``."""
    frames, length = np.arange(len(movie)), settings.bin_duration * settings.fs
    return bins_to_search(movie, registration, frames, length, path, runner).binned


@contextlib.contextmanager
def temporary_bins(
    movie: Movie, registration: Registration, settings: UsedSettings, runner: Runner
) -> Iterator[Callable[[], BinnedMovie]]:
    """Yield a function that returns ``all_bins``, with their file in the system's temporary folder."""
    with contextlib.ExitStack() as stack:

        def bins() -> BinnedMovie:
            try:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="acimg-"))
                return all_bins(movie, registration, settings, Path(folder, "bins"), runner)
            except OSError as error:
                raise unwritable(Path(tempfile.gettempdir()), error, "Make room there.") from None

        yield bins


def look_at_shapes(
    binned: BinnedMovie, registration: Registration, sums: Sums, settings: UsedSettings, runner: Runner
) -> tuple[list[Intruders], BinnedMatch]:
    """Return the intruders in each stretch of the recording, and how well the light matches the ROIs.

    Intruders are sought only over cell bodies, since a process may well light up in part.
    """
    soma = soma_pixels(settings, settings.pixel_size or ASSUMED_PIXEL_SIZE, settings.aspect)
    surrounds, stretches = surrounds_of(sums, registration.visible, soma), binned.stretches()
    demix = settings.demix and TARGETS[settings.target].is_cell_body
    groups, bins = _close_together(surrounds), [_joined_bins(own, settings.fs) for own in stretches]
    tasks = [
        partial(_compare_each, binned, own, [surrounds[place] for place in group], times, demix=demix)
        for own in bins
        for times in [_times(own, binned.frames_per_bin, registration.steps, settings)]
        for group in groups
    ]
    needed = 16 * max(own.size for own in bins) * _TASK[0] * _TASK[1]  # the bins are read in wider strips
    found = chain.from_iterable(runner.needing(needed).run("Comparing shapes", tasks))
    match, order = np.full((len(surrounds), len(binned.counts)), np.nan, np.float32), np.concatenate(groups)
    edges = [0, *(int(own[0, 0]) * binned.frames_per_bin for own in bins[1:]), len(registration.flags)]
    intruders = []
    for stretch, own, (start, stop) in zip(stretches, bins, pairwise(edges), strict=True):
        by_place = dict(zip(order.tolist(), found, strict=False))
        shapes, usable = [by_place[place] for place in range(len(order))], stretch.usable
        joined = np.searchsorted(own[:, 0], usable, "right") - 1
        match[:, usable] = np.array([each.match for each in shapes])[:, joined]
        intruders.append(_intruders(slice(start, stop), shapes, surrounds, sums.weights.matrix, binned.shape))
    return intruders, BinnedMatch(Rows.of(match), binned.frames_per_bin)


def _close_together(surrounds: list[Surround]) -> list[list[int]]:
    """Return the places of the surrounds in groups that share one reading of the bins."""
    groups: dict[tuple[int, int], list[int]] = {}
    for place, surround in enumerate(surrounds):
        down, across = surround.window.box
        groups.setdefault((down.start // _TASK[0], across.start // _TASK[1]), []).append(place)
    return list(groups.values())


def _joined_bins(binned: BinnedMovie, fs: float) -> Array:
    """Return the usable bins in rows that are added up, which saves time. A remainder is dropped."""
    usable = binned.usable
    size = max(min(int(_LONGEST_JOINED * fs / binned.frames_per_bin), len(usable) // _ENOUGH_BINS), 1)
    return usable[: len(usable) // size * size].reshape(-1, size)


def _times(bins: Array, frames_per_bin: int, steps: Array, settings: UsedSettings) -> BinTimes:
    seconds, steps = bins.shape[1] * frames_per_bin / settings.fs, steps // frames_per_bin
    within = np.searchsorted(bins[:, -1], steps[(steps >= bins[0, 0]) & (steps <= bins[-1, -1])])
    return BinTimes(seconds, slow_drift(len(bins), seconds, tuple(within.tolist())), settings.sign)


def _compare_each(
    binned: BinnedMovie, bins: Array, surrounds: list[Surround], times: BinTimes, *, demix: bool
) -> list[Shapes]:
    movies = binned.patches([(own.window.box, own.window.factor) for own in surrounds], bins)
    return [
        compare_shapes(movie, own, times, demix=demix) for movie, own in zip(movies, surrounds, strict=True)
    ]


def _intruders(
    frames: slice,
    shapes: list[Shapes],
    surrounds: list[Surround],
    weights: sparse.csr_array,
    field: tuple[int, int],
) -> Intruders:
    numbers = np.arange(weights.shape[1]).reshape(field)
    rows = np.repeat(np.arange(len(shapes)), [len(own.intruders) for own in shapes])
    pixels = [np.zeros(0, int)] + [numbers[surrounds[row].window.box].ravel() for row in rows.tolist()]
    values = np.concatenate([own.intruders.ravel() for own in shapes])
    layout = values, np.concatenate(pixels), np.cumsum([len(own) for own in pixels])
    cancelling = weights[rows] - sparse.csr_array(layout, (len(rows), numbers.size))
    return Intruders(frames, rows, sparse.csr_array(cancelling))


def subtract_intruders(
    f: Any, cancelled: Rows, intruders: Intruders, settings: UsedSettings, runner: Runner
) -> None:
    """Take the intruders' transients out of the matrix ``f``, which is an array or a dataset of a file.

    ``cancelled`` has the traces that the intruders' ``cancelling`` weights gave in their frames.
    """

    def subtract(rows: slice) -> None:
        if (own := np.flatnonzero((intruders.rows >= rows.start) & (intruders.rows < rows.stop))).size:
            traces, places = f[rows, intruders.frames], intruders.rows[own] - rows.start
            light = intruder_light(traces[places], cancelled[own], settings.fs, settings.sign)
            for place, part in zip(places.tolist(), light, strict=True):
                traces[place] -= part
            f[rows, intruders.frames] = traces

    groups = cancelled.groups(np.arange(len(f)))
    runner.quietly([partial(subtract, slice(int(rows[0]), int(rows[-1]) + 1)) for rows in groups])
