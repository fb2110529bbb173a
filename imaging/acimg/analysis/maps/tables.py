"""The gradients and grids of each frame of reference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from acimg.analysis.cells import Cells
from acimg.analysis.maps.cell_tuning import EDGES, CellTuning, Tuning
from acimg.analysis.maps.gradients import FEWEST_CELLS, FEWEST_UNITS, fit_gradient, gradient_p, local_scatter
from acimg.analysis.maps.grids import Grid
from acimg.analysis.maps.recipe import MapRecipe
from acimg.analysis.maps.scales import Scale
from acimg.analysis.responses.significance import LEVEL, adjusted
from acimg.base.numerics import Array
from acimg.base.records import take, values_of

_GRADIENT = [
    *("frame", "area", "cells", "slope", "slope_low", "slope_high", "unit"),
    *("direction_deg", "direction_low", "direction_high", "resampled", "p", "q"),
    *("scatter", "residual_sd", "y_um", "x_um"),
]
_MOST_VALUES = 64


@dataclass(frozen=True)
class MappedCells:
    """The rows of cells.csv."""

    cells: Cells
    tuning: CellTuning
    scatter: Array  # the interquartile range of the preferred values around a tuned cell, on the axis


def with_scatter(cells: Cells, tuning: CellTuning, scale: Scale, radius: float) -> MappedCells:
    """Return the cells with the scatter of preferred values within ``radius`` µm of each tuned one.

    Only cells of one animal are neighbours, since an error in aligning two would count as scatter.
    """
    scatter, places, axis = np.full(len(cells.roi), np.nan), cells.places, scale.axis(tuning.preferred)
    groups = pd.DataFrame({"frame": cells.frame, "animal": "" if cells.animal is None else cells.animal})
    for rows in groups[tuning.tuned & cells.placed].groupby(["frame", "animal"]).groups.values():
        scatter[rows] = local_scatter(places[rows], axis[rows], scale, radius)
    return MappedCells(cells, tuning, scatter)


def gradient_table(mapped: MappedCells, scale: Scale, recipe: MapRecipe) -> pd.DataFrame:
    """Return the gradient of each frame of reference, and of each of its areas if it has several.

    Areas get their own rows because gradients reverse at their borders.
    """
    rows, cells = [], mapped.cells
    areas = np.full(len(cells.roi), "") if cells.area is None else cells.area
    for frame in np.unique(cells.frame[cells.placed]).tolist():
        tuned = mapped.tuning.tuned & (cells.frame == frame)
        names = np.unique(areas[tuned]).tolist()
        parts = {"": tuned} | {name: tuned & (areas == name) for name in names if name}
        for area, chosen in ({names[0]: tuned} if len(names) == 1 else parts).items():
            if chosen.sum() >= FEWEST_CELLS:
                rows.append({"frame": frame, "area": area} | _gradient(take(mapped, chosen), scale, recipe))
    table = pd.DataFrame(rows, columns=_GRADIENT)
    return table.assign(q=adjusted(table["p"].to_numpy(float)))


def _gradient(mapped: MappedCells, scale: Scale, recipe: MapRecipe) -> dict[str, object]:
    cells, scatter = mapped.cells, mapped.scatter
    places, axis = cells.places / 1000, scale.axis(mapped.tuning.preferred)
    choices = {
        "animals": cells.frame if cells.animal is None else cells.animal,
        "fields": cells.session,
        "cells": np.arange(len(axis)),
    }
    unit = next(name for name, units in choices.items() if len(np.unique(units)) >= FEWEST_UNITS)
    strata = choices["animals"] if recipe.shuffle == "animals" else cells.field
    fit = values_of(fit_gradient(places, axis, choices[unit], scale))
    p = gradient_p(places, axis, strata, scale, recipe.permutations, recipe.seed)
    if scale.kind == "circular" and p > LEVEL:  # among many slopes, one fits any angles snugly
        fit |= {name: np.nan for name in fit if name.endswith(("_low", "_high"))}
    return {
        **fit,
        "cells": len(axis),
        "unit": f"{scale.unit} per mm",
        "resampled": unit,
        "p": p,
        "scatter": pd.Series(scatter).median() if np.isfinite(scatter).any() else np.nan,
    }


def pooled_means(tunings: list[Tuning], kept: list[Array]) -> tuple[Array, Array, Array]:
    """Return the values that the sessions showed, on the axis, and the ``kept`` cells' means and errors.

    The means are (cells, windows, values), with NaN where a session did not show a value. The errors are
    (cells, values), for the last of those windows.
    """
    counts = pd.Series(np.concatenate([tuning.values for tuning in tunings])).round(6).value_counts()
    values = np.sort(counts.index[:_MOST_VALUES])
    means = [
        np.where(
            np.abs(distance := values[:, None] - tuning.values).min(axis=1) < 1e-5,
            np.concatenate([tuning.means, tuning.errors[:, None]], axis=1)[rows][
                ..., np.abs(distance).argmin(axis=1)
            ],
            np.nan,
        )
        for tuning, rows in zip(tunings, kept, strict=True)
    ]
    joined = np.concatenate(means)
    return values, joined[:, :-1], joined[:, -1]


def frame_grids(
    mapped: MappedCells, values: Array, means: Array, scale: Scale, recipe: MapRecipe
) -> list[xr.Dataset]:
    grids, cells, every = [], mapped.cells, mapped.cells.places
    for frame in np.unique(cells.frame[cells.placed]):
        own = cells.frame == frame
        grid, tuned = Grid.over(every[own], recipe.grid), own & mapped.tuning.tuned
        smooth = grid.smoothed(every[tuned], scale.axis(mapped.tuning.preferred[tuned]), scale, recipe.blur)
        responses = np.moveaxis(grid.means(every[own], means[own]), (0, 1), (2, 3))
        arrays = {
            "preferred": (("y_um", "x_um"), scale.value(smooth)),
            "cells": (("y_um", "x_um"), grid.sums(every[own], np.ones(own.sum())).astype(int)),
            "response": (("window", "value", "y_um", "x_um"), responses.astype(np.float32)),
        }
        shown = np.array([float(f"{value:.6g}") for value in scale.value(values)])
        axes = {"window": list(EDGES), "value": shown, "y_um": grid.centres(0), "x_um": grid.centres(1)}
        grids.append(xr.Dataset(arrays, axes))
    return grids
