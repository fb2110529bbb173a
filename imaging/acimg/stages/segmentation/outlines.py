"""Draw the outline of a source of activity, and measure its shape."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint, Pixels, bounds, flatten
from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.resolution import UNMEASURABLE, coarseness
from acimg.stages.segmentation.sources import Source, pixels_of

_LEVEL = 0.36  # of the footprint's bright part
_SURROUND = 0.3  # in soma diameters
_THINNEST = 0.2  # soma diameters; the radius below which a branch is cut off
_HALO = 0.17  # in soma diameters
_PIXEL_BLUR = 0.25  # px by which partly covered pixels widen a small disc
_IN_PLANE = np.pad(ndimage.generate_binary_structure(2, 1)[None], ((1, 1), (0, 0), (0, 0)))


@dataclass(frozen=True)
class Mean:
    """What outlines need of a tile's mean image."""

    image: Array  # above the dark level
    slopes: Array  # its gradient
    usual: float  # its median
    border: Array  # the last pixels in view

    @classmethod
    def of(cls, image: Array, visible: Array) -> "Mean":
        usual = float(np.median(image[visible])) if visible.any() else 0.0
        return cls(
            image, np.array(np.gradient(image)), max(usual, 1e-30), visible & ~ndimage.binary_erosion(visible)
        )


def outline_sources(
    sources: list[Source], residual: Residual, mean: Mean, least_energy: float
) -> list[Candidate]:
    """Return a candidate for each source, with its outline and its measures.

    Thin branches are cut off the body that they leave.
    """
    if not sources:
        return []
    diameter, aspect = residual.diameter, residual.aspect
    weights, (_, y, x, _) = np.array([source.weights for source in sources]), pixels_of(sources)
    weights[weights > 0] *= residual.noise[y, x]  # from units of noise to light
    smooth = ndimage.gaussian_filter(weights, 0.05 * diameter, mode="constant", radius=2, axes=(1, 2))
    bright = smooth.mean(axis=(1, 2), where=smooth >= 0.5 * smooth.max(axis=(1, 2), keepdims=True))
    outlines = _heaviest(_without_holes(smooth >= _LEVEL * bright[:, None, None]), weights)
    bodies = ndimage.binary_opening(outlines, disc(_THINNEST * diameter, aspect)[None])
    within = ndimage.binary_dilation(_heaviest(bodies, weights), disc(1)[None])
    outlines &= within | ~bodies.any(axis=(1, 2), keepdims=True)
    near = ndimage.binary_dilation(outlines, disc(max(_HALO * diameter, 1), aspect)[None])
    footprints = [
        Footprint.from_patch(source.corner, light, outline).within(residual.visible.shape)
        for source, light, outline in zip(sources, weights * near, outlines, strict=True)
    ]
    pixels, highest = flatten(footprints), np.array([source.trace.max() for source in sources], float)
    elongation, regularity = shape_measures(footprints, aspect)
    widths = np.array([equivalent_diameter(footprint) for footprint in footprints])
    strength = np.square([source.weights for source in sources]).sum(axis=(1, 2), where=outlines)
    # An outline of a few pixels has only a few sizes and shapes, while their weights tell what lies between.
    spread = 2 * np.sqrt(_sums(pixels, pixels.weight) ** 2 / _sums(pixels, pixels.weight**2) / np.pi)
    coarse = coarseness(diameter)
    slack = 1e-3 + 0.25 * max(UNMEASURABLE - diameter, 0)  # so small a soma may lie on two pixels in a row
    measures = {
        "coarseness": np.full(len(sources), coarse),
        "activity": np.array([source.energy for source in sources]) / least_energy,
        "size": (widths + coarse * (spread - _PIXEL_BLUR - widths)) / diameter,
        "elongation": elongation
        + coarse * (_ellipse_fit(pixels, pixels.weight, aspect, slack)[0] - elongation),
        "regularity": regularity,
        "containment": weights.sum(axis=(1, 2), where=near) / weights.sum(axis=(1, 2)),
        "motion": _explaining_shifts(pixels, mean.slopes, highest * weights.max(axis=(1, 2))) / diameter,
        "clarity": np.sqrt(strength) / [source.error for source in sources],
        "peak": highest * weights.mean(axis=(1, 2), where=outlines) / mean.usual,
        "own_light": own_light(footprints, residual, mean.image),
        "cut": _sums(pixels, mean.border[pixels.y, pixels.x] & pixels.inside) / widths,
    }
    rows = zip(footprints, np.array(list(measures.values())).T.tolist(), strict=True)
    return [
        Candidate(footprint, **dict[str, Any](zip(measures, row, strict=True))) for footprint, row in rows
    ]


def _sums(pixels: Pixels, values: Array) -> Array:
    """Return the sum of ``values``, which has one per pixel, over each footprint."""
    return np.bincount(pixels.index, values)


