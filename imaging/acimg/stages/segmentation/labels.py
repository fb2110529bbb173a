"""Which ROIs carry the label of a structural channel."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, robust_sd
from acimg.stages.outputs import Labels

_SIGNIFICANT = 4.0  # times the spread of the same contrast in cell-free places
_LEAK_ERROR = 0.3  # share by which the bleed-through may be misjudged
_LEAST_CONTRAST = 0.1  # of the 90th percentile over ROIs, or of the background if that is more


def bleed_through(functional: Array, structural: Array) -> float:
    """The share of the indicator's light that the structural channel sees, from binned traces.

    A static label does not follow a cell's transients, and bleed-through does. Comparing the mean
    images would instead mistake a label that comes with the indicator for it.
    """
    if not len(functional) or functional.shape[1] < 8:
        return 0.0
    green, red = (
        t - ndimage.uniform_filter1d(t, max(t.shape[1] // 8, 7), axis=1) for t in (functional, structural)
    )
    power = np.square(green).sum(axis=1)
    active = (power >= np.percentile(power, 75)) & (power > 0)
    return (
        max(float(np.median((green * red).sum(axis=1)[active] / power[active])), 0.0) if active.any() else 0.0
    )


def call_labels(footprints: Sequence[Footprint], structural: Array, functional: Array, leak: float) -> Labels:
    """Return each ROI's brightness and contrast in the structural channel, and whether it is labelled.

    ``leak`` is the share of the ``functional`` mean image that shows in the ``structural`` one.
    """
    if not footprints:
        return Labels(
            structural_brightness=np.zeros(0), structural_contrast=np.zeros(0), labelled=np.zeros(0, bool)
        )
    free = np.ones(structural.shape, bool)
    for footprint in footprints:
        free[footprint.y, footprint.x] = False
    unmixed, side = (
        structural - leak * functional,
        max(round(np.sqrt(np.median([f.area for f in footprints]))), 2),
    )
    measures = np.array([_measure(f, (structural, unmixed, functional), free, side) for f in footprints])
    brightness, contrast, leaked = measures[:, 0, 0], measures[:, 1, 1], leak * np.abs(measures[:, 2, 1])
    chance = ndimage.uniform_filter(unmixed, side) - ndimage.uniform_filter(unmixed, 3 * side)
    spread = float(robust_sd(chance[free])) if free.any() else 0.0
    least = _LEAST_CONTRAST * max(
        np.percentile(contrast, 90), np.median(unmixed) - np.percentile(unmixed, 0.1)
    )
    labelled = contrast > np.maximum(_SIGNIFICANT * spread + _LEAK_ERROR * leaked, least)
    return Labels(structural_brightness=brightness, structural_contrast=contrast, labelled=labelled)


def _measure(
    footprint: Footprint, images: tuple[Array, ...], free: Array, reach: int
) -> list[tuple[float, float]]:
    """For each image, the mean within the outline and its excess over the free pixels around."""
    y, x = footprint.y[footprint.inside], footprint.x[footprint.inside]
    box = np.s_[max(y.min() - reach, 0) : y.max() + reach + 1, max(x.min() - reach, 0) : x.max() + reach + 1]
    around = free[box] | ~free[box].any()
    return [(image[y, x].mean(), image[y, x].mean() - np.median(image[box][around])) for image in images]
