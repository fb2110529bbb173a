"""The baseline F0, and dF/F."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage, special

from acimg.base.numerics import Array, row_medians
from acimg.base.smoothing import smooth
from acimg.stages.gaps import bridge

_LEAST_SHARE = 0.1  # of the ROI's brightness before the neuropil is subtracted
_CLIMB = 0.3, 0.2  # shares of F0, and of the ROI's whole light, since errors of the neuropil move a small F0
_SLOW_CLIMB = 2.0  # times those shares, for a climb that takes longer than the window
_BUSY = 0.95  # the quantile of a cell's activity above F0 that a climb must exceed
_STEEPEST = 1.5  # times the fall in the next window
_LOWEST_TELLING = -0.95  # dF/F
_LEAST_NOISE = 2.0  # times the noise of a one-second mean


@dataclass(frozen=True)
class BaselineRule:
    """How F0 is taken from a trace. Its times are in frames."""

    method: Literal["envelope", "minimum", "percentile", "blocks"]
    window: int
    sigma: float
    percentile: float = 3.0


def noise_level(traces: Array, usable_steps: Array | None = None) -> Array:
    """Each row's standard deviation of white noise, from the median step between frames."""
    steps = np.abs(np.diff(traces, axis=1))
    if usable_steps is not None and usable_steps.any():
        steps = steps.compress(usable_steps, axis=1)
    return np.asarray(row_medians(steps) / 0.9539)


def find_baseline(traces: Array, known: Array, noise: Array, rule: BaselineRule) -> Array:
    """F0 of (ROIs, frames) within one block. Frames that are not ``known`` do not count.

    ``minimum`` is the sliding minimum of the smoothed trace. ``envelope`` takes the sliding maximum
    of that, which follows bleaching without lag, and adds back what noise took off the minimum.
    """
    if known.all():
        smoothed = smooth(traces, rule.sigma)
    else:
        mass = smooth(known.astype(np.float32), rule.sigma)
        centre = traces.mean(axis=1, keepdims=True)
        smoothed = centre + smooth((traces - centre) * known, rule.sigma) / np.maximum(mass, 1e-3)
        smoothed = bridge(smoothed, mass > 0.5 * mass.max(axis=1, keepdims=True))
    window = min(rule.window, 2 * traces.shape[1]) | 1
    if rule.method == "percentile":
        window = min(window, traces.shape[1])
        return np.array([ndimage.percentile_filter(row, rule.percentile, window) for row in smoothed])
    lowest: Array = ndimage.minimum_filter1d(smoothed, window, axis=1)
    if rule.method != "envelope":
        return lowest
    envelope = _envelope(smoothed, lowest, window)
    span = max(2 * np.sqrt(np.pi) * rule.sigma, 1)  # frames per independent sample
    samples = min(window, traces.shape[1]) / span
    dip = noise_dip(smoothed[:, ::4] - envelope[:, ::4], noise / np.sqrt(span), samples)
    return np.asarray(envelope + dip[:, None].astype(np.float32))


