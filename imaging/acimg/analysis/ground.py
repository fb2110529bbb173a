"""What pooled cells lie on, for their maps."""

from dataclasses import dataclass

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Ground:
    """The background of a map of cells: an animal's cortex, or else one field's mean image, or nothing."""

    name: str
    outlines: Array  # (fields, 5, 2): closed loops of (y, x) in µm
    cortex: Cortex | None = None
    image: Array | None = None  # a field's mean image, which fills the only outline


@dataclass(frozen=True)
class Grounds:
    sessions: list[str]  # their short names
    frames: list[Ground]  # indexed by ``Cells.frame``, for the cells that have coordinates
    fields: list[Ground]  # indexed by ``Cells.field``
