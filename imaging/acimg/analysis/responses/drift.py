"""Do the responses slide away from the onsets as the session goes on? Then the two clocks differ in speed."""

import numpy as np
from scipy import ndimage

from acimg.analysis.responses.design import Clock, Design
from acimg.base.numerics import Array

_FEWEST_TRIALS, _MOST_TRIALS, _MOST_CELLS = 12, 240, 64
_STEP, _SMOOTHING = 0.125, 0.15  # s
_LAGS = (
    -1.0,
    3.0,
    6.0,
)  # s from the onset at which a response starts, and at which it ends at least and at most
_MOST_ERROR, _MOST_TRIED = 0.05, 800  # of the frame rate, as a share, and how many are tried either way
# In standard deviations of the likeness under wrong rates: what must be added to the best that chance gives
# among the tried rates, and what must be gained over the onsets as they are.
_SURE, _SURE_GAIN = 1.7, 3.0
_BETTER = 1.15  # times the likeness with the onsets as they are
_LEAST_SLIDE = 0.25  # s through the session


def clock_drift(rate: Array, clock: Clock, design: Design) -> float:
    """Return the share by which the frames' clock runs ahead of that of the onsets, or 0 if that is unclear.

    ``rate`` is the linear rate (cells, frames), with the clearest cells first. The onsets are stretched until
    each cell's mean response to each stimulus is most alike between the early and the late trials.
    """
    halves = _halves(design)
    if sum(map(len, halves)) < _FEWEST_TRIALS:
        return 0.0
    onsets, sizes = np.concatenate(halves), np.array([len(half) for half in halves])
    step, span = max(_STEP, clock.period / 2), float(np.ptp(onsets))
    activity, firsts = _evenly_sampled(rate[:_MOST_CELLS], clock, step), np.cumsum(sizes) - sizes
    lags = np.arange(round(_LAGS[0] / step), round(np.clip(design.response, *_LAGS[1:]) / step) + 1, 2)

    # Two sets of trials that share none, each with a part of every stimulus's early and late trials
    alternate = np.concatenate([(np.arange(size) + n // 2) % 2 == 0 for n, size in enumerate(sizes.tolist())])

    def likeness(slide: float, among: Array | None = None) -> float:
        places = np.rint((onsets * (1 + slide / span) - clock.times[0]) / step).astype(int) + 1
        trials = activity.take(places[:, None] + lags, axis=0, mode="clip")
        sums = np.add.reduceat(trials if among is None else trials * among[:, None, None], firsts)
        means = sums / np.sqrt(sizes, dtype=np.float32)[:, None, None]
        return float(np.vdot(means[0::2], means[1::2]))

    def best(slides: Array) -> tuple[float, float]:
        return max((likeness(slide), slide) for slide in slides.tolist())

    # Slides far beyond the width of any response show what chance gives.
    chance = np.array(
        [likeness(slide) for slide in np.linspace(0.08, 0.2, 48) * span * np.resize([1, -1], 48)]
    )
    level, noise = chance.mean(), chance.std() + 1e-9
    height, slide = best(np.arange(-4, 5) * 4 * step)
    tried = int(np.clip(_MOST_ERROR * span / (4 * step), 4, _MOST_TRIED))
    least = (np.sqrt(2 * np.log(2 * tried)) + _SURE) * noise
    if height - level < 2 * least or slide:
        height, slide = best(np.arange(-tried, tried + 1) * 4 * step)
    height, slide = best(slide + np.arange(-8, 9) * step / 2)
    unmoved = likeness(0.0)
    clear = (
        abs(slide) > max(_LEAST_SLIDE, 2 * clock.period)
        and height - level > max(least, _BETTER * (unmoved - level))
        and height - unmoved > _SURE_GAIN * noise
        # Each set should give a quarter, unless two large transients have met by chance.
        and min(likeness(slide, alternate), likeness(slide, ~alternate)) > 0.1 * height
    )
    return slide / span if clear else 0.0


def _halves(design: Design) -> list[Array]:
    """Return the onsets of the early and then of the late trials of each stimulus, for a sample of trials."""
    halves, most = list[Array](), max(_MOST_TRIALS // len(design.names), 12)
    for code in range(len(design.names)):
        onsets = np.sort(design.onsets[design.codes == code])
        if len(onsets) >= 2 and sum(map(len, halves)) < _MOST_TRIALS:
            halves += np.array_split(onsets[np.unique(np.linspace(0, len(onsets) - 1, most).astype(int))], 2)
    return halves


def _evenly_sampled(rate: Array, clock: Clock, step: float) -> Array:
    """Return the smoothed rates as standard scores (steps, cells), with zeros in gaps and beyond both ends.

    Large transients are compressed and slow changes are taken out, so that neither passes for a response.
    """
    calm = ndimage.gaussian_filter1d(rate, max(_SMOOTHING / clock.period, 0.5), truncate=2.5)
    times = np.arange(clock.times[0], clock.times[-1], step)
    frames = np.rint(clock.positions(times)).astype(int).clip(0, len(clock.times) - 1)
    sampled = calm[:, frames] - ndimage.uniform_filter1d(calm[:, frames], round(60 / step) + 1)
    scores = np.arcsinh(sampled / (2 * sampled.std(axis=1, keepdims=True) + 1e-12))
    seen = clock.good[frames] & (np.abs(clock.times[frames] - times) <= clock.period)
    scores = (scores - scores.mean(axis=1, keepdims=True)) * seen
    return np.ascontiguousarray(np.pad(scores, ((0, 0), (1, 1))).T, np.float32)
