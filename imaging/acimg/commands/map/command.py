"""``map_cells``: each cell's preferred value, the maps and gradients that follow, and their page."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.maps.cell_tuning import EDGES, CellTuning, PlaneCells, ShownValues, Tuning, session_tuning
from acimg.analysis.maps.gradients import FEWEST_CELLS
from acimg.analysis.maps.recipe import MapRecipe
from acimg.analysis.maps.scales import Scale, choose_scale
from acimg.analysis.maps.tables import MappedCells, frame_grids, gradient_table, pooled_means, with_scatter
from acimg.base.errors import SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent
from acimg.base.records import columns, concatenate, take
from acimg.base.settings_files import command_settings
from acimg.checks import analyses
from acimg.checks.finding import Finding, finding_fields, in_session
from acimg.checks.pooling import ranges_shown
from acimg.checks.stored import as_json
from acimg.commands.map.measure import measured_cells
from acimg.commands.map.settings import MapSettings
from acimg.figures.maps import FIGURES, FrameGrid, MapDrawing
from acimg.figures.pages import page_files, publish_analysis
from acimg.figures.tuning import Areas
from acimg.figures.words import quantity
from acimg.outcomes.cell_map import CellMap
from acimg.pipeline.pooling.cell_measures import MEASURES
from acimg.pipeline.pooling.grounds import grounds_of
from acimg.pipeline.pooling.pool import Pool, pool_cells
from acimg.pipeline.responses.arrays import factor_names, tuning_curves
from acimg.pipeline.responses.measured import Responses
from acimg.pipeline.sessions import Session, opened
from acimg.result import ResultLike, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = REPORT, DRAWING, "cells.csv", "gradients.csv", "grids.h5", *(f"{name}.svg" for name in FIGURES)
_FIRST = ["session", "roi", "y_um", "x_um", "tuned", "preferred"]


def map_cells(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    by: str | Sequence[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> CellMap:
    """Return each accepted cell's preferred stimulus value, with the maps and gradients of those values.

    Finding no tuned cell is a result, and raises no error.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with trials, or their folders.
    out : path
        The folder to write the tables, figures and report to.
    by : str or pair of str
        A numeric trial column with at least three values, such as "frequency_hz". It may instead name a
        column of ``measures``, such as "latency_s", which is then mapped. Of two trial columns, the first is
        mapped, and the report also shows the cells' responses to each combination of the two.
    settings : path, optional
        A TOML file of settings, whose [map] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/maps.md, which override the file.

    Returns
    -------
    CellMap
        The table of cells, the gradients and the smoothed maps.

    Examples
    --------
    >>> cells = acimg.map_cells("session.acimg", "tonotopy", by="frequency_hz", permutations=199).cells
    >>> bool(cells.preferred[cells.tuned].round().between(4000, 32000).all())
    True
    """
    given = command_settings(MapSettings, "map", values, settings)
    sessions, tell = as_sessions(results), progress or silent
    column, *second = names = _columns(by, sessions)
    measure = bool(given.values) or (
        column in MEASURES and column not in Responses(opened(sessions[0])).trials.columns
    )
    if len(names) > (1 if measure else 2):
        raise SettingsError(
            f"--by takes one measure, or one or two columns of the trials, but got {', '.join(names)}."
        )
    if not measure:
        shown = np.concatenate([_trial_values(Responses(opened(session)), column) for session in sessions])
        scale = choose_scale(column, np.nan_to_num(shown), given.scale, given.period)
    with open_output(out, "map", _FILES) as output:
        pool = pool_cells(sessions, given.tracks, "map", once_per_group=given.once_per_group)
        areas = _areas(pool, names, given.window, tell) if second else None
        found = (
            _of_measure(pool, column, given, tell)
            if measure
            else _of_tuning(pool, scale, recipe_of(given), tell)
        )
        drawn = [
            FrameGrid(**{field.name: grid[field.name].to_numpy() for field in fields(FrameGrid)})
            for grid in found.grids
        ]
        slopes = {str(name): np.array(series.tolist()) for name, series in found.gradients.items()}
        drawing = MapDrawing(
            pool.cells,
            found.tuning,
            grounds_of(pool),
            slopes,
            drawn,
            found.scale,
            given.grid,
            found.axis,
            found.curves,
            measure,
            found.errors,
            areas,
        )
        grids = [
            grid[["preferred", "cells"]].rename(preferred="mean") if measure else grid for grid in found.grids
        ]
        findings = pool.findings + pool.place_findings + found.findings
        outcome = CellMap(
            output.folder,
            output.report,
            found.table,
            found.gradients,
            grids,
            **finding_fields(findings),
            _drawing=drawing,
        )
        used = {"by": ",".join(names)} | given.model_dump() | {"scale": found.scale.kind}
        page: dict[str, Any] = {
            "drawing": drawing,
            "outcome": outcome,
            "scale": found.scale,
            "folders": pool.folders,
        }
        files = page_files("map.html", drawing.figures, title=f"Map: {drawing.label}", settings=used, **page)
        arrays = {
            f"frame{n}": {str(k): v.values for k, v in grid.variables.items()} for n, grid in enumerate(grids)
        }
        files |= {
            "cells.csv": found.table,
            "gradients.csv": found.gradients,
            "grids.h5": hdf5_bytes(arrays),
            DRAWING: hdf5_bytes(drawing),
        }
        publish_analysis(output, files, pool.folders, pool.states, {"settings": used, **as_json(findings)})
    return outcome


@dataclass(frozen=True)
class _Found:
    table: pd.DataFrame
    tuning: CellTuning
    scale: Scale
    gradients: pd.DataFrame
    grids: list[xr.Dataset]
    axis: Array  # the values that were shown, or the ends of a measure's colours
    curves: Array
    findings: list[Finding]
    errors: Array | None = None  # of the curves


def _of_tuning(pool: Pool, scale: Scale, recipe: MapRecipe, progress: Progress) -> _Found:
    tunings = [
        _tuning(Responses(stored), scale, recipe)
        for stored, _ in pool.each("Fitting tuning curves", progress)
    ]
    tuning = concatenate(
        [take(session.cells, kept) for session, kept in zip(tunings, pool.kept, strict=True)]
    )
    mapped = with_scatter(pool.cells, tuning, scale, recipe.radius)
    gradients, (axis, means, errors) = gradient_table(mapped, scale, recipe), pooled_means(tunings, pool.kept)
    grids, table = (
        frame_grids(mapped, axis, means[:, :-1], scale, recipe),
        pd.DataFrame(dict.fromkeys(_FIRST) | columns(mapped)),
    )
    return _Found(
        table,
        tuning,
        scale,
        gradients,
        grids,
        axis,
        means[:, -1],
        list(_findings(mapped, tunings, gradients, scale)),
        errors,
    )


def _columns(by: str | Sequence[str], sessions: list[Session]) -> list[str]:
    """Return the plain names in ``by``. A comma separates two, unless it is part of one column's title."""
    if not isinstance(by, str) or "," not in by:
        return factor_names(by)
    whole = (trials := opened(sessions[0]).trials) and plain_name(by) in trials.columns
    return factor_names(by if whole else by.split(","))


