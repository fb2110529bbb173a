"""Map a number that each cell has: one of its measures, or a column of the user's."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base import numbers
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.progress import Progress
from acimg.base.records import columns
from acimg.commands.map.settings import MapSettings
from acimg.formats.tables.columns import typed_columns
from acimg.formats.tables.sheets import read_sheet
from acimg.pipeline.pooling.cell_measures import pooled_measures
from acimg.pipeline.pooling.pool import Pool

_NEEDS = {
    "contrast": "Give it with --contrast",
    "modulation": "Name two conditions with --conditions",
    "excited": "It needs blank trials, or --conditions",
    "inhibited": "It needs blank trials, or --conditions",
    "onset_offset_index": "It needs stimuli with a duration_s of 0.25 s or more",
    "best_level_db": "The trials need a column level_db",
    "monotonicity": "The trials need a column level_db",
    "ramp_asymmetry": "The trials need a column ramp, with up and down",
}


def measured_cells(
    pool: Pool, column: str, given: MapSettings, progress: Progress
) -> tuple[pd.DataFrame, Array]:
    """Return the table of the pooled cells and their values in ``column``, which are NaN where missing."""
    if given.values:
        table = pd.DataFrame(columns(pool.cells))
        table[column] = _given(user_path(given.values), column, pool)
    else:
        contrasts = {"contrast": given.contrast} if given.contrast else {}
        table = pooled_measures(pool, contrasts, given.conditions, given.seed, progress)
    if column not in table:
        raise SettingsError(f"These results have no {column}. {_NEEDS.get(column, 'Check the trials')}.")
    if not np.isfinite(values := table[column].to_numpy(float, na_value=np.nan)).any():
        raise AcimgError(f"No cell has a value of {column}, so there is nothing to map.")
    return table, values


def _given(path: Path, column: str, pool: Pool) -> Array:
    needed = {"roi", column} | ({"session"} if len(pool.sessions) > 1 else set())
    if (
        sheet := read_sheet(path, "table of cells", lambda names: needed <= set(names))
    ) is None or not sheet.rows:
        raise AcimgError(
            f"{path} needs a header row with {', '.join(sorted(needed))}, and a row for each cell."
        )
    found = typed_columns(sheet, path, required=("roi", "session")).columns
    if (values := found[column]).dtype.kind == "U":
        if other := set(words := np.char.lower(values).tolist()) - {"true", "false", ""}:
            odd = max(other, key=lambda word: (numbers.parse(word, ".") is None, word))
            raise AcimgError(f"In {path}, {column} holds {odd!r}. A map needs numbers, or true and false.")
        values = np.array([{"true": 1, "false": 0}.get(word, np.nan) for word in words])
    keys = list(zip(found.get("session", np.zeros(len(values))).tolist(), found["roi"].tolist(), strict=True))
    if len(known := dict(zip(keys, values.tolist(), strict=True))) < len(keys):
        raise AcimgError(f"{path} lists a cell twice. Give each session and roi one row.")
    return np.array(
        [
            known.get(key, np.nan)
            for key in zip(pool.cells.session.tolist(), pool.cells.roi.tolist(), strict=True)
        ],
        float,
    )
