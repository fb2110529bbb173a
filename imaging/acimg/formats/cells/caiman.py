"""The HDF5 file that CaImAn's ``save`` writes, and the rules that hold for its NWB files too."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.checks.clocks import rate_told_to
from acimg.checks.light import dff_of_whole_light, size_of_dff
from acimg.formats.cells.arrays import usual_peak
from acimg.formats.cells.records import Foreign, ForeignPlane, weighted_footprint
from acimg.formats.movies.recording import Facts, check_frame_size, positive
from acimg.stages.segmentation.given import GivenRois


def read_caiman(path: Path, file: h5py.File) -> Foreign:
    """Return the components with their dF/F, or else with their noisy traces on top of their background."""
    estimates = file["estimates"]
    sizes = (_numbers(file, name) for name in ("dims", "estimates/dims", "params/data/dims"))
    if len(size := next((stated for stated in sizes if stated is not None), np.zeros(0))) != 2:
        raise AcimgError(f"{path} holds volumes, or states no frame size. acimg imports single planes.")
    check_frame_size(shape := (int(size[0]), int(size[1])), path)
    matrix = _matrix(estimates["A"])
    matrix.check_format(full_check=True)
    x, y = np.divmod(matrix.indices, shape[0])  # its pixels run down the columns
    if matrix.shape[0] != shape[0] * shape[1]:
        raise ValueError
    columns = zip(*(np.split(part, matrix.indptr[1:-1]) for part in (y, x, matrix.data)), strict=True)
    found = {row: made for row, pixels in enumerate(columns) if (made := weighted_footprint(*pixels))}
    rows = np.array(list(found), int)
    lists = (_numbers(estimates, name) for name in ("idx_components", "accepted_list", "rejected_list"))
    accepted = verdicts(len(rows), *(None if listed is None else np.isin(rows, listed) for listed in lists))
    f, relative = _traces(path, estimates, matrix)
    image = _numbers(estimates, "Cn")
    plane = ForeignPlane(
        rois=GivenRois(list(found.values()), list(map(str, found)), accepted),
        shape=shape,
        f=Rows.of(f[rows]),
        relative=relative,
        images={"covariance": np.nan_to_num(image)} if image is not None and image.shape == shape else {},
    )
    fs = positive(_numbers(file, "params/data/fr"))
    findings = (dff_of_whole_light(), *([rate_told_to("CaImAn", fs)] if fs else []))
    return Foreign("CaImAn", [path], [plane], Facts(fs, findings=findings))


def verdicts(count: int, passed: Array | None, accepted: Array | None, rejected: Array | None) -> Array:
    """Return which components are cells: those that ``passed`` CaImAn's tests, unless a person decided.

    ``accepted`` and ``rejected`` are the lists of its viewer. Each is a mask, or None if it was not saved.
    """
    cells = np.ones(count, bool) if passed is None else passed
    cells = cells if accepted is None else cells | accepted
    return cells if rejected is None else cells & ~rejected


def background_levels(footprints: Any, maps: Any, courses: Array) -> Array:
    """Return the usual level of the background under each component, in the unit of its trace.

    ``footprints`` is (pixels, components), ``maps`` is (pixels, backgrounds), and ``courses`` is
    (backgrounds, frames).
    """
    shares = footprints.T @ maps
    shares = shares.toarray() if sparse.issparse(shares) else shares
    levels = np.array([np.median(share @ courses) for share in shares])
    return np.asarray(levels / np.maximum((footprints * footprints).sum(axis=0), 1e-30))


def no_background(path: object) -> AcimgError:
    return AcimgError(
        f"{path} has no background, so its cells have no resting light to divide by. CaImAn's F_dff is then "
        "F - F0 in counts, and not dF/F. Run CaImAn with a background (nb of 1 or more), or scale the traces "
        "yourself and pass them to acimg.from_traces."
    )


def _traces(path: Path, estimates: h5py.Group, matrix: sparse.csc_array) -> tuple[Array, bool]:
    """Return 1 + dF/F and True if CaImAn computed a true dF/F, or else the fluorescence and False."""
    dff, traces, rest, courses, constant = (
        _numbers(estimates, name) for name in ("F_dff", "C", "YrA", "f", "b0")
    )
    maps = _matrix(item) if isinstance(item := estimates.get("b"), h5py.Group) else _numbers(estimates, "b")
    levels = np.zeros(0)
    if maps is not None and courses is not None and courses.size:
        levels = background_levels(matrix, maps, courses)
    # F_dff may have been computed for the accepted components alone, or only detrended and not divided.
    whole = dff is not None and len(dff) == matrix.shape[1] and (levels.any() or "b" not in estimates)
    if dff is not None and whole and not any(size_of_dff(usual_peak(Rows.of(dff)) or 0)):
        return 1 + dff, True
    if not levels.any() and constant is not None and constant.size == matrix.shape[0]:
        levels = background_levels(matrix, constant.reshape(-1, 1, order="F"), np.ones((1, 1)))  # of CNMF-E
    if traces is None or not (levels > 0).any():
        raise no_background(path)
    return np.asarray(traces + (0 if rest is None else rest) + levels[:, None]), False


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
