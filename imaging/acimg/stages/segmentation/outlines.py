"""Draw the outline of a source of activity, and measure its shape."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.sources import Source, pixels_of

_LEVEL = 0.36  # of the footprint's bright part
_THIN = 0.2  # radius below which a branch is cut off a soma, in soma diameters
_SURROUND = 0.3  # in soma diameters
_HALO = 0.17  # in soma diameters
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
    sources: list[Source], residual: Residual, mean: Mean, least_energy: float, *, somata: bool
) -> list[Candidate]:
    """With ``somata``, dendrites are cut off the body that they leave. All patches are treated as a stack."""
    if not sources:
        return []
    diameter, aspect = residual.diameter, residual.aspect
    weights, (_, y, x, _) = np.array([source.weights for source in sources]), pixels_of(sources)
    weights[weights > 0] *= residual.noise[y, x]  # from units of noise to light
    smooth = ndimage.gaussian_filter(weights, 0.05 * diameter, mode="constant", radius=2, axes=(1, 2))
    bright = smooth.mean(axis=(1, 2), where=smooth >= 0.5 * smooth.max(axis=(1, 2), keepdims=True))
    outlines = _heaviest(_without_holes(smooth >= _LEVEL * bright[:, None, None]), weights)
    if somata:
        bodies = ndimage.binary_opening(outlines, disc(max(_THIN * diameter, 1), aspect)[None])
        within = ndimage.binary_dilation(_heaviest(bodies, weights), disc(1)[None])
        outlines &= within | ~bodies.any(axis=(1, 2), keepdims=True)
    near = ndimage.binary_dilation(outlines, disc(max(_HALO * diameter, 1), aspect)[None])
    return [
        _measured(*own, residual, mean, least_energy)
        for own in zip(sources, weights, outlines, near, strict=True)
    ]


def _measured(
    source: Source, weights: Array, outline: Array, near: Array, residual: Residual, mean: Mean, least: float
) -> Candidate:
    diameter, visible, aspect = residual.diameter, residual.visible, residual.aspect
    footprint = Footprint.from_patch(source.corner, weights * near, outline).within(visible.shape)
    elongation, regularity = shape_measures(footprint, aspect)
    return Candidate(
        footprint,
        activity=source.energy / least,
        size=equivalent_diameter(footprint) / diameter,
        elongation=elongation,
        regularity=regularity,
        containment=float(weights[near].sum() / weights.sum()),
        motion=_explaining_shift(source, footprint, mean.slopes, float(weights.max())) / diameter,
        clarity=float(np.linalg.norm(source.weights[outline]) / source.error),
        peak=float(source.trace.max() * weights[outline].mean()) / mean.usual,
        own_light=own_light(footprint, residual, mean.image),
        cut=float(mean.border[footprint.y, footprint.x][footprint.inside].sum())
        / equivalent_diameter(footprint),
    )


def own_light(footprint: Footprint, residual: Residual, mean: Array) -> float:
    """A soma takes the neuropil's place, so it follows the neuropil less than its brightness would suggest.

    That shows a dim cell that is no brighter than its surround.
    """
    reach = max(round(_SURROUND * residual.diameter), 2)
    corner, _, outline = footprint.patch(margin=reach)
    around = Footprint.from_patch(corner, ~outline * np.float32(1), ~outline).within(mean.shape)
    parts = footprint.keeping(footprint.inside), around.keeping(residual.visible[around.y, around.x])
    if not all(len(part.y) for part in parts):
        return 0.0
    (own, own_error), (usual, usual_error) = (residual.coupling(part.y, part.x) for part in parts)
    inside, outside = (float(mean[part.y, part.x].mean()) for part in parts)
    if min(usual, inside, outside) <= 0:
        return 0.0
    expected = usual * inside / outside
    return max(1 - (own + 2 * math.hypot(own_error, usual_error * inside / outside)) / expected, 0)


def equivalent_diameter(footprint: Footprint) -> float:
    return float(2 * np.sqrt(footprint.area / np.pi))


def shape_measures(footprint: Footprint, aspect: float = 1.0) -> tuple[float, float]:
    """Elongation, and the share of the outline that lies within the ellipse of like area and axes."""
    (middle_y, middle_x), area = footprint.centre.tolist(), footprint.area
    y, x = footprint.y[footprint.inside] - middle_y, footprint.x[footprint.inside] - middle_x
    y, x = y * aspect**0.5, x / aspect**0.5
    yy, xx, yx = float(y @ y) / area + aspect / 12, float(x @ x) / area + 1 / aspect / 12, float(y @ x) / area
    gap = math.hypot((yy - xx) / 2, yx)
    short, long = math.sqrt((yy + xx) / 2 - gap), math.sqrt((yy + xx) / 2 + gap)
    # Distances in an ellipse of the same axes, stretched to the area of a circle.
    beyond = np.sqrt(np.abs(xx * y * y - 2 * yx * y * x + yy * x * x) / (short * long)) - math.sqrt(
        area / math.pi
    )
    return long / short, 1 - float((beyond + 0.25).clip(0, 1).sum()) / area


def _explaining_shift(source: Source, footprint: Footprint, slopes: Array, scale: float) -> float:
    """How far the mean image must move, in pixels, to light the footprint up as much as the source does."""
    weight = footprint.weight
    pull = float(np.linalg.norm(slopes[:, footprint.y, footprint.x] @ weight))
    return scale * float(source.trace.max()) * float(weight @ weight) / max(pull, 1e-30)


@cache
def disc(radius: float, aspect: float = 1.0) -> Array:
    """Round in the tissue, where a pixel is ``aspect`` times as high as wide."""
    y, x = (
        np.arange(-int(radius / side), int(radius / side) + 1) * side for side in (aspect**0.5, aspect**-0.5)
    )
    return np.asarray(np.hypot(y[:, None], x) <= radius)


def _without_holes(masks: Array) -> Array:
    labels = ndimage.label(np.pad(~masks, ((0, 0), (1, 1), (1, 1)), constant_values=True), _IN_PLANE)[0]
    return np.asarray(labels[:, 1:-1, 1:-1] != labels[:, :1, :1])


def _heaviest(masks: Array, weights: Array) -> Array:
    """Of each mask in a stack, the connected part with most weight."""
    labels, count = ndimage.label(masks, _IN_PLANE)
    mass = np.bincount(labels[masks], weights[masks], count + 1)
    mass[0], flat = -1, labels.reshape(len(labels), -1)
    return np.asarray(masks & (labels == flat[np.arange(len(flat)), mass[flat].argmax(axis=1), None, None]))
