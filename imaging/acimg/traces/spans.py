"""A sparse matrix whose entries lie in runs, as those of footprints do, kept as runs of 16."""

import numpy as np
from scipy import sparse

from acimg._numeric import Array, kernel
from acimg._simd import LANES, filled, load, total


class Spans:
    """Its product with a vector is several times as fast as gathering single entries."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        """It needs 16 columns or more."""
        matrix = sparse.csr_array(matrix.sorted_indices())
        rows, columns = (
            np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
            matrix.indices.astype(np.int64),
        )
        # A run starts with each row and after each wide gap, and is then cut into spans.
        fresh = (np.diff(rows, prepend=-1) != 0) | (np.diff(columns, prepend=-LANES - 1) > LANES)
        origins = columns[fresh][np.cumsum(fresh) - 1]
        starts = np.minimum(origins + (columns - origins) // LANES * LANES, matrix.shape[1] - LANES)
        first = fresh | (np.diff(starts, prepend=-1) != 0)
        self._starts, self._weights = (
            starts[first].astype(np.int32),
            np.zeros(LANES * first.sum(), np.float32),
        )
        self._weights[LANES * (np.cumsum(first) - 1) + columns - starts] = matrix.data
        self._pointers = np.searchsorted(rows[first], np.arange(matrix.shape[0] + 1))
        self._order = np.argsort(np.r_[self._starts, 0][self._pointers[:-1]], kind="stable")  # for the cache

    def multiply(self, vector: Array, out: Array) -> None:
        """All of ``vector`` must be finite."""
        _multiply(self._order, self._pointers, self._starts, self._weights, vector, out)


@kernel
def _multiply(
    order: Array, pointers: Array, starts: Array, weights: Array, vector: Array, out: Array
) -> None:
    for row in order:
        one = other = filled(0.0)
        for span in range(pointers[row], pointers[row + 1]):
            one, other = other, one + load(weights, span * LANES) * load(vector, starts[np.uint64(span)])
        out[row] = total(one + other)
