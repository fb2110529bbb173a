"""A tile of the binned movie, from which slow drift, neuropil and found sources are removed."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array
from acimg.base.simd import AHEAD, LANES, filled, flat, load, load_until, prefetch, store, store_until, total
from acimg.stages.segmentation.drift import Drift, room_for_amounts, subtract_drift
from acimg.stages.segmentation.flashes import limit_flashes
from acimg.stages.segmentation.time_courses import event_energies, noise_of, step_noise

_NEUROPIL_WIDTH = 0.9  # sigma, in soma diameters
_SEED_WIDTHS = (0.11, 0.25)  # sigmas, in soma diameters: for thin processes and for somata
_STRIP_VALUES = 2**14  # of one row, that are filtered together so that a few rows stay in the cache
_FLASH_SHARE = 0.6  # of a flash's height that counts as noise, since a few may coincide
_BUSY = 2.0  # times the noise of the patches nearby, beyond which a trace's steps are signal
_NEARBY = 5  # patches a side
_MAX_GAIN = 1.5  # of a pixel on the neuropil; more than this is a cell that fires along with it


@dataclass(frozen=True)
class Seeds:
    """How much activity is left around each point of a grid, seen at one spatial scale."""

    energy: Array
    step: int
    width: float


class Residual:
    """A tile's binned movie, less the neuropil and the sources that were found so far.

    ``movie`` is (y, x, bins) in units of each pixel's noise. It is changed in place.
    """

    def __init__(
        self, movie: Array, visible: Array, drift: Drift, diameter: float, aspect: float = 1.0
    ) -> None:
        self.movie, self.drift, self.diameter, self.aspect = movie, drift, diameter, aspect
        noise = np.empty(movie.shape[:2], np.float32)
        _remove_drift(movie, drift, noise)
        noise = ndimage.uniform_filter(noise, 3)
        usual = float(np.median(noise[visible])) if visible.any() else 0.0
        self.noise = np.maximum(noise, max(0.1 * usual, 1e-30))
        self.visible = visible & (noise > 0.01 * usual)
        movie *= (self.visible / self.noise)[..., None]
        self.somata = np.zeros(visible.shape, np.int32)  # numbers from 1 where one plain soma alone lies
        self._step = max(round(diameter / 2), 2)
        self._seed_step, self._patch_step = max(round(diameter / 6), 1), max(round(0.8 * diameter), 2)
        sides = (-(-side // self._seed_step) for side in movie.shape[:2])
        self._pooled = np.empty((2, *sides, movie.shape[2]), np.float32)  # reused, since new memory is slow
        self._fit = np.zeros((*movie.shape[:2], 2), np.float32)  # gain on the neuropil, and its error
        self._neuropil: Array = np.zeros((0, 0, 0), np.float32)
        self.flashes: Array = np.zeros(visible.shape, np.float32)  # the noise that they add to a peak pixel
        self.most_noise = np.full(visible.shape, 1e9, np.float32)  # of a source there, over white noise

    def measure_noise(self) -> None:
        """Cut down the flashes, and set ``flashes`` and ``most_noise``. The neuropil must have been removed.

        A trace's noise is measured by its steps from bin to bin. A cell that fires in most bins would then
        be all noise, so the patches around it set a limit.
        """
        self.flashes = _FLASH_SHARE * limit_flashes(self.movie)
        traces, y, x = self.patches()
        noise = np.where(self.visible[y, x], noise_of(traces), 1e9).reshape(len(np.unique(y)), -1)
        usual = ndimage.median_filter(noise, _NEARBY, mode="mirror")
        nearest = np.indices(self.visible.shape) / self._patch_step
        self.most_noise[:] = _BUSY * ndimage.map_coordinates(usual, nearest, order=0, mode="nearest").clip(1)

    def lines(self, rows: Array) -> "Residual":
        """Return a copy of some lines, in which sources can be sought. Its neuropil cannot be refitted."""
        part = copy.copy(self)
        for name in ("movie", "noise", "visible", "somata", "flashes", "most_noise", "_fit"):
            setattr(part, name, getattr(self, name)[rows])
        part._pooled = self._pooled[:, : -(-len(rows) // self._seed_step)]
        return part

    def remove_neuropil(self, occupied: Array) -> None:
        """Estimate the wide background afresh, mostly from pixels that are not ``occupied``."""
        weights = (self.visible * np.where(occupied, 0.02, 1)).astype(np.float32)
        box, bell = np.ones(self._step, np.float32), _bell(_NEUROPIL_WIDTH * self.diameter / self._step)

        def smooth(blocks: Array) -> Array:
            return _pool(blocks, np.ones(blocks.shape[:2], np.float32), bell, 1, len(bell) // 2)

        if self._neuropil.size:  # it is put back and summed in one sweep
            self._background(weights, blocks := np.zeros_like(self._neuropil))
        else:
            blocks = _pool(self.movie, weights, box, self._step, 0)
        mass = smooth(_pool(np.ones((*weights.shape, 1), np.float32), weights, box, self._step, 0))
        self._neuropil = smooth(blocks) / np.maximum(mass, np.float32(1e-6))
        self._background(weights, blocks[:0])

    def _background(self, weights: Array, blocks: Array) -> None:
        line = np.empty((self._neuropil.shape[1] + 1, self.movie.shape[2]), np.float32)
        _apply_background(self.movie, self._neuropil, self._step, self._fit, weights, blocks, line)

    def coupling(self) -> Array:
        """Return (2, y, x): how strongly each pixel follows the neuropil, and the standard error of that."""
        return np.asarray(np.moveaxis(self._fit, -1, 0) * self.noise.astype(float))

    def seeds(self) -> Iterator[Seeds]:
        """Yield the maps of the activity that is left, at the fine scale and then at the wide one."""
        step = self._seed_step
        fine, wide = (max(w * self.diameter, 0.6) for w in _SEED_WIDTHS)
        bell = _bell(fine)
        small, large = self._pooled
        _pool(self.movie, self.visible.astype(np.float32), bell, step, len(bell) // 2, small)
        yield Seeds(self._energies(small, bell), step, fine)
        second = _bell(np.sqrt(max(wide**2 - fine**2, 0.5)) / step)
        _pool(small, np.ones(small.shape[:2], np.float32), second, 1, len(second) // 2, large)
        spaced = np.kron(second, np.eye(step)[0])
        yield Seeds(self._energies(large, np.convolve(spaced, bell)), step, wide)

    def _energies(self, pooled: Array, taps: Array) -> Array:
        """Return the event energies of the movie, which has been ``pooled`` with ``taps`` along y and x."""
        grid = np.s_[:: self._seed_step, :: self._seed_step]
        return event_energies(
            pooled, self.most_noise[grid] * (taps @ taps), self.flashes[grid] * taps.max() ** 2
        )

    def patches(self) -> tuple[Array, Array, Array]:
        """The traces of soma-sized patches on a grid, in units of white noise, and the y and x of each."""
        bell, step = _bell(max(_SEED_WIDTHS[1] * self.diameter, 0.6)), self._patch_step
        pooled = _pool(self.movie, self.visible.astype(np.float32), bell, step, len(bell) // 2)
        y, x = step * np.indices(pooled.shape[:2]).reshape(2, -1)
        return pooled.reshape(len(y), -1) / (bell @ bell), y, x

    def covariance_image(self) -> Array:
        """The mean correlation of each pixel with its four neighbours."""
        _neighbour_products(self.movie, products := np.empty((3, *self.visible.shape), np.float32))
        norm, down, across = np.sqrt(products[0]) + 1e-6, products[1, 1:], products[2, :, 1:]
        down = np.pad(down / (norm[1:] * norm[:-1]), ((1, 1), (0, 0)), mode="edge")
        across = np.pad(across / (norm[:, 1:] * norm[:, :-1]), ((0, 0), (1, 1)), mode="edge")
        return np.asarray((down[1:] + down[:-1] + across[:, 1:] + across[:, :-1]) / 4, np.float32)


def _bell(sigma: float) -> Array:
    reach = max(round(2 * sigma), 1)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2).astype(np.float32)


def _pool(
    movie: Array, weights: Array, taps: Array, step: int, origin: int, out: Array | None = None
) -> Array:
    """Filter along y and x with ``taps`` and keep every ``step``-th point."""
    height, width, bins = movie.shape
    if out is None:
        out = np.empty((-(-height // step), -(-width // step), bins), np.float32)
    scratch = np.empty_like(taps), np.empty((width, bins), np.float32)
    _pool_into(movie.reshape(-1), weights, taps, step, origin, *scratch, out)
    return out


@kernel
def _remove_drift(movie: Array, drift: Drift, noise: Array) -> None:
    amounts = room_for_amounts(drift)
    for y in range(movie.shape[0]):
        for x in range(movie.shape[1]):
            trace = movie[y, x]
            first = trace[0]
            for t in range(len(trace)):
                trace[t] -= first  # a large constant would cost precision below
            subtract_drift(drift, trace, np.float32(1), trace, amounts)
            noise[y, x] = step_noise(trace)


@kernel
def _neighbour_products(movie: Array, out: Array) -> None:
    """Write the dot products of each pixel's trace with itself, the one above and the one to the left."""
    for y in range(movie.shape[0]):
        for x in range(movie.shape[1]):
            trace, above, before = movie[y, x], movie[max(y - 1, 0), x], movie[y, max(x - 1, 0)]
            out[0, y, x], out[1, y, x], out[2, y, x] = (
                dot(trace, trace),
                dot(trace, above),
                dot(trace, before),
            )


