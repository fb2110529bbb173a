"""One source of activity: a footprint and a time course that are fitted to each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.kernels import add_scaled, dot, kernel
from acimg.base.numerics import Array
from acimg.base.simd import flat
from acimg.stages.segmentation.drift import Drift, room_for_amounts, subtract_drift
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.time_courses import event_energy, step_noise

_REACH = 1.25  # half the side of a source's patch, in soma diameters
_GROWTH = 0.35  # soma diameters that a footprint may gain in one round, after its first
_SMOOTHED = 5.5  # px; the footprints of smaller somata are smoothed less, or a bouton would look like one
_EDGE = 0.12  # a footprint ends at this share of its peak
_EDGE_Z = 2.0  # or where it is this close to its own error


class Source:
    """A square patch of weights with a time course, kept subtracted from the residual."""

    def __init__(self, residual: Residual, y: int, x: int, width: float, home: int = 0) -> None:
        """Start a source as a bell of this ``width`` around (y, x).

        With a ``home``, which is a number in the residual's ``somata``, it keeps off the other somata.
        """
        self._residual, self.home = residual, home
        reach = max(round(_REACH * residual.diameter * max(residual.aspect, 1 / residual.aspect) ** 0.5), 5)
        self.corner = np.array([y - reach, x - reach])
        self.weights = _bell(reach, width).copy()
        self._traces = np.zeros((3, residual.movie.shape[2]), np.float32)
        self.energy = 0.0  # of its events, in units of its noise
        self.error = 0.0  # standard error of a weight; the peak weight is about 1
        self.inflation = 1.0  # by which the noise exceeds white noise; the two above allow for it

    @classmethod
    def on(cls, residual: Residual, soma: Footprint, home: int = 0) -> "Source":
        """Return a source that starts from a soma's footprint."""
        y, x = np.rint(soma.centre).astype(int).tolist()
        source = cls(residual, y, x, 1.0, home)
        start = soma.moved(*(-source.corner).tolist()).within(source.weights.shape)
        source.weights[:] = 0
        source.weights[start.y, start.x] = start.weight
        return source

    @property
    def trace(self) -> Array:
        """The time course as measured, above its baseline."""
        return np.asarray(self._traces[1])

    @property
    def probe(self) -> Array:
        """The clear events of the time course, with which the pixels are compared."""
        return np.asarray(self._traces[2])

    def release(self) -> None:
        """Give this source's signal back to the residual."""
        self._add(1)
        self._traces[0] = 0

    def _add(self, sign: int) -> None:
        _stamp(self._residual.movie, self.corner, self.weights, self._traces[0], np.float32(sign))

    def pixels(self) -> tuple[Array, Array, Array]:
        """Rows, columns and weights of the footprint within the tile."""
        return pixels_of([self])[1:]


@contextmanager
def given_back(sources: list[Source]) -> Iterator[None]:
    """Put the signal of some sources back into their residual for a while."""
    for source in sources:
        source._add(1)
    yield
    for source in sources:
        source._add(-1)


def pixels_of(sources: list[Source]) -> tuple[Array, Array, Array, Array]:
    """For every pixel of their footprints: the source's place in the list, its y and x, and its weight."""
    weights, corners = np.array([own.weights for own in sources]), np.array([own.corner for own in sources])
    row, y, x = np.unravel_index(found := np.flatnonzero(weights > 0), weights.shape)
    return row, y + corners[row, 0], x + corners[row, 1], weights.ravel()[found]


@cache
def _bell(reach: int, width: float) -> Array:
    offsets = np.arange(-reach, reach + 1)
    bell = np.exp(-0.5 * (offsets[:, None] ** 2 + offsets**2) / width**2)
    return np.where(bell > 0.15, bell, 0).astype(np.float32)


def grown(sources: list[Source], least: float) -> list[Source]:
    """Refit each new source until it settles. Those whose energy falls under ``least`` are released."""
    refit(sources, 3, least)
    return [source for source in sources if not source.energy < least]


class _Tile(NamedTuple):
    """What the kernels need of a residual."""

    movie: Array  # (y, x, bins)
    somata: Array  # (y, x): the number of the plain soma that lies there, or 0
    drift: Drift
    flashes: Array  # (y, x): the noise that they add
    most_noise: Array  # (y, x), over white noise
    passes: int  # the most times that a footprint is smoothed
    blur: float  # the share of a full pass that each of these is
    growth: int  # px that a footprint may gain in one round, after its first


class _Patches(NamedTuple):
    """Some sources as arrays with a row for each, which the kernels change in place."""

    homes: Array
    corners: Array
    weights: Array
    traces: Array  # (sources, 3, bins): what is subtracted, what was measured, and the probe
    fits: Array  # (sources, 3): energy, error and inflation


