"""What pooled cells lie on, for their maps."""

from dataclasses import dataclass

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Ground:
    """An animal's cortex, or else one field's mean image, or else nothing."""

    name: str
    outlines: Array  # (fields, 5, 2): closed loops of (y, x) in µm
    cortex: Cortex | None = None
    image: Array | None = None  # it fills the only outline


@dataclass(frozen=True)
class Grounds:
    sessions: list[str]  # their short names
    frames: list[Ground]  # as ``Cells.frame`` numbers them, for the cells that have places
    fields: list[Ground]  # as ``Cells.field`` does
