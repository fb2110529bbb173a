"""Know a session by its content, so that an output can tell where it is and whether it has changed."""

import contextlib
import os
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.files import moved_along
from acimg.base.numerics import Array
from acimg.base.records import digest
from acimg.store.manifest import STAGES, Manifest, read_manifest, recording_key
from acimg.store.results import Stored

STYLE_SHEET = f"{STAGES}/.state.css"


class State(TypedDict):
    recording: str
    rois: str  # a digest of the accepted ROIs' ids and centres
    traces: NotRequired[str]  # a digest of the traces, trials and groups; only for an output that uses them
    behaviour: NotRequired[str]  # a digest of the signals and events, likewise


def state_of(stored: Stored, *, traces: bool = True, behaviour: bool = False) -> State:
    rois, trials = stored.rois, stored.trials
    cells = np.c_[rois.roi, rois.y, rois.x][rois.accepted].round(2).tolist()
    state: State = {"recording": _recording(stored.manifest), "rois": digest(cells)}
    if traces:
        table = {name: own.tolist() for name, own in trials.columns.items()} if trials else None
        groups = [] if rois.group is None else [rois.group[rois.accepted].tolist()]
        state["traces"] = digest(traces_key(stored), table, *groups)
    if behaviour:
        known = stored.behaviour
        signals = {
            name: [_checksum(signal.values), str(signal.wrap)] for name, signal in known.signals.items()
        }
        state["behaviour"] = digest(signals, {name: _checksum(times) for name, times in known.events.items()})
    return state


def _checksum(values: Array) -> int:
    """Return a checksum that ignores the last digits, in which machines may differ."""
    return zlib.crc32(np.nan_to_num(values.astype("<f4"), nan=np.inf).tobytes())


def traces_key(stored: Stored) -> list[str]:
    """Return the names of the planes' trace files, which change when the session is processed again."""
    return [plane["stages"]["traces"] for plane in stored.manifest["planes"]]


def place_key(folder: Path) -> str:
    return digest(os.path.realpath(folder))


def style_sheet(stored: Stored) -> str:
    """Return the CSS that uncovers the notice on each page that shows an earlier state of the session.

    Every page that was made from the session imports it.
    """
    now = state_of(stored, behaviour=True)
    this_session = f'[data-recording="{now["recording"]}"], [data-place="{place_key(stored.folder)}"]'
    changed = f':not([data-rois="{now["rois"]}"]), [data-traces]:not([data-traces="{now["traces"]}"])'
    changed += f', [data-behaviour]:not([data-behaviour="{now["behaviour"]}"])'
    return f":is({this_session}):is({changed}) {{ display: block; }}\n"


def recorded_state(record: dict[str, Any], session: int) -> State | None:
    """Return the state that an output recorded for a session.

    It is None for a file of ROIs, and in the outputs of version 0.4.
    """
    state: State | None = record["states"][session] if record.get("states") else None
    return state


def session_path(folder: Path, record: dict[str, Any], session: int) -> Path:
    """Return the present folder of one of an output's sessions.

    It is sought where it would be had it moved along with the output, then where it was, and then beside
    those places under other names.
    """
    was = record["sessions"][session]
    places = moved_along(was, record["folder"], folder), Path(was)
    if state := recorded_state(record, session):
        for path in chain(places, *map(_nearby, places)):
            if _holds(path, state):
                return path
    return places[0] if places[0].exists() else places[1]


def _nearby(place: Path) -> Iterator[Path]:
    """Yield the paths that a result may have after it, or a folder above it, was renamed."""
    gone = next((path for path in reversed((place, *place.parents)) if not os.path.exists(path)), place)
    with contextlib.suppress(OSError):
        yield from (other / place.relative_to(gone) for other in sorted(gone.parent.iterdir()))


def _holds(folder: Path, state: State) -> bool:
    with contextlib.suppress(AcimgError, OSError):
        return _recording(read_manifest(folder)) == state["recording"]
    return False


def _recording(manifest: Manifest) -> str:
    return digest(recording_key(manifest))
