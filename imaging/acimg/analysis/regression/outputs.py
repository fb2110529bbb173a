"""The kernels and example traces that a regression keeps, and how those of several sessions are joined."""

from dataclasses import dataclass

import numpy as np

from acimg.analysis.regression.causes import PLACE, SIGNAL
from acimg.base.numerics import Array

_SHOWN_S, _FEWEST_SHOWN = 120.0, 100  # of an example trace; bins


@dataclass(frozen=True)
class Kernels:
    """One cause's kernels, in dF/F."""

    values: Array  # (cells, parts, axis); NaN for a cell or a part that was not fitted
    axis: Array  # lags in seconds, or places
    parts: list[str]  # only a group of stimuli has several

    @property
    def strongest(self) -> Array:
        """Each cell's kernel of the part in which it is largest, as (cells, axis)."""
        best = np.nan_to_num(np.abs(self.values)).max(axis=2).argmax(axis=1)
        return np.asarray(self.values[np.arange(len(best)), best])

    def effects(self, kind: str) -> Array:
        """Return each cell's effect in dF/F: the kernel's extreme, or for a signal its last value."""
        kernels = self.strongest
        if kind == SIGNAL:
            columns = kernels.shape[1] - 1 - np.isfinite(kernels)[:, ::-1].argmax(axis=1)
        else:
            columns = np.nan_to_num(np.abs(kernels)).argmax(axis=1)
        return np.asarray(kernels[np.arange(len(kernels)), columns])

    def peaks(self, kind: str) -> Array:
        """Return the column at which each cell's kernel is highest, or for a lag furthest from zero."""
        kernels = np.nan_to_num(self.strongest)
        return np.asarray((kernels if kind == PLACE else np.abs(kernels)).argmax(axis=1))


@dataclass(frozen=True)
class Example:
    """A stretch of the trace of the cell in which a cause explains most."""

    session: int
    roi: int
    unique: float
    times: Array
    measured: Array  # dF/F without drift and nuisance
    fitted: Array  # by all causes
    share: Array  # what this cause adds to that


def example_of(
    session: int, roi: int, unique: float, times: Array, trace: Array, shares: Array, cause: int
) -> Example:
    """Return the stretch in which the cause helps most. ``shares`` (causes, bins) add up to the fit."""
    length = min(max(int(_SHOWN_S / np.median(np.diff(times))), _FEWEST_SHOWN), len(times))
    error = trace - shares.sum(axis=0)
    sums = np.r_[0, np.cumsum(np.nan_to_num((error + shares[cause]) ** 2 - error**2))]
    shown = slice(first := int(np.argmax(sums[length:] - sums[:-length])), first + length)
    parts = trace[shown].copy(), shares[:, shown].sum(axis=0), shares[cause, shown].copy()
    return Example(session, roi, unique if np.isfinite(unique) else -np.inf, times[shown], *parts)


def joined(sessions: list[Kernels | None], cells: list[int]) -> Kernels:
    """Return the kernels of sessions with so many ``cells`` on one axis. One without the cause has None."""
    present = [kernels for kernels in sessions if kernels]
    low, high = min(k.axis[0] for k in present), max(k.axis[-1] for k in present)
    step = max(k.axis[1] - k.axis[0] for k in present)
    axis = np.round(low + step * np.arange(int((high - low) / step + 1e-3) + 1), 9)
    parts = list(dict.fromkeys(part for kernels in present for part in kernels.parts))
    values = np.full((sum(cells), len(parts), len(axis)), np.nan, np.float32)
    for kernels, first, count in zip(sessions, np.cumsum([0, *cells]), cells, strict=False):
        if kernels:
            places = np.interp(axis, kernels.axis, np.arange(len(kernels.axis)))
            lower = np.minimum(places.astype(int), len(kernels.axis) - 2)
            beyond = (places - lower).astype(np.float32)
            moved = kernels.values[..., lower] * (1 - beyond) + kernels.values[..., lower + 1] * beyond
            moved[..., (axis < kernels.axis[0] - step / 2) | (axis > kernels.axis[-1] + step / 2)] = np.nan
            values[first : first + count, [parts.index(part) for part in kernels.parts]] = moved
    return Kernels(values, axis, parts)
