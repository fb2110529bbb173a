"""Has the focus moved in a frame?

Activity adds light, but takes none of the tissue's fine structure away. Another depth has another structure.
So the evidence is how much of the mean image's grain and vessels, between the ROIs, a frame lacks.
"""

import numpy as np
from scipy import ndimage, sparse

from acimg.base.numerics import Array
from acimg.base.smoothing import blurred, smooth

_BAND = 0.9, 3.0  # px; the sigmas between which structure counts as fine
_PIXELS = 20_000  # that are enough
_ROWS = 8  # that are taken together
_LEAST_FREE = 0.1  # share of the field; with less between the ROIs, they count too
_SLOW = 60.0  # s, over which the light's usual level is taken
_CALM = 0.1  # s


def focus_probes(mean: Array, free: Array, visible: Array) -> sparse.csr_array:
    """Return two rows of pixel weights that each sum to 1. The first gives the light of the ``free`` pixels.

    The other gives that plus the strength of the ``mean`` image's fine structure in them.
    """
    inner = ndimage.minimum_filter(visible, 7, mode="constant")
    free = ndimage.minimum_filter(free, 3) & inner
    free = free if free.sum() > _LEAST_FREE * visible.sum() else inner if inner.any() else visible
    weights = free.astype(np.float32)
    fine, coarse = (
        blurred(mean * weights, sigma) / np.maximum(blurred(weights, sigma), 1e-6) for sigma in _BAND
    )
    every = max(round(free.sum() / _PIXELS), 1)
    chosen = free & (np.arange(len(free)) // _ROWS % every == every // 2)[:, None]
    pixels = np.flatnonzero(chosen if chosen.any() else free)
    pattern = (fine - coarse).ravel()[pixels].astype(float)
    pattern = np.tanh(pattern / max(3 * float(np.median(np.abs(pattern))), 1e-30))  # no dendrite dominates
    pattern -= pattern.mean()
    strength = pattern @ mean.ravel()[pixels]
    rows = np.array(
        [0 * pattern, pattern * mean.ravel()[pixels].std() / (strength if strength > 0 else np.inf)]
    )
    layout = (rows + 1 / len(pixels)).ravel(), np.tile(pixels, 2), [0, len(pixels), 2 * len(pixels)]
    return sparse.csr_array(layout, (2, mean.size))


def axial_evidence(focus: Array, dark_level: float, starts: Array, fs: float) -> Array:
    """Return the share of the tissue's fine structure that each frame lacks: 0 is usual, and 1 is all of it.

    ``focus`` is what the two probes gave, as (2, frames). The structure may follow the light or not, as the
    laser or distant activity changes that. Only what lies beyond both counts. It is NaN in frames that were
    left out.
    """
    light, structure = focus[0].astype(float) - dark_level, focus[1].astype(float) - focus[0]
    known = np.isfinite(structure) & (light > 0)
    if not known.any() or not (usual := np.median(structure[known] / light[known])) > 0:
        return np.full(len(light), np.nan, np.float32)
    frames, parts = np.arange(len(light)), []
    for block in np.split(np.interp(frames, frames[known], light[known]), starts[1:]):
        step = max(round(fs), 1)
        slow = ndimage.median_filter(block[::step], int(_SLOW * fs / step) | 1, mode="reflect")
        parts.append(
            [
                smooth(block, _CALM * fs),
                np.interp(np.arange(len(block)), np.arange(0, len(block), step), slow),
            ]
        )
    low, high = np.sort(np.hstack(parts), axis=0) * usual
    expected = np.clip(structure, low, high)
    return np.asarray(1 - structure / np.where(known & (expected != 0), expected, np.nan), np.float32)
