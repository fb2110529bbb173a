"""Read the sessions to be tracked: result folders, or .npz files of ROIs."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acimg.analysis.tracking.fields import Field
from acimg.base.errors import AcimgError
from acimg.base.footprints import Pixels, unflatten
from acimg.base.numerics import Array
from acimg.base.origins import FILE, GIVEN
from acimg.base.paths import raise_unless_damaged
from acimg.base.records import take
from acimg.base.settings import MOST_OBLONG
from acimg.checks.geometry import PIXEL_SIZE_GUESSED
from acimg.checks.stored import recognised
from acimg.formats.movies.recording import check_frame_size, positive
from acimg.pipeline.sessions import Session, opened, session_folder
from acimg.store.results import Plane, Stored

_PIXELS = "roi_index", "roi_y", "roi_x"


@dataclass(frozen=True)
class Day:
    """A session to be tracked."""

    path: Path
    fields: list[Field]  # one per plane, with the accepted ROIs
    stored: Stored | None


def read_session(source: Session) -> Day:
    path = session_folder(source)
    if isinstance(source, Path) and path.is_file():
        return Day(path, [_read_npz(path)], None)
    stored = opened(source)
    if stored.planes[0].segmentation.centres is not None:
        raise AcimgError(
            f"{path} was made from traces, and has no outlines to track. If each row is the same cell in all "
            "sessions, add --same-rows. Otherwise leave it out."
        )
    size = stored.settings.pixel_size if stored.is_stated("pixel_size") else None
    return Day(path, [_field(plane, size).squared(stored.settings.aspect) for plane in stored.planes], stored)


def _field(plane: Plane, pixel_size: float | None) -> Field:
    rows, mean = np.flatnonzero(plane.rois.accepted), plane.rimless_image
    footprints = [plane.footprints[row].keeping(plane.footprints[row].inside) for row in rows]
    return Field(mean.shape, plane.rois.roi[rows], footprints, _usable(mean), pixel_size)


def _usable(image: Array | None) -> Array | None:
    return image if image is not None and np.isfinite(image).all() and np.ptp(image) > 0 else None


def _read_npz(path: Path) -> Field:
    wanted = (
        *_PIXELS,
        "roi_weight",
        "roi_id",
        "accepted",
        "shape",
        "mean_image",
        "pixel_size_um",
        "pixel_aspect",
        "setting_name",
        "setting_origin",
        "warnings",
    )
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in wanted if name in file}
    except (OSError, ValueError, EOFError, TypeError, AttributeError, zipfile.BadZipFile) as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is neither a result folder nor a readable .npz file of ROIs.") from None
    if missing := [name for name in _PIXELS if name not in arrays]:
        raise AcimgError(
            f"{path} has no array {missing[0]}. ROIs need {', '.join(_PIXELS)}, as in an export."
        )
    try:
        return _npz_field(path, arrays)
    except (ValueError, IndexError, TypeError):
        raise AcimgError(
            f"The arrays in {path} do not fit together. Each pixel needs its ROI's row and its y and x, as "
            "whole numbers from 0 that lie within the frame."
        ) from None


def _npz_field(path: Path, arrays: dict[str, Any]) -> Field:
    index, y, x = pixels = np.array([arrays[name].ravel() for name in _PIXELS]).astype(np.int64)
    image = arrays.get("mean_image")
    implied = (y.max(initial=0) + 1, x.max(initial=0) + 1) if image is None else image.shape
    height, width = map(int, np.ravel(arrays.get("shape", implied)))
    check_frame_size((height, width), path)
    exact = all(np.array_equal(own, arrays[name].ravel()) for own, name in zip(pixels, _PIXELS, strict=True))
    if (
        not exact
        or (pixels < 0).any()
        or (y >= height).any()
        or (x >= width).any()
        or (image is not None and image.shape != (height, width))
    ):
        raise ValueError
    order, rows = np.argsort(index, kind="stable"), np.unique(index)
    weight = np.maximum(np.nan_to_num(arrays.get("roi_weight", np.ones(len(y))).ravel().astype(float)), 1e-12)
    footprints = unflatten(take(Pixels(index, y, x, weight, np.ones(len(y), bool)), order))
    kept = np.flatnonzero(arrays["accepted"].ravel()[rows]) if "accepted" in arrays else np.arange(len(rows))
    ids = arrays["roi_id"].ravel()[rows].astype(int) if "roi_id" in arrays else rows
    aspect = float(np.clip(positive(arrays.get("pixel_aspect")) or 1, 1 / MOST_OBLONG, MOST_OBLONG))
    size = positive(arrays.get("pixel_size_um")) if _pixel_size_is_stated(arrays) else None
    return Field((height, width), ids[kept], [footprints[row] for row in kept], _usable(image), size).squared(
        aspect
    )


def _pixel_size_is_stated(arrays: dict[str, Any]) -> bool:
    """Whether the pixel size in an .npz file came from a user or a header, and is not a guess."""
    origins = dict(
        zip(*(np.ravel(arrays.get(f"setting_{part}", [])) for part in ("name", "origin")), strict=True)
    )
    if "pixel_size" in origins:
        return origins["pixel_size"] in (GIVEN, FILE)
    # Exports of versions 0.4 and 0.5 have no origins, but their warnings tell of every guess.
    return all(
        recognised(str(text)).code not in PIXEL_SIZE_GUESSED for text in np.ravel(arrays.get("warnings", []))
    )
