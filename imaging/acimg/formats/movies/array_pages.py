"""Pages of anything that can be sliced like an array: raw files, HDF5, Zarr, and arrays in memory."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array, runs
from acimg.base.paths import raise_unless_damaged

Opener = Callable[[], contextlib.AbstractContextManager[Any]]


@dataclass(frozen=True)
class MappedFile:
    """Opens a raw file as an array. It is mapped anew for each read, so that memory does not grow."""

    path: Path
    dtype: Any
    shape: tuple[int, ...]
    offset: int = 0
    order: Literal["C", "F"] = "C"

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Any]:
        try:
            array = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        except ValueError:
            raise AcimgError(
                f"{self.path} became shorter while it was read. Wait until it is fully copied."
            ) from None
        yield array


@dataclass(frozen=True)
class ImageByImage:
    """Stands in for an array with the axes TZCYX, for a file that gives one image at a time."""

    image: Callable[[int, int, int], Array]  # by time, plane and channel

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        times, plane, channel = key[:3]
        return np.array(
            [self.image(time, plane, channel) for time in range(times.start, times.stop, times.step)]
        )


@dataclass(frozen=True)
class ArrayPages:
    """The pages of an array, numbered over T, Z and C in that order, whatever the stored ``axes`` are."""

    opener: Opener
    axes: str
    stored_shape: tuple[int, ...]
    stored_dtype: np.dtype[Any]
    run: int = 1
    inverted: bool = False  # the value is the type's largest less the stored one
    conversion: tuple[float, float] | None = None  # the value is stored * scale + offset
    failures: tuple[type[Exception], ...] = ()  # what reading a damaged chunk raises

    def size(self, axis: str) -> int:
        return self.stored_shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.size("Y"), self.size("X")

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32) if self.conversion else self.stored_dtype

    def read(self, numbers: Array, out: Array) -> Array:
        times, rest = np.divmod(numbers, self.size("Z") * self.size("C"))
        steps, damaged = np.diff(times), np.zeros(len(numbers), bool)
        step = max(int(steps.min()), 1) if len(steps) else 1
        with self.opener() as array:
            for run in runs(np.cumsum(np.r_[0, (steps != step) | (np.diff(rest) != 0)])):
                if not self._fill(array, int(times[run.start]), step, int(rest[run.start]), out[run]):
                    for i in range(run.start, run.stop):
                        damaged[i] = not self._fill(array, int(times[i]), 1, int(rest[i]), out[i : i + 1])
        return damaged

    def _fill(self, array: Any, first: int, step: int, rest: int, out: Array) -> bool:
        plane, channel = divmod(rest, self.size("C"))
        where = {"T": slice(first, first + step * (len(out) - 1) + 1, step), "Z": plane, "C": channel}
        try:
            block = array[tuple(where.get(axis, slice(None)) for axis in self.axes)]
            block = np.asarray(block.compute(scheduler="synchronous") if hasattr(block, "compute") else block)
        except self.failures as error:
            raise_unless_damaged("The recording", error)
            return False
        left = [axis for axis in self.axes if axis in "TYX"]
        block = block.transpose([left.index(axis) for axis in "TYX"])
        if self.conversion:
            block = block * np.float32(self.conversion[0]) + np.float32(self.conversion[1])
        with np.errstate(over="ignore"):  # a value beyond 32-bit floats becomes infinite, and is reported
            out[:] = ~block if self.inverted else block
        return True
