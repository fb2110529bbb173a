"""``Decoding``, and how its folder is opened."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from acimg.base.paths import shown_path
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.figures.decoding import DecodeDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.manifest import REPORT


@dataclass(frozen=True, repr=False, eq=False)
class Decoding(Outcome):
    """How well the cells predict a column of the trials, as ``decode`` returns it.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    accuracy : float
        The share of held-out trials that were decoded correctly, averaged over the classes.
    chance : float
        One over the number of classes.
    p_value : float
        The probability of an accuracy at least this high with shuffled labels. It is NaN if the labels come
        in too few blocks to be shuffled.
    confusion : xarray.DataArray
        The number of trials, with shape (true, decoded).
    over_time : xarray.DataArray
        The accuracy in each time bin, with times in seconds from the onset.
    findings : pandas.DataFrame
        Reasons to doubt this output, including sessions that have changed since it was made.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("accuracy",)

    folder: Path
    report: Path
    accuracy: float
    chance: float
    p_value: float
    confusion: xr.DataArray
    over_time: xr.DataArray
    warnings: list[str]
    _drawing: DecodeDrawing | None = None
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        return (
            f"<acimg.Decoding: {self.accuracy:.1%} against {self.chance:.1%}, in {shown_path(self.folder)}>"
        )


def load_decoding(folder: Path) -> Decoding:
    with opening(folder, "decode"):
        summary, course = json.loads((folder / "summary.json").read_bytes()), table(folder, "accuracy")
        classes = summary["classes"]
        counts = table(folder, "confusion").trials.to_numpy().reshape(len(classes), -1)
        return Decoding(
            folder,
            folder / REPORT,
            summary["accuracy"],
            summary["chance"],
            float("nan") if summary["p_value"] is None else summary["p_value"],
            xr.DataArray(counts, {"true": classes, "decoded": classes}, name="trials"),
            xr.DataArray(course.accuracy.to_numpy(), {"time": course.time_s.to_numpy()}, name="accuracy"),
            **finding_fields(changes(folder, "decode") + from_json(summary)),
            _drawing=read_drawing(folder, DecodeDrawing),
        )
