"""ROIs from a file."""

from dataclasses import dataclass

from acimg._numeric import Array
from acimg.footprints import Footprint


@dataclass(frozen=True)
class GivenRois:
    """The ROIs of one plane, in the file's order."""

    footprints: list[Footprint]
    names: list[str]
    accepted: Array | None = None  # a curator's verdicts; all are cells without them
    scores: Array | None = None
    image: Array | None = None  # the mean image that they were found on
    moved: tuple[int, int] = (0, 0)
