"""The object that ``track`` and ``load_tracking`` return."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.results.outputs import read_record, session_path
from acimg.results.result import load, stored_of
from acimg.results.stagefile import read_stage
from acimg.results.stored import REPORT, TRACES, Stored

if TYPE_CHECKING:
    import xarray as xr

MATCHES, ARRAYS = "matches.csv", "tracking.h5"


class Tracking:
    """Cells followed across sessions. Places are in the pixels of session 0."""

    def __init__(self, folder: Path, record: dict[str, Any], arrays: dict[str, Any]) -> None:
        self._record, self._arrays = record, arrays
        self._table = pd.DataFrame(arrays["matches"]).sort_values(["cell", "session"], ignore_index=True)
        self.folder, self.report = folder, folder / REPORT
        self.matches: pd.DataFrame = self._table.drop(columns=["own_y", "own_x"])
        """One row per ROI: ``cell``, ``session``, ``roi``, ``score``, ``plane``, ``y`` and ``x``."""
        self.sessions: pd.DataFrame = pd.DataFrame(arrays["sessions"])
        """One row per session and plane: how it was moved, and how many of its cells were matched."""

    def __repr__(self) -> str:
        cells, sessions = self.matches.cell.nunique(), len(self._record["sessions"])
        return f"<acimg.Tracking: {count(cells, 'cell')} in {sessions} sessions, in {self.folder}>"

    def traces(self, session: int, name: str = "dff") -> "xr.DataArray":
        """One session's ``f``, ``f_neuropil``, ``dff`` or ``rate`` as (cell, time), for every tracked cell.

        The coordinate ``detected`` is False where the session has no ROI for the cell. That row is NaN,
        unless it was ``filled``.
        """
        import xarray as xr

        if name not in TRACES or session not in range(len(self._record["sessions"])):
            raise SettingsError(
                f"Choose a session from 0 to {len(self._record['sessions']) - 1}, and one of "
                f"{', '.join(TRACES)}."
            )
        if (path := session_path(self.folder, self._record, session)).suffix == ".npz":
            raise AcimgError(f"Session {session} was a file of ROIs, {path}. Traces need a result folder.")
        result, own = load(path), self._table[self._table.session == session]
        _check_unchanged(stored_of(result), own, whole=False)
        source, cells = getattr(result, name), np.arange(self._table.cell.max() + 1)
        values, rois = (
            np.full((len(cells), source.sizes["time"]), np.nan, np.float32),
            np.full(len(cells), -1),
        )
        values[own.cell], rois[own.cell] = source.sel(roi=own.roi.to_numpy()), own.roi
        filled = self._arrays["filled"].get(str(session), {"cell": []})
        if len(filled["cell"]):
            if self._record["traces"][session] != traces_key(stored_of(result)):
                raise AcimgError(
                    f"{path} was processed again since its traces were filled. Run `acimg track` again."
                )
            values[filled["cell"]] = filled[name]
        marks = {"roi": rois, "detected": rois >= 0, "filled": np.isin(cells, filled["cell"])}
        coords = {"cell": cells, "time": source.time.values} | {
            key: ("cell", mark) for key, mark in marks.items()
        }
        return xr.DataArray(values, coords, ("cell", "time"), name, source.attrs)


def tracked_rois(folder: Path, results: list[Path]) -> dict[int, dict[int, int]]:
    """For those of the ``results`` that were tracked into ``folder``, by number: each ROI's cell."""
    tracking, found = load_tracking(folder), {}
    for session in range(len(tracking._record["sessions"])):
        if (path := session_path(folder, tracking._record, session).resolve()) in results:
            own, stored = tracking._table[tracking._table.session == session], stored_of(path, mapped=True)
            _check_unchanged(stored, own, whole=True)
            found[results.index(path)] = dict(zip(own.roi.tolist(), own.cell.tolist(), strict=True))
    return found


def _check_unchanged(stored: Stored, tracked: pd.DataFrame, *, whole: bool) -> None:
    """With ``whole``, no cell may have been added either."""
    rois = pd.DataFrame({name: stored.column(name) for name in "yx"}, stored.column("roi"))
    cells = rois[stored.column("accepted")]
    same = np.allclose(cells.reindex(tracked.roi), tracked[["own_y", "own_x"]], atol=0.01)
    if not same or (whole and len(cells) != len(tracked)):
        raise AcimgError(
            f"The ROIs of {stored.folder} have changed since they were tracked. Run `acimg track` again."
        )


def traces_key(stored: Stored) -> list[str]:
    return [plane["stages"]["traces"] for plane in stored.manifest["planes"]]


def load_tracking(folder: str | os.PathLike[str]) -> Tracking:
    """Open a folder that ``track`` wrote."""
    return Tracking(path := Path(folder).expanduser(), read_record(path, "track"), read_arrays(path))


def read_arrays(folder: Path) -> dict[str, Any]:
    try:
        return read_stage(folder / ARRAYS)
    except OSError:
        raise AcimgError(f"{folder / ARRAYS} is missing or damaged. Run `acimg track` again.") from None
