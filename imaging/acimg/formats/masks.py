"""The part of the frame that a user wants, from an image or from ImageJ ROIs."""

from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.formats.pictures import is_opaque, read_image
from acimg.formats.rois.sources import read_rois

_FEWEST_PIXELS = 256


def read_mask(path: Path, shape: tuple[int, int]) -> Array:
    """Return a boolean image of this ``shape``, which is True for the pixels to use."""
    if not path.exists():
        raise AcimgError(f"The mask {path} does not exist. Check the name given to --mask.")
    if path.suffix.lower() in (".roi", ".zip"):
        mask = outline_matrix(read_rois(path, shape, 1)[0].footprints, shape).sum(axis=0).reshape(shape) > 0
    elif (found := read_image(path)) is None:
        raise AcimgError(f"The mask {path} is not a single image. Save it as a TIFF, a PNG or an ImageJ ROI.")
    else:
        mask = _wanted_pixels(path, *found)
    if mask.shape != shape:
        raise AcimgError(
            f"The mask {path} has {mask.shape[0]} x {mask.shape[1]} pixels, but the frames have {shape[0]} x "
            f"{shape[1]}. Draw it on this recording's mean image."
        )
    if mask.sum() < _FEWEST_PIXELS:
        raise AcimgError(
            f"The mask {path} keeps {mask.sum()} pixels, and acimg needs {_FEWEST_PIXELS}. What is to be "
            "used must be opaque and differ from 0."
        )
    return np.asarray(mask)


def _wanted_pixels(path: Path, image: Array, opacity: Array | None) -> Array:
    """Return which pixels of a mask's image are neither transparent nor 0."""
    image = np.nan_to_num(image if image.ndim == 2 else image.max(axis=-1))
    opaque = np.ones(image.shape, bool) if opacity is None else is_opaque(opacity)
    if not opaque.all() and not image[opaque].any():  # the wanted part was painted in black
        return opaque
    if (opaque & (image != 0)).all() and (image.min() != image.max() or opacity is not None):
        raise AcimgError(
            f"The mask {path} has no 0, so it leaves nothing out. Set what is unwanted to 0, or make it "
            "fully transparent."
        )
    if path.suffix.lower() in (".jpg", ".jpeg", ".webp") and opacity is None:  # which blur their edges
        return np.asarray(image > image.max() / 2)
    return np.asarray(opaque & (image != 0))
