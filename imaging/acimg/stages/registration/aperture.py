"""The field: the part of the frame that shows tissue, where a spiral scan or a mask leaves the rest dark.

Its rim stays put while the tissue moves. So what lies beyond it is replaced by something without an edge.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import ndimage, sparse

from acimg.base.numerics import Array
from acimg.stages.registration.scan import live_window

_FRAMES = 32
_DARK = 0.12  # share of the field's usual noise variance
_SMALLEST = 0.004, 0.05  # shares of the frame: of a dark part that counts, and of the field
_RIM = 2, 5  # px from the rim, between which the field has its usual noise
_SHARP = 0.3, 0.8  # the share of that noise that it must have there, along this share of the rim
_FLAT = 0.1  # the range of the mean image beyond the field, as a share of the field's light
_SMOOTH = 4.0  # px
_MOST_BEYOND = 0.2  # share of an ROI


def find_field(sample: Array) -> Array | None:
    """Return the mask of the lit field in raw frames, or None if all is lit but for straight margins.

    Beyond the field there is neither photon noise nor structure, and just within it there is noise in every
    frame. The dark around sparse cells, or beside moving tissue, is not like that.
    """
    frames = [sample[t] for t in np.unique(np.linspace(0, len(sample) - 1, _FRAMES).astype(int))]
    variance = sum(_squared_steps(frames), np.zeros(sample.shape[1:], np.float32))
    top, bottom, left, right = live_window(variance)
    within, dark = (
        np.s_[top:bottom, left:right],
        variance <= _DARK / 2 * np.percentile(variance[::2, ::2], 90),
    )
    if dark[within].mean() < _SMALLEST[0] or dark.mean() > 1 - _SMALLEST[1]:
        return None
    usual = np.median(variance[~dark])
    dark = variance <= _DARK * usual
    parts, count = ndimage.label(ndimage.binary_opening(np.pad(dark, 2, "edge"), np.ones((5, 5)))[2:-2, 2:-2])
    large = np.bincount(parts[within].ravel(), minlength=count + 1)[1:] >= _SMALLEST[0] * dark.size / 4
    if not large.any():
        return None
    depth, nearest = ndimage.distance_transform_edt(parts == 0, return_indices=True)
    rims = parts[tuple(nearest)] * ((depth > _RIM[0]) & (depth <= _RIM[1]))
    steady = np.percentile(
        [ndimage.uniform_filter(squares, 3) for squares in _squared_steps(frames[::2])], 25, axis=0
    )
    lit, mean = (
        steady > _SHARP[0] * np.median(steady[~dark]),
        ndimage.uniform_filter(np.nan_to_num(frames, posinf=0, neginf=0).mean(axis=0), 3),
    )

    def is_beyond(number: int) -> bool:
        part = parts == number
        low, middle, high = np.percentile(
            mean[ndimage.binary_erosion(part, np.ones((3, 3)), border_value=1)], [2, 50, 98]
        )
        enclosed = not (part[[0, -1]].any() or part[:, [0, -1]].any())  # as a vessel is
        flat = high - low <= _FLAT * abs(np.median(mean[~dark]) - middle)
        sharp = lit[rims == number].sum() > _SHARP[1] * (rims == number).sum()
        return bool(flat and sharp and not (enclosed and np.median(variance[part]) > _DARK**2 * usual))

    beyond = np.isin(parts, [number for number in (1 + np.flatnonzero(large)).tolist() if is_beyond(number)])
    if beyond[within].mean() < _SMALLEST[0]:
        return None
    # Thin slivers of the dark belong to it too, and the rim's own pixels are lit in part.
    field = ~ndimage.binary_dilation(ndimage.binary_propagation(beyond, mask=dark))
    return (
        np.asarray(field) if ndimage.binary_erosion(field, iterations=8).mean() >= _SMALLEST[1] / 2 else None
    )


def _squared_steps(frames: list[Array]) -> Iterator[Array]:
    for before, after in pairwise(frames if len(frames) > 1 else 2 * frames):
        with np.errstate(invalid="ignore"):  # a pixel may be infinite in both
            step = np.subtract(after, before, dtype=np.float32)
        if before.dtype.kind == "f":
            step[~np.isfinite(step)] = 0
        yield np.square(step, out=step)


def surround(sample: Array, field: Array) -> Array:
    """An image that goes on smoothly from the field's edge, and has the field's usual level within it."""
    known = np.isfinite(sample)
    mean = sample.sum(axis=0, dtype=np.float32, where=known) / np.maximum(known.sum(axis=0), 1)
    calm = ndimage.gaussian_filter(mean * field, _SMOOTH) / np.maximum(
        ndimage.gaussian_filter(field.astype(np.float32), _SMOOTH), 1e-6
    )
    nearest = ndimage.distance_transform_edt(~field, return_distances=False, return_indices=True)
    beyond = ndimage.gaussian_filter(calm[tuple(nearest)], _SMOOTH / 2)
    return np.asarray(np.where(field, mean[field].mean(), beyond), np.float32)


def cover_beyond(frames: Array, field: Array, around: Array) -> None:
    """Replace the pixels beyond the ``field`` in place.

    They take the values of ``around``, which is the field's ``surround``, shifted to each frame's level.
    """
    beyond = ~field
    values, usual = around[beyond], around[field][0]
    for frame in frames:
        lit = frame[field]
        known = np.isfinite(lit)
        frame[beyond] = values + (lit.mean(where=known) - usual if known.any() else np.nan)


def share_in_field(field: Array, shifts: Array) -> Array:
    """For each pixel of the template, the share of frames with these (y, x) ``shifts`` that show it."""
    kinds, counts = np.unique(np.rint(shifts).astype(int), axis=0, return_counts=True)
    return np.asarray(
        sum(n * _seen(field, shift) for shift, n in zip(kinds, counts, strict=True)) / len(shifts)
    )


def beyond_field(outlines: sparse.csr_array, field: Array, shifts: Array) -> Array:
    """Return (ROIs, frames), true where too much of an ROI lies beyond the field.

    ``outlines`` is (ROIs, pixels).
    """
    kinds, which = np.unique(np.rint(shifts).astype(int), axis=0, return_inverse=True)
    lost = np.array([outlines @ ~_seen(field, shift).ravel() for shift in kinds])
    return np.asarray((lost > _MOST_BEYOND * outlines.sum(axis=1))[which].T)


def _seen(field: Array, shift: Array) -> Array:
    rows, columns = (
        np.clip(np.arange(n) + step, 0, n - 1) for n, step in zip(field.shape, shift, strict=True)
    )
    return np.asarray(field[rows][:, columns])
