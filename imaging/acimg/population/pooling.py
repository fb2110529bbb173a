"""Pseudo-populations: cells of several sessions, as if they had been recorded together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from acimg._numeric import Array
from acimg.errors import AcimgError, SettingsError
from acimg.population.folds import runs_of
from acimg.population.inputs import DIMS, Labels, Responses, as_labelled, has_label, per_trial


def pool(sessions: Sequence[Responses], labels: str | Sequence[Labels]) -> xr.DataArray:
    """Join the sessions' cells, by pairing the first trial of each label with the first, and so on.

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
    keys = [_keys(array, names) for array in arrays]
    # The order is that of the session whose labels are most clumped, so that the tests allow for its drift.
    lead = int(
        np.argmin(
            [
                runs_of(pd.factorize(pd.Series([own[:-1] for own in key.index]))[0])[-1] / len(key)
                for key in keys
            ]
        )
    )
    shared = keys[lead].index[np.all([keys[lead].index.isin(key.index) for key in keys], axis=0)]
    if shared.empty:
        raise AcimgError("The sessions have no label in common. Name their stimuli alike.")
    paired = [array.isel(trial=key[shared].to_numpy()) for array, key in zip(arrays, keys, strict=True)]
    columns = {
        name: ("trial", own.to_numpy())
        for name, own in paired[lead].coords.items()
        if own.dims == ("trial",) and name != "trial" and (name == "onset_s" or _agree(paired, str(name)))
    }
    cells = {
        "session": ("cell", np.repeat(np.arange(len(arrays)), [array.sizes["cell"] for array in arrays])),
        "roi": ("cell", np.concatenate([array["cell"] for array in arrays])),
    }
    return xr.DataArray(np.concatenate(paired), {"time": times, **columns, **cells}, DIMS, arrays[0].name)


def _keys(array: xr.DataArray, names: Sequence[Labels]) -> "pd.Series[int]":
    """Each trial's row, by its labels and its number among the trials that share them."""
    table = pd.DataFrame({number: per_trial(array, name) for number, name in enumerate(names)})
    table = (
        table.iloc[np.argsort(array["onset_s"].to_numpy(), kind="stable")]
        if "onset_s" in array.coords
        else table
    )
    table = table[np.all([has_label(column.to_numpy()) for _, column in table.items()], axis=0)]
    if table.empty:
        raise AcimgError("A session has no trial with a label. Leave it out.")
    repeat = table.groupby(list(table.columns)).cumcount()
    return pd.Series(table.index, pd.MultiIndex.from_frame(table.assign(repeat=repeat)))


def _agree(arrays: list[xr.DataArray], name: str) -> bool:
    if any(name not in array.coords for array in arrays):
        return False
    columns: list[Array] = [array[name].to_numpy() for array in arrays]
    return all(pd.Series(column).equals(pd.Series(columns[0])) for column in columns)
