"""``encode``: fit models of the responses to the stimuli's levels, and test them on other stimuli."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg import population
from acimg.analysis.responses.design import time_grid
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.checks.analyses import encoding, encoding_fits
from acimg.checks.stored import as_json
from acimg.commands.encode.responses import Modelled, modelled
from acimg.commands.encode.settings import EncodeSettings
from acimg.figures.encoding import FIGURES, EncodeDrawing
from acimg.figures.pages import page_files, publish_analysis
from acimg.figures.response_rows import Stimuli
from acimg.formats.sounds import Sound, read_sounds
from acimg.outcomes.encoding import TABLES, Encoding, encoding_of
from acimg.pipeline.pooling.pool import pool_cells
from acimg.pipeline.pooling.shared_stimuli import FINEST_STEP, shared_stimuli
from acimg.population.encoding import MODELS
from acimg.population.encoding_scores import FEWEST_STIMULI, ramp_table
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = REPORT, DRAWING, *(f"{name}.csv" for name in TABLES), *(f"{name}.svg" for name in FIGURES)
_LEVEL_RATE = 100.0  # Hz at least
_AFTER = 0.5  # s of response beyond the longest sound


def encode(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    stimuli: str | os.PathLike[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Encoding:
    """Return how well each encoding model predicts the mean responses from the sounds' levels over time.

    The models are tested on stimuli that they were not fitted to. At least four stimuli are needed.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with trials, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    stimuli : path
        A table with the columns ``stimulus``, ``time_s`` and ``level_db``, or a folder with a WAV file named
        after each stimulus.
    settings : path, optional
        A TOML file of settings, whose [encode] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/encoding.md, which override the file.

    Returns
    -------
    Encoding
        Each model's score, predictions and kernels.

    Examples
    --------
    >>> acimg.encode("ramps.acimg", "models", stimuli="levels.csv", test="up,down").best
    'linear'
    """
    given, tell = command_settings(EncodeSettings, "encode", values, settings), progress or silent
    sessions, path = as_sessions(results), user_path(stimuli)
    shared = shared_stimuli(sessions)
    sounds, of_table = read_sounds(path, shared.names, given.calibration, given.bands)
    if len(names := list(sounds)) < FEWEST_STIMULI:
        raise AcimgError(
            f"{path} has {len(names)} of the trials' stimuli, and models need {FEWEST_STIMULI}. Add the "
            "others."
        )
    ends, step = np.array([_end(sound) for sound in sounds.values()]), max(FINEST_STEP, shared.period)
    if ends.max() > shared.interval:
        raise AcimgError(
            f"In {path}, {names[ends.argmax()]!r} lasts {ends.max():g} s, but trials start every "
            f"{shared.interval:.3g} "
            "s. Give times in seconds from each onset."
        )
    grid, test = (
        time_grid(
            0, max(min(ends.max() + _AFTER + step, shared.interval), shared.response * shared.is_set), step
        ),
        _tested(given.test, names),
    )
    levels, bands = _levels(list(sounds.values()), grid, step)
    with open_output(out, "encode", _FILES) as output:
        pool = pool_cells(sessions, given.tracks, "model", once_per_group=given.once_per_group)
        rows = modelled(pool, names, grid, given, tell)
        tell("Fitting models", 0, 1)
        scores, kernels = _fitted(levels, bands, rows, step, test)
        tell("Fitting models", 1, 1)
        shown = Stimuli(names, grid, step, ends)
        drawing = _drawing(
            scores, kernels, rows, shown, ramp_table(levels, rows.means, scores, rows.sizes, 1 / step)
        )
        left = [name for name in shared.names if name not in sounds]
        cut_off = bool(grid[-1] + step < ends.max() + _AFTER)
        findings = [
            *shared.findings,
            *pool.findings,
            *of_table,
            *encoding_fits(dict(zip(drawing.models, scores["unexplained"].values.tolist(), strict=True))),
            *encoding(float(scores["noise"]), left, path, cut_off=cut_off),
        ]
        tables = _tables(drawing)
        outcome = encoding_of(output.folder, drawing, tables, findings)
        used = {"stimuli": str(path)} | given.model_dump()
        page: dict[str, Any] = {
            "outcome": outcome,
            "drawing": drawing,
            "folders": pool.folders,
            "settings": used,
        }
        files = page_files("encode.html", drawing.figures, title="Encoding models", **page)
        files |= {f"{name}.csv": table for name, table in tables.items()}
        files[DRAWING] = hdf5_bytes(drawing)
        publish_analysis(output, files, pool.folders, pool.states, {"settings": used, **as_json(findings)})
    return outcome


def _end(sound: Sound) -> float:
    """Return the time in seconds at which a sound's last stretch that is not silent ends."""
    heard = [
        band.time[min(np.flatnonzero(band.level).max(initial=0) + 1, len(band.time) - 1)]
        for band in sound.values()
    ]
    return float(max(heard))


