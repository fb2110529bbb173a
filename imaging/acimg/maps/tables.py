"""The gradients and grids of each frame of reference."""

import numpy as np
import pandas as pd
import xarray as xr

from acimg._numeric import Array
from acimg.maps.gradients import FEWEST_CELLS, FEWEST_UNITS, fit_gradient, gradient_p, local_scatter
from acimg.maps.grids import Grid
from acimg.maps.scales import Scale
from acimg.maps.sessions import EDGES, Tuning
from acimg.maps.settings import MapSettings
from acimg.placing.pooled import frame_places
from acimg.responses.testing import adjusted

_GRADIENT = [
    *("frame", "area", "cells", "slope", "slope_low", "slope_high", "unit"),
    *("direction_deg", "direction_low", "direction_high", "resampled", "p", "q"),
    *("scatter", "residual_sd", "y_um", "x_um"),
]
_MOST_VALUES = 64


def scatter_column(cells: dict[str, Array], scale: Scale, radius: float) -> Array:
    """Within one animal, since what misaligns two would count as scatter."""
    scatter, places, axis = (
        np.full(len(cells["roi"]), np.nan),
        frame_places(cells),
        scale.axis(cells["preferred"]),
    )
    groups = pd.DataFrame({"frame": cells["frame"], "animal": cells.get("animal", "")})[cells["tuned"]]
    for rows in groups.groupby(["frame", "animal"]).groups.values():
        scatter[rows] = local_scatter(places[rows], axis[rows], scale, radius)
    return scatter


def gradient_table(cells: dict[str, Array], scale: Scale, settings: MapSettings) -> pd.DataFrame:
    """A row per frame, and per area if it has several, since gradients reverse at borders."""
    rows, areas = [], cells.get("area", np.full(len(cells["roi"]), ""))
    for frame in np.unique(cells["frame"]).tolist():
        own = cells["tuned"] & (cells["frame"] == frame)
        names = np.unique(areas[own]).tolist()
        parts = {"": own} | {name: own & (areas == name) for name in names if name}
        for area, chosen in ({names[0]: own} if len(names) == 1 else parts).items():
            if chosen.sum() >= FEWEST_CELLS:
                some = {name: column[chosen] for name, column in cells.items()}
                rows.append({"frame": frame, "area": area} | _gradient(some, scale, settings))
    table = pd.DataFrame(rows, columns=_GRADIENT)
    return table.assign(q=adjusted(table["p"].to_numpy(float)))


def _gradient(cells: dict[str, Array], scale: Scale, settings: MapSettings) -> dict[str, object]:
    places, axis = frame_places(cells) / 1000, scale.axis(cells["preferred"])
    choices = {
        "animals": cells.get("animal", cells["frame"]),
        "fields": cells["session"],
        "cells": np.arange(len(axis)),
    }
    unit = next(name for name, units in choices.items() if len(np.unique(units)) >= FEWEST_UNITS)
    strata = choices["animals"] if settings.shuffle == "animals" else cells["field"]
    return {
        **fit_gradient(places, axis, choices[unit], scale),
        "cells": len(axis),
        "unit": f"{scale.unit} per mm",
        "resampled": unit,
        "p": gradient_p(places, axis, strata, scale, settings.permutations, settings.seed),
        "scatter": pd.Series(cells["scatter"]).median() if np.isfinite(cells["scatter"]).any() else np.nan,
    }


def pooled_means(tunings: list[Tuning], kept: list[Array]) -> tuple[Array, Array]:
    """The values of all sessions on the axis, and (cells, onset and offset, values) of their responses."""
    counts = pd.Series(np.concatenate([tuning.values for tuning in tunings])).round(6).value_counts()
    values = np.sort(counts.index[:_MOST_VALUES])
    means = [
        np.where(
            np.abs(distance := values[:, None] - tuning.values).min(axis=1) < 1e-5,
            tuning.means[own][..., np.abs(distance).argmin(axis=1)],
            np.nan,
        )
        for tuning, own in zip(tunings, kept, strict=True)
    ]
    return values, np.concatenate(means)


def frame_grids(
    cells: dict[str, Array], values: Array, means: Array, scale: Scale, settings: MapSettings
) -> list[xr.Dataset]:
    grids, every = [], frame_places(cells)
    for frame in np.unique(cells["frame"]):
        own = cells["frame"] == frame
        grid, tuned = Grid.over(every[own], settings.grid), own & cells["tuned"]
        smooth = grid.smoothed(every[tuned], scale.axis(cells["preferred"][tuned]), scale, settings.blur)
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
