"""``Alignment``, and how its folder is opened."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.figures.alignment import AlignDrawing
from acimg.outcomes.common import Outcome, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.manifest import REPORT

PLACED, KEPT, REFUSED = "placed", "kept", "refused"


@dataclass(frozen=True, repr=False, eq=False)
class Alignment(Outcome):
    """What ``align`` wrote: see docs/alignment.md."""

    _PICTURES = ("overview",)

    folder: Path
    report: Path
    placements: pd.DataFrame
    transforms: list[Array | None]
    """For each input, the 3 x 3 matrix from its (y, x, 1) to the vessel image's pixels, or None."""
    warnings: list[str]
    _drawing: AlignDrawing | None = None

    def __repr__(self) -> str:
        placed = (self.placements.status != REFUSED).sum()
        return (
            f"<acimg.Alignment: {placed} of {count(len(self.placements), 'input')} placed, in {self.folder}>"
        )


def load_alignment(folder: Path) -> Alignment:
    with opening(folder, "align") as record:
        transforms = [
            np.array(own["matrix"]) if own and status != REFUSED else None
            for own, status, _ in record["verdicts"]
        ]
        placements, warnings = table(folder, "placements"), record.get("warnings", [])
        return Alignment(
            folder, folder / REPORT, placements, transforms, warnings, read_drawing(folder, AlignDrawing)
        )
