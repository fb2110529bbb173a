"""``import``: another program's cells, or anyone's traces, as an acimg result."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import ArrayLike

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.paths import kept_path, raise_unless_damaged
from acimg.base.settings import Settings
from acimg.base.settings_files import make_settings
from acimg.figures.report.page import render_report
from acimg.formats.cells.arrays import ARRAYS, from_arrays
from acimg.formats.cells.caiman import read_caiman
from acimg.formats.cells.npz import read_npz
from acimg.formats.cells.nwb import read_nwb
from acimg.formats.cells.records import Foreign
from acimg.formats.cells.suite2p import read_suite2p
from acimg.formats.movies.sources import unreadable
from acimg.pipeline.behaviour.attaching import without_tables
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.responses.trials import without_frame
from acimg.pipeline.run.imported import check_settings, imported, imported_again
from acimg.pipeline.run.request import Request, as_before
from acimg.pipeline.run.reruns import earlier_run
from acimg.result import Result
from acimg.store.manifest import MANIFEST


def import_result(
    path: str | os.PathLike[str], out: str | os.PathLike[str] | None = None, **values: Any
) -> Result:
    """Return a result made from the cells and traces that another program found.

    The ROIs and their curation are kept. Rates are computed anew, and so is dF/F unless the file has it.
    docs/import-export.md says what is read from each format.

    Parameters
    ----------
    path : path
        A suite2p folder, an NWB file with a segmentation, CaImAn's HDF5 file, or an .npz file that acimg
        exported or that holds the arrays of ``from_traces``. With ``again=True`` it may be a result.
    out : path
        The result folder to write. It may be left out if ``path`` is a result.
    **values
        Settings of docs/settings.md that shape traces, such as ``fs`` in Hz, ``pixel_size`` in µm,
        ``indicator`` or ``neuropil_coefficient``, and those for trials and behaviour. With ``again=True``
        the import starts from the settings in its folder.

    Returns
    -------
    Result
        The imported result.

    Examples
    --------
    >>> acimg.import_result("suite2p", "imported.acimg")
    <acimg.Result: 22 cells, 640 frames at 8 Hz, in imported.acimg>
    """
    path = kept_path(path)
    is_result = (path / MANIFEST).is_file()
    if not path.exists():
        raise AcimgError(f"{path} does not exist. Check the name and the current folder.")
    if out is None and not is_result:
        raise SettingsError("An import needs a folder for its result. Name one with --out.")
    if is_result and not values.get("again"):
        raise SettingsError(f"{path} is an acimg result already. To change its settings, add --again.")
    request = _request(path, out, values)
    try:
        if is_result or out is None:
            return Result(imported_again(request, render_report))
        source = _read_file(path, request.given) if path.is_file() else read_suite2p(path)
        return Result(imported(source, kept_path(out), request, render_report))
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
    fs: float | None = None,
    dff: ArrayLike | None = None,
    f: ArrayLike | None = None,
    f_neuropil: ArrayLike | None = None,
    y: ArrayLike | None = None,
    x: ArrayLike | None = None,
    accepted: ArrayLike | None = None,
    **values: Any,
) -> Result:
    """Return a result made from arrays of traces, so that the analyses can run on any program's cells.

    Give either ``dff`` or ``f``. NaN, or a masked value, marks a gap in a trace. An xarray or pandas array
    may have time on either axis, if its labels say which. The traces are never copied as a whole.

    Parameters
    ----------
    out : path
        The result folder to write.
    fs : float
        The frame rate in Hz. It may be left out only with ``again=True``.
    dff : array_like, optional
        dF/F as a fraction, with shape (cells, frames). It is kept as it is.
    f, f_neuropil : array_like, optional
        The fluorescence of the cells, and optionally of their neuropil, with shape (cells, frames). dF/F is
        computed from them.
    y, x : array_like, optional
        The cells' centres with shape (cells,), in pixels of ``pixel_size`` µm. Without them, the cells are
        left out of maps and spatial statistics.
    accepted : array_like of bool, optional
        Shape (cells,): which rows count as cells. The default is all. Probabilities are refused.
    **values
        Settings of docs/settings.md for traces and trials, such as ``indicator`` or ``pixel_size``.
        ``trials`` may be a file or a DataFrame, and ``behaviour`` one or several of those. With
        ``again=True`` the other settings are those of the result in ``out``, and
        the arrays may be left out too.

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
    arrays = {"dff": dff, "f": f, "f_neuropil": f_neuropil, "y": y, "x": x, "accepted": accepted}
    request = _request(kept_path(out), out, values | {"fs": fs})
    if request.given.again and all(array is None for array in arrays.values()):
        return Result(imported_again(request, render_report))
    if request.given.fs is None:
        raise SettingsError("from_traces needs the frame rate. Give it with fs=.")
    source = from_arrays(arrays, _diameter(request.given, {}))
    return Result(imported(source, kept_path(out), request, render_report))


def _request(path: Path, out: str | os.PathLike[str] | None, values: dict[str, Any]) -> Request:
    values, frame = without_frame(values)
    values, tables = without_tables(values)
    request = Request(path, out, make_settings(values), {}, frame, tables)
    check_settings(request.given)
    if not request.given.again:
        return request
    earlier = earlier_run(path if out is None or (path / MANIFEST).is_file() else kept_path(out))
    if earlier and earlier.manifest["source"]:
        raise SettingsError(
            f"{earlier.folder} was made from a movie. Change its settings with `acimg process --again`."
        )
    return as_before(request)


def _diameter(given: Settings, stated: dict[str, Any]) -> float:
    """Return a cell's diameter in pixels. ``stated`` has a file's settings, which are checked here."""
    in_file = make_settings(stated)
    return given.cell_diameter / (given.pixel_size or in_file.pixel_size or ASSUMED_PIXEL_SIZE)


def _read_file(path: Path, given: Settings) -> Foreign:
    if path.suffix.lower() == ".npz":
        source = read_npz(path, partial(_diameter, given))
        if source.format == ARRAYS and not (source.facts.fs or given.fs):
            raise SettingsError(f"{path} has no array named fs. Give the frame rate with --fs.")
        return source
    neither = (
        f"{path} is not an NWB file, CaImAn's HDF5 or an .npz file. Pass one of those, or a suite2p folder."
    )
    if not h5py.is_hdf5(path):
        raise AcimgError(neither)
    try:
        with h5py.File(path, "r", locking=False) as file:
            if "estimates/A" in file:
                return read_caiman(path, file)
            if "nwb_version" in file.attrs or "nwb_version" in file:
                return read_nwb(path, file)
    except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise_unless_damaged(path, error)
        raise AcimgError(
            f"{path} is damaged, or its ROIs and traces do not fit together. Save it again."
        ) from None
    raise AcimgError(neither)
