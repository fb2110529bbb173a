"""Know a session by its content, so that an output can tell where it is and whether it has changed."""

import contextlib
import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.files import moved_along
from acimg.base.records import digest
from acimg.store.manifest import STAGES, Manifest, read_manifest, recording_key
from acimg.store.results import Stored

STYLE_SHEET = f"{STAGES}/.state.css"


class State(TypedDict):
    recording: str
    rois: str  # the accepted ones
    traces: NotRequired[str]  # with the trials; only for an output that uses them


def state_of(stored: Stored, *, traces: bool = True) -> State:
    rois, trials = stored.rois, stored.trials
    cells = np.c_[rois.roi, rois.y, rois.x][rois.accepted].round(2).tolist()
    state: State = {"recording": _recording(stored.manifest), "rois": digest(cells)}
    if traces:
        table = {name: own.tolist() for name, own in trials.columns.items()} if trials else None
        state["traces"] = digest(traces_key(stored), table)
    return state


def traces_key(stored: Stored) -> list[str]:
    """It changes when the session is processed again."""
    return [plane["stages"]["traces"] for plane in stored.manifest["planes"]]


def place_key(folder: Path) -> str:
    return digest(os.path.realpath(folder))


def style_sheet(stored: Stored) -> str:
    """Pages that were made from the session import this. It uncovers their notice if they are out of date."""
    now = state_of(stored)
    own = f'[data-recording="{now["recording"]}"], [data-place="{place_key(stored.folder)}"]'
    changed = f':not([data-rois="{now["rois"]}"]), [data-traces]:not([data-traces="{now["traces"]}"])'
    return f":is({own}):is({changed}) {{ display: block; }}\n"


def recorded_state(record: dict[str, Any], session: int) -> State | None:
    """None for a file of ROIs, and in the outputs of version 0.4."""
    state: State | None = record["states"][session] if record.get("states") else None
    return state


def session_path(folder: Path, record: dict[str, Any], session: int) -> Path:
    """Where a session would be had it moved along with the output, or where it was, or beside those."""
    was = record["sessions"][session]
    places = moved_along(was, record["folder"], folder), Path(was)
    if state := recorded_state(record, session):
        for path in chain(places, *map(_nearby, places)):
            if _holds(path, state):
                return path
    return places[0] if places[0].exists() else places[1]


def _nearby(place: Path) -> Iterator[Path]:
    """What a result may be called after it, or a folder above it, was renamed."""
    gone = next((path for path in reversed((place, *place.parents)) if not os.path.exists(path)), place)
    with contextlib.suppress(OSError):
        yield from (other / place.relative_to(gone) for other in sorted(gone.parent.iterdir()))


def _holds(folder: Path, state: State) -> bool:
    with contextlib.suppress(AcimgError, OSError):
        return _recording(read_manifest(folder)) == state["recording"]
    return False


def _recording(manifest: Manifest) -> str:
    return digest(recording_key(manifest))
