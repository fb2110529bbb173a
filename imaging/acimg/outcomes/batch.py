"""Open the folder of a batch."""

from pathlib import Path

import pandas as pd

from acimg.formats.tables.spreadsheets import read_csv
from acimg.outcomes.common import opening


def load_batch(folder: Path) -> pd.DataFrame:
    with opening(folder, "batch"):
        return read_csv(
            folder / "summary.csv", ("recording", "message", "outliers", "warnings", "result", "codes")
        )
