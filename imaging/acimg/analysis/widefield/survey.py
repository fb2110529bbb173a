"""An animal's maps, before they are joined to its vessel image."""

from dataclasses import dataclass, field

from acimg.analysis.widefield.cortex import Extras
from acimg.base.numerics import Array
from acimg.checks.finding import Finding

SIGNS = {"intrinsic": -1, "fluorescence": 1}  # of the change that activity makes


@dataclass(frozen=True)
class Centroid:
    """The middle of one area's response to one tone."""

    frequency_hz: float
    area: str
    change: float  # dR/R at its peak
    place: Array  # (y, x)


@dataclass(frozen=True)
class Survey:
    """Places are in the maps' pixels."""

    pixel_size: float  # µm
    shape: tuple[int, ...]
    maps: dict[str, Array] = field(default_factory=dict)  # as in Cortex, like the next three
    extras: Extras = field(default_factory=Extras)
    areas: Array | None = None
    area_names: tuple[str, ...] = ()
    landmarks: dict[str, Array] = field(default_factory=dict)  # by name
    centroids: tuple[Centroid, ...] = ()
    findings: tuple[Finding, ...] = ()
    signal: str | None = None  # intrinsic or fluorescence
