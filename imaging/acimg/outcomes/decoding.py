"""``Decoding``, and how its folder is opened."""

import json
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from acimg.figures.decoding import DecodeDrawing
from acimg.outcomes.common import Outcome, changes, opening, table
from acimg.store.drawings import read_drawing
from acimg.store.manifest import REPORT


@dataclass(frozen=True, repr=False, eq=False)
class Decoding(Outcome):
    """What ``decode`` wrote: see docs/population.md."""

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

    def __repr__(self) -> str:
        return f"<acimg.Decoding: {self.accuracy:.1%} against {self.chance:.1%}, in {self.folder}>"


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
            summary["p_value"],
            xr.DataArray(counts, {"true": classes, "decoded": classes}, name="trials"),
            xr.DataArray(course.accuracy.to_numpy(), {"time": course.time_s.to_numpy()}, name="accuracy"),
            changes(folder, "decode") + summary["warnings"],
            read_drawing(folder, DecodeDrawing),
        )
