"""Tables for spreadsheets: the cells' dF/F or spikes, their events, the ROI table, and the behaviour."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.errors import AcimgError
from acimg.base.records import columns
from acimg.base.rows import Rows
from acimg.commands.export.behaviour import frame_columns
from acimg.commands.export.streams import by_frames
from acimg.formats.tables.spreadsheets import csv_bytes
from acimg.pipeline.derived.spike_warnings import warn_if_spikes
from acimg.pipeline.derived.traces import event_table
from acimg.pipeline.planes.spikes import require_spikes, spike_rows
from acimg.store.results import Plane, Stored

_HEADERS = (
    b"time_s,bad_frame",
    b"roi,plane,accepted,reason",
    b"roi,onset_s,peak_s,amplitude",
    b"event,time_s,in_frame",
)


def write_traces(stored: Stored, path: Path, plane: int | None) -> None:
    """Write dF/F as a CSV file, with a row per frame and a column per accepted ROI."""
    chosen = stored.plane(plane)
    _write_by_frame(stored, chosen, chosen.traces.dff, "", path)


def write_spikes(stored: Stored, path: Path, plane: int | None) -> None:
    """Write the spikes per second in the same way. The columns' names end in the unit."""
    chosen = stored.plane(plane)
    require_spikes(stored)
    warn_if_spikes(stored, "spikes", 3)
    _write_by_frame(stored, chosen, spike_rows(stored, chosen), "_spikes_per_s", path)


def _write_by_frame(stored: Stored, chosen: Plane, traces: Rows, suffix: str, path: Path) -> None:
    rows, start = np.flatnonzero(chosen.rois.accepted), 0
    names = [f"roi_{roi}{suffix}" for roi in chosen.rois.roi[rows]]
    behaviour = pd.DataFrame(frame_columns(stored, chosen) if stored.attached else {})
    with path.open("w", encoding="utf-8", newline="") as file:
        for block in by_frames(traces.selected(rows), path.parent):
            span = slice(start, start + len(block))
            frames = {"time_s": np.round(chosen.time_s[span], 6), "bad_frame": chosen.bad_frames[span]}
            table = pd.concat([pd.DataFrame(frames), pd.DataFrame(block, columns=names)], axis=1)
            table = table.join(behaviour[span].reset_index(drop=True))
            table.to_csv(file, index=False, header=not start)
            start = span.stop


def write_rois(stored: Stored, path: Path, plane: int | None) -> None:
    path.write_bytes(
        csv_bytes(pd.concat([pd.DataFrame(columns(chosen.rois)) for chosen in stored.chosen(plane)]))
    )


def write_events(stored: Stored, path: Path, plane: int | None) -> None:
    path.write_bytes(csv_bytes(pd.DataFrame(columns(event_table(stored, stored.chosen(plane))))))


def write_signals(stored: Stored, path: Path, plane: int | None) -> None:
    """Write the behaviour's signals as a CSV file with a row per frame, and their units in the header."""
    chosen = stored.plane(plane)
    if not (signals := stored.behaviour.signals_on(chosen.time_s)):
        raise AcimgError(f"{stored.folder} has no signals. Attach some with `acimg behaviour`.")
    table = {"time_s": np.round(chosen.time_s, 6), "bad_frame": chosen.bad_frames}
    path.write_bytes(
        csv_bytes(pd.DataFrame(table | {one.label(name): one.values for name, one in signals.items()}))
    )


def write_behaviour_events(stored: Stored, path: Path, plane: int | None) -> None:
    """Write the behaviour's events as a CSV file, each with the frame that it falls in, or -1."""
    names, times = stored.behaviour.event_table()
    if not len(names):
        raise AcimgError(f"{stored.folder} has no events of behaviour. Attach some with `acimg behaviour`.")
    frames = stored.behaviour.frames_of(times, stored.plane(plane or 0).time_s)
    path.write_bytes(
        csv_bytes(pd.DataFrame({"event": names, "time_s": np.round(times, 9), "in_frame": frames}))
    )


def is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(40).removeprefix(b"\xef\xbb\xbf").startswith(_HEADERS)
