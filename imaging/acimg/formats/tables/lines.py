"""The channels of a file of samples, which are read in blocks since they can be hours long."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from acimg.analysis.frame_clock import Parts
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.checks.finding import Finding

BLOCK = 2**20  # samples
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_TIME = re.compile(r"(t|time(stamps?)?)(_[^_]+)?")


@dataclass(frozen=True)
class Line:
    title: str  # as the file spells it
    unit: str  # empty if the file states none
    size: int  # samples
    read: Callable[[int, int], Array]  # the samples from a start to before a stop, as floats

    @property
    def name(self) -> str:
        return plain_name(self.title)

    def blocks(self) -> Iterator[Array]:
        for start in range(0, self.size, BLOCK):
            yield self.read(start, min(start + BLOCK, self.size))

    def samples(self) -> Array:
        return self.read(0, self.size)


@dataclass(frozen=True)
class Sampled:
    """Lines that were sampled together."""

    lines: dict[str, Line]
    rate: float | None = None  # samples per second, if the file states it
    parts: Parts = field(default_factory=Parts)
    scans: Array | None = None  # the position at which each scan starts, if a header lists their times
    scan_findings: tuple[Finding, ...] = ()  # these hold only if the scans are used


def by_name(lines: Iterable[Line]) -> dict[str, Line]:
    """Return the lines by their plain names. One that repeats a name gets a number, as in speed_1."""
    named: dict[str, Line] = {}
    for line in lines:
        titles = (f"{line.title or 'unnamed'}{f' {n}' * bool(n)}" for n in range(len(named) + 2))
        title = next(title for title in titles if plain_name(title) not in {*named, ""})
        named[plain_name(title)] = replace(line, title=title)
    return named


def joined(lines: Sequence[Line]) -> Line:
    """Return one line with the samples of all these, one after the other."""
    firsts = np.cumsum([0, *(line.size for line in lines)]).tolist()

    def read(start: int, stop: int) -> Array:
        pieces = [
            line.read(max(start - first, 0), min(stop - first, line.size))
            for line, first in zip(lines, firsts, strict=False)
            if first < stop and start < first + line.size
        ]
        return np.concatenate([np.zeros(0), *pieces])

    return replace(lines[0], size=firsts[-1], read=read)


def seconds_in(line: Line) -> float | None:
    """Return the seconds in one unit of a line of times, or None if it states no unit of time."""
    return SECONDS.get(line.unit.casefold() or line.name.rpartition("_")[2])


def stated_rate(lines: dict[str, Line]) -> float | None:
    """Return the samples per second by a column of times, or None unless there is one with a unit."""
    for name, line in lines.items():
        if _TIME.fullmatch(name) and (unit := seconds_in(line)):
            times = line.read(0, min(line.size, 20_000))
            if np.isfinite(times).all() and times[-1] > times[0]:
                return float((len(times) - 1) / (times[-1] - times[0]) / unit)
    return None
