"""Learn how to register a recording from a sample of its frames, and apply that to any frame."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array
from acimg.base.smoothing import box_mean
from acimg.base.tasks import Run, in_turn
from acimg.stages.registration.frame_flags import (
    FrameFlag,
    FrameMeasures,
    Leeway,
    flag_frames,
    measure_frames,
)
from acimg.stages.registration.nonrigid import (
    Blocks,
    dim_distortion,
    dim_field,
    distortion,
    estimate_field,
    prepare_blocks,
    variance_between_blocks,
)
from acimg.stages.registration.photons import StrayLight, noise_image, shift_noise, single_error
from acimg.stages.registration.resample import Motion, Resampler, count_windows, mean_images
from acimg.stages.registration.rigid import Template, estimate_shifts, fit_at, prepare_template, reduce_frames
from acimg.stages.registration.scan import common_windows, fill_missing, live_window, measure_line_offset
from acimg.stages.registration.subpixel import band_pass, best_smoothing

NOTICEABLE = 0.35  # px of distortion
_DECOYS, _ASIDE = 48, (9, 13)  # frames, and px by which their noise is moved
_ROUNDS = 3
_NOISE_FRAMES = 12
_DIM_PIXELS = 16_000_000  # in which the distortion of dim frames is measured
_FIRST_SMOOTHING = 1.5  # px
_ABOVE_CHANCE = 1.3  # times the match of frames whose pixels are shuffled
_GROUP_BYTES = 6 * 2**20
_NO_LEEWAY = Leeway()


@dataclass(frozen=True)
class Aligner:
    """Registers frames one by one, so that no result depends on how they are grouped."""

    template: Template
    live: Array  # the window without blanking margins
    usual: FrameMeasures
    blocks: Blocks | None  # None for rigid registration
    featureless: bool = False  # there is nothing to register to, so frames stay where they are
    moving: bool = True  # or else frames are matched only to flag them
    leeway: Leeway = _NO_LEEWAY

    def align(self, frames: Array, shifts: Array | None = None) -> tuple[Motion, Array, Array]:
        """The motion of (frames, y, x), a flag for each, and its match to the template (usually 1).

        Their rigid ``shifts`` are sought unless they are given.
        """
        windows = common_windows(fill_missing(frames), self.live)
        if self.featureless:
            blank = (np.ptp(frames, axis=(1, 2)) == 0) & (self.usual.contrast > 0)
            motion = Motion(np.zeros((len(frames), 1, 1, 2), np.float32), windows, self.template.line_offset)
            return (
                motion,
                np.where(blank, FrameFlag.BLANK, FrameFlag.GOOD).astype(np.uint8),
                np.zeros(len(frames)),
            )
        field, measures = _fit_group(frames, windows, self.template, self.blocks, shifts)
        flags = flag_frames(measures, self.usual, self.template, self.leeway)
        motion = Motion((field * self.moving + 0).astype(np.float32), windows, self.template.line_offset)
        return motion, flags, measures.gain / (self.usual.gain or np.inf)


@dataclass(frozen=True)
class Calibration:
    aligner: Aligner
    good: Array  # which frames of the sample went into the template
    distortion: float  # px; what a rigid shift leaves uncorrected in the worst tenth of frames
    motion: float = 0.0  # px; how far the worst tenth of the frames lie from the template
    shifts: Array | None = None  # (frames, 2) of the sample, unless it is featureless
    error: float = np.inf  # px; the root mean square error that noise gives the shift of one frame


def calibrate(
    sample: Array,
    *,
    max_shift: float,
    nonrigid: bool,
    line_offset: float | None,
    aperture: Array | None = None,
    run: Run = in_turn,
) -> Calibration:
    """Build the template from ``sample``, frames (n, y, x) spread over the recording.

    The template is placed so that the median shift is zero. ``line_offset`` is measured if None.
    ``aperture`` marks the pixels that show tissue, unless that is all of them.
    """
    windows = fill_missing(sample)
    good = _most_alike(
        np.concatenate(run([partial(_structure, sample[g], windows[g]) for g in _groups(sample)]))
    )
    noise = _noise_variance(sample, np.flatnonzero(good)[:24])
    live = live_window(noise)
    windows = common_windows(windows, live)
    motion = Motion(np.zeros((len(sample), 1, 1, 2)), windows, line_offset or 0.0)

    def template_of(motion: Motion, good: Array, reach: float, smoothing: float | None) -> Template:
        image, one, other = _average(sample, motion, np.flatnonzero(good), run)
        smoothing = smoothing or best_smoothing(one, other)
        return prepare_template(image, line_offset=motion.line_offset, max_shift=reach, smoothing=smoothing)

    for step in range(_ROUNDS):
        # The first template may lie at one end of the range of motion.
        template = template_of(motion, good, 2 * max_shift if step == 0 else max_shift, _FIRST_SMOOTHING)
        field, measures = _fit(sample, windows, template, None, run)
        # Frames of the template match it through their own noise, so the others set the standard.
        judges = ~good if step == 0 else np.ones_like(good)
        usual = _usual(measures, judges)
        good = flag_frames(measures, usual, template, _NO_LEEWAY) == FrameFlag.GOOD
        if good.sum() < 2 or usual.gain <= 0:
            return held_still(sample, live, max_shift=max_shift, line_offset=line_offset or 0.0, run=run)
        shifts, offset = field[:, 0, 0] - np.median(field[good, 0, 0], axis=0), motion.line_offset
        if step == 0:
            by_chance = partial(_chance_gain, sample[np.flatnonzero(good)[:12]], template)
            measure = partial(measure_line_offset, compress(sample, good), shifts[good], live)
            chance, offset = run([by_chance, measure]) if line_offset is None else (by_chance(), offset)
            if usual.gain <= chance:
                return held_still(sample, live, max_shift=max_shift, line_offset=line_offset or 0.0, run=run)
        motion = Motion(shifts[:, None, None], windows, offset)

    image, one, other = _average(sample, motion, np.flatnonzero(good), run)
    smoothing = best_smoothing(one, other)

    def prepared() -> tuple[Template, Blocks]:
        made = prepare_template(image, line_offset=offset, max_shift=max_shift, smoothing=smoothing)
        return made, prepare_blocks(made, box_mean(noise, 9), aperture)

    (template, blocks), error = run(
        [prepared, partial(_shift_error, sample, good, one, other, smoothing, offset)]
    )
    field, measures = _fit(sample, windows, template, blocks, run)
    if nonrigid:
        template = template_of(Motion(field, windows, motion.line_offset), good, max_shift, None)
        measures = _fit(sample, windows, template, None, run)[1]
    usual = measures.usual(good)
    aligner = Aligner(template, live, usual, blocks if nonrigid else None)
    left = float(np.percentile(distortion(field[good], blocks), 90))
    if left > NOTICEABLE and not nonrigid:
        mimicked = _decoy_fields(
            sample, Motion(field, windows, motion.line_offset), good, template, blocks, run
        )
        excess = np.subtract(
            *(
                np.percentile(variance_between_blocks(shifts, blocks), 90)
                for shifts in (field[good], mimicked)
            )
        )
        left = min(left, float(np.sqrt(max(excess, 0))))
    shifts = motion.field[:, 0, 0]
    return Calibration(aligner, good, left, _usual_motion(shifts[good]), shifts, error)


def held_still(sample: Array, live: Array, *, max_shift: float, line_offset: float, run: Run) -> Calibration:
    """Return the calibration of frames that show nothing to register to."""
    windows, every = common_windows(fill_missing(sample), live), np.ones(len(sample), bool)
    still = Motion(np.zeros((len(sample), 1, 1, 2)), windows, line_offset)
    image = _average(sample, still, np.flatnonzero(every), run)[0]
    template = prepare_template(
        image, line_offset=line_offset, max_shift=max_shift, smoothing=_FIRST_SMOOTHING
    )
    usual = _fit(sample, windows, template, None, run)[1].usual(every)
    return Calibration(Aligner(template, live, usual, None, featureless=True), every, 0.0)


def calibrate_dim(
    sample: Array, shifts: Array, template: Template, live: Array, *, nonrigid: bool, aperture: Array | None
) -> Calibration:
    """Learn what is usual for dim frames, from a ``sample`` whose ``shifts`` and ``template`` are known."""
    windows = common_windows(fill_missing(sample), live)
    measures = _fit_group(sample, windows, template, None, shifts)[1]
    usual, leeway = _usual(measures, np.ones(len(sample), bool)), Leeway.of(measures)
    good = flag_frames(measures, usual, template, leeway) == FrameFlag.GOOD
    some = np.flatnonzero(good)[:: -(-sample.size // _DIM_PIXELS)]
    frames, windows = sample[some], windows[some]
    noise = ndimage.uniform_filter(noise_image(frames, template.line_offset), 9)
    blocks, fit = prepare_blocks(template, noise, aperture), fit_at(frames, windows, template, shifts[some])
    left, trust = dim_distortion(frames, windows, template, blocks, fit)
    aligner = Aligner(
        template, live, usual, replace(blocks, trust=trust) if nonrigid else None, leeway=leeway
    )
    return Calibration(aligner, good, left, _usual_motion(shifts[good]), shifts)


def _shift_error(
    sample: Array, good: Array, one: Array, other: Array, smoothing: float, offset: float
) -> float:
    """Return the error that noise gives one frame's shift, from the means of two halves of the sample."""
    some = sample[np.flatnonzero(good)[:: max(good.sum() // _NOISE_FRAMES, 1)]]
    some = some[spared] if (spared := StrayLight.of(some).spares(some)).sum() > 1 else some
    return single_error(*shift_noise(band_pass(one, smoothing), other, noise_image(some, offset)))


def _usual_motion(shifts: Array) -> float:
    return float(np.percentile(np.hypot(*shifts.T), 90))


def _decoy_fields(
    frames: Array, motion: Motion, good: Array, template: Template, blocks: Blocks, run: Run
) -> Array:
    """Return the fields of shifts that are fitted to decoys without any distortion.

    A decoy is the template plus a frame's noise and activity, moved off their place. Noise that neighbouring
    pixels share mimics more distortion than its variance suggests.
    """
    chosen, still = np.flatnonzero(good), template.image
    chosen, resampler = (
        chosen[:: -(-len(chosen) // _DECOYS)],
        Resampler((len(still), still.shape[1]), motion.grid),
    )
    decoys = np.repeat(still[None], len(chosen), axis=0)
    for decoy, number in zip(decoys, chosen.tolist(), strict=True):
        resampler.move(frames[number], motion, number, decoy)
        decoy[:] = still + np.roll(decoy - still, _ASIDE, axis=(0, 1))
    return _fit(decoys, fill_missing(decoys), replace(template, line_offset=0.0), blocks, run)[0]


def _chance_gain(frames: Array, template: Template) -> float:
    """Return the gain that a frame must reach to count as a match.

    The search finds some gain in any noise.
    """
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


def _groups(frames: Array) -> list[slice]:
    size = max(_GROUP_BYTES // frames[0].nbytes, 1)
    return [slice(first, first + size) for first in range(0, len(frames), size)]


def _structure(frames: Array, windows: Array) -> Array:
    """Return each frame's fine structure as a unit vector, by which like frames are told from unlike ones."""
    reduced = reduce_frames(frames, windows)
    band = ndimage.uniform_filter(reduced, (1, 2, 2)) - ndimage.uniform_filter(reduced, (1, 8, 8))
    band -= band.mean(axis=2, keepdims=True)  # stripes would resemble each other
    band = band.reshape(len(band), -1)
    return np.asarray(band / np.maximum(np.linalg.norm(band, axis=1, keepdims=True), 1e-30))


def _most_alike(band: Array) -> Array:
    """Mark the group of frames that resemble each other most, as the start of the template."""
    similarity = band @ band.T
    count = min(max(len(band) // 8, 4), len(band))
    centre = np.sort(similarity, axis=1)[:, -count:].sum(axis=1).argmax()
    return np.isin(np.arange(len(band)), np.argsort(-similarity[centre], kind="stable")[:count])


def _noise_variance(frames: Array, chosen: Array) -> Array:
    total = np.zeros(frames.shape[1:], np.float32)
    for before, after in pairwise(chosen):
        step = np.subtract(frames[after], frames[before], dtype=np.float32)
        total += np.square(step, out=step)
    return total / (2 * (len(chosen) - 1))


def _fit(
    frames: Array, windows: Array, template: Template, blocks: Blocks | None, run: Run
) -> tuple[Array, FrameMeasures]:
    """Each frame's field of shifts and its measures."""
    groups = _groups(frames)
    fields, parts = zip(
        *run([partial(_fit_group, frames[g], windows[g], template, blocks) for g in groups]), strict=True
    )
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return np.concatenate(fields), FrameMeasures(*map(np.concatenate, columns))


def _fit_group(
    frames: Array, windows: Array, template: Template, blocks: Blocks | None, shifts: Array | None = None
) -> tuple[Array, FrameMeasures]:
    if shifts is None:
        fit, field_of = estimate_shifts(frames, windows, template), estimate_field
    else:
        fit, field_of = fit_at(frames, windows, template, shifts), dim_field
    field = fit.shifts[:, None, None] if blocks is None else field_of(frames, windows, template, blocks, fit)
    return field, measure_frames(frames, windows, fit, template)


def _average(frames: Array, motion: Motion, chosen: Array, run: Run) -> tuple[Array, Array, Array]:
    """The mean of the chosen frames after registration, and the means of two halves of them."""
    shape = frames.shape[1], frames.shape[2]

    def half(numbers: Array) -> tuple[Array, Array]:
        resampler, total = Resampler(shape, motion.grid), np.zeros(shape, np.float32)
        windows = resampler.add(frames, motion, numbers, total)
        return total, count_windows(windows, shape).astype(np.float32)

    sums, counts = map(
        np.array, zip(*run([partial(half, chosen[first::2].copy()) for first in (0, 1)]), strict=True)
    )
    return mean_images(sums, counts)
