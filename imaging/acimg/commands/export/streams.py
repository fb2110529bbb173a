"""Ways to write a matrix of traces without holding all of it in memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from acimg.base.numerics import Array
from acimg.base.rows import Rows

_VALUES = 2**22  # that are held at a time


def write_npy(file: IO[bytes], values: Any) -> None:
    """Write ``Rows``, or an array without Python objects, in NumPy's .npy format."""
    if not isinstance(values, Rows):
        np.lib.format.write_array(file, np.asarray(values), allow_pickle=False)
        return
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f4", "fortran_order": False, "shape": values.shape}
    )
    for block in values.blocks():
        file.write(block.astype("<f4", copy=False).tobytes())


def by_frames(traces: Rows, scratch: Path) -> Iterator[Array]:
    """Yield the traces transposed, as consecutive blocks (frames, ROIs) of float32.

    Traces are stored, or computed, by ROI. So that each is read only once, a large matrix passes through a
    temporary file in the folder ``scratch``.
    """
    (rois, frames), size = traces.shape, max(_VALUES // traces.shape[1], 1)
    bands, step = range(0, rois, size), max(_VALUES // max(rois, 1), 1)
    with tempfile.SpooledTemporaryFile(4 * _VALUES, dir=str(scratch)) as file:
        for first in bands:
            file.write(traces[first : first + size].T.astype(np.float32, copy=False).tobytes())
        for start in range(0, frames, step):
            block = np.empty((min(step, frames - start), rois), np.float32)
            for first in bands:
                band = block[:, first : first + size]
                file.seek(4 * (first * frames + start * band.shape[1]))
                band[:] = np.frombuffer(file.read(band.nbytes), np.float32).reshape(band.shape)
            yield block


def chunk_shape(traces: Rows) -> tuple[int, int]:
    """Return the chunks for an HDF5 dataset (frames, ROIs) that ``fill_transposed`` will fill."""
    return min(traces.shape[1], 8192), min(len(traces), 32)


def fill_transposed(dataset: Any, traces: Rows) -> None:
    """Write the traces into an HDF5 dataset (frames, ROIs), one column of its chunks at a time."""
    size = dataset.chunks[1]
    for first in range(0, len(traces), size):
        dataset[:, first : first + size] = traces[first : first + size].T
