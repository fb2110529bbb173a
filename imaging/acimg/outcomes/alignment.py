"""``Alignment``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.numerics import Array
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.alignment import AlignDrawing
from acimg.outcomes.common import Outcome, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.manifest import REPORT

PLACED, KEPT, REFUSED = "placed", "kept", "refused"


@dataclass(frozen=True, repr=False, eq=False)
class Alignment(Outcome):
    """The places of fields or animals on a widefield map, as ``align`` returns them.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    placements : pandas.DataFrame
        One row per input, with its ``status`` ("placed", "kept" or "refused"), ``confidence`` and
        ``error_um``. docs/alignment.md explains them.
    transforms : list of numpy.ndarray or None
        For each input, the 3 x 3 matrix from its (y, x, 1) to the vessel image's pixels, or None if it was
        refused.
    findings : pandas.DataFrame
        Reasons to doubt the placements.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("overview",)

    folder: Path
    report: Path
    placements: pd.DataFrame
    transforms: list[Array | None]
    warnings: list[str]
    _drawing: AlignDrawing | None = None
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        placed = (self.placements.status != REFUSED).sum()
        inputs = count(len(self.placements), "input")
        return f"<acimg.Alignment: {placed} of {inputs} placed, in {shown_path(self.folder)}>"


def load_alignment(folder: Path) -> Alignment:
    with opening(folder, "align") as record:
        transforms = [
            np.array(placement["matrix"]) if placement and status != REFUSED else None
            for placement, status, _ in record["verdicts"]
        ]
        placements, findings = table(folder, "placements"), from_json(record)
        return Alignment(
            folder,
            folder / REPORT,
            placements,
            transforms,
            **finding_fields(findings),
            _drawing=read_drawing(folder, AlignDrawing),
        )
