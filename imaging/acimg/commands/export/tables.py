"""Tables for spreadsheets: the cells' dF/F, and the ROI table."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.records import columns
from acimg.formats.tables.spreadsheets import csv_bytes
from acimg.pipeline.derived.traces import event_table
from acimg.store.results import Stored


def write_traces(stored: Stored, path: Path, plane: int | None) -> None:
    """Write dF/F as a CSV file, with a row per frame and a column per accepted ROI."""
    chosen = stored.plane(plane)
    accepted = chosen.rois.accepted
    table = pd.DataFrame(
        chosen.traces.dff[accepted].T, columns=[f"roi_{n}" for n in chosen.rois.roi[accepted]]
    )
    frames = pd.DataFrame({"time_s": np.round(chosen.time_s, 6), "bad_frame": chosen.bad_frames})
    pd.concat([frames, table], axis=1).to_csv(path, index=False, compression=None)


def write_rois(stored: Stored, path: Path, plane: int | None) -> None:
    path.write_bytes(
        csv_bytes(pd.concat([pd.DataFrame(columns(chosen.rois)) for chosen in stored.chosen(plane)]))
    )


def write_events(stored: Stored, path: Path, plane: int | None) -> None:
    path.write_bytes(csv_bytes(pd.DataFrame(columns(event_table(stored, stored.chosen(plane))))))


def is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            file.read(40)
            .removeprefix(b"\xef\xbb\xbf")
            .startswith((b"time_s,bad_frame", b"roi,plane,accepted,reason", b"roi,onset_s,peak_s,amplitude"))
        )
