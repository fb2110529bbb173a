"""Do two images show the same tissue?"""

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array, pearson

BAND = (1.0, 6.0)  # px
_REACH = 0.25  # of the frame


def compare_fields(old: Array, new: Array) -> tuple[tuple[int, int], float]:
    """The whole pixels by which ``old`` must move to fit ``new`` best, and their correlation then."""
    a, b = fine_structure(old, *BAND), fine_structure(new, *BAND)
    correlation = fft.irfft2(fft.rfft2(b) * fft.rfft2(a).conj(), a.shape)
    dy, dx = (np.rint(fft.fftfreq(n) * n).astype(int) for n in a.shape)
    allowed = (np.abs(dy) <= _REACH * len(dy))[:, None] & (np.abs(dx) <= _REACH * len(dx))
    row, column = np.unravel_index(np.where(allowed, correlation, -np.inf).argmax(), a.shape)
    shift = int(dy[row]), int(dx[column])
    return shift, pearson(np.roll(a, shift, (0, 1)), b)


def fine_structure(image: Array, fine: float, wide: float) -> Array:
    """A band of an image, without the stripes and margins that any two fields of one microscope share."""
    detail = np.subtract(*(ndimage.gaussian_filter(image.astype(float), sigma) for sigma in (fine, wide)))
    detail -= np.median(detail, axis=0)
    detail -= np.median(detail, axis=1, keepdims=True)
    return np.asarray(np.clip(detail, *np.percentile(detail, [2, 98])))
