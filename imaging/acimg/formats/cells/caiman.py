"""The HDF5 file that CaImAn's ``save`` writes."""

from pathlib import Path

import h5py
import numpy as np
from scipy import sparse

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.clocks import rate_told_to
from acimg.checks.light import dff_of_whole_light
from acimg.formats.cells.records import Foreign, ForeignPlane, weighted_footprint
from acimg.formats.movies.recording import Facts, check_frame_size, positive
from acimg.stages.segmentation.given import GivenRois


def read_caiman(path: Path, file: h5py.File) -> Foreign:
    """Its dF/F if it has any. Otherwise the noisy traces, on top of the usual level of their background."""
    estimates = file["estimates"]
    sizes = (_numbers(file, name) for name in ("dims", "estimates/dims", "params/data/dims"))
    if len(size := next((own for own in sizes if own is not None), np.zeros(0))) != 2:
        raise AcimgError(f"{path} holds volumes, or states no frame size. acimg imports single planes.")
    check_frame_size(shape := (int(size[0]), int(size[1])), path)
    matrix = _matrix(estimates["A"])
    matrix.check_format(full_check=True)
    x, y = np.divmod(matrix.indices, shape[0])  # its pixels run down the columns
    if matrix.shape[0] != shape[0] * shape[1]:
        raise ValueError
    columns = zip(*(np.split(own, matrix.indptr[1:-1]) for own in (y, x, matrix.data)), strict=True)
    found = {row: own for row, pixels in enumerate(columns) if (own := weighted_footprint(*pixels))}
    rows, good, dff = (
        np.array(list(found), int),
        _numbers(estimates, "idx_components"),
        _numbers(estimates, "F_dff"),
    )
    if dff is not None and len(dff) != matrix.shape[1]:  # it was computed for the accepted ones alone
        dff = None
    f = _fluorescence(path, estimates, matrix) if dff is None else 1 + dff
    image = _numbers(estimates, "Cn")
    plane = ForeignPlane(
        rois=GivenRois(
            list(found.values()), list(map(str, found)), None if good is None else np.isin(rows, good)
        ),
        shape=shape,
        raw=np.array([f[rows], np.zeros_like(f[rows])], np.float32),
        relative=dff is not None,
        images={"covariance": np.nan_to_num(image)} if image is not None and image.shape == shape else {},
    )
    fs = positive(_numbers(file, "params/data/fr"))
    findings = (dff_of_whole_light(), *([rate_told_to("CaImAn", fs)] if fs else []))
    return Foreign("CaImAn", [path], [plane], Facts(fs, findings=findings))


def _fluorescence(path: Path, estimates: h5py.Group, matrix: sparse.csc_array) -> Array:
    traces, rest, courses = (_numbers(estimates, name) for name in ("C", "YrA", "f"))
    maps = _matrix(own) if isinstance(own := estimates.get("b"), h5py.Group) else _numbers(estimates, "b")
    if traces is None or maps is None or courses is None or not courses.size:
        raise AcimgError(
            f"{path} has neither dF/F nor a background to take it from. Run detrend_df_f in CaImAn, and save "
            "again."
        )
    level = np.median((matrix.T @ maps) @ courses, axis=1) / np.maximum((matrix * matrix).sum(axis=0), 1e-30)
    return np.asarray(traces + (0 if rest is None else rest) + level[:, None])


def _matrix(item: h5py.Group | h5py.Dataset) -> sparse.csc_array:
    if isinstance(item, h5py.Dataset):
        return sparse.csc_array(item[()])
    return sparse.csc_array(
        tuple(item[name][()] for name in ("data", "indices", "indptr")), tuple(item["shape"][()])
    )


def _numbers(group: h5py.Group, name: str) -> Array | None:
    """Return a dataset's numbers, or None if it has none. CaImAn saves what it did not compute as text."""
    item = group.get(name)
    return np.asarray(item[()]) if isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" else None
