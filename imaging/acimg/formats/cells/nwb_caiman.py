"""The NWB files that CaImAn writes. They hold its model's parts, from which the fluorescence follows."""

import h5py
import numpy as np
from scipy import sparse

from acimg.base.rows import Rows
from acimg.formats.cells.caiman import background_levels, no_background, verdicts
from acimg.formats.cells.nwb_parts import Series, column_of, image_groups, mask_footprint, text, traces_of
from acimg.formats.cells.records import ForeignPlane
from acimg.formats.movies.recording import check_frame_size
from acimg.stages.segmentation.given import GivenRois


def is_from_caiman(table: h5py.Group, series: Series) -> bool:
    marked = text(table.attrs.get("description")) == "CNMF_ROIs" or {"keep", "accepted"} <= set(table)
    marked = marked or {"r", "snr", "accepted", "rejected"} <= set(table)
    return marked and "f" in series and "image_mask" in table and table["image_mask"].ndim == 3


def caiman_plane(table: h5py.Group, series: Series) -> ForeignPlane:
    """Return the components with their noisy traces, on top of the usual level of their background.

    CaImAn's pixels run down the columns, but it cuts each mask into rows of the frame's width. So a mask is
    right only once it is reshaped to (width, height).
    """
    masks, main = table["image_mask"], series["f"][0]
    check_frame_size(shape := (masks.shape[1], masks.shape[2]), table.file.filename)
    rows, f = main["rois"][()], traces_of(main)
    if "background" not in series or not len((background := series["background"][0])["rois"]):
        raise no_background(table.file.filename)
    if (residuals := main.parent.parent.get("residuals")) is not None:
        f = f + traces_of(residuals, len(rows))
    weights = [sparse.csr_array(np.nan_to_num(masks[row]).reshape(1, -1).astype(float)) for row in rows]
    maps = np.array([masks[row].ravel() for row in background["rois"][()]]).T
    levels = background_levels(sparse.vstack(weights).T, maps, traces_of(background))
    if not (levels > 0).any():
        raise no_background(table.file.filename)
    every = [mask_footprint(mask.toarray().reshape(shape[::-1]).T) for mask in weights]
    kept = np.flatnonzero([footprint is not None for footprint in every])
    lists = (column_of(table, name, rows[kept]) for name in ("keep", "accepted", "rejected"))
    images = [
        group["local_correlations"]
        for group in image_groups(table.file).values()
        if "local_correlations" in group
    ]
    return ForeignPlane(
        rois=GivenRois(
            list(filter(None, every)),
            [str(roi) for roi in table["id"][()][rows[kept]]],
            verdicts(len(kept), *lists),
        ),
        shape=shape,
        f=Rows.of(f[kept] + levels[kept, None]),
        images={"covariance": np.nan_to_num(images[0][()])} if images else {},
    )
