"""The things that a cell may follow, as they enter a regression."""

from dataclasses import dataclass
from typing import TypeAlias

from acimg.analysis.behaviour.records import Wrap
from acimg.base.numerics import Array

STIMULUS, EVENT, SIGNAL, PLACE = "stimulus", "event", "signal", "place"


@dataclass(frozen=True)
class Train:
    """The occurrences of one stimulus, or of one kind of event."""

    name: str
    onsets: Array  # s
    end: float  # s from an onset at which the kernel ends
    durations: Array | None = None  # s, and NaN where none is stated


@dataclass(frozen=True, kw_only=True)
class Timed:
    """A cause that happens at moments. Several trains are tested together, and each has its own kernel."""

    name: str
    kind: str  # STIMULUS or EVENT
    trains: list[Train]
    before: float = 0.0  # s by which the kernel starts before an onset


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """A cause that has a value at every moment."""

    name: str
    kind: str  # SIGNAL or PLACE
    times: Array  # s
    values: Array  # NaN where it was not measured
    unit: str = ""
    wrap: Wrap | None = None
    before: float = 0.0  # s by which the activity may lead the signal
    after: float = 1.0  # s by which it may follow


Cause: TypeAlias = Timed | Sampled
