"""``import``: another program's cells, or anyone's traces, as an acimg result."""

import os
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import ArrayLike

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.settings import TRIAL_SETTINGS
from acimg.figures.report.page import render_report
from acimg.formats.cells.arrays import from_arrays
from acimg.formats.cells.caiman import read_caiman
from acimg.formats.cells.nwb import read_nwb
from acimg.formats.cells.records import Foreign
from acimg.formats.cells.suite2p import read_suite2p
from acimg.formats.movies.sources import unreadable
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.responses.trials import without_frame
from acimg.pipeline.run.imported import import_settings, imported
from acimg.result import Result


def import_result(path: str | os.PathLike[str], out: str | os.PathLike[str], **values: Any) -> Result:
    """Turn a suite2p folder, an NWB file with a segmentation, or CaImAn's HDF5 into a result in ``out``.

    It keeps the ROIs and their curation. Rates are computed anew, and so is dF/F unless the file has it. The
    settings that shape them may be given by name, as may ``fs`` and ``pixel_size``.
    """
    given, path = import_settings(values), Path(path).expanduser()
    try:
        source = _read_file(path) if path.is_file() else read_suite2p(path, given.model_fields_set)
        return Result(imported(source, Path(out).expanduser(), given, render_report))
    except OSError as error:
        raise unreadable(error) from None


def import_suite2p(folder: str | os.PathLike[str], out: str | os.PathLike[str], **values: Any) -> Result:
    """``import_result`` for a suite2p folder. No code from its pickles is run."""
    return import_result(folder, out, **values)


def from_traces(
    out: str | os.PathLike[str],
    *,
    fs: float,
    dff: ArrayLike | None = None,
    f: ArrayLike | None = None,
    f_neuropil: ArrayLike | None = None,
    y: ArrayLike | None = None,
    x: ArrayLike | None = None,
    accepted: ArrayLike | None = None,
    **values: Any,
) -> Result:
    """Make a result in ``out`` from traces of the shape (cells, frames), with NaN for gaps.

    Give ``dff`` as a fraction, which is kept, or fluorescence ``f`` with any ``f_neuropil``. ``y`` and ``x``
    are in pixels of ``pixel_size`` µm; cells without them take no part in what needs places. The settings
    for traces and trials may be given by name.
    """
    if fs is None:
        raise SettingsError("from_traces needs the frame rate. Give it with fs=.")
    values, frame = without_frame(values | {"fs": fs})
    given = import_settings(values, TRIAL_SETTINGS)
    diameter = given.cell_diameter / (given.pixel_size or ASSUMED_PIXEL_SIZE)
    source = from_arrays(dff, f, f_neuropil, y, x, accepted, diameter)
    return Result(imported(source, Path(out).expanduser(), given, render_report, frame))


def _read_file(path: Path) -> Foreign:
    neither = f"{path} is neither an NWB file nor CaImAn's HDF5. Pass one of those, or a suite2p folder."
    if not h5py.is_hdf5(path):
        raise AcimgError(neither)
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "estimates/A" in file:
                return read_caiman(path, file)
            if "nwb_version" in file.attrs or "nwb_version" in file:
                return read_nwb(path, file)
    except (OSError, LookupError, TypeError, ValueError, AttributeError):
        raise AcimgError(
            f"{path} is damaged, or its ROIs and traces do not fit together. Save it again."
        ) from None
    raise AcimgError(neither)
