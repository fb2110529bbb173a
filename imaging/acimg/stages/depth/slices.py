"""Prepare a z-stack: steady its frames and slices, and lay it on a recording's template."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, block_mean
from acimg.stages.depth.matching import SURE, best_match, moved, spectra, structure
from acimg.stages.outputs import StackFit

_GRAIN = 0.6  # binned pixels; the sigma that takes out most of the stack's noise
_SLAB = 5.0  # µm of slices that are averaged in a search for the sideways shift
_STEADY = 4  # slices; the sigma over which a sideways shift counts as the tissue's own slant
_ZOOMS = 1.02 ** np.arange(-20, 21)
_SAME_ZOOM = 0.03
_ALIKE = 0.75  # the likeness of distant slices, over that of neighbours, from which a stack tells no depth
_CLEAR = 6.0  # standard errors


def binned(frame: Array, factor: float) -> Array:
    """Return a frame averaged over squares of ``factor`` pixels, which need not be a whole number."""
    if factor % 1 == 0:
        return block_mean(frame.astype(np.float32), int(factor))
    from skimage.transform import resize_local_mean

    shape = [max(int(side / factor), 1) for side in frame.shape]
    return np.asarray(resize_local_mean(frame.astype(np.float32), shape), np.float32)


def slice_structure(frames: list[Array], shape: tuple[int, ...]) -> Array:
    """Return the fine structure of one slice from its binned frames, cut or padded evenly to ``shape``.

    Each frame is first moved onto those before it, since an awake animal moves during a stack too.
    """
    total = frames[0].copy()
    for frame in frames[1:]:
        match = best_match(structure(total), spectra(structure(frame)[None]))
        total += (
            ndimage.shift(frame, match.shift, order=1, mode="nearest") if match.strength > SURE else frame
        )
    return _centred(structure(ndimage.gaussian_filter(total, _GRAIN)), shape)


def _centred(image: Array, shape: tuple[int, ...]) -> Array:
    padded = np.pad(
        image, [(max(want - has + 1, 0) // 2,) * 2 for want, has in zip(shape, image.shape, strict=True)]
    )
    top, left = ((has - want) // 2 for want, has in zip(shape, padded.shape, strict=True))
    return padded[top : top + shape[0], left : left + shape[1]]


def steadied(slices: Array) -> Array:
    """Return the structures (slices, y, x) without the sideways jitter between them."""
    shifts, recent = np.zeros((len(slices), 2)), slices[0]
    for number in range(1, len(slices)):
        match = best_match(recent, spectra(slices[number][None]))
        shifts[number] = match.shift if match.strength > SURE else np.median(shifts[:number], axis=0)
        recent = recent / 2 + moved(slices[number], shifts[number])
    shifts -= ndimage.gaussian_filter1d(shifts, _STEADY, axis=0)
    return np.array([moved(*pair) for pair in zip(slices, shifts, strict=True)])


def slabs(slices: Array, depths: Array) -> Array:
    """Return the means of the slices within every few µm."""
    numbers = (depths / _SLAB + 1e-3).astype(int)
    return np.array([slices[numbers == number].mean(axis=0) for number in np.unique(numbers)])


def fit_stack(slices: Array, depths: Array, references: list[Array]) -> StackFit:
    """Return how the structures of a stack's slices lie on those of some registered images.

    One of the ``references`` must lie within the stack's depths. The shift is in binned pixels.
    """
    probes = slabs(slices, depths)
    candidates = spectra(probes)
    matches = [best_match(reference, candidates) for reference in references]
    match, reference = max(zip(matches, references, strict=True), key=lambda pair: pair[0].strength)
    fit = StackFit(
        slices=len(slices),
        range_um=float(depths[-1]),
        step_um=float(np.diff(depths).max()),
        shift=match.shift,
        strength=match.strength,
        repeats=_unstated_repeats(slices),
        alternating=_alternates(slices),
        uniform=_is_uniform(slices),
    )
    if match.strength <= SURE:
        return fit
    zoomed = best_match(reference, spectra(np.array([_zoomed(probes[match.index], by) for by in _ZOOMS])))
    zoom = float(1 / _ZOOMS[zoomed.index])
    return replace(fit, found=True, zoom=zoom if abs(zoom - 1) > _SAME_ZOOM else 1.0)


def _zoomed(image: Array, by: float) -> Array:
    centre = (np.array(image.shape) - 1) / 2
    return np.asarray(ndimage.affine_transform(image, np.eye(2) / by, centre - centre / by, order=1))


def unit_length(images: Array) -> Array:
    """Return (n, y, x) with each image divided by the root of its sum of squares."""
    return np.asarray(images / np.maximum(np.linalg.norm(images, axis=(1, 2), keepdims=True), 1e-30))


def _likeness(slices: Array, apart: int) -> Array:
    """Return the correlation of each slice with the one that lies ``apart`` slices further."""
    units = unit_length(slices)
    return np.asarray((units[:-apart] * units[apart:]).sum(axis=(1, 2)))


def _alternates(slices: Array) -> bool:
    """Return whether slices are more like the next but one than the next, as two channels' images are."""
    return bool(np.median(_likeness(slices, 2)) > 1.1 * np.median(_likeness(slices, 1)) + 0.02)


def _is_uniform(slices: Array) -> bool:
    """Return whether distant slices are nearly as alike as neighbours, as the frames of a time series are."""
    return bool(np.median(_likeness(slices, len(slices) * 2 // 3)) > _ALIKE * np.median(_likeness(slices, 1)))


def _unstated_repeats(slices: Array) -> int:
    """Return how many images in a row show the same depth, as a drop in likeness after each run tells."""
    likeness, scores = _likeness(slices, 1), {1: _CLEAR}
    for length in range(2, len(slices) // 4 + 1):
        last = np.arange(len(likeness)) % length == length - 1
        across, within = likeness[last], likeness[~last]
        spread = np.sqrt((across.var() * len(across) + within.var() * len(within)) / (len(likeness) - 2))
        error = max(spread * np.sqrt(1 / len(across) + 1 / len(within)), 1e-4)
        scores[length] = (within.mean() - across.mean()) / error
    return max(scores, key=scores.__getitem__)
