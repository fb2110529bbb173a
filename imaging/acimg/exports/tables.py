"""Tables for spreadsheets: the cells' dF/F, and the ROI table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from acimg.results.stored import Stored

_FORMULA = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")


def write_traces(stored: Stored, path: Path, plane: int | None) -> None:
    """A row per frame and a column per accepted ROI."""
    chosen = stored.plane(plane)
    accepted = chosen.rois["accepted"]
    table = pd.DataFrame(
        chosen.traces["dff"][accepted].T, columns=[f"roi_{n}" for n in chosen.rois["roi"][accepted]]
    )
    frames = pd.DataFrame({"time_s": np.round(chosen.time_s, 6), "bad_frame": chosen.bad_frames})
    pd.concat([frames, table], axis=1).to_csv(path, index=False, compression=None)


def write_rois(stored: Stored, path: Path, plane: int | None) -> None:
    path.write_bytes(csv_bytes(pd.concat([pd.DataFrame(chosen.rois) for chosen in stored.chosen(plane)])))


def csv_bytes(table: pd.DataFrame) -> bytes:
    """For spreadsheets: text that looks like a formula stays text, and other alphabets get their mark."""
    texts = {
        name: [_FORMULA.sub("'", value) if isinstance(value, str) else value for value in column]
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = pd.DataFrame({name: texts.get(name, column.to_numpy()) for name, column in table.items()})
    text = table.rename(columns=lambda name: _FORMULA.sub("'", name)).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")


def is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            file.read(40)
            .removeprefix(b"\xef\xbb\xbf")
            .startswith((b"time_s,bad_frame", b"roi,plane,accepted,reason"))
        )
