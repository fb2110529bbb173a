"""What ``widefield`` stores of one animal's cortex."""

from dataclasses import replace
from pathlib import Path

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError
from acimg.store.hdf5 import read_hdf5
from acimg.store.outputs import read_record

CORTEX = "widefield.h5"


def read_cortex(folder: Path) -> Cortex:
    used = read_record(folder, "widefield").get("settings", {})  # version 0.4 kept the sides here alone
    try:
        cortex = read_hdf5(folder / CORTEX, Cortex, folder=folder)
        return replace(cortex, anterior=used.get("anterior"), dorsal=used.get("dorsal"))
    except OSError:
        raise AcimgError(f"{folder / CORTEX} is missing or damaged. Run `acimg widefield` again.") from None