@kernel
def _weighted_sum(values: Array, first: int, stride: int, scales: Array, out: Array) -> None:
    """Write into ``out`` a weighted sum of the traces at ``first``, ``first + stride`` and so on."""
    bins = len(out)
    for block in range(0, bins if bins >= 4 * LANES else 0, 4 * LANES):
        t = min(block, bins - 4 * LANES)  # the last block reaches back
        a = b = c = d = filled(0.0)
        for k in range(len(scales)):
            scale, at = filled(scales[k]), first + k * stride + t
            for line in range(4):
                prefetch(values, at + AHEAD // 2 + line * LANES)
            a, b = a + scale * load(values, at), b + scale * load(values, at + LANES)
            c, d = c + scale * load(values, at + 2 * LANES), d + scale * load(values, at + 3 * LANES)
        store(out, t, a)
        store(out, t + LANES, b)
        store(out, t + 2 * LANES, c)
        store(out, t + 3 * LANES, d)
    for t in range(0, bins if bins < 4 * LANES else 0, LANES):
        a = filled(0.0)
        for k in range(len(scales)):
            a += filled(scales[k]) * load_until(values[first + k * stride :], t, bins)
        store_until(out, t, bins, a)


@kernel
def _pool_into(
    values: Array, weights: Array, taps: Array, step: int, origin: int, scales: Array, line: Array, out: Array
) -> None:
    (height, width), bins = weights.shape, out.shape[2]
    strip = max(_STRIP_VALUES // (bins * step), 4 * len(taps) // step, 1)
    for start in range(0, out.shape[1], strip):
        stop, first = min(start + strip, out.shape[1]), max(start * step - origin, 0)
        for j in range(out.shape[0]):
            top = j * step - origin
            y0, y1 = max(top, 0), min(top + len(taps), height)
            for x in range(first, min((stop - 1) * step - origin + len(taps), width)):
                for y in range(y0, y1):
                    scales[y - y0] = taps[y - top] * weights[y, x]
                _weighted_sum(values, (y0 * width + x) * bins, width * bins, scales[: y1 - y0], line[x])
            for i in range(start, stop):
                left = i * step - origin
                x0, x1 = max(left, 0), min(left + len(taps), width)
                _weighted_sum(flat(line), x0 * bins, bins, taps[x0 - left : x1 - left], out[j, i])


@kernel
def _between(a: Array, b: Array, share: np.float32, trace: Array, out: Array) -> tuple[Any, Any]:
    """Interpolate between two traces. Returns the products of that with ``trace`` and with itself."""
    bins, whole, p, q = len(out), len(out) // LANES * LANES, filled(1 - share), filled(share)
    local = p * load_until(a, whole, bins) + q * load_until(b, whole, bins)
    shared, power = local * load_until(trace, whole, bins), local * local
    if whole:
        store(out, bins - LANES, p * load(a, bins - LANES) + q * load(b, bins - LANES))
    else:
        store_until(out, 0, bins, local)
    for t in range(0, whole, LANES):
        prefetch(trace, t + AHEAD)
        local = p * load(a, t) + q * load(b, t)
        shared, power = shared + local * load(trace, t), power + local * local
        store(out, t, local)
    return total(shared), total(power) + np.float32(1e-12)


@kernel
def _apply_background(
    movie: Array, grid: Array, step: int, fit: Array, weights: Array, blocks: Array, line: Array
) -> None:
    """Fit each pixel's gain on the interpolated ``grid`` and subtract that.

    If there are ``blocks``, add it back instead, and add the pixels to those by their ``weights``.
    ``line`` has room for one row of the grid, and one trace more.
    """
    rows, columns, local, remove = grid.shape[0], grid.shape[1], line[-1], len(blocks) == 0
    for y in range(movie.shape[0]):
        v = min(max((y + 0.5) / step - 0.5, 0.0), rows - 1.0)
        above, below = grid[int(v)], grid[min(int(v) + 1, rows - 1)]
        for i in range(columns):
            _between(above[i], below[i], np.float32(v - int(v)), above[i], line[i])
        for x in range(movie.shape[1]):
            u, trace = min(max((x + 0.5) / step - 0.5, 0.0), columns - 1.0), movie[y, x]
            a, b = line[int(u)], line[min(int(u) + 1, columns - 1)]
            shared, power = _between(a, b, np.float32(u - int(u)), trace, local)
            if remove:
                fit[y, x, 0], fit[y, x, 1] = shared / power, 1 / np.sqrt(power)
            gain = min(max(fit[y, x, 0], 0.0), _MAX_GAIN)
            add_scaled(local, np.float32(-gain if remove else gain), trace)
            if not remove:
                add_scaled(trace, weights[y, x], blocks[y // step, x // step])
