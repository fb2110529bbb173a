"""``map_cells``: each cell's preferred value, the maps and gradients that follow, and their page."""

import os
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from acimg.analysis.maps.cell_tuning import PlaneCells, ShownValues, Tuning, session_tuning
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
from acimg.commands.map.settings import MapSettings
from acimg.figures.maps import FIGURES, FrameGrid, MapDrawing
from acimg.figures.pages import page_files, publish_analysis
from acimg.outcomes.cell_map import CellMap
from acimg.pipeline.grounds import grounds_of
from acimg.pipeline.pool import pool_cells
from acimg.pipeline.responses import Responses
from acimg.pipeline.sessions import opened
from acimg.result import Source, as_sessions
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = REPORT, DRAWING, "cells.csv", "gradients.csv", "grids.h5", *(f"{name}.svg" for name in FIGURES)
_FIRST = ["session", "roi", "y_um", "x_um", "tuned", "preferred"]
_OFTEN_AT_LIMIT = 0.4


def map_cells(
    results: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    by: str,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> CellMap:
    """Map the accepted cells' preferred value of the trial column ``by``.

    The settings of docs/maps.md may be given by name, and override the [map] section of the TOML file
    ``settings``. Finding no tuned cell is a result, and raises nothing.
    """
    given = command_settings(MapSettings, "map", values, settings)
    sessions, recipe = as_sessions(results), recipe_of(given)
    shown = np.concatenate([_trial_values(Responses(opened(session)), by) for session in sessions])
    scale = choose_scale(plain_name(by), np.nan_to_num(shown), given.scale, given.period)
    with open_output(out, "map", _FILES) as output:
        pool = pool_cells(sessions, given.tracks, "map")
        each = pool.each("Fitting tuning curves", progress or silent)
        tunings = [_tuning(Responses(stored), scale, recipe) for stored, _ in each]
        tuning = concatenate([take(own.cells, kept) for own, kept in zip(tunings, pool.kept, strict=True)])
        mapped = with_scatter(pool.cells, tuning, scale, recipe.radius)
        gradients = gradient_table(mapped, scale, recipe)
        axis, means = pooled_means(tunings, pool.kept)
        grids = frame_grids(mapped, axis, means[:, :-1], scale, recipe)
        table = pd.DataFrame(dict.fromkeys(_FIRST) | columns(mapped))
        warnings = pool.warnings + pool.place_warnings + _doubts(mapped, tunings, gradients, scale)
        drawn = [
            FrameGrid(**{own.name: grid[own.name].to_numpy() for own in fields(FrameGrid)}) for grid in grids
        ]
        slopes = {str(name): np.array(column.tolist()) for name, column in gradients.items()}
        drawing = MapDrawing(
            pool.cells, tuning, grounds_of(pool), slopes, drawn, scale, given.grid, axis, means[:, -1]
        )
        outcome = CellMap(output.folder, output.report, table, gradients, grids, warnings, drawing)
        used = {"by": scale.column} | given.model_dump() | {"scale": scale.kind}
        files = page_files(
            "map.html",
            drawing.figures(),
            title=f"Map: {drawing.quantity.preferred}",
            drawing=drawing,
            outcome=outcome,
            scale=scale,
            folders=pool.folders,
            settings=used,
        )
        arrays = {
            f"frame{n}": {str(k): v.values for k, v in grid.variables.items()} for n, grid in enumerate(grids)
        }
        files |= {
            "cells.csv": table,
            "gradients.csv": gradients,
            "grids.h5": hdf5_bytes(arrays),
            DRAWING: hdf5_bytes(drawing),
        }
        publish_analysis(output, files, pool.folders, pool.states, {"settings": used, "warnings": warnings})
    return outcome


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


def _doubts(mapped: MappedCells, tunings: list[Tuning], gradients: pd.DataFrame, scale: Scale) -> list[str]:
    doubts = [f"Session {n}: {text}" for n, tuning in enumerate(tunings) for text in tuning.warnings]
    if gradients.empty and mapped.cells.placed.any():
        doubts.append(f"No frame of reference has the {FEWEST_CELLS} tuned cells that a gradient needs.")
    elif (
        mapped.tuning.tuned.any()
        and (share := mapped.tuning.at_limit[mapped.tuning.tuned].mean()) > _OFTEN_AT_LIMIT
    ):
        doubts.append(
            f"{share:.0%} of the tuned cells prefer the lowest or highest value shown. They may prefer one "
            "beyond it, so slopes and scatter are too small."
        )
    if ((gradients.slope_low > 0) & (gradients.p > 0.2)).any() and mapped.cells.field.any():
        doubts.append(
            "A slope differs from zero by its interval, but not by the test, which looks within fields "
            "only. It rests on differences between fields: add fields, or see --shuffle."
        )
    ends = np.array([tuning.values[[0, -1]] for tuning in tunings])
    if scale.kind != "circular" and np.ptp(ends, axis=0).max() > 0.1 * np.ptp(ends):
        doubts.append(
            f"The sessions cover different ranges of {scale.column}, which alone sets their cells apart. "
            "Check that all use one unit."
        )
    return doubts


def _trial_values(responses: Responses, by: str) -> Array:
    """For each trial in use, and NaN for blanks."""
    column, shown = responses.column(by), responses.design.codes >= 0
    try:
        values = zip(column.tolist(), shown, strict=True)
        return np.array([float(value) if own and value != "" else np.nan for value, own in values])
    except ValueError:
        raise SettingsError(
            f"The column {by} of {responses.stored.folder} holds text, and a map needs numbers. Add a column "
            "such as frequency_hz or azimuth_deg to the trials, and attach them again."
        ) from None
