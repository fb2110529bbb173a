"""``decode``: what the accepted cells of some results say about a column of their trials."""

import contextlib
import json
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from acimg import population
from acimg.base.errors import SettingsError
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.checks.finding import finding_fields, findings_in
from acimg.checks.stored import as_json
from acimg.commands.decode.pseudo_population import gather
from acimg.commands.decode.settings import DecodeSettings
from acimg.figures.decoding import FIGURES, DecodeDrawing
from acimg.figures.pages import page_files, publish_analysis
from acimg.outcomes.decoding import Decoding
from acimg.pipeline.pooling.pool import pool_cells
from acimg.population.accuracy import Score
from acimg.population.inputs import classes_of, per_trial
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = (
    REPORT,
    DRAWING,
    "summary.json",
    "accuracy.csv",
    "confusion.csv",
    *(f"{name}.svg" for name in FIGURES),
    "single_trials.svg",
)
_MOST_POINTS = 1000  # a side of the similarity matrix, beyond which it is of the window's means


def decode(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    by: str,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Decoding:
    """Return how well the accepted cells' responses predict a column of the trials, and write a report.

    Several results are pooled as one pseudo-population. ``acimg.population`` has the same analyses for
    arrays.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with trials, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    by : str
        The trial column to decode. Each of its values is a class, and needs four trials in every session.
    settings : path, optional
        A TOML file of settings, whose [decode] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/population.md, which override the file.

    Returns
    -------
    Decoding
        The cross-validated accuracy, its p-value, the confusion matrix and the accuracy over time.

    Examples
    --------
    >>> decoding = acimg.decode("session.acimg", "decoded", by="frequency_hz", permutations=99)
    >>> decoding.chance, decoding.p_value
    (0.25, 0.01)
    """
    given = command_settings(DecodeSettings, "decode", values, settings)
    sessions, tell = as_sessions(results), progress or silent
    if given.single_trials and len(sessions) > 1:
        raise SettingsError(
            "--single-trials needs cells that were recorded at the same time, and these are "
            f"{len(sessions)} sessions. Pass one session, or leave out --single-trials."
        )
    with open_output(out, "decode", _FILES) as output:
        pool = pool_cells(
            sessions, given.tracks, "decode from", once_per_group=given.once_per_group, signal=given.signal
        )
        found, options = (
            gather(pool, by, given, tell),
            given.model_dump(include={"decoder", "scaling", "best", "folds"}),
        )
        tell("Decoding", 0, 1)
        score = population.decode(
            found.amplitudes, found.column, permutations=given.permutations, seed=given.seed, **options
        )
        over_time = population.decode_over_time(
            found.courses, found.column, smoothing=given.smoothing, **options
        )
        tell("Decoding", 1, 1)
        numbers = {name: getattr(score, name) for name in ("accuracy", "chance", "p_value")}
        drawing = _drawing(score, over_time, found.courses, found.column, given)
        if given.single_trials:
            tell("Fitting single trials", 0, 1)
            drawing = _with_single_trials(drawing, found.courses)
            tell("Fitting single trials", 1, 1)
        outcome = Decoding(
            output.folder,
            output.report,
            **numbers,
            confusion=score.confusion,
            over_time=over_time,
            **finding_fields([*found.findings, *findings_in(score)]),
            _drawing=drawing,
        )
        summary = numbers | {
            "p_value": None if math.isnan(score.p_value) else score.p_value,
            "shuffled_accuracy": float(score.null.mean()),
            "by": found.column,
            "classes": score.confusion["true"].to_numpy().tolist(),
            "trials": int(score.confusion.sum()),
            "cells": found.amplitudes.sizes["cell"],
            "decoder": given.decoder,
            "signal": given.signal,
            **as_json(findings_in(outcome)),
        }
        folders, used = pool.folders, given.model_dump()
        files = page_files(
            "decode.html",
            drawing.figures,
            findings=findings_in(outcome),
            title=f"Decoding the {drawing.quantity.name}",
            summary=summary,
            drawing=drawing,
            folders=folders,
            settings=used,
        )
        files[DRAWING] = hdf5_bytes(drawing)
        files["summary.json"] = json.dumps(summary, indent=1, allow_nan=False)
        files["accuracy.csv"] = over_time.rename(time="time_s").to_dataframe().reset_index()
        files["confusion.csv"] = score.confusion.to_dataframe().reset_index()
        publish_analysis(output, files, folders, pool.states, {"settings": used})
    return outcome


def _with_single_trials(drawing: DecodeDrawing, courses: xr.DataArray) -> DecodeDrawing:
    fit = population.gpfa(courses)
    return replace(
        drawing,
        trial_paths=fit.trajectories.to_numpy().astype(np.float32),
        trial_codes=classes_of(per_trial(courses, drawing.column))[1],
        trial_explained=fit.explained,
        timescales=fit.timescales_s,
        held_out=float(fit.held_out[len(fit.explained)]),
    )


def _drawing(
    score: Score, over_time: xr.DataArray, courses: xr.DataArray, column: str, given: DecodeSettings
) -> DecodeDrawing:
    many = len(score.confusion) * courses.sizes["time"] > _MOST_POINTS
    window = (0, given.window or float("inf")) if many else None
    alike = population.similarity(courses, column, window=window, smoothing=given.smoothing)
    drawing = DecodeDrawing(
        column,
        np.array(score.confusion["true"].to_numpy().tolist()),
        score.accuracy,
        score.chance,
        np.asarray(score.null),
        over_time["time"].to_numpy(),
        over_time.to_numpy(),
        score.confusion.to_numpy(),
        alike.to_numpy().reshape(alike.sizes["label"] * alike.sizes.get("time", 1), -1).astype(np.float32),
    )
    with contextlib.suppress(SettingsError):  # flat traces have none
        paths = population.trajectories(courses, column, smoothing=2 * given.smoothing)
        if paths.sizes["component"] > 1:
            return replace(
                drawing, paths=paths["trajectory"].to_numpy(), explained=paths["explained"].to_numpy()
            )
    return drawing
