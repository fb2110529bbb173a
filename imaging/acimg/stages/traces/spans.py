"""Products with sparse matrices, 16 entries or vectors at a time. Gathering single entries is far slower."""

import numpy as np
from scipy import sparse

from acimg.base.kernels import kernel, transpose, uncounted_kernel
from acimg.base.numerics import Array
from acimg.base.simd import LANES, aligned, filled, load, store, total

# Where each band's groups start; each group's row, and where its spans start; each span's column and weights.
Spans = tuple[Array, Array, Array, Array, Array]


def cut_spans(matrix: sparse.csr_array, band: int) -> Spans:
    """Cut a sparse matrix into spans of one vector each, within bands of 16 columns or more.

    This suits a matrix whose entries lie in runs, as those of footprints do.
    """
    entries = sparse.coo_array(matrix)
    order = np.lexsort((entries.col, entries.row, entries.col // band))
    rows, (bands, columns) = entries.row[order], np.divmod(entries.col[order].astype(np.int64), band)
    grouped = (np.diff(rows, prepend=-1) != 0) | (np.diff(bands, prepend=-1) != 0)
    # A run starts with each group and after each wide gap, and is then cut into spans.
    fresh = grouped | (np.diff(columns, prepend=0) > LANES)
    origins = columns[fresh][np.cumsum(fresh) - 1]
    starts = np.minimum(origins + (columns - origins) // LANES * LANES, band - LANES)
    first = fresh | (np.diff(starts, prepend=-1) != 0)
    weights = aligned((LANES * first.sum(),))
    weights[LANES * (np.cumsum(first) - 1) + columns - starts] = entries.data[order]
    return (
        np.searchsorted(bands[grouped], np.arange(-(-matrix.shape[1] // band) + 1)),
        rows[grouped].astype(np.int64),
        np.r_[np.flatnonzero(grouped[first]), first.sum()],
        starts[first].astype(np.int32),
        weights,
    )


@uncounted_kernel
def add_products(spans: Spans, band: int, vector: Array, out: Array) -> None:
    """Add the product of one band of the matrix with ``vector``, all of which must be finite."""
    bands, rows, pointers, starts, weights = spans
    for group in range(bands[band], bands[band + 1]):
        one = other = filled(0.0)
        for span in range(pointers[group], pointers[group + 1]):
            one, other = other, one + load(weights, span * LANES) * load(vector, starts[np.uint64(span)])
        out[rows[group]] += total(one + other)


class Columns:
    """A matrix that multiplies many vectors."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.shape: tuple[int, int] = matrix.shape
        self._entries = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.uint32),
            matrix.data.astype(np.float32),
        )

    def multiply(self, vectors: Array) -> Array:
        """Return the matrix's product with each of (vectors, columns), as (vectors, rows)."""
        out = np.empty((len(vectors), self.shape[0]), np.float32)
        lanes, products = aligned((self.shape[1], LANES)), aligned((self.shape[0], LANES))
        for first in range(0, len(vectors), LANES):
            some = slice(first, first + LANES)
            transpose(vectors[some], 0, lanes)
            _multiply(*self._entries, lanes.reshape(-1), products.reshape(-1))
            out[some] = products.T[: len(out[some])]
        return out


@kernel
def _multiply(pointers: Array, columns: Array, values: Array, lanes: Array, out: Array) -> None:
    for row in range(len(pointers) - 1):
        one = other = filled(0.0)
        for k in range(pointers[row], pointers[row + 1]):
            term = filled(values[np.uint64(k)]) * load(lanes, columns[np.uint64(k)] * LANES)
            one, other = other, one + term
        store(out, row * LANES, one + other)
