"""The time in which each ROI's transients fade to 1/e of their height.

A spike only ever adds light, so a trace's steepest falls are the stretches that show the indicator alone.
Four windows of equal width slide along the trace. The outer two find the falls. The inner two, whose noise
has no say in that choice, give the share of the height that is left after one window. The narrowest width
at which that share is small enough to be measured well gives the decay time.
"""

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.stages.traces.time_lapse import SLOWEST_FS

_WIDEST = 8.0  # s, of a window
_FEWEST_WINDOWS = 16  # of a width, that a trace must hold
_SAMPLES = 128  # pairs of windows from which the noise and the resting level are taken
_CLEAR_FALL = 6.0  # standard deviations of a window's mean, like the next three
_CLEAR_RISE = 7.0  # which noise lacks even if it has been smoothed
_ABOVE_REST = 2.0  # of the second window; below this, nothing is left of the transient
_EVIDENCE = 10.0  # of all falls together, as the root of the sum of their squares
_UPWARDS = 2.0  # times as far above rest as below it, since motion and noise go both ways
_MOST_LEFT = 0.75  # after one window; with more, the window is too narrow
_LEAST_LEFT = 0.1  # with less, the frames are too far apart to show the decay
_OF_LARGEST = 0.75  # of the largest fall at any width, that a width must see, so that no glitch decides


def decay_times(traces: Array, known: Array, starts: Array, fs: float) -> Array:
    """Return each row's decay time in seconds, or NaN without a clear transient that the frames resolve.

    ``traces`` is dF/F as (ROIs, frames), with transients that point up. No fall is used that touches a frame
    which is not ``known`` (of the same shape), or that spans one of the ``starts`` of the blocks.
    """
    widths = _widths(min(_WIDEST * fs, traces.shape[1] / _FEWEST_WINDOWS))
    if fs < SLOWEST_FS or not len(widths):
        return np.full(len(traces), np.nan)
    opens = np.zeros(traces.shape[1] + 1, bool)
    opens[starts] = True
    sums, unbroken = running_sums(np.ascontiguousarray(traces, np.float32), np.array(known, order="C"), opens)
    noise, rest = _noise_and_rest(sums, unbroken, widths)
    left, largest, evidence, rise, lowest, highest = measure_falls(sums, unbroken, widths, noise, rest)
    usable = (
        (evidence > _EVIDENCE * noise)
        & (rise > _CLEAR_RISE * noise)
        & (highest - rest > _UPWARDS * (rest - lowest))
        & (left < _MOST_LEFT)
        & (largest >= _OF_LARGEST * largest.max(axis=1, keepdims=True))
    )
    narrowest = usable.argmax(axis=1)
    share = left[np.arange(len(left)), narrowest]
    share = np.where(usable.any(axis=1) & (share > _LEAST_LEFT), share, np.nan)
    return np.asarray(-widths[narrowest] / fs / np.log(share))


def _widths(widest: float) -> Array:
    """Return the windows' widths in frames: 1, 2, 3, 4, 6, 9 and so on."""
    widths = [1]
    while widths[-1] <= widest:
        widths.append(max(widths[-1] + 1, int(1.5 * widths[-1])))
    return np.array(widths[:-1], np.int64)


def _noise_and_rest(sums: Array, unbroken: Array, widths: Array) -> tuple[Array, Array]:
    """Return the standard deviation of a window's mean, and its value at rest, each as (ROIs, widths).

    The noise is measured at each width, since it need not be white. The resting level is measured too, since
    not every kind of baseline puts it at zero.
    """
    means, steps = np.sort(_sample_windows(sums, unbroken, widths), axis=-1)
    counts = np.isfinite(means).sum(axis=-1, keepdims=True)

    def quantile(ordered: Array, share: float) -> Array:
        values = np.take_along_axis(ordered, (share * counts).astype(int), axis=-1)
        return np.where(counts >= _FEWEST_WINDOWS, values, np.nan)[..., 0].astype(float)

    noise = quantile(steps, 0.5) / 0.9539
    lowered = 1.28 * noise[:, :1] / np.sqrt(widths)  # what white noise takes off the 10th percentile
    return noise, np.minimum(quantile(means, 0.1) + lowered, quantile(means, 0.5))


@kernel
def running_sums(traces: Array, known: Array, opens: Array) -> tuple[Array, Array]:
    """Return the sum of each row before each frame, and the number of frames from there to the next break.

    A break is a frame that is not known, a frame that ``opens`` a block, or the end.
    """
    rows, frames = traces.shape
    sums, unbroken = np.empty((rows, frames + 1)), np.empty((rows, frames), np.int32)
    for row in range(rows):
        total, run = 0.0, 0
        for frame in range(frames):
            sums[row, frame] = total
            total += traces[row, frame] if known[row, frame] else 0.0
            back = frames - 1 - frame
            run = (1 if opens[back + 1] else run + 1) if known[row, back] else 0
            unbroken[row, back] = run
        sums[row, frames] = total
    return sums, unbroken


