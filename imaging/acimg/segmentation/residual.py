"""A tile of the binned movie, from which slow drift, neuropil and found sources are removed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg._numeric import Array, add_scaled, dot, kernel

_DRIFT_SECONDS = 45.0  # between the knots of each pixel's baseline
_MAX_KNOTS = 24
_NEUROPIL_WIDTH = 0.9  # sigma, in soma diameters
_SEED_WIDTHS = (0.11, 0.25)  # sigmas, in soma diameters: for thin processes and for somata
_EVENT_Z = 2.5
_MAX_GAIN = 1.5  # of a pixel on the neuropil; more than this is a cell that fires along with it


@dataclass(frozen=True)
class Seeds:
    """How much activity is left around each point of a grid, seen at one spatial scale."""

    energy: Array
    step: int
    width: float


def drift_basis(bins: int, bin_seconds: float) -> Array:
    """Orthonormal rows (knots, bins) that span slow, piecewise linear baselines."""
    knots = int(np.clip(bins * bin_seconds / _DRIFT_SECONDS + 1.5, 2, max(min(_MAX_KNOTS, bins // 12), 2)))
    hats = np.maximum(1 - np.abs(np.linspace(0, knots - 1, bins)[:, None] - np.arange(knots)), 0)
    return np.ascontiguousarray(np.linalg.qr(hats)[0].T, np.float32)


class Residual:
    """``movie`` is (y, x, bins) in units of each pixel's noise. It is changed in place."""

    def __init__(self, movie: Array, visible: Array, basis: Array, diameter: float) -> None:
        self.movie, self.basis, self.diameter = movie, basis, diameter
        noise = np.empty(movie.shape[:2], np.float32)
        _remove_drift(movie, basis, noise)
        noise = ndimage.uniform_filter(noise, 3)
        usual = float(np.median(noise[visible])) if visible.any() else 0.0
        self.noise = np.maximum(noise, max(0.1 * usual, 1e-30))
        self.visible = visible & (noise > 0.01 * usual)
        movie *= (self.visible / self.noise)[..., None]
        self._step = max(round(diameter / 2), 2)
        self._fit = np.zeros((*movie.shape[:2], 2), np.float32)  # gain on the neuropil, and its error
        self._neuropil: Array = np.zeros((0, 0, 0), np.float32)

    def remove_neuropil(self, occupied: Array) -> None:
        """Estimate the wide background afresh, mostly from pixels that are not ``occupied``."""
        if self._neuropil.size:
            self._background(remove=False)
        weights = (self.visible * np.where(occupied, 0.02, 1)).astype(np.float32)
        box, bell = np.ones(self._step, np.float32), _bell(_NEUROPIL_WIDTH * self.diameter / self._step)

        def smooth(values: Array, weights: Array) -> Array:
            blocks = _pool(values, weights, box, self._step, 0)
            return _pool(blocks, np.ones(blocks.shape[:2], np.float32), bell, 1, len(bell) // 2)

        mass = smooth(np.ones((*weights.shape, 1), np.float32), weights)
        self._neuropil = smooth(self.movie, weights) / np.maximum(mass, np.float32(1e-6))
        self._background(remove=True)

    def _background(self, *, remove: bool) -> None:
        _apply_background(
            self.movie, self._neuropil, self._step, self._fit, remove, np.empty_like(self._neuropil[0])
        )

    def coupling(self) -> tuple[Array, Array]:
        """How strongly each pixel follows the neuropil around it, and the standard error of that."""
        return self._fit[..., 0] * self.noise, self._fit[..., 1] * self.noise

    def seeds(self) -> Iterator[Seeds]:
        """At the fine scale, and then at the wide one."""
        step = max(round(self.diameter / 6), 1)
        fine, wide = (max(w * self.diameter, 0.6) for w in _SEED_WIDTHS)
        bell = _bell(fine)
        small = _pool(self.movie, self.visible.astype(np.float32), bell, step, len(bell) // 2)
        yield Seeds(_event_energy(small), step, fine)
        bell = _bell(np.sqrt(max(wide**2 - fine**2, 0.5)) / step)
        large = _pool(small, np.ones(small.shape[:2], np.float32), bell, 1, len(bell) // 2)
        yield Seeds(_event_energy(large), step, wide)

    def covariance_image(self) -> Array:
        """The mean correlation of each pixel with its four neighbours."""
        down = np.einsum("yxt,yxt->yx", self.movie[1:], self.movie[:-1])
        across = np.einsum("yxt,yxt->yx", self.movie[:, 1:], self.movie[:, :-1])
        norm = np.sqrt(np.einsum("yxt,yxt->yx", self.movie, self.movie)) + 1e-6
        down = np.pad(down / (norm[1:] * norm[:-1]), ((1, 1), (0, 0)), mode="edge")
        across = np.pad(across / (norm[:, 1:] * norm[:, :-1]), ((0, 0), (1, 1)), mode="edge")
        return np.asarray((down[1:] + down[:-1] + across[:, 1:] + across[:, :-1]) / 4, np.float32)


def _bell(sigma: float) -> Array:
    reach = max(round(2 * sigma), 1)
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2).astype(np.float32)


def _pool(movie: Array, weights: Array, taps: Array, step: int, origin: int) -> Array:
    """Filter along y and x with ``taps`` and keep every ``step``-th point."""
    height, width, bins = movie.shape
    out = np.empty((-(-height // step), -(-width // step), bins), np.float32)
    scratch = np.empty_like(taps), np.empty((width, bins), np.float32)
    _pool_into(movie.reshape(-1, bins), weights, taps, step, origin, *scratch, out)
    return out


def _event_energy(pooled: Array) -> Array:
    traces = pooled.reshape(-1, pooled.shape[2])
    noise = np.empty(len(traces), np.float32)
    _local_noise(traces, noise)
    floor = np.median(noise[noise > 0]) if noise.any() else 1.0
    energy = np.empty(len(traces), np.float32)
    _energies(traces, np.maximum(noise, floor).astype(np.float32), energy)
    return energy.reshape(pooled.shape[:2])


@kernel
def step_noise(trace: Array) -> np.float32:
    """The noise's standard deviation, from steps between neighbours with the large ones clipped."""
    later, limit, mean = trace[1:], np.float32(np.inf), np.float32(0)
    for _ in range(3):
        total = np.float32(0)
        for t in range(len(later)):
            step = abs(later[t] - trace[t])
            total += step if step < limit else limit
        mean = total / np.float32(len(later))
        limit = np.float32(2.2) * mean
    return mean * np.float32(0.931)


@kernel
def event_energy(trace: Array, noise: np.float32) -> np.float32:
    """Squared excess of the trace over its noise, in single bins or in runs of three."""
    brief = lasting = np.float32(0)
    one, three = np.float32(1) / noise, np.float32(1 / np.sqrt(3.0)) / noise
    middle, last = trace[1:], trace[2:]
    for t in range(len(last)):
        a = middle[t] * one - np.float32(_EVENT_Z)
        b = (trace[t] + middle[t] + last[t]) * three - np.float32(_EVENT_Z)
        brief += a * a if a > 0 else np.float32(0)
        lasting += b * b if b > 0 else np.float32(0)
    return max(brief, np.float32(0.6) * lasting)


@kernel
def _local_noise(traces: Array, noise: Array) -> None:
    for i in range(len(traces)):
        noise[i] = step_noise(traces[i])


@kernel
def _energies(traces: Array, noise: Array, energy: Array) -> None:
    for i in range(len(traces)):
        energy[i] = event_energy(traces[i], noise[i])


@kernel
def _remove_drift(movie: Array, basis: Array, noise: Array) -> None:
    for y in range(movie.shape[0]):
        for x in range(movie.shape[1]):
            trace = movie[y, x]
            first = trace[0]
            for t in range(len(trace)):
                trace[t] -= first  # a large constant would cost precision below
            for k in range(len(basis)):
                add_scaled(basis[k], -dot(basis[k], trace), trace)
            noise[y, x] = step_noise(trace)


@kernel
def _weighted_sum(traces: Array, first: int, stride: int | np.int64, scales: Array, out: Array) -> None:
    """Of the rows ``first``, ``first + stride`` and so on. Storing costs most, so three go at a time."""
    last = len(scales) - 1
    for k in range(0, last + 1, 3):
        a, b, c = (
            traces[first + k * stride],
            traces[first + min(k + 1, last) * stride],
            traces[first + min(k + 2, last) * stride],
        )
        p, none = scales[k], np.float32(0)
        q, r = scales[k + 1] if k < last else none, scales[k + 2] if k + 1 < last else none
        if k:
            for t in range(len(out)):
                out[t] += p * a[t] + q * b[t] + r * c[t]
        else:
            for t in range(len(out)):
                out[t] = p * a[t] + q * b[t] + r * c[t]


@kernel
def _pool_into(
    traces: Array, weights: Array, taps: Array, step: int, origin: int, scales: Array, line: Array, out: Array
) -> None:
    height, width = weights.shape
    for j in range(out.shape[0]):
        top = j * step - origin
        y0, y1 = max(top, 0), min(top + len(taps), height)
        for x in range(width):
            for y in range(y0, y1):
                scales[y - y0] = taps[y - top] * weights[y, x]
            _weighted_sum(traces, y0 * width + x, width, scales[: y1 - y0], line[x])
        for i in range(out.shape[1]):
            left = i * step - origin
            x0, x1 = max(left, 0), min(left + len(taps), width)
            _weighted_sum(
                line, x0, np.int64(1), taps[x0 - left : x1 - left], out[j, i]
            )  # a plain 1 would compile twice


@kernel
def _apply_background(movie: Array, grid: Array, step: int, fit: Array, remove: bool, line: Array) -> None:
    """Fit each pixel's gain on the interpolated ``grid`` and subtract that, or add it back."""
    for y in range(movie.shape[0]):
        v = min(max((y + 0.5) / step - 0.5, 0.0), grid.shape[0] - 1.0)
        above, below, p = grid[int(v)], grid[min(int(v) + 1, grid.shape[0] - 1)], np.float32(v - int(v))
        for i in range(len(line)):
            a, b, between = above[i], below[i], line[i]
            for t in range(len(between)):
                between[t] = a[t] + p * (b[t] - a[t])
        for x in range(movie.shape[1]):
            u = min(max((x + 0.5) / step - 0.5, 0.0), grid.shape[1] - 1.0)
            a, b, q = line[int(u)], line[min(int(u) + 1, grid.shape[1] - 1)], np.float32(u - int(u))
            trace, shared, power = movie[y, x], np.float32(0), np.float32(1e-12)
            if remove:
                for t in range(len(trace)):
                    local = a[t] + q * (b[t] - a[t])
                    shared += trace[t] * local
                    power += local * local
                fit[y, x, 0], fit[y, x, 1] = shared / power, 1 / np.sqrt(power)
            gain = np.float32(min(max(fit[y, x, 0], 0.0), _MAX_GAIN) * (-1 if remove else 1))
            for t in range(len(trace)):
                trace[t] += gain * (a[t] + q * (b[t] - a[t]))
