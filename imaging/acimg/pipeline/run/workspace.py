"""The means with which one plane's stages are computed. None of them changes a number."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from acimg.base.rows import Room
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.formats.movies.spool import Spool
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.run.stage_inputs import StageInputs
from acimg.store.stage_files import Stage, Store

_Output = TypeVar("_Output")


@dataclass
class Workspace:
    store: Store
    runner: Runner
    spool: Spool  # reads the functional channel, and keeps a copy if the raw files are slow to read
    empty_bins: BinnedMovie  # the length of the time bins, and a scratch file for them
    bins: BinnedMovie | None = None  # left by the registration, so that later steps need not read the frames

    def take_bins(self) -> BinnedMovie | None:
        """Return the bins and forget them, so that their memory is free once the caller is done."""
        bins, self.bins = self.bins, None
        return bins


@contextlib.contextmanager
def open_workspace(
    store: Store, movie: Movie, disk: int | None, frames_per_bin: int, runner: Runner
) -> Iterator[Workspace]:
    """``disk`` is the device that holds the raw files."""
    copy = store.scratch()
    other_disk = disk not in (None, copy.parent.stat().st_dev)
    bins = BinnedMovie(store.scratch(), movie.pages.shape, frames_per_bin)
    with contextlib.closing(Spool(movie, copy, other_disk=other_disk, used=runner.cluster is None)) as spool:
        yield Workspace(store, runner, spool, bins)
    bins.path.unlink(missing_ok=True)


def stage_of(
    store: Store, plane: int, inputs: StageInputs[_Output], compute: Callable[[Room], _Output]
) -> Stage[_Output]:
    """Return the stage that these inputs give. It is computed only if the folder does not have it."""
    return store.stage(f"plane{plane}-{inputs.NAME}", inputs.OUTPUT, inputs.key(), compute)


def for_plane(runner: Runner, number: int, planes: int) -> Runner:
    """Return a runner whose progress names the plane, if there are several."""
    return replace(runner, label=f", plane {number}") if planes > 1 else runner