def _envelope(smoothed: Array, lowest: Array, window: int) -> Array:
    """Return the lower envelope of traces: the sliding maximum of their sliding minimum, ``lowest``.

    A window that an end of the trace cuts short would fit under a burst there, and erase it. So those at the
    ends are whole, or as long as half the trace.
    """
    reach = window // 2
    inset = int(np.clip(smoothed.shape[1] // 2 - reach, 0, reach))
    for from_end in (lowest, lowest[:, ::-1]):
        from_end[:, :inset] = from_end[:, [inset]]
    envelope: Array = ndimage.maximum_filter1d(lowest, window, axis=1)
    _continue_trend(envelope, smoothed, reach + inset)
    return envelope


def noise_dip(heights: Array, noise: Array, samples: float) -> Array:
    """How far the lowest of a window's independent ``samples`` lies below the resting level.

    Only those at rest take part, and a busy cell has few. Half of them lie under the resting level, so
    their number and that level are found in turn from the trace's ``heights`` above its envelope.
    """
    dip = np.full(len(heights), np.inf)
    for _ in range(4):
        resting = np.maximum(samples * np.minimum(2 * (heights <= dip[:, None]).mean(axis=1), 1), 1)
        dip = noise * special.ndtri((resting - 0.375) / (resting + 0.25))  # Blom's expected extreme
    return np.asarray(np.minimum(dip, row_medians(heights)))


def _continue_trend(envelope: Array, smoothed: Array, reach: int) -> None:
    """Continue the envelope's fall back over its first ``reach`` frames, but stay under the trace.

    Those frames are flat otherwise. Bleaching takes a steady share, so the fall was faster at the start. A
    rise towards the end is not carried on, since that is activity more often than drift.
    """
    span = min(reach, envelope.shape[1] - 1 - reach)
    if span < max(reach / 4, 1):
        return
    near, far = envelope[:, [reach]], envelope[:, [reach + span]]
    ratio = np.clip(near / np.where(far > 0, far, np.inf), 1, _STEEPEST)
    trend = near + (near - far) * ratio * np.arange(reach, 0, -1) / span
    ceiling = np.minimum.accumulate(smoothed[:, :reach], axis=1)
    envelope[:, :reach] = np.maximum(envelope[:, :reach], np.minimum(trend, ceiling))


def climbs(traces: Array, baseline: Array, brightness: Array, rule: BaselineRule) -> Array:
    """Return, for each ROI, whether F0 climbs within one block as if it had swallowed a long response.

    ``traces`` and their ``baseline`` are (ROIs, frames). Two ordinary causes of a climb do not count. Drift
    is slow, so a climb that takes longer than the window must be larger. The F0 of a busy cell follows how
    often the cell rests, so a climb must also exceed most of the activity that remains above F0.
    """
    step = max(rule.window // 32, 1)
    level, reach = baseline[:, ::step], max(rule.window // step, 1)
    recent = ndimage.minimum_filter1d(level, reach + 1, axis=1, mode="nearest", origin=reach // 2)
    climb = np.zeros(len(level))
    for lowest, factor in ((recent, 1.0), (np.minimum.accumulate(level, axis=1), _SLOW_CLIMB)):
        least = factor * np.maximum(_CLIMB[0] * np.abs(lowest), _CLIMB[1] * np.abs(brightness)[:, None])
        climb = np.maximum(climb, np.where(level - lowest > least, level - lowest, 0).max(axis=1))
    if (found := climb > 0).any():
        activity = smooth(traces[found], rule.sigma) - baseline[found]
        found[found] = climb[found] > np.quantile(activity, _BUSY, axis=1)
    return np.asarray(found)


def minimum_over_blocks(baselines: list[Array]) -> list[Array]:
    """Each block's F0 becomes the lowest in it and in the two blocks on either side."""
    lowest = ndimage.minimum_filter1d(np.array([block.min(axis=1) for block in baselines]), 5, axis=0)
    return [
        np.broadcast_to(level[:, None], block.shape) for level, block in zip(lowest, baselines, strict=True)
    ]


def relative_change(
    corrected: Array, baseline: Array, brightness: Array, noise: Array, fs: float
) -> tuple[Array, Array]:
    """dF/F, and which ROIs have a baseline too near zero to divide by.

    Those are divided by a floor instead, so their transients keep their sign and a bounded size.
    """
    floor = least_baseline(brightness, noise, fs)
    low = baseline.min(axis=1) <= floor
    floor = np.where(low, np.maximum(floor, corrected.std(axis=1)), 0)
    scale = np.maximum(baseline, np.maximum(floor, 1e-30)[:, None].astype(np.float32))
    return (corrected - baseline) / scale, low


def least_baseline(brightness: Array, noise: Array, fs: float) -> Array:
    """Return the lowest F0 that each ROI's trace can safely be divided by."""
    return np.asarray(
        np.maximum(_LEAST_SHARE * np.abs(brightness), _LEAST_NOISE * noise / np.sqrt(max(fs, 1)))
    )


def baseline_behind(
    corrected: Array, dff: Array, low: Array, brightness: Array, noise: Array, fs: float
) -> Array:
    """The baseline from which ``relative_change`` made this dF/F. It is bridged where that is near -1."""
    floor = np.maximum(least_baseline(brightness, noise, fs), corrected.std(axis=1))[:, None]
    floored, known = corrected - dff * floor, dff > _LOWEST_TELLING
    baseline = np.where(low[:, None] & (floored < floor), floored, corrected / np.where(known, 1 + dff, 1))
    return bridge(baseline.astype(np.float32), known)
