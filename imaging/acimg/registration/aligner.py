"""Learn how to register a recording from a sample of its frames, and apply that to any frame."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg._numeric import Array
from acimg.registration.matching import best_smoothing
from acimg.registration.nonrigid import Blocks, distortion, estimate_field, prepare_blocks
from acimg.registration.quality import FrameFlag, FrameMeasures, flag_frames, measure_frames
from acimg.registration.resample import Motion, Resampler, count_windows
from acimg.registration.rigid import Template, estimate_shifts, prepare_template, reduce_frames
from acimg.registration.scan import common_windows, fill_missing, live_window, measure_line_offset

_ROUNDS = 3
_FIRST_SMOOTHING = 1.5  # px
_ABOVE_CHANCE = 1.3  # times the match of frames whose pixels are shuffled


@dataclass(frozen=True)
class Aligner:
    """Registers frames one by one, so that no result depends on how they are grouped."""

    template: Template
    live: Array  # the window without blanking margins
    usual: FrameMeasures
    blocks: Blocks | None  # None for rigid registration
    featureless: bool = False  # there is nothing to register to, so frames stay where they are

    def align(self, frames: Array) -> tuple[Motion, Array, Array]:
        """The motion of (frames, y, x), a flag for each, and its match to the template (usually 1)."""
        windows = common_windows(fill_missing(frames), self.live)
        if self.featureless:
            blank = (np.ptp(frames, axis=(1, 2)) == 0) & (self.usual.contrast > 0)
            motion = Motion(np.zeros((len(frames), 1, 1, 2), np.float32), windows, self.template.line_offset)
            return (
                motion,
                np.where(blank, FrameFlag.BLANK, FrameFlag.GOOD).astype(np.uint8),
                np.zeros(len(frames)),
            )
        fit = estimate_shifts(frames, windows, self.template)
        flags = flag_frames(measure_frames(frames, windows, fit, self.template), self.usual, self.template)
        if self.blocks is None:
            field = fit.shifts[:, None, None]
        else:
            field = estimate_field(frames, windows, self.template, self.blocks, fit)
        motion = Motion(field.astype(np.float32), windows, self.template.line_offset)
        return motion, flags, fit.gain / self.usual.gain


@dataclass(frozen=True)
class Calibration:
    aligner: Aligner
    good: Array  # which frames of the sample went into the template
    distortion: float  # px; what a rigid shift leaves uncorrected in the worst tenth of frames


def calibrate(sample: Array, *, max_shift: float, nonrigid: bool, line_offset: float | None) -> Calibration:
    """Build the template from ``sample``, frames (n, y, x) spread over the recording.

    The template is placed so that the median shift is zero. ``line_offset`` is measured if None.
    """
    windows = fill_missing(sample)
    good = _most_alike(reduce_frames(sample, windows))
    noise = _noise_variance(sample[good][:24])
    live = live_window(noise)
    windows = common_windows(windows, live)
    motion = Motion(np.zeros((len(sample), 1, 1, 2)), windows, line_offset or 0.0)

    def template_of(motion: Motion, good: Array, reach: float, smoothing: float | None) -> Template:
        image, one, other = _average(sample, motion, np.flatnonzero(good))
        smoothing = smoothing or best_smoothing(one, other)
        return prepare_template(image, line_offset=motion.line_offset, max_shift=reach, smoothing=smoothing)

    for step in range(_ROUNDS):
        # The first template may lie at one end of the range of motion.
        template = template_of(motion, good, 2 * max_shift if step == 0 else max_shift, _FIRST_SMOOTHING)
        fit = estimate_shifts(sample, windows, template)
        measures = measure_frames(sample, windows, fit, template)
        # Frames of the template match it through their own noise, so the others set the standard.
        judges = ~good if step == 0 else np.ones_like(good)
        usual = _usual(measures, judges)
        good = flag_frames(measures, usual, template) == FrameFlag.GOOD
        if good.sum() < 2 or usual.gain <= (_chance_gain(sample[good][:12], template) if step == 0 else 0):
            still = Motion(np.zeros((len(sample), 1, 1, 2)), windows, line_offset or 0.0)
            good = np.ones_like(good)
            template = template_of(still, good, max_shift, _FIRST_SMOOTHING)
            return Calibration(
                Aligner(template, live, measures.usual(good), None, featureless=True), good, 0.0
            )
        shifts = fit.shifts - np.median(fit.shifts[good], axis=0)
        measure = step == 0 and line_offset is None
        offset = measure_line_offset(sample[good], shifts[good], live) if measure else motion.line_offset
        motion = Motion(shifts[:, None, None], windows, offset)

    template = template_of(motion, good, max_shift, None)
    blocks = prepare_blocks(template, ndimage.uniform_filter(noise, 9))
    fit = estimate_shifts(sample, windows, template)
    field = estimate_field(sample, windows, template, blocks, fit)
    if nonrigid:
        template = template_of(Motion(field, windows, motion.line_offset), good, max_shift, None)
        fit = estimate_shifts(sample, windows, template)
    usual = measure_frames(sample, windows, fit, template).usual(good)
    aligner = Aligner(template, live, usual, blocks if nonrigid else None)
    return Calibration(aligner, good, float(np.percentile(distortion(field[good], blocks), 90)))


def _chance_gain(frames: Array, template: Template) -> float:
    """The gain that frames must reach to show that they match. The search finds some in any noise."""
    shuffled = np.random.default_rng(0).permutation(frames[0].size)
    decoys = frames.reshape(len(frames), -1).take(shuffled, axis=1).reshape(frames.shape)
    gain = estimate_shifts(decoys, fill_missing(decoys), template).gain
    return _ABOVE_CHANCE * max(float(np.percentile(gain, 75)), 0)


def _usual(measures: FrameMeasures, judges: Array) -> FrameMeasures:
    """The usual measures of frames that show the tissue, even if most frames are blank."""
    gain = measures.gain
    judges = judges if (gain[judges] > 0).any() else np.ones_like(judges)
    among = judges & (gain >= 0.3 * np.percentile(gain[judges], 85))
    return measures.usual(among if among.any() else judges)


def _most_alike(reduced: Array) -> Array:
    """Mark the group of frames that resemble each other most, as the start of the template."""
    band = ndimage.uniform_filter(reduced, (1, 2, 2)) - ndimage.uniform_filter(reduced, (1, 8, 8))
    band -= band.mean(axis=2, keepdims=True)  # stripes would resemble each other
    band = band.reshape(len(band), -1)
    band /= np.maximum(np.linalg.norm(band, axis=1, keepdims=True), 1e-30)
    similarity = band @ band.T
    count = min(max(len(band) // 8, 4), len(band))
    centre = np.sort(similarity, axis=1)[:, -count:].sum(axis=1).argmax()
    return np.isin(np.arange(len(band)), np.argsort(-similarity[centre], kind="stable")[:count])


def _noise_variance(frames: Array) -> Array:
    return np.asarray(np.square(np.diff(frames.astype(np.float32), axis=0)).mean(axis=0) / 2)


def _average(frames: Array, motion: Motion, chosen: Array) -> tuple[Array, Array, Array]:
    """The mean of the chosen frames after registration, and the means of two halves of them."""
    shape = frames.shape[1], frames.shape[2]
    resampler = Resampler(shape, motion.grid)
    sums, windows = np.zeros((2, *shape), np.float32), np.empty((len(chosen), 4), int)
    for n, t in enumerate(chosen):
        windows[n] = resampler.move(frames[t], motion, t, sums[n % 2], add=True)
    counts = np.array([count_windows(windows[half::2], shape) for half in (0, 1)], np.float32)
    total = counts.sum(axis=0)
    image = sums.sum(axis=0) / np.maximum(total, 1)
    if (unseen := total < 0.25 * total.max()).any():
        nearest = ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True)
        image = image[tuple(np.asarray(nearest))]
    one, other = np.where(counts > 0, sums / np.maximum(counts, 1), image)
    return image, one, other
