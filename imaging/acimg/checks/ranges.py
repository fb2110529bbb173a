"""Do a session's signal, noise, motion and bleaching lie in their usual ranges?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acimg.checks.finding import Finding, finding

GRADES = "good", "fair", "poor"


@dataclass(frozen=True)
class SessionFigures:
    """The numbers by which a session is judged. Each is NaN if the result does not allow it."""

    snr: float  # the median over the cells that were found by their activity
    false_share: float  # of the accepted ROIs, those that noise is expected to have made, in percent
    noise: float  # of dF/F averaged over one second, or in one frame if that is longer, in percent
    motion: float  # the 95th percentile of the shifts, in µm
    focus: float  # the time out of focus, in percent
    bleaching: float  # the light lost, in percent
    bad_frames: float  # in percent


@dataclass(frozen=True)
class Range:
    """The usual range of one figure, which is a rule of thumb."""

    code: str  # for a value that is poor
    name: str
    unit: str
    good: float  # values on the far side of this from ``poor`` are good
    poor: float


@dataclass(frozen=True)
class Graded:
    range: Range
    value: float

    @property
    def grade(self) -> str:
        place = (self.value - self.range.good) / (self.range.poor - self.range.good)
        return GRADES[int(place > 0) + int(place > 1)]

    @property
    def shown(self) -> str:
        return f"{self.value:.1f}{self.range.unit}"

    @property
    def limits(self) -> str:
        limits = self.range
        usual, poor = ("under", "over") if limits.good < limits.poor else ("over", "under")
        return f"Usual: {usual} {limits.good}{limits.unit}. Poor: {poor} {limits.poor}{limits.unit}."


_RANGES = {
    "snr": Range("signal-weak", "median SNR of active cells", "", 5, 3),
    "false_share": Range("cells-from-noise", "of the cells expected from noise", "%", 6, 15),
    "noise": Range("noise-high", "ΔF/F noise in one second", "%", 8, 20),
    "motion": Range("motion-large", "motion, 95th percentile", " µm", 6, 15),
    "focus": Range("often-out-of-focus", "of the time out of focus", "%", 5, 20),
    "bleaching": Range("bleaching-strong", "bleaching", "%", 20, 40),
    "bad_frames": Range("many-frames-left-out", "of the frames left out", "%", 1, 10),
}


def graded(figures: SessionFigures) -> list[Graded]:
    """Return each figure that is known, beside its usual range."""
    return [Graded(_RANGES[name], value) for name, value in vars(figures).items() if np.isfinite(value)]


def outside_usual_range(figures: SessionFigures) -> Iterator[Finding]:
    for figure in graded(figures):
        text = f"{figure.shown} {figure.range.name}. {figure.limits}"
        if figure.grade == "poor":
            yield finding(figure.range.code, f"Far outside the usual range: {text}", figure.value)
        elif figure.grade == "fair":
            yield finding("outside-usual-range", f"A little outside the usual range: {text}", figure.value)
