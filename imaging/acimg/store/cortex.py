"""What ``widefield`` stores of one animal's cortex."""

from pathlib import Path

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError
from acimg.base.records import values_of
from acimg.store.hdf5 import hdf5_bytes, read_hdf5
from acimg.store.outputs import read_record

CORTEX = "widefield.h5"


def read_cortex(folder: Path) -> Cortex:
    read_record(folder, "widefield")
    try:
        return read_hdf5(folder / CORTEX, Cortex, folder=folder)
    except OSError:
        raise AcimgError(f"{folder / CORTEX} is missing or damaged. Run `acimg widefield` again.") from None


def cortex_bytes(cortex: Cortex) -> bytes:
    return hdf5_bytes(values_of(cortex) | {"folder": None})
