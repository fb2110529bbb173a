"""An ellipse, and its fit to a pupil's edge. Places are (x, y), with the pixels' centres on integers."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array

_RAYS = 64
_CIRCLE = np.array([wave(np.arange(_RAYS) * 2 * np.pi / _RAYS) for wave in (np.cos, np.sin)]).T
_MOST_TURNS = 4  # of seeking the edge and moving the ellipse to it
_THIN = 7  # px; narrower lines and specks are taken for whiskers and glints
_CLEAR = 3.0  # px beyond the outline, which must be free of the lids
_SHADING = 1.0  # times the pupil's contrast, by which the grey level may vary along its edge
_LEAST_ALIKE = 0.1  # a ray whose edge is less like the usual one, from 0 to 1, is left out
_TRUST = 0.06  # of the radius: how far the first guess is expected to be off, and the shape to be from it
_INDEPENDENT = 16  # rays around the whole outline whose errors are unrelated


@dataclass(frozen=True)
class Ellipse:
    centre: Array
    shape: Array  # the symmetric matrix that turns the unit circle into it

    @classmethod
    def of_mask(cls, mask: Array) -> "Ellipse":
        """Return the ellipse with the centre, the area and the proportions of a mask of shares."""
        places, weights = np.argwhere(mask)[:, ::-1], mask[mask != 0]
        centre = weights @ places / weights.sum()
        spread = (weights * (places - centre).T) @ (places - centre) / weights.sum() + np.eye(2) / 12
        variances, axes = np.linalg.eigh(spread)
        radii = np.sqrt(variances * weights.sum() / (np.pi * np.sqrt(variances.prod())))
        return cls(centre, (axes * radii) @ axes.T)

    @property
    def radii(self) -> tuple[float, float]:
        """The long one and the short one."""
        (a, b), (_, c) = self.shape.tolist()
        mean, half_difference = (a + c) / 2, ((a - c) ** 2 / 4 + b**2) ** 0.5
        return mean + half_difference, mean - half_difference

    @property
    def outline(self) -> Array:
        return np.asarray(self.centre + _CIRCLE @ self.shape)

    @property
    def normals(self) -> Array:
        """The direction outwards at each point of the outline."""
        (a, b), (_, c) = self.shape.tolist()
        normals = _CIRCLE @ np.array([[c, -b], [-b, a]])
        return np.asarray(normals / np.hypot(*normals.T)[:, None])

    def enlarged(self, factor: Array | float, corner: Array | float = 0.0) -> "Ellipse":
        """Return the ellipse in an image ``factor`` times as fine, where its own image is at ``corner``."""
        axes, radii, _ = np.linalg.svd(np.reshape(factor, (-1, 1)) * self.shape)
        return Ellipse((self.centre + 0.5) * factor - 0.5 + corner, (axes * radii) @ axes.T)


@dataclass(frozen=True)
class EdgeFit:
    ellipse: Ellipse
    is_bright: bool  # whether the inside is brighter than its surroundings
    support: float  # the share of the outline that lies on an edge
    error: float  # the standard error of the long radius, as a share of it


def fit_edge(image: Array, guess: Ellipse, free: Array) -> EdgeFit | None:
    """Return the ellipse near ``guess`` that follows the image's edge, or None if there is no such edge.

    ``free`` is a mask of the pixels that no lid covers. The edge is sought along rays across the outline, and
    the rays that disagree with the others are left out.
    """
    ellipse, radius = guess, float(np.mean(guess.radii))
    for turn in range(_MOST_TURNS):
        reach = max(0.15 * radius, 4.0) if turn else max(0.25 * radius, 5.0)
        if (edges := _edges(image, ellipse, reach, free)) is None:
            return None
        offsets, weights, is_bright = edges
        before = ellipse.outline
        ellipse, agreeing, error = _moved_to(ellipse, guess, offsets, weights)
        if ellipse.radii[1] < 1:
            return None
        if np.abs(ellipse.outline - before).max() < 0.03 * radius:
            break
    return EdgeFit(ellipse, is_bright, float(agreeing.mean()), error / ellipse.radii[0])


def _edges(image: Array, ellipse: Ellipse, reach: float, free: Array) -> tuple[Array, Array, bool] | None:
    """Return how far out each ray meets the edge, the rays' weights, and whether the inside is brighter.

    A ray counts less the more its edge differs from the usual one, in steepness or in grey level.
    """
    along = np.arange(-round(reach) - _THIN // 2, round(reach) + _THIN // 2 + 1.0)
    outline, normals = ellipse.outline.T[::-1], ellipse.normals.T[::-1]
    is_free = ndimage.map_coordinates(free, outline + _CLEAR * normals, order=0)
    if is_free.sum() < _RAYS / 8:
        return None
    places = outline[..., None] + np.maximum(along, -ellipse.radii[1]) * normals[..., None]
    profiles = ndimage.map_coordinates(image, places, order=1, mode="nearest")
    profiles = ndimage.correlate1d(profiles, [0.25, 0.5, 0.25], axis=0, mode="wrap")
    for extreme, size in (
        (ndimage.minimum_filter1d, _THIN),
        (ndimage.maximum_filter1d, 2 * _THIN - 1),
        (ndimage.minimum_filter1d, _THIN),
    ):
        profiles = extreme(
            profiles, size, mode="nearest"
        )  # this removes thin lines, and leaves steps as they are
    middle, rays = len(along) // 2, np.arange(_RAYS)
    contrast = np.median((profiles[:, middle + 4] - profiles[:, middle - 4])[is_free])
    slopes = np.sign(contrast) * ndimage.correlate1d(profiles, [-1, -2, 0, 2, 1], mode="nearest")
    is_peak = (slopes[:, 1:-1] > slopes[:, :-2]) & (slopes[:, 1:-1] >= slopes[:, 2:])
    peaks, levels = np.maximum(is_peak * slopes[:, 1:-1], 1e-20), profiles[:, 1:-1]
    nearness = np.exp(-((along[1:-1] / reach) ** 2))
    steepest = rays[is_free], np.argmax(peaks * nearness, axis=1)[is_free]
    if (usual := np.median(peaks[steepest])) <= 1e-20:
        return None
    unlike = (
        np.log(peaks / usual) ** 2 + ((levels - np.median(levels[steepest])) / (_SHADING * contrast)) ** 2
    )
    best = np.argmax((likeness := np.exp(-unlike)) * nearness, axis=1)
    before, top, after = (slopes[rays, best + step] for step in range(3))
    weights = np.where(is_free & (likeness[rays, best] > _LEAST_ALIKE), likeness[rays, best], 0)
    between = 0.5 * (after - before) * (weights > 0) / np.maximum(2 * top - before - after, 1e-20)
    return (
        (along[best + 1] + between, weights, bool(contrast < 0))
        if np.count_nonzero(weights) >= _RAYS / 8
        else None
    )


def _moved_to(ellipse: Ellipse, guess: Ellipse, offsets: Array, trust: Array) -> tuple[Ellipse, Array, float]:
    """Return the ellipse through the edges, the rays that agree with it, and the error of its long radius.

    Its five numbers are the centre, the mean radius and two for the shape. ``guess`` holds those in place
    that the edges leave open, and the fit is made robust by Tukey's weights.
    """
    normals, radius = ellipse.normals, float(np.mean(guess.radii))
    (nx, ny), (cos, sin) = normals.T, _CIRCLE.T
    design = np.array([nx, ny, nx * cos + ny * sin, nx * cos - ny * sin, nx * sin + ny * cos]).T
    (a, b), (_, c) = guess.shape - ellipse.shape
    to_guess = np.array([*(guess.centre - ellipse.centre), (a + c) / 2, (a - c) / 2, b])
    prior = np.array([0.25, 0.25, 0.25, 1, 1]) / (_TRUST * radius) ** 2
    usable = trust > 0
    misses = offsets - np.median(offsets[usable])
    for _ in range(4):
        scatter = min(max(1.5 * np.median(np.abs(misses[usable])), 0.15), max(0.04 * radius, 0.6))
        weights = trust * np.maximum(1 - (misses / (4 * scatter)) ** 2, 0) ** 2
        weighted = design.T * (weights * _INDEPENDENT / _RAYS / scatter**2)
        covariance = np.linalg.inv(weighted @ design + np.diag(prior))
        change = covariance @ (weighted @ offsets + prior * to_guess)
        misses = offsets - design @ change
    size, stretch, shear = change[2:]
    shape = ellipse.shape + np.array([[size + stretch, shear], [shear, size - stretch]])
    twice = np.arctan2(2 * shape[0, 1], shape[0, 0] - shape[1, 1])  # the angle of the long axis
    long = np.array([0, 0, 1, np.cos(twice), np.sin(twice)])
    agreeing = usable & (np.abs(misses) < max(0.05 * radius, 1.0))
    return Ellipse(ellipse.centre + change[:2], shape), agreeing, float(long @ covariance @ long) ** 0.5
