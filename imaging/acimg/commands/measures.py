"""``measures``: one table of what each cell does."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.progress import Progress, silent
from acimg.pipeline.pooling.cell_measures import pooled_measures
from acimg.pipeline.pooling.pool import pool_cells
from acimg.result import ResultLike, as_sessions

if TYPE_CHECKING:
    import pandas as pd


def measures(
    results: ResultLike | Iterable[ResultLike],
    *,
    contrasts: Mapping[str, str] | None = None,
    conditions: str | None = None,
    animals: Sequence[str] | None = None,
    tracks: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """A row for each accepted cell of results with trials. docs/encoding.md explains the columns.

    ``contrasts`` gives sums of stimuli by name, as in {"chord": "ab - a - b"}. ``conditions`` names a column
    of the trials and two of its values, as in "state=running,still". ``animals`` has a name for each result.
    The pooling's warnings are in ``attrs["warnings"]``.
    """
    pool = pool_cells(sessions := as_sessions(results), tracks, "measure")
    if animals is not None and len(animals) != len(sessions):
        raise SettingsError(
            f"There are {len(sessions)} results, but {len(animals)} animals. Name one for each."
        )
    table = pooled_measures(pool, contrasts or {}, conditions, seed, progress or silent)
    if animals is not None:
        table["animal"] = np.array(animals)[table["session"].to_numpy()]
    table.attrs["warnings"] = pool.warnings
    return table
