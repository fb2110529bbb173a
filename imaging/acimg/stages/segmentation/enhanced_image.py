"""The mean image with its uneven lighting taken out, for people to look at."""

import numpy as np

from acimg.base.numerics import Array
from acimg.base.smoothing import blurred

_LIMITS = -1.5, 4.0  # local standard deviations


def enhanced(image: Array, soma: Array) -> Array:
    """Return an image less its local mean, over its local spread.

    ``soma`` is the diameter of a soma in pixels, along y and x.
    """
    calm = blurred(image, soma / 20)
    detail = calm - blurred(calm, soma)
    spread = blurred(np.abs(detail), 1.5 * soma)
    return np.asarray(np.clip(detail / np.maximum(1.25 * spread, 0.2 * spread.mean() + 1e-30), *_LIMITS))
