"""Transforms of the plane, as 3 x 3 matrices that act on (y, x, 1)."""

from typing import Any

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array


def similarity(degrees: float = 0, scale: float = 1, shift: Any = 0, mirrored: bool = False) -> Array:
    """Return the matrix that mirrors left and right, turns clockwise as an image is shown, scales and shifts.

    It does so in this order.
    """
    cos, sin, matrix = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), np.eye(3)
    matrix[:2, :2] = scale * np.array([[cos, sin], [-sin, cos]]) * (1, -1 if mirrored else 1)
    matrix[:2, 2] = shift
    return matrix


def parts_of(matrix: Array) -> tuple[float, float, bool]:
    """The degrees, scale and mirroring of a similarity."""
    area = float(np.linalg.det(matrix[:2, :2]))
    return float(np.degrees(np.arctan2(-matrix[1, 0], matrix[0, 0]))), abs(area) ** 0.5, area < 0


def moved(matrix: Array, points: Any) -> Array:
    return np.asarray(points @ matrix[:2, :2].T + matrix[:2, 2])


def resizing(factor: float) -> Array:
    """Return the matrix from an image's pixels to those of a copy with ``factor`` times as many a side."""
    return similarity(scale=factor, shift=(factor - 1) / 2)


def squaring(aspect: float) -> Array:
    """The zoom along y and x that makes pixels square, whose height is ``aspect`` times their width."""
    return np.array([max(aspect, 1), max(1 / aspect, 1)], float)


def zooming(zoom: Array) -> Array:
    """Return the matrix that resizes an image by one factor along y and another along x."""
    return np.vstack([np.c_[np.diag(zoom), (zoom - 1) / 2], [0, 0, 1]])


def zoomed(image: Array, zoom: Array, order: int = 1) -> Array:
    """Return the image resized by ``zoom`` along y and x, by interpolation of this ``order``."""
    if (zoom == 1).all():
        return image
    shape = np.maximum(np.ceil(zoom * image.shape - 0.5), 1).astype(int).tolist()
    offset, values = 0.5 / zoom - 0.5, image.astype(np.float32)
    return np.asarray(ndimage.affine_transform(values, 1 / zoom, offset, shape, order=order, mode="nearest"))


def centre_of(shape: tuple[int, ...]) -> Array:
    return np.asarray(np.subtract(shape, 1) / 2)


def corners(shape: tuple[int, ...]) -> Array:
    """Return an image's corners as a closed loop, starting at the top left."""
    return np.asarray(np.multiply([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)], shape) - 0.5)


def warped(image: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    """Return the image transformed by ``matrix``, without aliasing. Pixels that it does not cover are NaN."""
    image, scale = image.astype(np.float32), parts_of(matrix)[1]
    if scale < 1:
        image = ndimage.gaussian_filter(image, 0.45 * np.sqrt(scale**-2 - 1))
    undo = np.linalg.inv(matrix)
    return np.asarray(ndimage.affine_transform(image, undo, output_shape=shape, order=1, cval=np.nan))


def fit_pairs(own: Array, other: Array, *, mirrored: bool, scale: float | None) -> tuple[Array, float]:
    """The similarity that takes points nearest to their partners, and the RMS distance that is left."""
    a, b = own @ (1j, -1 if mirrored else 1), other @ (1j, 1)
    turn = np.vdot(a - a.mean(), b - b.mean()) / np.vdot(a - a.mean(), a - a.mean()).real
    matrix = similarity(float(np.degrees(np.angle(turn))), scale or abs(turn), 0, mirrored)
    matrix[:2, 2] = other.mean(axis=0) - moved(matrix, own.mean(axis=0))
    return matrix, float(np.sqrt(((moved(matrix, own) - other) ** 2).sum(axis=1).mean()))
