"""``import``: another program's cells, or anyone's traces, as an acimg result."""

import os
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import ArrayLike

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.paths import kept_path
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
    """Return a result made from the cells and traces that another program found.

    The ROIs and their curation are kept. Rates are computed anew, and so is dF/F unless the file has it.
    docs/formats.md says what is read from each format.

    Parameters
    ----------
    path : path
        A suite2p folder, an NWB file with a segmentation, or CaImAn's HDF5 file.
    out : path
        The result folder to write.
    **values
        Settings of docs/settings.md that shape traces, such as ``fs`` in Hz, ``pixel_size`` in µm,
        ``indicator`` or ``neuropil_coefficient``.

    Returns
    -------
    Result
        The imported result.

    Examples
    --------
    >>> acimg.import_result("suite2p", "imported.acimg")
    <acimg.Result: 22 cells, 640 frames at 8 Hz, in imported.acimg>
    """
    given, path = import_settings(values), kept_path(path)
    try:
        source = _read_file(path) if path.is_file() else read_suite2p(path, given.model_fields_set)
        return Result(imported(source, kept_path(out), given, render_report))
    except OSError as error:
        raise unreadable(error) from None


def import_suite2p(folder: str | os.PathLike[str], out: str | os.PathLike[str], **values: Any) -> Result:
    """Return a result made from a suite2p folder, exactly as ``import_result`` does.

    No code from the folder's pickles is run.

    Parameters
    ----------
    folder : path
        The folder that suite2p wrote.
    out : path
        The result folder to write.
    **values
        Settings of docs/settings.md that shape traces, such as ``fs`` in Hz, ``pixel_size`` in µm,
        ``indicator`` or ``neuropil_coefficient``.

    Returns
    -------
    Result
        The imported result.

    Examples
    --------
    >>> acimg.import_suite2p("suite2p", "from_suite2p.acimg", indicator="GCaMP6f").fs
    8.0
    """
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
    """Return a result made from arrays of traces, so that the analyses can run on any program's cells.

    Give either ``dff`` or ``f``. NaN marks a gap in a trace.

    Parameters
    ----------
    out : path
        The result folder to write.
    fs : float
        The frame rate in Hz.
    dff : array_like, optional
        dF/F as a fraction, with shape (cells, frames). It is kept as it is.
    f, f_neuropil : array_like, optional
        The fluorescence of the cells, and optionally of their neuropil, with shape (cells, frames). dF/F is
        computed from them.
    y, x : array_like, optional
        The cells' centres with shape (cells,), in pixels of ``pixel_size`` µm. Without them, the cells are
        left out of maps and spatial statistics.
    accepted : array_like of bool, optional
        Shape (cells,): which rows count as cells. The default is all.
    **values
        Settings of docs/settings.md for traces and trials, such as ``indicator`` or ``pixel_size``.
        ``trials`` may be a file or a DataFrame.

    Returns
    -------
    Result
        The new result.

    Examples
    --------
    >>> dff = np.random.default_rng(0).normal(0, 0.05, (3, 300))
    >>> acimg.from_traces("mine.acimg", fs=30, dff=dff)
    <acimg.Result: 3 cells, 300 frames at 30 Hz, in mine.acimg>
    """
    if fs is None:
        raise SettingsError("from_traces needs the frame rate. Give it with fs=.")
    values, frame = without_frame(values | {"fs": fs})
    given = import_settings(values, TRIAL_SETTINGS)
    diameter = given.cell_diameter / (given.pixel_size or ASSUMED_PIXEL_SIZE)
    source = from_arrays(dff=dff, f=f, f_neuropil=f_neuropil, y=y, x=x, accepted=accepted, diameter=diameter)
    return Result(imported(source, kept_path(out), given, render_report, frame))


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
