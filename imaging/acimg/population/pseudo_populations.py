"""Pseudo-populations: cells of several sessions, as if they had been recorded together."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.checks.pooling import label_not_shared
from acimg.population.folds import runs_of
from acimg.population.inputs import DIMS, Labels, Responses, as_labelled, has_label, per_trial

CELL_COLUMNS = "session", "roi"


def pool(sessions: Sequence[Responses], labels: str | Sequence[Labels]) -> xr.DataArray:
    """Return a pseudo-population: the cells of several sessions, as if they had been recorded together.

    The trials of each label are paired across sessions in their order of time. Where a session has more of
    them than another, an evenly spaced subset is used. A label that some session lacks is left out with a
    warning. Other trial columns are kept only if the paired trials agree in them.

    Parameters
    ----------
    sessions : sequence of array_like
        Each session's responses, with shape (cell, trial) or (cell, trial, time). All must have the same
        times.
    labels : str, sequence of str, or sequence of array_like
        The trial column or columns to pair by. For plain arrays, give each session's labels, which become the
        column ``label``.

    Returns
    -------
    xarray.DataArray
        Shape (cell, trial, time). The cells are numbered anew, and the coordinates ``session`` and ``roi``
        say where each came from.

    Examples
    --------
    >>> first, second = np.ones((3, 8)), np.ones((2, 6))
    >>> pooled = population.pool([first, second], [["a", "b"] * 4, ["b", "a"] * 3])
    >>> pooled.shape, pooled.session.values
    ((5, 6, 1), array([0, 0, 0, 1, 1]))
    """
    arrays, names = (
        [as_labelled(session) for session in sessions],
        [labels] if isinstance(labels, str) else list(labels),
    )
    if not arrays or not names or (not isinstance(names[0], str) and len(names) != len(arrays)):
        raise SettingsError("Pass a list of sessions, with the name of a column or with the labels of each.")
    if not isinstance(names[0], str):
        arrays = [
            a.assign_coords(label=("trial", per_trial(a, session_labels)))
            for a, session_labels in zip(arrays, names, strict=True)
        ]
        names = ["label"]
    times = arrays[0]["time"].to_numpy()
    if any(a.sizes["time"] != len(times) or not np.allclose(a["time"], times, atol=1e-6) for a in arrays):
        raise AcimgError(
            "The sessions have different times. Give responses() the same window and step for each."
        )
    groups = [_groups(array, names) for array in arrays]
    shared = [label for label in groups[0] if all(label in rows_by_label for rows_by_label in groups)]
    if not shared:
        raise AcimgError("The sessions have no label in common. Name their stimuli alike.")
    if lacking := [label for rows_by_label in groups for label in rows_by_label if label not in shared]:
        warnings.warn(label_not_shared(lacking[0]).text, stacklevel=2)
    # Spread evenly, or the commoner label would come from early in a session, and drift would tell it.
    sizes = [min(len(rows_by_label[label]) for rows_by_label in groups) for label in shared]
    rows = [
        np.concatenate(
            [
                rows_by_label[label][(2 * np.arange(n) + 1) * len(rows_by_label[label]) // (2 * n)]
                for label, n in zip(shared, sizes, strict=True)
            ]
        )
        for rows_by_label in groups
    ]
    # The order is that of the session whose labels are most clumped, so that the tests allow for its drift.
    orders = [
        np.argsort(_onsets(array)[chosen], kind="stable") for array, chosen in zip(arrays, rows, strict=True)
    ]
    lead = int(np.argmin([runs_of(np.repeat(np.arange(len(sizes)), sizes)[order])[-1] for order in orders]))
    paired = [array.isel(trial=chosen[orders[lead]]) for array, chosen in zip(arrays, rows, strict=True)]
    kept = {"onset_s", *(str(name) for name in names), *(plain_name(str(name)) for name in names)}
    columns = {
        f"{name}_given" if name in CELL_COLUMNS else name: ("trial", column.to_numpy())
        for name, column in paired[lead].coords.items()
        if column.dims == ("trial",) and name != "trial" and (name in kept or _agree(paired, str(name)))
    }
    cells = {
        "session": ("cell", np.repeat(np.arange(len(arrays)), [array.sizes["cell"] for array in arrays])),
        "roi": ("cell", np.concatenate([array["cell"] for array in arrays])),
    }
    attrs = {
        k: v for k, v in arrays[0].attrs.items() if all(np.array_equal(a.attrs.get(k, ()), v) for a in arrays)
    }
    return xr.DataArray(
        np.concatenate(paired), {"time": times, **columns, **cells}, DIMS, arrays[0].name, attrs
    )


def _onsets(array: xr.DataArray) -> Array:
    return array["onset_s"].to_numpy() if "onset_s" in array.coords else np.arange(array.sizes["trial"])


def _groups(array: xr.DataArray, names: Sequence[Labels]) -> dict[object, Array]:
    """Return the rows of each label, or of each combination of labels, in the order of time."""
    columns, groups = [per_trial(array, name) for name in names], dict[object, list[int]]()
    labelled, labels = (
        np.all(list(map(has_label, columns)), axis=0),
        list(zip(*(column.tolist() for column in columns), strict=True)),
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
