"""The baseline F0, and dF/F."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, row_medians, smooth

_LEAST_SHARE = 0.1  # of the ROI's brightness before the neuropil is subtracted
_LEAST_NOISE = 2.0  # times the noise of a one-second mean


@dataclass(frozen=True)
class BaselineRule:
    """Times are in frames."""

    method: Literal["envelope", "minimum", "percentile", "blocks"]
    window: int
    sigma: float
    percentile: float = 3.0


def bridge(traces: Array, known: Array) -> Array:
    """Interpolate each row linearly where it is not ``known``. A row with nothing known becomes NaN."""
    traces, known = traces.copy(), np.broadcast_to(known, traces.shape)
    frames = np.arange(traces.shape[1])
    for row in np.flatnonzero(~known.all(axis=1)):
        have = known[row]
        traces[row, ~have] = (
            np.interp(frames[~have], frames[have], traces[row, have]) if have.any() else np.nan
        )
    return traces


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
    envelope = ndimage.maximum_filter1d(lowest, window, axis=1)
    _continue_trend(envelope, smoothed, window // 2)
    _continue_trend(envelope[:, ::-1], smoothed[:, ::-1], window // 2)
    span = max(2 * np.sqrt(np.pi) * rule.sigma, 1)  # frames per independent sample
    dip = noise / np.sqrt(span) * np.sqrt(2 * np.log(max(min(window, traces.shape[1]) / span, 1)))
    typical = row_medians(smoothed[:, ::4] - envelope[:, ::4])
    return np.asarray(envelope + np.minimum(0.8 * dip, typical)[:, None].astype(np.float32))


def _continue_trend(envelope: Array, smoothed: Array, reach: int) -> None:
    """The envelope is flat within ``reach`` of its start. Carry its slope on, but stay under the trace."""
    span = min(reach, envelope.shape[1] - 2 * reach)
    if span < max(reach / 4, 1):
        return
    slope = (envelope[:, [reach]] - envelope[:, [reach + span]]) / span
    trend = envelope[:, [reach]] + slope * np.arange(reach, 0, -1)
    ceiling = np.minimum.accumulate(smoothed[:, :reach], axis=1)
    envelope[:, :reach] = np.maximum(envelope[:, :reach], np.minimum(trend, ceiling))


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
    floor = np.maximum(_LEAST_SHARE * np.abs(brightness), _LEAST_NOISE * noise / np.sqrt(max(fs, 1)))
    low = baseline.min(axis=1) <= floor
    floor = np.where(low, np.maximum(floor, corrected.std(axis=1)), 0)
    scale = np.maximum(baseline, np.maximum(floor, 1e-30)[:, None].astype(np.float32))
    return (corrected - baseline) / scale, low
