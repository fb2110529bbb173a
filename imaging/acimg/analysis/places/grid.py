"""The bins of one or two signals, and what is read off curves over them.

Curves are arrays (bins, cells). The bins of two signals are numbered through, with the second running
fastest.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from acimg.analysis.behaviour.records import Wrap
from acimg.base.numerics import Array

_TAIL = 0.005  # share of the frames at either end that may be outliers
_MARGIN = 0.25  # of the others' range; how far beyond it a value must lie to be one
_COORDINATE = re.compile("(pos(ition)?)?[xyz](pos(ition)?)?")
_BASE = 0.1  # the quantile of a curve above which its height is measured


@dataclass(frozen=True)
class Axis:
    """Equal bins of one signal, from ``low`` to ``high``."""

    name: str
    unit: str
    low: float
    high: float
    bins: int
    wraps: bool  # whether ``high`` is the same place as ``low``

    @classmethod
    def spanning(cls, name: str, unit: str, values: Array, bins: int, wrap: Wrap | None) -> "Axis":
        """Return the bins of a wrap's whole range, or else of the values without their far outliers."""
        if wrap:
            return cls(name, unit, wrap.low, wrap.low + wrap.period, bins, True)
        low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
        margin = _MARGIN * (high - low) or np.inf
        usual = values[(values >= low - margin) & (values <= high + margin)]
        return cls(name, unit, float(usual.min()), float(usual.max()), bins, False)

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def step(self) -> float:
        return self.length / self.bins

    @property
    def centres(self) -> Array:
        return self.low + (np.arange(self.bins) + 0.5) * self.step

    def folded(self, values: Array) -> Array:
        """Return the values within the range, if the signal wraps, and else as they are."""
        return self.low + (values - self.low) % self.length if self.wraps else values

    def bin_of(self, values: Array) -> Array:
        """Return the bin of each value that lies in the range."""
        return np.asarray(((self.folded(values) - self.low) / self.step).astype(int).clip(0, self.bins - 1))

    def difference(self, values: Array, others: Array) -> Array:
        """Return ``values - others``, the short way round if the signal wraps."""
        half = self.length / 2
        return np.asarray((values - others + half) % self.length - half if self.wraps else values - others)

    def weights(self, sigma: float) -> Array:
        """Return a Gaussian of ``sigma`` bins with a peak of 1 around each bin, as (bins, bins)."""
        apart = self.difference(self.centres[:, None], self.centres) / self.step / max(sigma, 1e-3)
        return np.where(np.abs(apart) < 4.001, np.exp(-0.5 * apart**2), 0).astype(np.float32)

    def peak_and_width(self, line: Array, top: int, half_height: float) -> tuple[float, float]:
        """Return where a line of bins peaks, near its bin ``top``, and its full width at ``half_height``.

        The width is NaN if the line meets an end or a missing bin before it has fallen that far.
        """
        if self.wraps:
            right, left = np.roll(line, -top), np.roll(line[::-1], top + 1)
        else:
            right, left = np.r_[line[top:], np.nan], np.r_[line[top::-1], np.nan]
        bend = 2 * line[top] - left[1] - right[1]
        offset = (right[1] - left[1]) / (2 * bend) if bend > 0 else 0.0
        width = 0.0
        for side in (left, right):
            end = int(np.argmin(side > half_height))
            width += end - (half_height - side[end]) / (side[end - 1] - side[end]) if end else np.nan
        return float(self.folded(self.centres[top] + offset * self.step)), width * self.step


@dataclass(frozen=True)
class Grid:
    """The bins of one or two signals."""

    axes: list[Axis]
    smoothing: float  # the Gaussian's standard deviation, in bins

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.bins for axis in self.axes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_plane(self) -> bool:
        """Whether there are two signals between which a distance has a meaning, such as x and y."""
        first, last = self.axes[0], self.axes[-1]
        differing = set(first.name.split("_")) ^ set(last.name.split("_"))
        named_so = len(differing) == 2 and all(map(_COORDINATE.fullmatch, differing))
        return len(self.axes) == 2 and first.unit == last.unit and (bool(first.unit) or named_so)

    @cached_property
    def centres(self) -> Array:
        """The middle of each bin, as (bins, signals)."""
        mesh = np.meshgrid(*(axis.centres for axis in self.axes), indexing="ij")
        return np.stack(mesh, axis=-1).reshape(self.size, -1)

    @cached_property
    def _weights(self) -> list[Array]:
        return [axis.weights(self.smoothing) for axis in self.axes]

    def covers(self, values: Array) -> Array:
        """Return which rows of ``values`` (frames, signals) lie in a bin."""
        inside = [
            np.isfinite(column) if axis.wraps else (column >= axis.low) & (column <= axis.high)
            for axis, column in zip(self.axes, values.T, strict=True)
        ]
        return np.asarray(np.all(inside, axis=0))

    def bin_of(self, values: Array) -> Array:
        bins = tuple(axis.bin_of(column) for axis, column in zip(self.axes, values.T, strict=True))
        return np.asarray(np.ravel_multi_index(bins, self.shape))

    def smoothed(self, sums: Array) -> Array:
        """Return the sums (..., bins, cells), with each bin's neighbours added to it by their weights."""
        lead, first = sums.shape[:-2], self.shape[0]
        spread = self._weights[0] @ sums.reshape(*lead, first, -1)
        if len(self.axes) == 2:
            spread = self._weights[1] @ spread.reshape(*lead, *self.shape, -1)
        return np.asarray(spread.reshape(sums.shape))

    def differences(self, places: Array, others: Array) -> Array:
        """Return ``places - others`` for arrays (..., signals)."""
        parts = [axis.difference(places[..., n], others[..., n]) for n, axis in enumerate(self.axes)]
        return np.stack(parts, axis=-1)

    def distances(self, places: Array, others: Array) -> Array:
        """Return how far apart places (..., signals) are: in the plane, or else along the first signal."""
        apart = self.differences(places, others)
        return np.asarray(np.linalg.norm(apart if self.is_plane else apart[..., :1], axis=-1))

    def peaks_and_widths(self, curves: Array) -> tuple[Array, Array]:
        """Return each curve's peak, and its full width at half height along each signal through that peak.

        Both are (cells, signals). The peak is that of a parabola through the highest bin and its neighbours.
        """
        found = np.full((curves.shape[1], len(self.axes), 2), np.nan)
        for cell in np.flatnonzero(np.isfinite(curves).any(axis=0)):
            curve = curves[:, cell].astype(float).reshape(self.shape)
            known = np.sort(curve[np.isfinite(curve)])
            top = np.unravel_index(np.nanargmax(curve), self.shape)
            half_height = (known[-1] + known[int(_BASE * len(known))]) / 2
            for n, axis in enumerate(self.axes):
                line = curve if curve.ndim == 1 else curve.take(top[1 - n], axis=1 - n)
                found[cell, n] = axis.peak_and_width(line, int(top[n]), half_height)
        return found[..., 0], found[..., 1]
