"""Compare the tissue at the end of one file with that at the start of the next."""

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, block_mean, pearson
from acimg.stages.outputs import TissueChange
from acimg.stages.registration.same_tissue import BAND, compare_fields, fine_structure

_LONGEST_SIDE = 256  # px; larger images are reduced
_PATCH, _REACH = 24, 12  # px of the reduced image: a patch's side, and how far its match is sought
_RELIABLE = 0.3  # correlation between two images of one file, from which they show tissue
_ALIKE = 0.9  # share of that correlation from which nothing has changed
_OTHER = 0.45  # share of it below which the tissue is another
_SAME_PATCHES = 0.35  # share of the way from chance to it, from which patches have true matches
_LEAST_WARP = 2.0  # px; less leaves an ROI on its cell
_BETTER = 0.2  # share of it that a patch must gain by a shift of its own
_DISPLACED = 0.2  # share of the patches that must do so, for the tissue to have another shape


def tissue_change(before: Array, after: Array, visible: Array, frame: int) -> TissueChange | None:
    """Return how the tissue changes where a file starts at ``frame``, or None if at most it shifts or fades.

    ``before`` and ``after`` are (2, y, x): the mean images of two consecutive runs of frames on either side.
    Noise and activity make the two of one side differ too, so their correlation sets the standard.
    """
    factor = -(-max(visible.shape) // _LONGEST_SIDE)
    seen = ndimage.binary_erosion(block_mean(visible.astype(np.float32), factor) == 1, iterations=2)
    if not seen.any():
        return None
    old, new = (
        [fine_structure(image, *BAND) * seen for image in block_mean(side, factor)]
        for side in (before, after)
    )
    if min(pearson(*old), pearson(*new)) < _RELIABLE:
        return None
    # This is what the means of both pairs would reach if they showed the same tissue.
    attainable = float(np.sqrt(np.prod([2 * r / (1 + r) for r in (pearson(*old), pearson(*new))])))
    first, second = old[0] + old[1], new[0] + new[1]
    shift, whole = compare_fields(first, second)
    if (likeness := whole / attainable) >= _ALIKE:
        return None
    if (warp := factor * _warp(np.roll(first, shift, (0, 1)), second, seen, attainable)) >= _LEAST_WARP:
        return TissueChange(frame, likeness, warp)
    return TissueChange(frame, likeness, np.nan) if likeness < _OTHER else None


def _warp(first: Array, second: Array, seen: Array, attainable: float) -> float:
    """Return the median shift, in pixels, of the patches that clearly match elsewhere, or 0 if few do."""
    matches = _patch_matches(first, second, seen)
    if len(best := matches.max(axis=(0, 1))) < 4:
        return 0.0
    # A turned image has the same grain but no true match, so it tells what the search finds by chance.
    by_chance = _patch_matches(first[::-1, ::-1], second, seen).max(axis=(0, 1))
    chance = float(np.median(by_chance))
    gained = best - matches[_REACH, _REACH] > _BETTER * attainable
    displaced = gained & (best > np.quantile(by_chance, 0.9))
    if (
        np.median(best) - chance < _SAME_PATCHES * max(attainable - chance, 0.1)
        or displaced.mean() < _DISPLACED
    ):
        return 0.0
    peaks = np.unravel_index(matches.reshape(-1, len(best)).argmax(axis=0), matches.shape[:2])
    return float(np.median(np.hypot(*(np.array(peaks) - _REACH))[displaced]))


def _patch_matches(first: Array, second: Array, seen: Array) -> Array:
    """Return each patch's correlation at each shift of ``first``, as (dy, dx, patches in view)."""
    rows, columns = (n // _PATCH for n in second.shape)
    top, left = (n % _PATCH // 2 for n in second.shape)

    def patches(image: Array, dy: int = 0, dx: int = 0) -> Array:
        box = image[top + dy :, left + dx :][: rows * _PATCH, : columns * _PATCH]
        return box.reshape(rows, _PATCH, columns, _PATCH)

    def products(a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("iyjx,iyjx->ij", a, b))

    padded, fixed = np.pad(first, _REACH), patches(second)
    power, matches = products(fixed, fixed), np.zeros((2 * _REACH + 1, 2 * _REACH + 1, rows, columns))
    for dy, dx in np.ndindex(matches.shape[:2]):
        moved = patches(padded, dy, dx)
        matches[dy, dx] = products(moved, fixed) / np.sqrt(np.maximum(products(moved, moved) * power, 1e-60))
    return matches[:, :, patches(seen).mean(axis=(1, 3)) > 0.7]
