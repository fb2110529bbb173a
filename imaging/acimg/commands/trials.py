"""``attach_trials``: give a finished result its trials."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.settings import TRIAL_SETTINGS, flag
from acimg.base.settings_files import make_settings
from acimg.figures.batch.page import follow_result
from acimg.figures.report.page import render_report
from acimg.pipeline.responses.trials import assemble, without_frame
from acimg.result import Result, ResultLike, folder_of, stored_of
from acimg.store.manifest import read_manifest
from acimg.store.results import timeline, with_trials
from acimg.store.stage_files import open_store
from acimg.store.trials import AXIAL, Trials, write_trials

if TYPE_CHECKING:
    import pandas as pd


def attach_trials(
    result: ResultLike,
    trials: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    *,
    settings: str | os.PathLike[str] | None = None,
    **values: Any,
) -> Result:
    """Return a result with a trial table attached, without processing the movie again.

    The table is stored in the result's folder, and replaces any earlier one with its options.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    trials : path or pandas.DataFrame, optional
        One row per trial, with ``onset_s`` in seconds from the first frame, ``stimulus``, and optionally
        ``duration_s``. docs/trials.md lists other columns and file formats. It may instead be named in
        ``settings``.
    settings : path, optional
        A TOML file of settings.
    **values
        The settings of docs/settings.md for trials, such as ``blank``, ``exclude`` or ``time_offset``.

    Returns
    -------
    Result
        The result with its trials.

    Examples
    --------
    >>> trials = acimg.attach_trials("day2.acimg", "trials.csv", exclude="onset_s < 6").trials
    >>> trials.onset_s[trials.excluded].tolist()
    [2.0, 5.0]
    """
    values, frame = without_frame(values | {"trials": trials})
    given = make_settings(values, settings)
    if other := sorted(
        name for name, value in values.items() if value is not None and name not in TRIAL_SETTINGS
    ):
        raise SettingsError(f"{flag(other[0])} is not about trials. Give it to `acimg process`.")
    read_manifest(folder := folder_of(result))
    with open_store(folder) as store:
        stored = stored_of(folder)
        if (data := assemble(given, stored.recording_times, stored.span, len(stored.planes), frame)) is None:
            raise SettingsError("No trial table was given.")
        if AXIAL in data.measures_named and not np.isfinite(timeline(stored).axial).any():
            raise SettingsError(f"{folder} has no axial trace to exclude trials by. Process its movie again.")
        if not Trials(data, timeline(stored)).stimulated.any():
            raise SettingsError(f"Every trial meets the condition {given.exclude!r}. Raise its limit.")
        write_trials(folder, data, stored.manifest)
        stored = with_trials(stored)
        store.replace_report(stored, render_report(stored))
    follow_result(stored)
    return Result(stored)
