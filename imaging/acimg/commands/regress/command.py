"""``regress``: one model of each cell from all stimuli, events and signals, and which of them it follows."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from acimg.analysis.regression.causes import EVENT, STIMULUS, Sampled, Timed
from acimg.analysis.regression.outputs import Kernels, joined
from acimg.analysis.responses.significance import LEVEL, adjusted
from acimg.base.errors import AcimgError
from acimg.base.progress import Progress, silent
from acimg.base.records import columns
from acimg.base.settings_files import command_settings
from acimg.checks import regression as checks
from acimg.checks.finding import Finding, in_session
from acimg.checks.stored import as_json
from acimg.commands.regress.choice import choose
from acimg.commands.regress.settings import RegressSettings
from acimg.figures.pages import page_files, publish_analysis
from acimg.figures.regression import FIGURES, CauseDrawing, RegressDrawing
from acimg.outcomes.regression import KERNELS, Regression, regression_of
from acimg.pipeline.behaviour.regressing import Regressed, regress_session
from acimg.pipeline.derived.behaviour_findings import behaviour_findings
from acimg.pipeline.pooling.pool import Pool, pool_cells
from acimg.pipeline.sessions import opened
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output
from acimg.store.session_state import state_of

_FILES = REPORT, DRAWING, KERNELS, "cells.csv", "causes.csv", *(f"{name}.svg" for name in FIGURES)


def regress(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Regression:
    """Return which stimuli, events and signals each accepted cell follows, from one model of them all.

    A cell follows a cause if that cause explains a part of its dF/F that no other cause can explain. This
    tells apart causes that come together, such as a cue and the licks after it.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with behaviour, trials or both, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    settings : path, optional
        A TOML file of settings, whose [regress] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/regression.md, which override the file. For instance, ``use=["plus", "lick"]``
        chooses the causes, and ``nuisance="motion"`` removes the effect of the brain's motion first.

    Returns
    -------
    Regression
        The table of cells, the table of causes, and the kernels.

    Examples
    --------
    >>> acimg.regress("running.acimg", "causes", use=["stimulus", "speed", "lick"]).causes.name.tolist()
    ['stimulus', 'speed', 'lick']
    """
    given, sessions = command_settings(RegressSettings, "regress", values, settings), as_sessions(results)
    choice = choose(map(opened, sessions), given)
    with open_output(out, "regress", _FILES) as output:
        pool = pool_cells(sessions, given.tracks, "model", once_per_group=given.once_per_group)
        fitted, states, findings = [], [], list(choice.findings)
        for number, (stored, kept) in enumerate(pool.each("Fitting models", progress or silent)):
            states.append(state_of(stored, behaviour=True))
            if kept.any():
                fitted.append(session := regress_session(stored, kept, choice.plan(stored), number))
                findings += in_session([*behaviour_findings(stored), *_findings(session)], number)
        findings = checks.of_trials(pool.findings, window_is_set=choice.has_window) + findings
        used = [[cause.name for cause in session.causes] for session in fitted]
        names = [name for name in choice.causes if any(name in some for some in used)]
        causes, kernels = zip(*(_pooled(name, fitted, given.min_unique) for name in names), strict=True)
        drawing = RegressDrawing(
            session=pool.cells.session,
            roi=pool.cells.roi,
            explained=np.concatenate([session.fits.explained for session in fitted]),
            causes=list(causes),
            min_unique=given.min_unique,
            kernels=dict(zip(names, kernels, strict=True)),
        )
        present = [{*some, *session.nuisance} for some, session in zip(used, fitted, strict=True)]
        findings += checks.not_shared(
            [name for name in names + choice.nuisance if not all(name in some for some in present)]
        )
        findings += _of_all_cells(drawing)
        tables = {"cells": _cell_table(pool, drawing), "causes": _cause_table(drawing)}
        outcome, stated = regression_of(output.folder, drawing, tables, findings), given.model_dump()
        page: dict[str, Any] = {"outcome": outcome, "drawing": drawing, "folders": pool.folders}
        files = page_files(
            "regress.html", drawing.figures, title="What the cells follow", settings=stated, **page
        )
        files |= {f"{name}.csv": table for name, table in tables.items()}
        files |= {
            KERNELS: hdf5_bytes({"causes": drawing.kernels}),
            DRAWING: hdf5_bytes(replace(drawing, kernels={})),
        }
        publish_analysis(output, files, pool.folders, states, {"settings": stated, **as_json(findings)})
    return outcome


def _findings(session: Regressed) -> Iterator[Finding]:
    names = [cause.name for cause in session.causes]
    yield from session.findings
    for name, overlap in zip(names, session.overlaps, strict=True):
        yield from checks.inseparable(name, overlap.separable, [names[rival] for rival in overlap.rivals])
    blocks = [overlap.blocks for overlap in session.overlaps]
    yield from checks.too_rare(
        *(dict(zip(names, counts, strict=True)) for counts in (session.events, blocks))
    )


def _of_all_cells(drawing: RegressDrawing) -> Iterator[Finding]:
    for cause in drawing.causes:
        yield from checks.units_differ(cause.name, cause.units)
        kernels = drawing.kernels[cause.name]
        peaks = kernels.axis[kernels.peaks(cause.kind)[cause.follows]]
        yield from checks.cut_off(cause.name, peaks, cause.end, is_stimulus=cause.kind == STIMULUS)
    yield from checks.unassigned(drawing.explained, np.asarray(drawing.calls.any(axis=0)))


def _pooled(name: str, sessions: list[Regressed], min_unique: float) -> tuple[CauseDrawing, Kernels]:
    """Return one cause's results for the cells of all sessions, with NaN for sessions that lack it."""
    places = [next((n for n, c in enumerate(s.causes) if c.name == name), None) for s in sessions]
    having = [(session, n) for session, n in zip(sessions, places, strict=True) if n is not None]
    causes, cells = [session.causes[n] for session, n in having], [len(s.fits.explained) for s in sessions]
    if len(kinds := sorted({cause.kind.replace(STIMULUS, EVENT) for cause in causes})) > 1:
        raise AcimgError(
            f"{name!r} is of the kind {kinds[0]} in one session and {kinds[1]} in another, so they cannot be "
            "pooled. Attach it in the same way to all, name it in --places, or leave it out of --use."
        )
    unique, p = np.hstack(
        [
            np.full((2, count), np.nan) if n is None else [session.fits.unique[:, n], session.fits.p[:, n]]
            for session, n, count in zip(sessions, places, cells, strict=True)
        ]
    )
    q, units = adjusted(p), {cause.unit for cause in causes if isinstance(cause, Sampled)}
    drawing = CauseDrawing(
        name=name,
        kind=causes[0].kind,
        units=sorted(units - {""}),
        end=max(
            (t.end for cause in causes if isinstance(cause, Timed) for t in cause.trains), default=np.inf
        ),
        events=sum(session.events[n] for session, n in having),
        separable=min(session.overlaps[n].separable for session, n in having),
        unique=unique,
        p=p,
        q=q,
        follows=(q <= LEVEL) & (unique >= min_unique),
        example=max((session.examples[n] for session, n in having), key=lambda example: example.unique),
    )
    kernels = [None if n is None else session.kernels[n] for session, n in zip(sessions, places, strict=True)]
    return drawing, joined(kernels, cells)


def _cell_table(pool: Pool, drawing: RegressDrawing) -> pd.DataFrame:
    table = columns(pool.cells) | {"explained": drawing.explained}
    for cause in drawing.causes:
        effects = drawing.kernels[cause.name].effects(cause.kind).astype(float)
        measures = {
            "follows": cause.follows,
            "unique": cause.unique,
            "p": cause.p,
            "q": cause.q,
            "effect": effects,
        }
        table |= {f"{measure}_{cause.name}": values for measure, values in measures.items()}
    return pd.DataFrame(table)


def _cause_table(drawing: RegressDrawing) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": cause.name,
            "kind": cause.kind,
            "events": cause.events,
            "cells": int(cause.fitted.sum()),
            "followers": int(cause.follows.sum()),
            "share": cause.follows.sum() / max(cause.fitted.sum(), 1),
            "median_unique": np.median(cause.unique[cause.follows]) if cause.follows.any() else np.nan,
            "separable": cause.separable,
        }
        for cause in drawing.causes
    )
