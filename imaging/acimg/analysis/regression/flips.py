"""Test whether a cause adds to the others, by flipping the sign of its evidence in blocks of time.

Each block says in which way the cause's kernel should change from zero. If the cell follows the cause, the
blocks agree. If not, a block is as likely to say the opposite. Activity may be slow, skewed, or more variable
after some events, and the cause may come at even intervals, where circular shifts would fail.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, special

from acimg.base.numerics import Array, even_edges

FLIPS, MOST_BLOCKS = 2000, 100
_SHORTEST_S, _MEMORIES = 5.0, 1.5  # a block's least length, and its length in units of the cause's memory
_COLUMNS_FOR_MEMORY = 12
_SLOWEST_CYCLES, _BAND, _DRAWS = 4, 3.0, 24  # cycles in the session; ratio of frequencies; noises per band


class Bands:
    """Bands of frequency that span a factor of three each, from the slowest that a session holds."""

    def __init__(self, bins: int) -> None:
        self.bins, self._size = bins, fft.next_fast_len(bins, real=True)
        steps = np.log(np.maximum(np.arange(self._size // 2 + 1) / _SLOWEST_CYCLES, 1)) / np.log(_BAND)
        self._members = (steps.astype(int) == np.unique(steps.astype(int))[:, None]).astype(np.float32)

    def power(self, columns: Array) -> Array:
        """Return the mean power of (bins, columns) in each band, as (bands, columns)."""
        spectra = np.square(np.abs(fft.rfft(columns, self._size, axis=0)))
        return np.asarray(self._members @ spectra / self._members.sum(axis=1, keepdims=True))

    def noise(self, rng: np.random.Generator) -> Array:
        """Return (bins, bands × draws) of white noise of variance 1, of which each column keeps one band."""
        spectra = fft.rfft(rng.standard_normal((self._size, _DRAWS), np.float32), axis=0)
        parts = [
            fft.irfft(spectra * band[:, None], self._size, axis=0)[: self.bins] for band in self._members
        ]
        return np.hstack(parts)

    def expected(self, columns: Array) -> Array:
        """Return the expected sum of the squared products of each band's ``noise`` with the columns."""
        return np.asarray(2 * self.power(columns).sum(axis=1) * self._members.sum(axis=1) / self._size)

    def of_draws(self, values: Array) -> Array:
        """Return the mean over each band's draws, for a last axis with the columns of ``noise``."""
        return np.asarray(values.reshape(*values.shape[:-1], -1, _DRAWS).mean(axis=-1))


class FlipTest:
    """The test of one cause.

    Flips understate chance a little: fitting the other causes takes some noise out of each block, and the
    slowest noise links neighbouring blocks. Both depend on the noise's spectrum. So they are measured on
    noise in each band, and each cell is corrected by its own mixture of the bands.
    """

    def __init__(self, basis: Array, weights: Array, edges: Array, rng: np.random.Generator) -> None:
        """Make the test for blocks with these ``edges``.

        ``basis`` (bins, directions) is orthonormal, and spans what the cause can fit and no other can.
        Directions of which the cause has little have low ``weights``.
        """
        self.basis, self.weights, self.edges = basis, weights, edges
        self._signs = rng.choice(np.array([-1, 1], np.float32), (FLIPS, len(edges) - 1))

    def evidence(self, traces: Array, residuals: Array) -> Array:
        """Return (cells, blocks, directions) for traces (bins, cells) and the whole model's residuals."""
        reduced = residuals + self.basis @ (self.basis.T @ traces)
        blocks = np.array([self.basis[a:b].T @ reduced[a:b] for a, b in pairwise(self.edges)])
        return np.asarray(np.ascontiguousarray(np.moveaxis(blocks, 2, 0)) * self.weights)

    def chance(self, bands: Bands, noise: Array, residuals: Array) -> Array:
        """Return (2, bands): the mean statistic of each band's noise with flipped signs, and without."""
        flipped = bands.of_draws(np.square(self.evidence(noise, residuals)).sum(axis=(1, 2)))
        return np.array([flipped, bands.expected(self.basis * self.weights)])

    def p_value(self, evidence: Array, correction: float) -> float:
        """Return the p-value of one cell's evidence, whose statistic is multiplied by the ``correction``."""
        observed = correction * float(np.square(evidence.sum(axis=0)).sum())
        flipped = self._signs @ evidence
        beaten = np.count_nonzero(np.einsum("ij,ij->i", flipped, flipped) >= observed * (1 - 1e-5))
        counted = (beaten + 1) / (FLIPS + 1)
        return float(counted if beaten else min(counted, _tail(evidence.astype(float), observed)))


def block_edges(columns: Array, period: float) -> Array:
    """Return the edges of blocks that last longer than a cause's columns stay alike.

    The evidence of two blocks is then nearly independent, however slowly the cell's activity changes.
    """
    bins, some = len(columns), columns[:, :: -(-columns.shape[1] // _COLUMNS_FOR_MEMORY)]
    size = fft.next_fast_len(2 * bins, real=True)
    alike = fft.irfft(np.square(np.abs(fft.rfft(some, size, axis=0))).sum(axis=1), size)[:bins]
    memory = max(int(np.argmax(alike <= alike[0] / np.e)), 1)
    blocks = bins / max(_SHORTEST_S / period, _MEMORIES * memory)
    return even_edges(bins, int(np.clip(blocks, 1, MOST_BLOCKS)))


def _tail(evidence: Array, observed: float) -> float:
    """Return the p-value from a gamma distribution with the exact mean, variance and skew of all flips."""
    pairs = evidence @ evidence.T
    mean = float(np.trace(pairs))
    np.fill_diagonal(pairs, 0)
    variance, third = 2 * np.square(pairs).sum(), 8 * ((pairs @ pairs) * pairs).sum()
    if not third > 0:
        return 1.0
    scale = third / (2 * variance)
    shape = variance / scale**2
    return float(special.gammaincc(shape, max(shape + (observed - mean) / scale, 0)))
