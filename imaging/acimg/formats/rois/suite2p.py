"""suite2p's result folders."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.movies.recording import check_frame_size
from acimg.formats.movies.suite2p import load_part, numbered_planes, read_options
from acimg.formats.rois.suite2p_combined import with_combined_view
from acimg.stages.segmentation.given import GivenRois


@dataclass(frozen=True)
class Suite2pRois(GivenRois):
    findings: tuple[Finding, ...] = ()  # about the view from which the verdicts were taken


@dataclass(frozen=True)
class Suite2pPlane:
    folder: Path
    shape: tuple[int, int]
    options: dict[str, Any]
    rois: Suite2pRois
    labelled: Array | None  # whether each ROI carries the label of the second channel

    def table(self, name: str) -> Array:
        """Load the plane's .npy file of this name, which must have a row for each ROI."""
        return _table(self.folder / name, len(self.rois.names))


def plane_folders(folder: Path) -> list[Path]:
    """Return the planes' folders, given a plane's folder, the suite2p folder, or the one above that."""
    if not folder.is_dir():
        raise AcimgError(f"{folder} does not exist, or is not a folder. Pass the folder that suite2p wrote.")
    if (folder / "stat.npy").is_file():
        return [folder]
    if planes := numbered_planes(folder):
        return planes
    raise AcimgError(f"{folder} has no plane0/stat.npy. Pass the folder that suite2p wrote.")


def read_plane(folder: Path) -> Suite2pPlane:
    stats, options = load_part(folder / "stat.npy"), read_options(folder)
    try:
        shape = int(options["Ly"]), int(options["Lx"])
        check_frame_size(shape, folder)
        footprints = [footprint_of(stat["ypix"], stat["xpix"], stat["lam"], shape) for stat in stats]
        image = np.array(options["meanImg"], np.float32).reshape(shape) if "meanImg" in options else None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise AcimgError(
            f"stat.npy and ops.npy in {folder} are damaged or do not belong together. Copy the folder again."
        ) from None
    findings, tables = list[Finding](), {}
    for name in ("iscell.npy", "redcell.npy"):
        if (folder / name).is_file():
            tables[name], doubts = with_combined_view(folder / name, _table(folder / name, len(stats)), stats)
            findings += doubts
    verdicts = tables.get("iscell.npy", np.ones((len(footprints), 2)))
    rois = Suite2pRois(
        footprints,
        [str(n) for n in range(len(footprints))],
        verdicts[:, 0] > 0,
        np.nan_to_num(verdicts[:, -1]).astype(float),
        image,
        findings=tuple(findings),
    )
    labelled = tables["redcell.npy"][:, 0] > 0 if "redcell.npy" in tables else None
    return Suite2pPlane(folder, shape, options, rois, labelled)


def _table(path: Path, rois: int) -> Array:
    table = load_part(path)
    if (
        not isinstance(table, np.ndarray)
        or table.dtype.kind not in "biuf"
        or table.ndim != 2
        or len(table) != rois
        or not table.shape[1]
    ):
        raise AcimgError(
            f"{path} does not have a row for each of the {rois} ROIs in stat.npy. Copy the folder again."
        )
    return table


def footprint_of(y: Array, x: Array, pixel_weights: Array, shape: tuple[int, int]) -> Footprint:
    """Return one suite2p ROI's footprint. Holes in its outline are filled, as suite2p omits dark nuclei."""
    y, x = np.array(y, int), np.array(x, int)
    np.ravel_multi_index((y, x), shape)  # raises ValueError for a pixel outside the frame
    weights = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1), np.float32)
    weights[y - y.min(), x - x.min()] = np.maximum(np.nan_to_num(np.array(pixel_weights, float)), 1e-12)
    return Footprint.from_patch((y.min(), x.min()), weights, ndimage.binary_fill_holes(weights > 0))