def _tested(text: str | None, names: list[str]) -> Array | None:
    if not text:
        return None
    wanted, keys = {stimulus_key(name.strip()) for name in text.split(",")}, list(map(stimulus_key, names))
    if unknown := sorted(wanted - set(keys)):
        raise SettingsError(
            f"--test names {unknown[0]!r}, which is not among the stimuli in use, such as {names[0]!r}."
        )
    return np.isin(keys, list(wanted))


def _levels(sounds: list[Sound], grid: Array, step: float) -> tuple[Array, Array | None]:
    """Return the sounds' levels (stimulus, time) in dB, and those of their bands or None.

    They are sampled several times within each step of the grid. A sound that is given only by its bands gets
    the sum of their powers as its level.
    """
    finer = int(np.ceil(_LEVEL_RATE * step))
    times = (np.arange(len(grid) * finer) + 0.5) * step / finer
    hertz = sorted({band for sound in sounds for band in sound} - {0})
    bands = np.array(
        [[sound[n].at(times) if n in sound else 0 * times for n in hertz] for sound in sounds]
    ).reshape(len(sounds), -1, len(times))
    summed = 10 * np.log10(np.maximum((10 ** (bands / 10) * (bands > 0)).sum(axis=1), 1))
    whole = [sound[0].at(times) if 0 in sound else total for sound, total in zip(sounds, summed, strict=True)]
    return np.array(whole), bands if len(hertz) > 1 else None


def _fitted(
    levels: Array, bands: Array | None, rows: Modelled, step: float, test: Array | None
) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
    """Return the models' scores, and each model's kernels from all stimuli that are not kept for testing."""
    models = (MODELS[0], *["spectrotemporal"] * (bands is not None), *MODELS[1:])
    scores = population.compare_encodings(
        levels, rows.means, fs=1 / step, halves=rows.halves, models=models, test=test, bands=bands
    )
    seen, kernels = np.ones(len(levels), bool) if test is None else ~test, {}
    for name in models:
        sounds, model = (levels, name) if name in MODELS or bands is None else (bands, "linear")
        kernels[name] = population.fit_encoding(
            sounds[seen], rows.means[:, seen], fs=1 / step, model=model
        ).kernels
    return scores, kernels


def _drawing(
    scores: xr.Dataset,
    kernels: dict[str, xr.DataArray],
    rows: Modelled,
    stimuli: Stimuli,
    ramps: dict[str, Array],
) -> EncodeDrawing:
    return EncodeDrawing(
        models=scores["model"].to_numpy().tolist(),
        best=str(scores["best"].item()),
        names=rows.names,
        sizes=rows.sizes,
        stimuli=stimuli,
        measured=rows.means,
        errors=np.broadcast_to(
            np.sqrt((np.diff(rows.halves, axis=0)[0] ** 2).mean(axis=(1, 2), keepdims=True)) / 2,
            rows.means.shape,
        ),
        predicted=scores["prediction"].to_numpy(),
        unexplained=scores["unexplained"].to_numpy(),
        by_row=scores["by_cell"].to_numpy(),
        noise=float(scores["noise"]),
        kernels={name: kernel.to_numpy() for name, kernel in kernels.items()},
        features={name: kernel["feature"].to_numpy().tolist() for name, kernel in kernels.items()},
        ramps=ramps,
    )


def _tables(drawing: EncodeDrawing) -> dict[str, pd.DataFrame]:
    ramps, names = dict(drawing.ramps), np.array([*drawing.stimuli.names, "all"])
    models = {
        "model": drawing.models,
        "unexplained": drawing.unexplained,
        "noise": drawing.noise,
        "ceiling": 1 - drawing.noise,
    }
    return {
        "models": pd.DataFrame(models | {"best": [name == drawing.best for name in drawing.models]}),
        "fits": pd.DataFrame(
            {"name": drawing.names, "cells": drawing.sizes}
            | dict(zip(drawing.models, drawing.by_row, strict=True))
        ),
        "asymmetry": pd.DataFrame({"up": names[ramps.pop("up")], "down": names[ramps.pop("down")]} | ramps),
    }
