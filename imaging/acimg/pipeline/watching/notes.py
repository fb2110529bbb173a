"""The cells and the findings of a watch, which two threads add to."""

from dataclasses import dataclass

import numpy as np

from acimg.base.footprints import Footprint, flatten
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.store.live import LiveNotes, LiveWriter


@dataclass(frozen=True)
class Cell:
    id: int
    plane: int
    footprint: Footprint


class Notes:
    """Each tuple is replaced as a whole, and by one thread only, so it can be read without a lock."""

    def __init__(self, writer: LiveWriter, fs: float, planes: int) -> None:
        self._writer, self._fs, self._planes = writer, fs, planes
        self.cells: tuple[Cell, ...] = ()  # in the order of their ids, like the engine's traces
        self.findings: tuple[Finding, ...] = ()

    def add_cells(self, plane: int, ids: Array, footprints: list[Footprint]) -> None:
        new = (Cell(number, plane, one) for number, one in zip(ids.tolist(), footprints, strict=True))
        self.cells = tuple(sorted((*self.cells, *new), key=lambda cell: cell.id))

    def save(self) -> None:
        cells = self.cells
        notes = LiveNotes(
            fs=self._fs,
            planes=self._planes,
            ids=np.array([cell.id for cell in cells], int),
            plane=np.array([cell.plane for cell in cells], int),
            pixels=flatten([cell.footprint for cell in cells]),
            findings=list(self.findings),
        )
        self._writer.note(notes)
