"""Patches of a vessel image at known places, and results that lie on one."""

import numpy as np
from scipy import ndimage

from acimg.base.geometry import centre_of, corners, moved, similarity


def patch(image, random, *, noise=0.2, blur=1.5, reach=0.33):
    """A sixth as wide, at any angle, up to 10% off in scale, mirrored or inverted. With its matrix."""
    shape = (len(image) // 6,) * 2
    matrix = similarity(random.uniform(0, 360), random.uniform(0.9, 1.1), 0, random.random() < 0.5)
    middle = centre_of(image.shape) + random.uniform(-reach, reach, 2) * image.shape
    matrix[:2, 2] = middle - moved(matrix, centre_of(shape))
    seen = ndimage.gaussian_filter(
        ndimage.affine_transform(image, matrix, output_shape=shape, mode="nearest"), blur
    )
    return (seen + random.normal(0, noise * seen.std(), shape)) * random.choice([-1, 1]), matrix


def error(found, true, shape):
    """At the worst corner."""
    return np.linalg.norm(moved(found - true, corners(shape)), axis=1).max()
