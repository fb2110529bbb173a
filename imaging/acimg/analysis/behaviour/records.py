"""Signals and events with their own time stamps, as they are read and stored."""

from dataclasses import dataclass
from pathlib import PureWindowsPath

import numpy as np

from acimg.analysis.pulses import interpolate
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Wrap:
    """The range of a position or an angle that jumps back to its start when it reaches the end."""

    low: float
    period: float  # the length of the range


@dataclass(frozen=True, kw_only=True)
class Stamps:
    """The times of one kind of event, or of a signal's samples, in rising order.

    They stay on the clock on which they were given, so that a corrected frame rate moves them rightly.
    """

    times: Array
    in_frames: bool = False  # whether the times count the recording's frames from 0, and not seconds
    offset_s: float = 0.0  # is added to times in seconds
    file: str = ""  # the whole path of the file that they came from, or a phrase such as "the DataFrame"

    def seconds(self, frame_times: Array) -> Array:
        """Return the times on the recording's clock, given the start of each of its frames."""
        if self.in_frames:
            return interpolate(self.times, np.arange(len(frame_times)), frame_times)
        return self.times + self.offset_s

    @property
    def file_name(self) -> str:
        return PureWindowsPath(self.file).name


@dataclass(frozen=True, kw_only=True)
class Signal(Stamps):
    values: Array  # NaN where a sample is missing
    unit: str = ""
    wrap: Wrap | None = None
