"""``measures``: one table of what each cell does."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.files import atomic, unwritable
from acimg.base.paths import user_path
from acimg.base.progress import Progress, silent
from acimg.checks.stored import as_json
from acimg.formats.tables.spreadsheets import csv_bytes
from acimg.pipeline.pooling.cell_measures import pooled_measures
from acimg.pipeline.pooling.pool import pool_cells
from acimg.result import ResultLike, as_sessions

if TYPE_CHECKING:
    import pandas as pd

_HEADER = b"session,roi,plane,y_um,x_um,z_um,field,"


def measures(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str] | None = None,
    *,
    contrasts: Mapping[str, str] | None = None,
    conditions: str | None = None,
    animals: Sequence[str] | None = None,
    tracks: str | None = None,
    once_per_group: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """Return a table with each accepted cell's place, responsiveness, latency and other measures.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more results with trials, or their folders.
    out : path, optional
        A .csv file to write the table to. An existing file is replaced only if it is such a table.
    contrasts : mapping of str to str, optional
        Named weighted sums of the responses to stimuli, such as ``{"chord": "ab - a - b"}``.
    conditions : str, optional
        A trial column and two of its values to compare, such as "state=running,still".
    animals : sequence of str, optional
        The animal of each result. The default comes from ``align``.
    tracks : str, optional
        Outputs of ``track``, separated by commas. A cell that was imaged on several days then counts once.
    once_per_group : bool
        For processes and spines: whether each axon or dendrite counts once, by its clearest ROI.
    seed : int
        The seed of the random numbers.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.

    Returns
    -------
    pandas.DataFrame
        One row per cell, with its ``session`` and ``roi``. docs/encoding.md explains the other columns.
        Warnings about the pooling are in ``attrs["warnings"]``.

    Examples
    --------
    >>> table = acimg.measures("session.acimg")
    >>> table[["roi", "responsive", "best_stimulus", "latency_s"]].shape
    (22, 4)
    """
    path = None if out is None else _writable(user_path(out))
    pool = pool_cells(sessions := as_sessions(results), tracks, "measure", once_per_group=once_per_group)
    if animals is not None and len(animals) != len(sessions):
        raise SettingsError(
            f"There are {len(sessions)} results, but {len(animals)} animals. Name one for each."
        )
    table = pooled_measures(pool, contrasts or {}, conditions, seed, progress or silent)
    if animals is not None:
        table["animal"] = np.array(animals)[table["session"].to_numpy()]
    table.attrs.update(as_json(pool.findings).items())
    if path is not None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path.absolute()) as temporary:
                temporary.write_bytes(csv_bytes(table))
        except OSError as error:
            raise unwritable(path, error, "Choose another place.") from None
    return table


def _writable(path: Path) -> Path:
    """Return the path, or raise an error if the table must not be written there."""
    if path.suffix.lower() != ".csv" or path.is_dir():
        raise SettingsError(
            f"The measures are one table, which cannot be {path}. Name a .csv file with --out."
        )
    if path.exists():
        with path.open("rb") as file:
            header = file.readline(10_000).removeprefix(b"\xef\xbb\xbf")
        if header and not (header.startswith(_HEADER) and b",best_stimulus" in header):
            raise AcimgError(
                f"{path} exists, and is no table of measures. Choose another name, or remove it."
            )
    return path
