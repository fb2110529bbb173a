"""Scanbox: inverted pixels in an .sbx file, described by ``info`` in a .mat file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.checks.files import cut_off
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages, MappedFile
from acimg.formats.movies.headers import check_header_size, damaged_header, whole
from acimg.formats.movies.layout import Hints, Layout
from acimg.formats.movies.recording import Facts, Recording, check_frame_size, check_page_count, positive

_SOURCES = {"fs": "Scanbox resfreq", "pixel_size_um": "Scanbox calibration", "depths_um": "Scanbox etl_table"}


def open_scanbox(path: Path, hints: Hints) -> Recording:
    """``path`` is either of the two files."""
    header, pixels = (
        next((p for s in (x, x.upper()) if (p := path.with_suffix(s)).is_file()), None)
        for x in (".mat", ".sbx")
    )
    if header is None:
        raise AcimgError(f"{path} cannot be read without its header, {path.stem}.mat. Copy that beside it.")
    info = _read_info(header)
    try:
        shape, layout, facts = _describe(info, header, hints)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, AcimgError):
            raise
        raise damaged_header(header, "it is not a Scanbox info structure") from None
    check_frame_size(shape, header)
    if pixels is None:
        raise AcimgError(
            f"{header} is the header of a Scanbox recording, but its pixels, {path.stem}.sbx, are not "
            "beside it. Copy that file too."
        )
    frames, spare = divmod(pixels.stat().st_size, 2 * shape[0] * shape[1] * layout.channels)
    if not frames:
        raise AcimgError(
            f"{pixels} is empty, or smaller than one frame of {shape[0]} x {shape[1]} pixels. Copy it again."
        )
    check_page_count(frames * layout.channels, pixels)
    order, findings = layout.arrange(np.arange(frames * layout.channels))
    if spare:
        findings.append(cut_off(pixels.name, frames))
    stored = (frames, *shape, layout.channels)
    pages = ArrayPages(MappedFile(pixels, "<u2", stored), "TYXC", stored, np.dtype("<u2"), inverted=True)
    return Recording("Scanbox", [header, pixels], pages, order, facts.with_findings(*findings))


def _read_info(header: Path) -> Any:
    check_header_size(header)
    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(header, simplify_cells=True, variable_names=["info"])["info"]
    except Exception as error:  # SciPy's reader fails in many ways
        raise_unless_damaged(header, error)
        raise AcimgError(f"{header} is not a Scanbox header, or is damaged. Copy it again.") from None


def _describe(info: Any, header: Path, hints: Hints) -> tuple[tuple[int, int], Layout, Facts]:
    height = whole(info["sz"][0], 0)
    shape = min(whole(info.get("fold_lines"), height), height), whole(info["sz"][1], 0)
    folds, spare = divmod(height, shape[0] or 1)  # frames in each record
    if spare:
        raise AcimgError(
            f"{header} folds records of {height} lines into frames of {shape[0]}, which leaves {spare} over. "
            "Convert the recording to TIFF with Scanbox's own tools."
        )
    channels = whole(info["chan"]["nchan"]) if "chan" in info else 2 if info["channels"] == 1 else 1
    planes, depths = 1, None
    if np.any(info.get("volscan", 0)):
        table = np.atleast_2d(np.array(info.get("etl_table", []), float))
        planes = np.size(info.get("otwave", [])) or (len(table) if table.size else 1)
        depths = tuple(table[:, 0].tolist()) if table.size and np.isfinite(table[:, 0]).all() else None
    layout = Layout("TZC", planes, channels).hinted(Hints(hints.planes, hints.channels))
    lines, resonance = positive(info["config"]["lines"]), positive(info["resfreq"])
    fs = (
        folds * resonance / lines / layout.planes * (2 if info.get("scanmode", 1) == 0 else 1)
        if lines and resonance
        else None
    )
    sides = [info.get(f"d{axis}cal") for axis in "yx"]
    if sides[1] is None and isinstance(steps := info.get("calibration"), list):
        step = whole(info["config"].get("magnification")) - 1
        sides = [steps[step].get(axis) if step < len(steps) else None for axis in "yx"]
    size, aspect = units.pixel_size(units.microns(sides[0]), units.microns(sides[1]))
    depths = depths if depths and len(depths) == layout.planes else None
    return shape, layout, Facts(positive(fs), size, depths_um=depths, sources=_SOURCES, pixel_aspect=aspect)