def _areas(pool: Pool, names: list[str], window: float | None, progress: Progress) -> Areas:
    """Return the pooled cells' responses to every combination of two columns that any session showed."""
    parts = [
        tuning_curves(stored, names, (0, window) if window else None, "rate").response[kept]
        for stored, kept in pool.each("Measuring response areas", progress)
    ]
    if len({tuple(part[name].dtype.kind == "U" for name in part.dims) for part in parts}) > 1:
        raise SettingsError(f"{names[1]} holds numbers in some sessions and text in others. Make them alike.")
    joined = xr.concat([part.drop_vars("cell") for part in parts], "cell", join="outer")
    across, up = (np.array(joined[name].to_numpy().tolist()) for name in joined.dims[1:])
    return Areas(columns=names, across=across, up=up, means=joined.to_numpy().astype(np.float32))


def _of_measure(pool: Pool, column: str, given: MapSettings, progress: Progress) -> _Found:
    """Return the map of a measure of the cells, in the form of a map of tuning.

    A cell's value stands in for its preferred value, and a cell counts as tuned if it has a value.
    """
    (table, values), recipe = measured_cells(pool, column, given, progress), recipe_of(given)
    known, unit = np.isfinite(values), quantity(column).unit
    scale = Scale(column, "linear", unit or "units")
    if given.scale or given.period:
        scale = choose_scale(column, values[known], given.scale, given.period)
    tuning = CellTuning.of_values(values, np.isfinite(scale.axis(values)))
    mapped, positions = (
        with_scatter(pool.cells, tuning, scale, recipe.radius),
        scale.axis(values[tuning.tuned]),
    )
    low, high = (0, 1) if np.isin(positions, (0, 1)).all() else np.percentile(positions, [2, 98])
    ends, curves = np.array([low, high if high > low else low + 1], float), np.full((len(values), 2), np.nan)
    grids = frame_grids(mapped, ends, np.stack([curves] * len(EDGES), axis=1), scale, recipe)
    return _Found(table, tuning, scale, gradient_table(mapped, scale, recipe), grids, ends, curves, [])


def recipe_of(given: MapSettings) -> MapRecipe:
    return MapRecipe(
        window=given.window,
        blur=given.blur,
        grid=given.grid,
        radius=given.radius,
        permutations=given.permutations,
        shuffle=given.shuffle,
        seed=given.seed,
    )


def _tuning(responses: Responses, scale: Scale, recipe: MapRecipe) -> Tuning:
    stored = responses.stored
    planes = [
        PlaneCells(band.clock, band.plane.traces, band.rows, stored.settings.sign) for band in responses.bands
    ]
    shown = ShownValues(str(stored.folder), responses.design, _trial_values(responses, scale.column))
    found = session_tuning(planes, shown, responses.kinetics, scale, recipe)
    return replace(found, cells=take(found.cells, responses.order), means=found.means[responses.order])


def _findings(
    mapped: MappedCells, tunings: list[Tuning], gradients: pd.DataFrame, scale: Scale
) -> Iterator[Finding]:
    for number, tuning in enumerate(tunings):
        yield from in_session(tuning.findings, number)
    if gradients.empty and mapped.cells.placed.any():
        yield analyses.no_gradient(FEWEST_CELLS)
    else:
        yield from analyses.preferences(mapped.tuning.at_limit[mapped.tuning.tuned])
    if mapped.cells.field.any():
        yield from analyses.slopes_over_fields(gradients)
    if scale.kind != "circular":
        yield from ranges_shown(np.array([tuning.values[[0, -1]] for tuning in tunings]), scale.column)


def _trial_values(responses: Responses, by: str) -> Array:
    """Return the number in the column ``by`` for each trial in use, and NaN for blank trials."""
    column, shown = responses.column(by), responses.design.codes >= 0
    try:
        values = zip(column.tolist(), shown, strict=True)
        return np.array([float(value) if played and value != "" else np.nan for value, played in values])
    except ValueError:
        raise SettingsError(
            f"The column {by} of {responses.stored.folder} holds text, and a map needs numbers. Add a column "
            "such as frequency_hz or azimuth_deg to the trials, and attach them again."
        ) from None
