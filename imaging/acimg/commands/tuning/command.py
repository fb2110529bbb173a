"""``tuning``: each cell's tuning to one or two signals of the behaviour, and its page."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from acimg.analysis.places.session import TuningRecipe, session_fields
from acimg.analysis.places.visits import Visits
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import short_names
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent
from acimg.base.records import take
from acimg.base.settings_files import command_settings
from acimg.checks import places
from acimg.checks.finding import NOTE, Finding, finding_fields, in_session
from acimg.checks.stored import as_json, from_json
from acimg.commands.tuning import tables
from acimg.commands.tuning.settings import TuningSettings
from acimg.commands.tuning.signals import SessionSignals, session_signals, shared_grid, visits_of
from acimg.figures.pages import page_files, publish_analysis
from acimg.figures.places import FIGURES, PlaceDrawing, SessionDrawing
from acimg.outcomes.signal_tuning import SignalTuning, curve_arrays
from acimg.pipeline.behaviour.activity import activity_in_frames
from acimg.pipeline.derived.behaviour_findings import behaviour_findings
from acimg.pipeline.pooling.pool import pool_cells
from acimg.pipeline.sessions import opened
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output
from acimg.store.results import Stored
from acimg.store.session_state import state_of

_TABLES = "cells.csv", "curves.csv", "decoding.csv", "decoded.csv", "days.csv"
_FILES = REPORT, DRAWING, *_TABLES, *(f"{name}.svg" for name in FIGURES)
_OF_THE_DECAY = "indicator-assumed", "decay-contradicted"  # a wrong decay time moves the fields


def tuning(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    by: str | Sequence[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> SignalTuning:
    """Return each accepted cell's tuning to a signal of the behaviour, such as its place field.

    The signal is also decoded from each session's cells. Finding no tuned cell is a result, and raises no
    error. For tuning to a column of the trials, use ``map_cells``.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with behaviour, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    by : str or pair of str
        The name of one signal, such as "position", or the names of two, such as "x,y".
    settings : path, optional
        A TOML file of settings, whose [tuning] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/places.md, which override the file. For instance, ``period=200`` is the length
        of a belt, and ``where="speed > 2"`` leaves out the frames in which the animal rests.

    Returns
    -------
    SignalTuning
        The table of cells, their curves, and the error of decoding.

    Examples
    --------
    >>> fields = acimg.tuning("belt.acimg", "fields", by="position", period=200, where="speed > 2")
    >>> fields.cells.preferred[fields.cells.tuned].round(-1).tolist()
    [20.0, 60.0, 100.0, 140.0, 180.0]
    """
    given = command_settings(TuningSettings, "tuning", values, settings)
    sessions, names, tell = as_sessions(results), _names(by), progress or silent
    with open_output(out, "tuning", _FILES) as output:
        pool = pool_cells(
            sessions,
            given.tracks,
            "analyse",
            once_per_group=given.once_per_group,
            signal=given.signal,
            uses_trials=False,
        )
        signals = [session_signals(_with_cells(opened(session)), names, given) for session in sessions]
        grid, findings, drawn = shared_grid(signals, given), list(pool.findings), []
        states = [state_of(opened(session), behaviour=True) for session in sessions]
        for number, (session, chosen) in enumerate(zip(sessions, signals, strict=True)):
            stored, visits = opened(session), visits_of(chosen, grid, given.min_time)
            step = "Measuring tuning" + f" in session {number}" * (len(sessions) > 1)
            counted = stored.rois.roi[stored.rois.accepted][pool.kept[number]]
            drawn.append(_session(stored, visits, counted, given, partial(tell, step)))
            findings += in_session(_findings(stored, chosen, visits, given), number)
        days = tables.days_table(drawn, pool.trackings, grid)
        pairs = {} if days is None else {str(name): column.to_numpy() for name, column in days.items()}
        drawing = PlaceDrawing(grid, given.signal, short_names(pool.folders), drawn, pairs)
        outcome = SignalTuning(
            output.folder,
            output.report,
            tables.cell_table(pool.cells, drawing.pooled, grid),
            tables.decoding_table(drawn, grid),
            tables.decoded_table(drawn, grid),
            days,
            *curve_arrays(drawing),
            **finding_fields(findings),
            _drawing=drawing,
        )
        used = {"by": ",".join(signals[0].names)} | given.model_dump()
        used["period"] = ",".join(f"{axis.length * axis.wraps:.10g}" for axis in grid.axes)
        used["bins"] = ",".join(map(str, grid.shape))
        page: dict[str, Any] = {"drawing": drawing, "outcome": outcome, "folders": pool.folders}
        title = f"Tuning to {' and '.join(signals[0].names)}"
        files = page_files("tuning.html", drawing.figures, title=title, settings=used, **page)
        written = outcome.cells, tables.curve_table(outcome.curves), outcome.decoding, outcome.decoded, days
        files |= {name: table for name, table in zip(_TABLES, written, strict=True) if table is not None}
        files[DRAWING] = hdf5_bytes(drawing)
        publish_analysis(output, files, pool.folders, states, {"settings": used, **as_json(findings)})
    return outcome


def _names(by: str | Sequence[str]) -> list[str]:
    given = by.split(",") if isinstance(by, str) else by if isinstance(by, Iterable) else []
    names = [str(name).strip() for name in given]
    if len(names) not in (1, 2) or "" in names:
        raise SettingsError(f"--by cannot be {by!r}. Name one signal or two, as in 'position' or 'x,y'.")
    return names


def _with_cells(stored: Stored) -> Stored:
    if not stored.rois.accepted.any():
        raise AcimgError(f"{stored.folder} has no accepted cell. Leave it out.")
    return stored


def _session(
    stored: Stored, visits: Visits, counted: Array, given: TuningSettings, tell: Callable[[int, int], None]
) -> SessionDrawing:
    """Return the tuning of all of a session's cells. ``counted`` has the ids of those that the pool counts.

    The others are needed too: for decoding, for the comparison across days, and so that a cell's ``q`` does
    not depend on the sessions that it is pooled with.
    """
    rois = take(stored.rois, stored.rois.accepted)
    single = np.flatnonzero(rois.duplicate_of < 0)
    recipe = TuningRecipe(
        level=given.level,
        min_explained=given.min_explained,
        permutations=given.permutations,
        step_s=given.step,
        seed=given.seed,
    )
    fields = session_fields(activity_in_frames(stored, given.signal).selected(single), visits, recipe, tell)
    if fields is None:
        raise AcimgError(
            f"No cell of {stored.folder} has a trace that varies in the frames that are used. Check the "
            "result's report, and --where."
        )
    time_s = stored.planes[0].time_s[fields.decoded.frames]
    return SessionDrawing(rois.roi[single], np.isin(rois.roi[single], counted), time_s, fields)


def _findings(
    stored: Stored, chosen: SessionSignals, visits: Visits, given: TuningSettings
) -> Iterator[Finding]:
    yield from (found for found in behaviour_findings(stored) if found.severity != NOTE)
    if stored.trials and stored.trials.data.signals:  # their synchronisation file also gave signals
        yield from stored.trial_findings
    if given.signal == "rate":
        yield from (found for found in from_json(stored.manifest) if found.code in _OF_THE_DECAY)
    yield from chosen.findings
    yield from places.passes(visits.passes, len(visits.frames) * visits.frame_s, len(visits.spans))
    yield from places.coverage(visits.visited, len(chosen.frames) - len(visits.frames))
    if not given.where and (visits.grid.is_plane or visits.grid.axes[0].wraps):
        second = int(np.clip(1 / visits.frame_s, 1, len(visits.frames) // 2))
        yield from places.rest(visits.grid.distances(visits.values[second:], visits.values[:-second]))
