"""Traces that stay where they are, in a file or as a formula, until some of their rows are asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from acimg.base.numerics import Array, runs

_GROUP_VALUES = 2**19  # that are fetched at a time

Room = Callable[[str, tuple[int, int], int], Any]
"""Makes a named float32 matrix to be filled by slices, each of which will be that many columns wide."""


def in_memory(name: str, shape: tuple[int, int], columns: int) -> Array:
    return np.empty(shape, np.float32)


class Rows:
    """A matrix (ROIs, frames). Indexing it by ROI gives a new array, and ``np.asarray`` all of it."""

    def __init__(self, shape: tuple[int, ...], fetch: Callable[[Array], Array]) -> None:
        """Make a matrix whose rows come from ``fetch``, which gets the numbers of one or a few rows."""
        self.shape, self._fetch = (int(shape[0]), int(shape[1])), fetch

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        """Return the rows of an array or of an HDF5 dataset."""

        def fetch(rows: Array) -> Array:
            stretches = (rows[run] for run in runs(rows - np.arange(len(rows))))
            return np.concatenate([matrix[int(stretch[0]) : int(stretch[-1]) + 1] for stretch in stretches])

        return cls(matrix.shape, fetch)

    @classmethod
    def filled(cls, shape: tuple[int, ...], value: float) -> "Rows":
        """Return a matrix with the same value everywhere, which takes no memory."""
        return cls(shape, lambda rows: np.full((len(rows), shape[1]), value, np.float32))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        firsts = np.cumsum([0, *map(len, parts)])

        def fetch(rows: Array) -> Array:
            owners = np.searchsorted(firsts, rows, "right") - 1
            found = np.empty((len(rows), parts[0].shape[1]), np.float32)
            for owner in np.unique(owners).tolist():
                found[owners == owner] = parts[owner][rows[owners == owner] - firsts[owner]]
            return found

        return parts[0] if len(parts) == 1 else cls((firsts[-1], parts[0].shape[1]), fetch)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: int | np.integer[Any] | slice | Array) -> Array:
        numbers = np.arange(len(self))[rows]
        return self.map(lambda values: values, numbers) if numbers.ndim else self._fetch(numbers[None])[0]

    def __iter__(self) -> Iterator[Array]:
        for block in self.blocks():
            yield from block

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the values themselves, since another process may not see the file."""
        return Rows.of, (self[:],)

    def selected(self, rows: Array) -> "Rows":
        """Return the matrix of only these rows, without reading any."""
        return Rows((len(rows), self.shape[1]), lambda wanted: self._fetch(rows[wanted]))

    def mapped(self, function: Callable[[Array], Array]) -> "Rows":
        """Return a matrix of the same shape, to whose rows ``function`` is applied when they are read."""
        return Rows(self.shape, lambda wanted: function(self._fetch(wanted)))

    def blocks(self) -> Iterator[Array]:
        """Yield all rows in order, a few at a time."""
        return map(self._fetch, self.groups())

    def groups(self, rows: Array | None = None) -> list[Array]:
        """Divide all row numbers, or the given ones, into groups whose traces take little memory."""
        rows, size = np.arange(len(self)) if rows is None else rows, max(_GROUP_VALUES // self.shape[1], 1)
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def map(self, function: Callable[[Array], Array], rows: Array | None = None) -> Array:
        """Apply ``function`` to all rows or to the given ones.

        It gets a few rows at a time, and must treat each on its own.
        """
        groups = self.groups(rows)
        first = function(self._fetch(groups[0]) if groups else np.zeros((0, self.shape[1]), np.float32))
        if len(groups) < 2:
            return first
        found, done = np.empty((sum(map(len, groups)), *first.shape[1:]), first.dtype), 0
        for group in groups:
            found[done : done + len(group)] = function(self._fetch(group)) if done else first
            done += len(group)
        return found