@kernel
def _sample_windows(sums: Array, unbroken: Array, widths: Array) -> Array:
    """Return the means of evenly spread windows, and the sizes of the steps to their next windows.

    The shape is (2, ROIs, widths, samples), with infinity where there is no sample.
    """
    rows, frames = unbroken.shape
    samples = np.empty((2, rows, len(widths), _SAMPLES), np.float32)
    for row in range(rows):
        for column, width in enumerate(widths):
            for sample in range(_SAMPLES):
                # The golden ratio spreads the samples evenly, but in step with no rhythm of the stimuli.
                start = int((sample * 0.6180339887498949) % 1 * frames)
                mean = step = np.inf
                if unbroken[row, start] >= 2 * width:
                    mean = (sums[row, start + width] - sums[row, start]) / width
                    step = abs((sums[row, start + 2 * width] - sums[row, start + width]) / width - mean)
                samples[0, row, column, sample], samples[1, row, column, sample] = mean, step
    return samples


@kernel
def measure_falls(sums: Array, unbroken: Array, widths: Array, noise: Array, rest: Array) -> Array:
    """Return six measures of the windows and their clear falls, as (6, ROIs, widths).

    They are the median share that is left after one window, in which each fall counts by its size; the
    largest fall; the root of the sum of the falls' squares; the largest rise from one window to the next;
    and the lowest and the highest mean of a window.
    """
    rows, frames = unbroken.shape
    found = np.zeros((6, rows, len(widths)))
    falls, sizes, shares = np.empty(frames), np.empty(frames), np.empty(frames)
    for row in range(rows):
        line = sums[row]
        for column, width in enumerate(widths):
            stride = (width + 2) // 3
            places, reach = (frames - 4 * width) // stride + 1, 2 * width // stride
            rise, lowest, highest = _slide(line, unbroken[row], width, stride, falls[:places])
            level, least, count = rest[row, column] * width, noise[row, column] * width, 0
            for place in range(places):
                if falls[place] > _CLEAR_FALL * least and _is_largest(falls[:places], place, reach):
                    start = place * stride
                    first = line[start + width] - line[start] - level
                    second = line[start + 2 * width] - line[start + width] - level
                    third = line[start + 3 * width] - line[start + 2 * width] - level
                    if first > falls[place] / 2:  # or else it is a dip below rest
                        shares[count] = third / second if second > _ABOVE_REST * least else 0.0
                        sizes[count] = size = falls[place] / width
                        found[1, row, column] = max(found[1, row, column], size)
                        found[2, row, column] += size * size
                        count += 1
            found[0, row, column] = _median_share(shares[:count], sizes[:count])
            found[2, row, column] **= 0.5
            found[3, row, column] = rise / width
            found[4, row, column], found[5, row, column] = lowest / width, highest / width
    return found


@kernel
def _slide(line: Array, unbroken: Array, width: int, stride: int, falls: Array) -> tuple[float, float, float]:
    """Fill in the falls from the first window's sum to the fourth's.

    Return the largest rise from the first to the second, and the lowest and the highest first sum.
    """
    rise, lowest, highest = 0.0, np.inf, -np.inf
    second, third, fourth, end = line[width:], line[2 * width :], line[3 * width :], line[4 * width :]
    for place in range(len(falls)):
        start = np.uintp(place * stride)  # unsigned, so that numba does not look for negative indices
        first, whole = second[start] - line[start], unbroken[start] >= 4 * width
        falls[place] = first - (end[start] - fourth[start]) if whole else 0.0
        if whole:
            rise = max(rise, third[start] - second[start] - first)
            lowest, highest = min(lowest, first), max(highest, first)
    return rise, lowest, highest


@kernel
def _is_largest(falls: Array, place: int, reach: int) -> bool:
    largest = True
    for other in range(max(place - reach, 0), min(place + reach + 1, len(falls))):
        largest &= falls[other] <= falls[place]
    return largest


@kernel
def _median_share(shares: Array, weights: Array) -> float:
    """Return the weighted median within 0 to 1 by bisection, which compiles far faster than a sort."""
    low, high = 0.0, 1.0
    for _ in range(14):
        middle, balance = (low + high) / 2, 0.0
        for index in range(len(shares)):
            balance += weights[index] if shares[index] > middle else -weights[index]
        low, high = (middle, high) if balance > 0 else (low, middle)
    return (low + high) / 2
