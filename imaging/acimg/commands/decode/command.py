"""``decode``: what the accepted cells of some results say about a column of their trials."""

import contextlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from acimg import population
from acimg.base.errors import SettingsError
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.commands.decode.pseudo_population import gather
from acimg.commands.decode.settings import DecodeSettings
from acimg.figures.decoding import FIGURES, draw_figures
from acimg.figures.pages import page_files, publish_analysis
from acimg.pipeline.pool import pool_cells
from acimg.result import Source, as_sessions
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = REPORT, "summary.json", "accuracy.csv", "confusion.csv", *(f"{name}.svg" for name in FIGURES)
_MOST_POINTS = 1000  # a side of the similarity matrix, beyond which it is of the window's means


@dataclass(frozen=True, repr=False, eq=False)
class Decoding:
    """What ``decode`` wrote: see docs/population.md."""

    folder: Path
    report: Path
    accuracy: float
    chance: float
    p_value: float
    confusion: xr.DataArray
    over_time: xr.DataArray
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<acimg.Decoding: {self.accuracy:.1%} against {self.chance:.1%}, in {self.folder}>"


def decode(
    results: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    by: str,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Decoding:
    """Decode the trial column ``by`` from the accepted cells of one result, or of several pooled.

    The settings of docs/population.md may be given by name, and override the [decode] section of the TOML
    file ``settings``. ``acimg.population`` has the analyses themselves.
    """
    given = command_settings(DecodeSettings, "decode", values, settings)
    sessions, tell = as_sessions(results), progress or silent
    with open_output(out, "decode", _FILES) as output:
        pool = pool_cells(sessions, given.tracks, "decode from")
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
        outcome = Decoding(
            output.folder,
            output.report,
            **numbers,
            confusion=score.confusion,
            over_time=over_time,
            warnings=found.warnings + score.warnings,
        )
        summary = numbers | {
            "shuffled_accuracy": float(score.null.mean()),
            "by": found.column,
            "classes": score.confusion["true"].to_numpy().tolist(),
            "trials": int(score.confusion.sum()),
            "cells": found.amplitudes.sizes["cell"],
            "decoder": given.decoder,
            "warnings": outcome.warnings,
        }
        figures = draw_figures(
            score, over_time, *_geometry(found.courses, found.column, len(score.confusion), given)
        )
        folders, used = pool.folders, given.model_dump()
        files = page_files(
            "decode.html",
            figures,
            title=f"Decoding {found.column}",
            summary=summary,
            folders=folders,
            settings=used,
        )
        files["summary.json"] = json.dumps(summary, indent=1, allow_nan=False)
        files["accuracy.csv"] = over_time.rename(time="time_s").to_dataframe().reset_index()
        files["confusion.csv"] = score.confusion.to_dataframe().reset_index()
        publish_analysis(output, files, folders, pool.states, {"settings": used})
    return outcome


def _geometry(
    courses: xr.DataArray, column: str, classes: int, given: DecodeSettings
) -> tuple[xr.DataArray, xr.Dataset | None]:
    window, paths = (
        (0, given.window or float("inf")) if classes * courses.sizes["time"] > _MOST_POINTS else None,
        None,
    )
    with contextlib.suppress(SettingsError):  # flat traces have none
        paths = population.trajectories(courses, column, smoothing=2 * given.smoothing)
    return population.similarity(courses, column, window=window, smoothing=given.smoothing), paths
