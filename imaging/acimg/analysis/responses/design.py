"""When the trials and the frames were, and the windows that follow from that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from acimg.analysis.pulses import interpolate
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array

_AFTER = 0.5  # s beyond the stimulus, for offset responses
_FEWEST_FRAMES = 2.5  # the least number of frames beyond the stimulus
_UNSTATED = 1.0  # s of response where no duration is stated
SLACK = 1.0  # frames by which onsets may be early or late
_BASELINE = (0.3, 2.0)  # s


@dataclass(frozen=True)
class Clock:
    times: Array  # of each frame, in s
    good: Array  # a mask of the frames that may be used
    starts: Array  # the first frame of each block

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def positions(self, times: Array) -> Array:
        """Convert times in seconds to fractional frame numbers."""
        return interpolate(times, self.times, np.arange(len(self.times)))

    @cached_property
    def blocks(self) -> Array:
        return np.asarray(np.searchsorted(self.starts, np.arange(len(self.times)), "right"))


@dataclass(frozen=True)
class Design:
    """The trials in use. ``codes`` number the stimuli from 0, and are -1 for blanks."""

    onsets: Array
    codes: Array
    durations: Array  # NaN where none is stated
    names: list[str]
    interval: float  # s between onsets: the 10th percentile
    period: float = 0.0  # s between frames

    @property
    def usual_durations(self) -> Array:
        """Each stimulus's median duration in seconds, or NaN if none is stated."""
        stated = (
            self.durations[(self.codes == n) & np.isfinite(self.durations)] for n in range(len(self.names))
        )
        return np.array([np.median(durations) if len(durations) else np.nan for durations in stated])

    @property
    def after(self) -> float:
        """Seconds beyond a stimulus in which its offset response is sought."""
        return max(_AFTER, _FEWEST_FRAMES * self.period)

    @cached_property
    def response(self) -> float:
        """Seconds from the onset that count as the response. It ends before the next trial."""
        stated = self.durations[np.isfinite(self.durations) & (self.codes >= 0)]
        return float(
            min(stated.max() + self.after if len(stated) else max(_UNSTATED, self.after), self.interval)
        )

    @cached_property
    def baseline(self) -> float:
        """Seconds before the onset that count as the baseline.

        Where there is room, the baseline starts after the previous trial's response.
        """
        return float(np.clip(min(self.response, self.interval - self.response), *_BASELINE))

    @cached_property
    def halves(self) -> Array:
        """Each trial's half, 0 or 1. The trials of each stimulus alternate, in the order of time."""
        halves, order = np.zeros(len(self.codes), int), np.argsort(self.onsets, kind="stable")
        for code in np.unique(self.codes):
            trials = order[self.codes[order] == code]
            halves[trials] = np.arange(len(trials)) % 2
        return halves


def usual_interval(onsets: Array) -> float:
    return float(np.percentile(np.diff(np.sort(onsets)), 10)) if len(onsets) > 1 else np.inf


def as_window(window: Any) -> tuple[float, float]:
    try:
        start, stop = map(float, window)
    except (TypeError, ValueError):
        raise SettingsError(
            f"The window cannot be {window!r}: it should be a start and a stop, such as (0, 1)."
        ) from None
    return start, stop


def time_grid(start: float, stop: float, step: float) -> Array:
    """Multiples of ``step`` from ``start`` up to, but without, ``stop``."""
    return np.asarray(np.arange(np.ceil(start / step - 1e-6), np.ceil(stop / step - 1e-6)) * step)
