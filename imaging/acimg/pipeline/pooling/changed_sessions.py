"""Have the sessions of an output changed since it was written?"""

from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.checks.finding import Finding
from acimg.checks.history import output_outdated
from acimg.pipeline.sessions import opened
from acimg.store.manifest import CURATION, LOG, MANIFEST
from acimg.store.outputs import read_record, record_name
from acimg.store.session_state import State, recorded_state, session_path, state_of


def outdated(folder: Path, command: str) -> list[Finding]:
    """Return a finding for each session that has changed. One that cannot be found gets none."""
    record, found = read_record(folder, command), []
    for number in sorted(set(range(len(record["sessions"]))) - set(record.get("skipped", ()))):
        path, state = session_path(folder, record, number), recorded_state(record, number)
        if change := _change(path, state) if state else _touched(path, folder / record_name(command)):
            found.append(output_outdated(change, command, folder))
    return found


def _change(path: Path, state: State) -> str:
    try:
        now = state_of(opened(path), traces="traces" in state, behaviour="behaviour" in state)
    except AcimgError:
        return ""
    what = "traces or trials" if now["rois"] == state["rois"] else "ROIs"
    if now["rois"] == state["rois"] and now.get("behaviour") != state.get("behaviour"):
        what = "signals or events"
    return f"{what} of {path} have changed" * (now != state)


def _touched(path: Path, record: Path) -> str:
    """For an output of version 0.4, which stored no state."""
    files = [file for file in (path / MANIFEST, path / CURATION / LOG) if file.exists()]
    return f"ROIs of {path} may have changed" * any(f.stat().st_mtime > record.stat().st_mtime for f in files)
