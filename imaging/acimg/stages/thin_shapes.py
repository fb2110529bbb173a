"""The sizes of thin outlines, in µm. ``sides`` are a pixel's height and width in µm."""

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array

SOMA_UM = 12.0  # the measures of a candidate are in diameters of such a soma
NECK_UM = 3.5  # the furthest that the middle of a spine lies from the outline of its shaft
_LONGEST_SPINE = 3.0, 4.0  # in µm, and in pixels if that is more


def places_of(footprint: Footprint, sides: Array) -> Array:
    """Return the (y, x) of the pixels inside an outline."""
    return np.asarray(np.c_[footprint.y, footprint.x][footprint.inside] * sides, float)


def length_of(footprint: Footprint, sides: Array) -> float:
    """Return the extent of an outline along its longest axis."""
    places = places_of(footprint, sides)
    places -= places.mean(axis=0)
    return float(np.ptp(places @ np.linalg.eigh(places.T @ places)[1][:, -1]) + sides.mean())


def width_of(footprint: Footprint, sides: Array) -> float:
    """Return the width of a band whose pixels lie as deep inside it as those of an outline do."""
    outline = footprint.patch(margin=1)[2]
    if length_of(footprint, sides) < 2 * SOMA_UM:  # it may be a soma, around its dark nucleus
        outline = ndimage.binary_fill_holes(outline)
    return float(4 * ndimage.distance_transform_edt(outline, sides)[outline].mean() - 2 * sides.min())


def is_shaft(footprint: Footprint, sides: Array) -> bool:
    """Return whether an outline is too long for a spine."""
    return length_of(footprint, sides) > max(_LONGEST_SPINE[0], _LONGEST_SPINE[1] * float(sides.mean()))