def refit(sources: list[Source], rounds: int = 1, least: float = -np.inf) -> None:
    """In turn, measure each one's time course, and then the footprint that covaries with that.

    One call does them all, so that other threads have the interpreter meanwhile.
    """
    if not sources:
        return
    residual, shape = sources[0]._residual, sources[0].weights.shape
    homes, corners, weights, traces, fits = (
        np.array(column)
        for column in zip(
            *((s.home, s.corner, s.weights, s._traces, (s.energy, s.error, s.inflation)) for s in sources),
            strict=True,
        )
    )
    passes, growth = max(round((residual.diameter / 7) ** 2), 1), max(round(_GROWTH * residual.diameter), 3)
    blur = min(residual.diameter / _SMOOTHED, 1.0) ** 2
    scratch = np.empty((3, *shape), np.float32), np.empty(shape[0] * shape[1], np.int64)
    tile = _Tile(
        residual.movie,
        residual.somata,
        residual.drift,
        residual.flashes,
        residual.most_noise,
        passes,
        blur,
        growth,
    )
    _refit_each(tile, _Patches(homes, corners, weights, traces, fits), rounds, float(least), *scratch)
    for row, source in enumerate(sources):
        source.corner, source.weights, source._traces = corners[row], weights[row], traces[row]
        source.energy, source.error = fits[row, :2].tolist()


@kernel
def _refit_each(
    tile: _Tile, patches: _Patches, rounds: int, least: float, images: Array, stack: Array
) -> None:
    """Refit each source for some rounds, and release those whose energy falls under ``least``."""
    homes, corners, weights, traces, fits = patches
    pixels = flat(images)
    for n in range(len(homes)):
        for _ in range(rounds):
            for i in range(len(pixels)):
                pixels[i] = 0
            gain = tile.growth if fits[n, 0] else weights.shape[1]
            energy, error = _refit(tile, patches, n, gain, images, stack)
            fits[n, 0], fits[n, 1] = energy / fits[n, 2] ** 2, error * fits[n, 2]
            if fits[n, 0] < least:
                _stamp(tile.movie, corners[n], weights[n], traces[n, 0], np.float32(1))
                for t in range(traces.shape[2]):
                    traces[n, 0, t] = 0
                break


@kernel
def _stamp(movie: Array, corner: Array, weights: Array, trace: Array, sign: np.float32) -> None:
    top, left = corner[0], corner[1]
    for y in range(max(top, 0), min(top + len(weights), movie.shape[0])):
        for x in range(max(left, 0), min(left + len(weights), movie.shape[1])):
            if weights[y - top, x - left] > 0:
                add_scaled(trace, sign * weights[y - top, x - left], movie[y, x])


@kernel
def _lift(drift: Drift, trace: Array, noise: np.float32, work: Array, amounts: Array) -> None:
    """Subtract a slow baseline that runs through the quiet bins, approaching it from below."""
    lowest = trace[0]
    for t in range(len(trace)):
        lowest = min(lowest, trace[t])
    for t in range(len(trace)):
        trace[t] -= lowest + 2 * noise
    for _ in range(8):
        for t in range(len(trace)):
            work[t] = trace[t] if trace[t] < noise else noise
        subtract_drift(drift, work, np.float32(1.4), trace, amounts)


@kernel
def _blur(image: Array, share: float, work: Array) -> None:
    """One pass of a 3 x 3 filter, with this ``share`` of the binomial filter's variance."""
    last, side, middle = len(image) - 1, np.float32(share / 4), np.float32(1 - share / 2)
    for y in range(last + 1):
        for x in range(last + 1):
            work[y, x] = side * (image[max(y - 1, 0), x] + image[min(y + 1, last), x]) + middle * image[y, x]
    for y in range(last + 1):
        for x in range(last + 1):
            image[y, x] = side * (work[y, max(x - 1, 0)] + work[y, min(x + 1, last)]) + middle * work[y, x]


