"""Take the intruders' light out of the traces, in the frames in which they are lit.

Cancelling an intruder in every frame would add noise to all of them, although it is dark in most.
"""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, row_quantiles
from acimg.base.smoothing import smooth
from acimg.stages.gaps import light_of
from acimg.stages.traces.baseline import noise_level
from acimg.stages.traces.time_lapse import SLOWEST_FS

_SMOOTHING = 0.3  # s
_REST = 43  # s; the resting level is the running median over this time
_ON, _OFF = 4.0, 1.0  # standard deviations that its smoothed light must reach, and stay above
_MISFIT = 0.15  # the share of the ROI's own light that may show as an intruder's
_ALONG_TIME = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]])


def intruder_light(traces: Array, cancelled: Array, fs: float, sign: int) -> Array:
    """Return what each intruder's transients add to its ROI's trace, which is 0 while it is dark.

    Both ``traces`` and the same with that intruder ``cancelled`` are (intruders, frames), and NaN where they
    were not measured. ``sign`` is -1 for an indicator that dims.
    """
    fs, frames, start = max(fs, SLOWEST_FS), traces.shape[1], np.zeros(1, int)
    size = max(int(_SMOOTHING * fs / 2), 1)  # frames that are averaged, since so smooth a trace needs no more
    rate = fs / size
    known = np.isfinite(light := sign * (traces - cancelled))
    light = light_of(light, known, start, 0)
    coarse, own = _means(light, size), sign * _means(light_of(cancelled, known, start, 0), size)
    rest = _resting(coarse, rate)
    height, own = (smooth(rows, _SMOOTHING * rate) for rows in (coarse - rest, own - _resting(own, rate)))
    low, middle = row_quantiles(height, (0.1587, 0.5))
    white = noise_level(coarse) / np.sqrt(max(2 * np.sqrt(np.pi) * _SMOOTHING * rate, 1))
    chance = np.maximum(white, np.minimum(middle - low, 2 * white))[:, None]
    stretches, count = ndimage.label(height > _OFF * chance, _ALONG_TIME)
    lit = np.zeros(count + 1, bool)
    lit[stretches[height > np.hypot(_ON * chance, _MISFIT * own)]] = True
    on, rest = (rows.repeat(size, axis=1)[:, :frames] for rows in (lit[stretches], rest))
    return np.asarray(sign * (light - rest) * (on & known))


def _resting(traces: Array, rate: float) -> Array:
    size = max(round(rate), 1)
    seconds = _means(traces, size)
    medians = np.array([ndimage.median_filter(row, min(_REST, len(row) | 1)) for row in seconds])
    return np.asarray(smooth(medians, 2).repeat(size, axis=1)[:, : traces.shape[1]])


def _means(traces: Array, size: int) -> Array:
    """Return the means of ``size`` frames. The last frame stands in for those that the last mean lacks."""
    padded = np.pad(traces, ((0, 0), (0, -traces.shape[1] % size)), mode="edge")
    return np.asarray(sum(padded[:, i::size] for i in range(size)) / size)
