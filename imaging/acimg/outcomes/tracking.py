"""The object that ``track`` and ``load_tracking`` return."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from acimg.analysis.tracking.outputs import Filled, Tracks
from acimg.analysis.tracking.tracks import match_table
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import kept_path, shown_path
from acimg.base.records import columns, take
from acimg.base.text import count
from acimg.checks.finding import Finding, warning_texts
from acimg.checks.stored import from_json
from acimg.outcomes.common import Outcome, changes
from acimg.pipeline.planes.spikes import spikes_of, why_no_spikes
from acimg.result import load, stored_of
from acimg.stages.outputs import TRACES
from acimg.store.manifest import REPORT
from acimg.store.outputs import read_record
from acimg.store.results import Stored
from acimg.store.session_state import session_path, traces_key
from acimg.store.tracks import accepted_places, are_tracked, changed_since_tracked, read_tracks

if TYPE_CHECKING:
    import xarray as xr


class Tracking(Outcome):
    """The same cells in several sessions of one field, as ``track`` returns them.

    Sessions are numbered from 0 in the order in which they were given. Places are in the pixels of the first
    session that was tracked.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    matches : pandas.DataFrame
        One row per ROI: ``cell``, ``session``, ``roi``, ``score``, ``plane``, ``y`` and ``x``. ROIs with the
        same ``cell`` are one neuron.
    sessions : pandas.DataFrame
        One row per session and plane: how it was moved, and how many of its cells were matched.
    findings : pandas.DataFrame
        Sessions whose ROIs have changed since, that were left out, or that have another scale.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("overlays",)

    def __init__(
        self, folder: Path, record: dict[str, Any], tracks: Tracks, changed: Sequence[Finding] = ()
    ) -> None:
        self._record, self._tracks = record, tracks
        self.folder, self.report = folder, folder / REPORT
        self.matches: pd.DataFrame = match_table(tracks)
        """One row per ROI: ``cell``, ``session``, ``roi``, ``score``, ``plane``, ``y`` and ``x``."""
        self.sessions: pd.DataFrame = pd.DataFrame(columns(tracks.sessions))
        """One row per session and plane: how it was moved, and how many of its cells were matched."""
        self._findings = [*changed, *from_json(record)]
        self.warnings: list[str] = warning_texts(self._findings)

    def __repr__(self) -> str:
        cells, sessions = self.matches.cell.nunique(), len(self._record["sessions"])
        return (
            f"<acimg.Tracking: {count(cells, 'cell')} in {sessions} sessions, in {shown_path(self.folder)}>"
        )

    def traces(self, session: int, name: str = "dff") -> "xr.DataArray":
        """Return one session's traces, with a row for every tracked cell in the same order for all sessions.

        Parameters
        ----------
        session : int
            The session's number, from 0. It must be a result whose ROIs have not changed since.
        name : {"dff", "spikes", "rate", "f", "f_neuropil"}
            The trace, as in ``Result``.

        Returns
        -------
        xarray.DataArray
            Shape (cell, time). Where the session has no ROI for a cell, the coordinate ``detected`` is False
            and ``roi`` is −1. That row is NaN unless it was ``filled``.

        Examples
        --------
        >>> tracking = acimg.load_tracking("tracked")
        >>> first, second = tracking.traces(0), tracking.traces(1)
        >>> first[first.detected & second.detected].dims
        ('cell', 'time')
        """
        import xarray as xr

        names = *TRACES, "spikes"
        if name not in names or session not in range(len(self._record["sessions"])):
            raise SettingsError(
                f"Choose a session from 0 to {len(self._record['sessions']) - 1}, and one of "
                f"{', '.join(names)}."
            )
        if session in self._record.get("skipped", ()):
            raise AcimgError(f"Session {session} did not fit the others, and was not tracked.")
        if (path := session_path(self.folder, self._record, session)).suffix == ".npz":
            raise AcimgError(f"Session {session} was a file of ROIs, {path}. Traces need a result folder.")
        result, matches = load(path), self._tracks.matches
        matched = take(matches, matches.session == session)
        if not are_tracked(accepted_places(stored_of(result)), matched, whole=False):
            raise changed_since_tracked(path)
        source, cells = getattr(result, name), np.arange(matches.cell.max() + 1)
        values, rois = (
            np.full((len(cells), source.sizes["time"]), np.nan, np.float32),
            np.full(len(cells), -1),
        )
        values[matched.cell], rois[matched.cell] = source.sel(roi=matched.roi), matched.roi
        filled = np.zeros(len(cells), bool)
        if self._tracks.filled and len((extra := self._tracks.filled[session]).cell):
            if self._record["traces"][session] != traces_key(stored_of(result)):
                raise AcimgError(
                    f"{path} was processed again since its traces were filled. Run `acimg track` again."
                )
            filled[extra.cell] = True
            values[extra.cell] = (
                self._filled_spikes(stored_of(result), extra) if name == "spikes" else extra.named(name)
            )
        marks = {"roi": rois, "detected": rois >= 0, "filled": filled}
        coords = {"cell": cells, "time": source.time.values} | {
            key: ("cell", mark) for key, mark in marks.items()
        }
        return xr.DataArray(values, coords, ("cell", "time"), name, source.attrs)

    def _filled_spikes(self, stored: Stored, filled: Filled) -> Array:
        """Return the spikes per second behind the dF/F of a session's filled cells."""
        spikes, matches = np.full(filled.dff.shape, np.nan, np.float32), self._tracks.matches
        for number, plane in enumerate(() if why_no_spikes(stored) else stored.planes):
            within = np.isin(filled.cell, matches.cell[matches.plane == number])
            spikes[within] = spikes_of(stored, plane, filled.dff[within])
        return spikes


def load_tracking(folder: str | os.PathLike[str]) -> Tracking:
    """Return the tracked cells in a folder that ``track`` wrote.

    It gives a Python warning for each session whose ROIs have changed since.

    Parameters
    ----------
    folder : path
        The output of ``track``.

    Returns
    -------
    Tracking
        The matches, with a method that gives each session's traces.

    Examples
    --------
    >>> acimg.load_tracking("tracked").matches.session.unique().tolist()
    [0, 1]
    """
    path = kept_path(folder)
    return Tracking(path, read_record(path, "track"), read_tracks(path), changes(path, "track"))
