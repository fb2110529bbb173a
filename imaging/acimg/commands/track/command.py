"""``track``: align sessions, match their cells, and write the outcome."""

import os
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from acimg.analysis.tracking.field_fits import CLEAR, MOST_DEGREES, Fit
from acimg.analysis.tracking.matches import match_cells
from acimg.analysis.tracking.outputs import Tracks
from acimg.analysis.tracking.tracks import fit_plane, join_planes, match_table, plane_tracks
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.progress import Progress, silent
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.commands.track.output import Tracking
from acimg.commands.track.sessions import Day, read_session
from acimg.figures.pages import publish_analysis
from acimg.figures.tracking import tracking_page
from acimg.pipeline.raw_movie import raw_movie
from acimg.result import Source, as_sessions
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import Content, open_output, read_record
from acimg.store.session_state import state_of, traces_key
from acimg.store.tracks import TRACKS_FILE, read_tracks

_MATCHES, _FILLED = "matches.csv", "filled.csv"


def track(
    results: Iterable[Source],
    out: str | os.PathLike[str],
    *,
    fill: bool = False,
    progress: Progress | None = None,
) -> Tracking:
    """Follow the accepted cells of one field across sessions: results, or .npz files of ROIs.

    With ``fill``, a cell also gets traces in the sessions in which it was not detected, which needs
    their raw movies. docs/tracking.md describes the method and the files in ``out``.
    """
    sessions = [read_session(session) for session in as_sessions(results)]
    runner, paths = Runner(progress=progress or silent), [session.path for session in sessions]
    _check(sessions, fill)
    with open_output(out, "track", (_MATCHES, _FILLED, TRACKS_FILE, REPORT)) as output:
        planes: list[Tracks] = []
        for number in range(len(sessions[0].fields)):
            first = max((int(plane.matches.cell.max(initial=-1)) + 1 for plane in planes), default=0)
            planes.append(_track_plane(sessions, number, first, fill, runner))
        runner.note("Writing the report")
        tracks = join_planes(planes)
        filled = [(cell, number) for number, own in enumerate(tracks.filled) for cell in own.cell]
        files: dict[str, Content] = {
            TRACKS_FILE: hdf5_bytes(tracks),
            _MATCHES: match_table(tracks).round(3),
            _FILLED: pd.DataFrame(sorted(filled), columns=["cell", "session"]),
            REPORT: tracking_page(tracks, paths, sessions[0].fields[0]),
        }
        states = [state_of(own.stored, traces=False) if own.stored else None for own in sessions]
        about = {"traces": [own.stored and traces_key(own.stored) for own in sessions]}
        publish_analysis(output, files, paths, states, about)
        runner.note("Writing the report", 1)
    return Tracking(output.folder, read_record(output.folder, "track"), read_tracks(output.folder))


def _check(sessions: list[Day], fill: bool) -> None:
    if len(sessions) < 2:
        raise SettingsError("Tracking needs at least two sessions. Pass the result folder of each day.")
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


def _track_plane(sessions: list[Day], plane: int, first: int, fill: bool, runner: Runner) -> Tracks:
    fields = [session.fields[plane] for session in sessions]
    runner.note("Aligning", plane, len(sessions[0].fields))
    fits = fit_plane(fields, alone=len(sessions[0].fields) == 1)
    if refusals := [
        _refusal(s, sessions[0], fit) for s, fit in zip(sessions, fits, strict=True) if not fit.good
    ]:
        raise AcimgError(
            "\n".join(f"Plane {plane}: " * (len(sessions[0].fields) > 1) + text for text in refusals)
        )
    warps = [fit.warp for fit in fits]
    matching, filled = match_cells(fields, warps), []
    runner.note("Aligning", plane + 1, len(sessions[0].fields))
    for number, session in enumerate(sessions):
        if fill and session.stored:
            from acimg.commands.track.filled_traces import fill_session

            own = Runner(progress=runner.progress, label=f", session {number}")
            found = fill_session(session.stored, plane, number, fields, warps, matching, own)
            filled.append(replace(found, cell=first + found.cell))
    return replace(plane_tracks(plane, fields, fits, matching, first), filled=filled)


def _refusal(session: Day, reference: Day, fit: Fit) -> str:
    if fit.mirrored:
        why = "It would fit if it were mirrored or upside down: check how it was scanned and saved."
    elif fit.clarity >= CLEAR:
        why = "The images fit, but the cells do not, as at another depth."
    else:
        why = f"No shift with a turn of up to {MOST_DEGREES:g}° fits clearly better than chance."
    return (
        f"{session.path} does not match the field of {reference.path}. {why} Leave it out to track the "
        "others."
    )
