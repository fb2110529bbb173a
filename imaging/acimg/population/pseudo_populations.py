"""Pseudo-populations: cells of several sessions, as if they had been recorded together."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.population.folds import runs_of
from acimg.population.inputs import DIMS, Labels, Responses, as_labelled, has_label, per_trial

CELL_COLUMNS = "session", "roi"


def pool(sessions: Sequence[Responses], labels: str | Sequence[Labels]) -> xr.DataArray:
    """Join the sessions' cells, by pairing the trials of each label in their order.

    ``labels`` names one column or several. For plain arrays it holds each session's labels, which become
    the column ``label``. Trials without a partner in every session are left out, and so are columns in
    which partners differ. Cells are numbered anew, and gain the coordinates ``session`` and ``roi``.
    """
    arrays, names = (
        [as_labelled(session) for session in sessions],
        [labels] if isinstance(labels, str) else list(labels),
    )
    if not arrays or not names or (not isinstance(names[0], str) and len(names) != len(arrays)):
        raise SettingsError("Pass a list of sessions, with the name of a column or with the labels of each.")
    if not isinstance(names[0], str):
        arrays = [
            a.assign_coords(label=("trial", per_trial(a, own))) for a, own in zip(arrays, names, strict=True)
        ]
        names = ["label"]
    times = arrays[0]["time"].to_numpy()
    if any(a.sizes["time"] != len(times) or not np.allclose(a["time"], times, atol=1e-6) for a in arrays):
        raise AcimgError(
            "The sessions have different times. Give responses() the same window and step for each."
        )
    groups = [_groups(array, names) for array in arrays]
    shared = [label for label in groups[0] if all(label in own for own in groups)]
    if not shared:
        raise AcimgError("The sessions have no label in common. Name their stimuli alike.")
    if lacking := [label for own in groups for label in own if label not in shared]:
        warnings.warn(
            f"Not all sessions have the label {lacking[0]}. Such trials are left out.", stacklevel=2
        )
    # Spread evenly, or the commoner label would come from early in a session, and drift would tell it.
    sizes = [min(len(own[label]) for own in groups) for label in shared]
    rows = [
        np.concatenate(
            [
                own[label][(2 * np.arange(n) + 1) * len(own[label]) // (2 * n)]
                for label, n in zip(shared, sizes, strict=True)
            ]
        )
        for own in groups
    ]
    # The order is that of the session whose labels are most clumped, so that the tests allow for its drift.
    orders = [np.argsort(_onsets(array)[own], kind="stable") for array, own in zip(arrays, rows, strict=True)]
    lead = int(np.argmin([runs_of(np.repeat(np.arange(len(sizes)), sizes)[order])[-1] for order in orders]))
    paired = [array.isel(trial=own[orders[lead]]) for array, own in zip(arrays, rows, strict=True)]
    kept = {"onset_s", *(str(name) for name in names), *(plain_name(str(name)) for name in names)}
    columns = {
        f"{name}_given" if name in CELL_COLUMNS else name: ("trial", own.to_numpy())
        for name, own in paired[lead].coords.items()
        if own.dims == ("trial",) and name != "trial" and (name in kept or _agree(paired, str(name)))
    }
    cells = {
        "session": ("cell", np.repeat(np.arange(len(arrays)), [array.sizes["cell"] for array in arrays])),
        "roi": ("cell", np.concatenate([array["cell"] for array in arrays])),
    }
    return xr.DataArray(np.concatenate(paired), {"time": times, **columns, **cells}, DIMS, arrays[0].name)


def _onsets(array: xr.DataArray) -> Array:
    return array["onset_s"].to_numpy() if "onset_s" in array.coords else np.arange(array.sizes["trial"])


def _groups(array: xr.DataArray, names: Sequence[Labels]) -> dict[object, Array]:
    """The rows of each label, or combination of labels, in the order of time."""
    columns, groups = [per_trial(array, name) for name in names], dict[object, list[int]]()
    labelled, labels = (
        np.all(list(map(has_label, columns)), axis=0),
        list(zip(*(own.tolist() for own in columns), strict=True)),
    )
    for row in np.argsort(_onsets(array), kind="stable").tolist():
        if labelled[row]:
            groups.setdefault(labels[row] if len(names) > 1 else labels[row][0], []).append(row)
    return {label: np.array(rows) for label, rows in groups.items()}


def _agree(arrays: list[xr.DataArray], name: str) -> bool:
    if any(name not in array.coords for array in arrays):
        return False
    columns: list[Array] = [array[name].to_numpy() for array in arrays]
    return all(pd.Series(column).equals(pd.Series(columns[0])) for column in columns)
