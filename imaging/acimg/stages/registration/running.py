"""Register and flag each frame as it arrives, whatever the laser's power is.

A finished recording tells beforehand what is usual for its frames. Here that is learnt from the last ones,
and each frame's measures are divided by its brightness.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.registration.frame_flags import (
    LEAST_GAIN,
    FrameFlag,
    FrameMeasures,
    Leeway,
    flag_frames,
    measure_frames,
)
from acimg.stages.registration.nonrigid import Blocks, estimate_field
from acimg.stages.registration.rigid import RigidFit, Template, estimate_shifts, fit_at
from acimg.stages.registration.scan import fill_missing

DARK = 0.05  # of the template's light; a frame with less is blank
_LEAST_MATCH = 0.15, 0.5  # the range of the gain that a frame needs at least
_ABOVE_CHANCE = 1.4  # times the gain of other tissue
_FOUND_AGAIN = 1.4  # times the least gain, for the first match after frames that had none
_KEPT = 63  # frames from which the usual measures are taken
_KEPT_EVERY = 8  # frames, once that many are kept
_FEWEST = 3  # frames that must be kept before stripes are judged


@dataclass(frozen=True)
class Guide:
    """What frames are registered to, and how."""

    template: Template
    dark_level: float  # of the template's channel
    least_match: float  # see the function
    blocks: Blocks | None = None  # as in Aligner, like the next two
    featureless: bool = False
    moving: bool = True
    pooled_frames: float = 1.0  # over 1 if single frames have too few photons to be registered
    flag_frames: bool = True  # as in the settings, like the next
    flag_stripes: bool = True


def least_match(template: Template, dtype: np.dtype[Any]) -> float:
    """Return the gain below which a frame may just as well show other tissue.

    The search finds some match in any tissue, and more so in a small field. Mirror images of the template
    stand in for other tissue. They are given the frames' ``dtype``, so that no further kernel is compiled.
    """
    image = template.image
    mirrored = np.array([image[::-1], image[:, ::-1], image[::-1, ::-1]])
    decoys = np.concatenate([mirrored, np.roll(mirrored, np.array(image.shape) // 2, (1, 2))]).astype(dtype)
    gain = estimate_shifts(decoys, fill_missing(decoys), template).gain
    return float(np.clip(_ABOVE_CHANCE * gain.max(), *_LEAST_MATCH))


@dataclass(frozen=True)
class Alignment:
    field: Array  # (1, block rows, block columns, 2), as in Motion
    flag: FrameFlag
    brightness: float  # the light over that of the template
    focus: float  # the strength of the template's fine structure, over the brightness


class RunningAligner:
    """The offline search and flags, for frames that come in order."""

    def __init__(self, guide: Guide) -> None:
        self._guide, self._dim = guide, guide.pooled_frames > 1
        self._level = float(guide.template.reduced.mean())
        self._kept, self._seen, self._count = np.empty((7, _KEPT)), 0, 0
        self._least_usual = _LEAST_MATCH[0] if self._dim else guide.least_match
        self._least_usual /= LEAST_GAIN  # since the flags ask for that share of the usual gain
        first = [self._least_usual, guide.template.contrast, 0, 0, np.inf, np.inf, np.inf]
        self._usual = FrameMeasures(*np.array(first))
        self._leeway = Leeway(np.inf, 0) if self._dim else Leeway()
        self._recent: Array | None = None  # the mean of the last dim frames
        self._pooled, self._lost = 0, True

    def align(self, frame: Array, window: Array) -> Alignment:
        """Return the motion and the flag of a finite frame (1, y, x), which fills ``window`` (1, 4)."""
        guide, template = self._guide, self._guide.template
        fit = self._fit(frame, window)
        light = self._level - guide.dark_level
        brightness = (float(fit.reduced.mean()) - guide.dark_level) / light if light > 0 else 1.0
        if guide.blocks is None:
            field = fit.shifts[:, None, None]
        else:
            field = estimate_field(frame, window, template, guide.blocks, fit)
        field = (field * guide.moving + 0).astype(np.float32)
        if not brightness > DARK:
            return Alignment(field, FrameFlag(FrameFlag.BLANK * guide.flag_frames), brightness, np.nan)
        scaled = replace(fit, gain=fit.gain / brightness, reduced=fit.reduced / np.float32(brightness))
        measures = measure_frames(frame, window, scaled, template)
        measures = replace(
            measures,
            level=measures.level * brightness,
            edge=measures.edge / brightness,
            long_edge=measures.long_edge / brightness,
        )
        flag = self._flag(measures) if guide.flag_frames else FrameFlag.GOOD
        if self._dim and flag == FrameFlag.GOOD:
            self._recent, self._pooled = self._with_recent(frame), self._pooled + 1
        return Alignment(field, flag, brightness, np.nan if guide.featureless else float(scaled.gain[0]))

    def _fit(self, frame: Array, window: Array) -> RigidFit:
        template = self._guide.template
        if self._guide.featureless:
            return fit_at(frame, window, template, np.zeros((1, 2)))
        if self._dim:
            shifts = estimate_shifts(self._with_recent(frame), window, template).shifts
            return fit_at(frame, window, template, shifts)
        return estimate_shifts(frame, window, template)

    def _with_recent(self, frame: Array) -> Array:
        if self._recent is None:
            return frame.astype(np.float32)
        share = max(2 / (self._guide.pooled_frames + 1), 1 / (self._pooled + 1))
        return np.asarray(self._recent + np.float32(share) * (frame - self._recent), np.float32)

    def _flag(self, measures: FrameMeasures) -> FrameFlag:
        if self._guide.featureless:
            blank = measures.contrast[0] == 0 < self._guide.template.contrast
            return FrameFlag.BLANK if blank else FrameFlag.GOOD
        flag = FrameFlag(flag_frames(measures, self._usual, self._guide.template, self._leeway)[0])
        if measures.contrast[0] == 0:
            return flag or FrameFlag.BLANK
        least = self._guide.least_match * (_FOUND_AGAIN if self._lost else 1)
        self._lost = not self._dim and measures.gain[0] < least
        if self._lost:
            return flag or FrameFlag.UNREGISTRABLE
        # Flagged frames count too if they show the tissue, so that no lasting change leaves all of them out.
        if self._dim or measures.gain[0] > LEAST_GAIN * self._usual.gain:
            self._seen += 1
            if self._count < _KEPT or self._seen % _KEPT_EVERY == 0:
                self._learn(measures)
        return flag

    def _learn(self, measures: FrameMeasures) -> None:
        self._kept[:, self._count % _KEPT] = [values[0] for values in vars(measures).values()]
        self._count += 1
        if self._count < _FEWEST:
            return
        kept = self._kept[:, : self._count]
        usual = FrameMeasures(*np.sort(kept, axis=1)[:, kept.shape[1] // 2])
        usual = replace(usual, gain=np.maximum(usual.gain, self._least_usual))
        if not self._guide.flag_stripes:
            usual = replace(usual, band=np.array(np.inf), edge=np.array(np.inf))
        if self._dim and self._count < _KEPT // 4:  # so few dim frames do not tell their own scatter
            return
        self._usual = usual
        if self._dim:
            self._leeway = Leeway.of(FrameMeasures(*kept))