def own_light(footprints: list[Footprint], residual: Residual, mean: Array) -> Array:
    """Return the share of each footprint's resting light that is surely not the neuropil's.

    A soma takes the neuropil's place, so it follows the neuropil less than its brightness would suggest. That
    shows a dim cell that is no brighter than its surround.
    """
    if not footprints:
        return np.zeros(0)
    pixels, reach = flatten(footprints), max(round(_SURROUND * residual.diameter), 2)
    gain, error = residual.coupling()
    layers = np.array([np.ones_like(mean), gain, error**2, mean], float)
    seen, (low, high) = layers * residual.visible, bounds(pixels)
    within, seen_within = (
        np.array([_sums(pixels, layer[pixels.y, pixels.x] * pixels.inside) for layer in stack])
        for stack in (layers, seen)
    )
    boxes = np.c_[low - reach, high + reach + 1].clip(0).tolist()
    around = np.array([seen[:, a:c, b:d].sum(axis=(1, 2)) for a, b, c, d in boxes]).T - seen_within
    with np.errstate(divide="ignore", invalid="ignore"):
        (coupling, variance, inside), (usual, usual_variance, outside) = (
            sums[1:] / sums[0] for sums in (within, around)
        )
        ratio = inside / outside
        doubt = np.sqrt(variance / within[0] + ratio**2 * np.abs(usual_variance) / around[0])
        found = np.maximum(1 - (coupling + 2 * doubt) / (usual * ratio), 0)
    return np.where((np.array([around[0], usual, inside, outside]) > 0).all(axis=0), found, 0.0)


def equivalent_diameter(footprint: Footprint) -> float:
    return float(2 * np.sqrt(footprint.area / np.pi))


def shape_measures(footprints: list[Footprint], aspect: float = 1.0) -> tuple[Array, Array]:
    """Elongation, and the share of each outline that lies within the ellipse of like area and axes."""
    pixels = take(pixels := flatten(footprints), pixels.inside)
    return _ellipse_fit(pixels, np.ones(len(pixels.index)), aspect, 1 / 12)


def _ellipse_fit(pixels: Pixels, weights: Array, aspect: float, width: float) -> tuple[Array, Array]:
    """Return what ``shape_measures`` does, for pixels that each count by a weight.

    ``width`` is the variance of the place within one pixel.
    """
    row, area = pixels.index, _sums(pixels, weights)
    y, x = (place - (_sums(pixels, weights * place) / area)[row] for place in (pixels.y, pixels.x))
    y, x = y * aspect**0.5, x / aspect**0.5
    moments = y * y + width * aspect, x * x + width / aspect, y * x
    yy, xx, yx = (_sums(pixels, weights * moment) / area for moment in moments)
    gap = np.hypot((yy - xx) / 2, yx)
    short, long = np.sqrt((yy + xx) / 2 - gap), np.sqrt((yy + xx) / 2 + gap)
    # Distances in an ellipse of the same axes, stretched to the area of a circle.
    squares = np.abs(xx[row] * y * y - 2 * yx[row] * y * x + yy[row] * x * x) / (short * long)[row]
    beyond = np.sqrt(squares) - np.sqrt(area / np.pi)[row]
    return long / short, 1 - _sums(pixels, weights * (beyond + 0.25).clip(0, 1)) / area


def _explaining_shifts(pixels: Pixels, slopes: Array, peaks: Array) -> Array:
    """How far the mean image must move, in pixels, to light each footprint up as much as its source does."""
    pull = np.hypot(*(_sums(pixels, slope[pixels.y, pixels.x] * pixels.weight) for slope in slopes))
    return np.asarray(peaks * _sums(pixels, pixels.weight**2) / np.maximum(pull, 1e-30))


@cache
def disc(radius: float, aspect: float = 1.0) -> Array:
    """Return a mask that is round in the tissue, where a pixel is ``aspect`` times as high as wide."""
    y, x = (
        np.arange(-int(radius / side), int(radius / side) + 1) * side for side in (aspect**0.5, aspect**-0.5)
    )
    return np.asarray(np.hypot(y[:, None], x) <= radius)


def _without_holes(masks: Array) -> Array:
    labels = ndimage.label(np.pad(~masks, ((0, 0), (1, 1), (1, 1)), constant_values=True), _IN_PLANE)[0]
    return np.asarray(labels[:, 1:-1, 1:-1] != labels[:, :1, :1])


def _heaviest(masks: Array, weights: Array) -> Array:
    """Return the connected part with most weight of each mask in a stack."""
    labels, count = ndimage.label(masks, _IN_PLANE)
    mass = np.bincount(labels[masks], weights[masks], count + 1)
    mass[0], flat = -1, labels.reshape(len(labels), -1)
    return np.asarray(masks & (labels == flat[np.arange(len(flat)), mass[flat].argmax(axis=1), None, None]))
