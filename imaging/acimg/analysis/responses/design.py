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
_BEYOND = 2.5  # s
_USUAL = 10  # the percentile of the times between trials that counts as the shortest usual one
_ALIKE = 1.2  # ratio up to which two lengths of time count as the same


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
    window: tuple[float, float] | None = None  # s from the onset, if the user has set the response window
    gaps: Array | None = None  # s from each onset to the next, which may be that of an excluded trial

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

    @property
    def start(self) -> float:
        """Seconds from the onset at which every response window starts."""
        return self.window[0] if self.window else 0.0

    @cached_property
    def wanted(self) -> Array:
        """For each stimulus, the seconds from the onset until its window would end if no trial followed."""
        if self.window:
            return np.full(len(self.names), self.window[1])
        longest = np.full(len(self.names), np.nan)
        np.fmax.at(longest, self.codes[self.codes >= 0], self.durations[self.codes >= 0])
        if np.isnan(longest).all():
            return np.full(len(self.names), max(_UNSTATED, self.after))
        return np.asarray(np.nan_to_num(longest, nan=np.nanmax(longest)) + self.after)

    @cached_property
    def rooms(self) -> Array:
        """For each trial, the seconds that its response may take before the next trial usually comes.

        That is the table's shortest usual interval, except for stimuli that need more and are given more.
        Stimuli of one length share their room, so that chance in the intervals does not set them apart.
        """
        if self.window:
            return np.full(len(self.codes), max(self.interval, self.window[1]))
        rooms = np.full(len(self.codes), self.interval)
        if self.gaps is not None:
            needs = np.r_[self.wanted, 0][self.codes]
            for need in np.unique(needs[needs > self.interval]):
                if (room := _usual(self.gaps[_ALIKE * needs >= need])) > _ALIKE * self.interval:
                    rooms[needs == need] = room
        return rooms

    @cached_property
    def common(self) -> float:
        """Seconds from the onset to the end of the longest window for which every stimulus has room."""
        return float(min(self.wanted.max(), self.rooms.min(initial=np.inf)))

    @cached_property
    def ends(self) -> Array:
        """For each trial, the seconds from its onset to the end of its stimulus's own response window."""
        return np.asarray(np.minimum(np.r_[self.wanted, self.common][self.codes], self.rooms))

    @cached_property
    def stimulus_ends(self) -> Array:
        """The same for each stimulus."""
        ends = np.full(len(self.names) + 1, self.common)
        ends[self.codes] = self.ends
        return ends[:-1]

    @cached_property
    def compared_ends(self) -> Array:
        """Like ``ends``, but as alike as they can be, for comparisons of single trials between stimuli.

        Otherwise a cell that answers all stimuli alike would differ between them by their windows alone.
        """
        return np.asarray(np.maximum(self.ends, self.common))

    @cached_property
    def response(self) -> float:
        """Seconds from the onset to the end of the longest response window."""
        return float(self.compared_ends.max(initial=self.common))

    @property
    def beyond(self) -> float:
        """Seconds from the onset that a figure shows, so that a response beyond its window is seen."""
        return max(self.response, min(self.response + _BEYOND, self.interval - self.baseline))

    @cached_property
    def baseline(self) -> float:
        """Seconds before the onset that count as the baseline.

        Where there is room, the baseline starts after the previous trial's response.
        """
        return float(np.clip(min(self.common, self.interval - self.common), *_BASELINE))

    @cached_property
    def halves(self) -> Array:
        """Each trial's half, 0 or 1. The trials of each stimulus alternate, in the order of time."""
        halves, order = np.zeros(len(self.codes), int), np.argsort(self.onsets, kind="stable")
        for code in np.unique(self.codes):
            trials = order[self.codes[order] == code]
            halves[trials] = np.arange(len(trials)) % 2
        return halves


def usual_interval(onsets: Array) -> float:
    """Return the shortest usual time between onsets, which is infinite for a single trial."""
    return _usual(gaps_after(onsets))


def gaps_after(onsets: Array) -> Array:
    """Return the time from each onset to the next one in time, which is infinite for the last."""
    gaps, order = np.empty(len(onsets)), np.argsort(onsets, kind="stable")
    gaps[order] = np.diff(onsets[order], append=np.inf)
    return gaps


def _usual(gaps: Array) -> float:
    known = gaps[np.isfinite(gaps)]
    return float(np.percentile(known, _USUAL)) if len(known) else np.inf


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