@kernel
def _flood(image: Array, level: float, start: int, mask: Array, stack: Array) -> None:
    """Set ``mask`` to 1 on the pixels above ``level`` that connect to the flat index ``start``."""
    size = len(image)
    for y in range(size):
        for x in range(size):
            mask[y, x] = 0
    stack[0], mask[start // size, start % size], depth = start, 1, 1
    while depth:
        depth -= 1
        y, x = stack[depth] // size, stack[depth] % size
        for j, i in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
            if 0 <= j < size and 0 <= i < size and mask[j, i] == 0 and image[j, i] > level:
                stack[depth], mask[j, i] = j * size + i, 1
                depth += 1


@kernel
def _refit(
    tile: _Tile, patches: _Patches, row: int, growth: int, images: Array, stack: Array
) -> tuple[float, float]:
    """Refit one source's time course and then its footprint, and return its energy and error."""
    movie, somata, drift, passes = tile.movie, tile.somata, tile.drift, tile.passes
    home, corner = patches.homes[row], patches.corners[row]
    weights, traces = patches.weights[row], patches.traces[row]
    height, width, bins = movie.shape
    size = len(weights)
    model, trace, probe = traces[0], traces[1], traces[2]
    for t in range(bins):
        trace[t] = 0
    power = centre_y = centre_x = flashes = most_noise = 0.0
    top, bottom, left, right = height, 0, width, 0
    for j in range(max(-corner[0], 0), min(size, height - corner[0])):
        for i in range(max(-corner[1], 0), min(size, width - corner[1])):
            w = weights[j, i]
            if w > 0:
                pixel = movie[corner[0] + j, corner[1] + i]
                add_scaled(model, w, pixel)  # it gets its own back
                add_scaled(pixel, w, trace)
                power, centre_y, centre_x = power + w * w, centre_y + w * w * j, centre_x + w * w * i
                flashes += w * w * tile.flashes[corner[0] + j, corner[1] + i]
                most_noise += w * w * tile.most_noise[corner[0] + j, corner[1] + i]
                top, bottom = min(top, corner[0] + j), max(bottom, corner[0] + j + 1)
                left, right = min(left, corner[1] + i), max(right, corner[1] + i + 1)
    for t in range(bins):
        model[t] = 0
    usual = np.float32(min(step_noise(trace), most_noise / np.sqrt(power + 1e-30)))
    if not usual > 0:
        return 0.0, 1.0
    noise = np.float32(usual + flashes / power)
    amounts = room_for_amounts(drift)
    _lift(drift, trace, usual, probe, amounts)
    energy = event_energy(trace, noise)

    # The footprint is each pixel's covariance with the clear events alone, which is less noisy.
    for t in range(bins):
        model[t] = max(trace[t], np.float32(0))
        nearby = 0.5 * trace[t] + 0.25 * (trace[max(t - 1, 0)] + trace[min(t + 1, bins - 1)])
        probe[t] = max(0.5 * (nearby + trace[t]) - noise, 0.0)
    for course in (model, probe):
        subtract_drift(drift, course, np.float32(1), course, amounts)
    scale = dot(model, probe)
    if not scale > 0:
        for t in range(bins):
            model[t] = 0
        return 0.0, 1.0
    dy, dx = int(np.rint(centre_y / power)) - size // 2, int(np.rint(centre_x / power)) - size // 2
    corner[0], corner[1] = corner[0] + dy, corner[1] + dx
    raw, smooth, work = images[0], images[1], images[2]
    for y in range(max(corner[0], top - growth, 0), min(corner[0] + size, bottom + growth, height)):
        for x in range(max(corner[1], left - growth, 0), min(corner[1] + size, right + growth, width)):
            j, i = y - corner[0], x - corner[1]
            if home == 0 or somata[y, x] == 0 or somata[y, x] == home:
                raw[j, i] = smooth[j, i] = dot(movie[y, x], probe) / scale

    # Smooth until the outline stands clear of the noise, or as far as a soma's size allows.
    error = np.sqrt(dot(probe, probe)) / scale * noise / usual
    peak, start, smooth_error = 0.0, size // 2 * (size + 1), 0.0
    for n in range(1, passes + 1):
        _blur(smooth, tile.blur, work)
        peak, smooth_error = 0.0, error * (1 - 0.58 * tile.blur) / np.sqrt(n)
        for j in range(max(-dy, 0), min(size, size - dy)):
            for i in range(max(-dx, 0), min(size, size - dx)):
                if weights[j + dy, i + dx] > 0 and smooth[j, i] > peak:
                    peak, start = smooth[j, i], j * size + i
        if peak > 12 * smooth_error:
            break
    if not peak > 0:
        for t in range(bins):
            model[t] = 0
        return 0.0, 1.0
    _flood(smooth, max(_EDGE * peak, min(_EDGE_Z * smooth_error, 0.5 * peak)), start, work, stack)
    trust = 1 / (1 + (8 * error / peak) ** 2)
    for j in range(size):
        for i in range(size):
            inside = 0 <= corner[0] + j < height and 0 <= corner[1] + i < width and work[j, i] > 0
            value = smooth[j, i] + trust * (raw[j, i] - smooth[j, i])
            weights[j, i] = max(value / peak, 1e-3) if inside else 0.0
    for t in range(bins):
        model[t] *= peak
        trace[t] *= peak
    _stamp(movie, corner, weights, model, np.float32(-1))
    return float(energy), float(error / peak)
