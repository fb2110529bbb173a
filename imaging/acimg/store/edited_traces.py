"""The traces of ROIs that edits have changed."""

import contextlib
from pathlib import Path

from acimg.base.files import atomic
from acimg.base.paths import UnreachableError
from acimg.stages.outputs import Measured
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import EDITS, STAGES


class TraceFiles:
    """Traces made after edits, one file per ROI. Where none can be written, they stay in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / STAGES / EDITS
        self._held: dict[str, Measured] = {}

    def get(self, name: str) -> Measured | None:
        if name not in self._held:
            with contextlib.suppress(OSError, UnreachableError):
                self._held[name] = read_hdf5(self._folder / name, Measured)
        return self._held.get(name)

    def put(self, name: str, values: Measured) -> None:
        self._held[name] = values
        with contextlib.suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            with atomic(self._folder / name) as temporary:
                write_hdf5(temporary, values)
