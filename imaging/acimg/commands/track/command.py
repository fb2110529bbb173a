"""``track``: align sessions, match their cells, and write the outcome."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from acimg.analysis.tracking.matches import match_cells
from acimg.analysis.tracking.outputs import Filled, Tracks
from acimg.analysis.tracking.tracks import join_planes, match_table, plane_tracks
from acimg.analysis.tracking.undetected import undetected_cells
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.progress import Progress, silent
from acimg.base.records import take
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.checks.stored import as_json
from acimg.commands.track.layout import Layout, lay_out
from acimg.commands.track.same_rows import write_same_rows
from acimg.commands.track.sessions import Day, read_session
from acimg.figures.pages import publish_analysis
from acimg.figures.tracking import tracking_files
from acimg.outcomes.tracking import Tracking
from acimg.pipeline.planes.raw_movie import raw_movie
from acimg.result import ResultLike, as_sessions
from acimg.stages.outputs import TRACES
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import Content, open_output, read_record
from acimg.store.session_state import state_of, traces_key
from acimg.store.tracks import MATCHES_FILE, TRACKS_FILE, read_tracks

_FILLED = "filled.csv"
_FILES = MATCHES_FILE, _FILLED, TRACKS_FILE, REPORT, "overlays.svg"


def track(
    results: Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    fill: bool = False,
    skip_unfit: bool = False,
    same_rows: bool = False,
    progress: Progress | None = None,
) -> Tracking:
    """Return which accepted ROIs are the same cell in several sessions of one field.

    docs/tracking.md describes the method and the files.

    Parameters
    ----------
    results : iterable of Result or path
        At least two sessions: results, their folders, or .npz files of ROIs.
    out : path
        The folder to write the tables, figures and report to.
    fill : bool
        Whether to extract a cell's traces also in the sessions in which it was not detected. This needs the
        raw movies.
    skip_unfit : bool
        Whether to leave out a session that shows another field, with a warning, instead of raising an error.
        The other sessions keep their numbers.
    same_rows : bool
        Whether each ROI id is the same cell in all sessions, as in runs that were imported from one
        segmentation. Nothing is aligned then. The cells' places and activity are checked against the claim.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.

    Returns
    -------
    Tracking
        The matches, with a method that gives each session's traces.

    Examples
    --------
    >>> acimg.track(["session.acimg", "day2.acimg"], "tracked")
    <acimg.Tracking: ... cells in 2 sessions, in tracked>
    """
    if len(given := as_sessions(results)) < 2:
        raise SettingsError("Tracking needs at least two sessions. Pass the result folder of each day.")
    if same_rows and (fill or skip_unfit):
        raise SettingsError(
            "--same-rows aligns nothing, so --fill and --skip-unfit do not apply. Leave them out."
        )
    if same_rows:
        with open_output(out, "track", _FILES) as output:
            write_same_rows(given, output)
        return Tracking(output.folder, read_record(output.folder, "track"), read_tracks(output.folder))
    sessions = [read_session(session) for session in given]
    runner, paths = Runner(progress=progress or silent), [session.path for session in sessions]
    _check(sessions, fill)
    with open_output(out, "track", _FILES) as output:
        layout, planes = lay_out(sessions, skip_unfit, runner), list[Tracks]()
        for number in range(len(sessions[0].fields)):
            first = max((int(plane.matches.cell.max(initial=-1)) + 1 for plane in planes), default=0)
            planes.append(_track_plane(layout, number, first, fill, runner))
        runner.note("Writing the report")
        tracks = join_planes(planes)
        filled = [(cell, number) for number, added in enumerate(tracks.filled) for cell in added.cell]
        files: dict[str, Content] = {
            TRACKS_FILE: hdf5_bytes(tracks),
            MATCHES_FILE: match_table(tracks).round(3),
            _FILLED: pd.DataFrame(sorted(filled), columns=["cell", "session"]),
            **tracking_files(tracks, paths, layout.sessions[0].fields[0], layout.findings),
        }
        stored = [session.stored for session in layout.sessions]
        states = [state_of(result, traces=False) if result else None for result in stored]
        about = {
            "traces": [result and traces_key(result) for result in stored],
            "skipped": layout.skipped,
            **as_json(layout.findings),
        }
        publish_analysis(output, files, paths, states, about)
        runner.note("Writing the report", 1)
    return Tracking(output.folder, read_record(output.folder, "track"), read_tracks(output.folder))


def _check(sessions: list[Day], fill: bool) -> None:
    for session in sessions:
        if len(session.fields) != len(sessions[0].fields):
            raise AcimgError(
                f"{session.path} has {count(len(session.fields), 'plane')}, but {sessions[0].path} has "
                f"{len(sessions[0].fields)}. Export the planes that belong together as .npz, and track those."
            )
        if not any(len(field.ids) for field in session.fields):
            raise AcimgError(f"{session.path} has no accepted cell to track. Leave it out.")
        if fill and session.stored is None:
            raise SettingsError(f"--fill needs result folders, but {session.path} holds only ROIs.")
        if fill and session.stored:
            raw_movie(session.stored, 0)


def _track_plane(layout: Layout, plane: int, first: int, fill: bool, runner: Runner) -> Tracks:
    fields, fits = [session.fields[plane] for session in layout.sessions], layout.fits[plane]
    matching, filled = match_cells(fields, warps := [fit.warp for fit in fits]), []
    for number, session in enumerate(layout.sessions if fill else ()):
        from acimg.commands.track.filled_traces import fill_session

        if session.stored is None:
            filled.append(Filled(**dict.fromkeys(TRACES, np.zeros((0, 0))), cell=np.zeros(0, int)))
            continue
        visible = session.stored.planes[plane].registration.visible
        cells, placed = undetected_cells(number, fields, warps, matching, visible)
        session_runner = Runner(progress=runner.progress, label=f", session {number}")
        found = fill_session(session.stored, plane, cells, placed, session_runner)
        filled.append(replace(found, cell=first + found.cell))
    tracks = plane_tracks(plane, fields, fits, matching, first)
    tracked = take(tracks.sessions, ~np.isin(tracks.sessions.session, layout.skipped))
    return replace(tracks, sessions=tracked, filled=filled)
