"""Sort the frames of each volume into planes by the depths that a header states for them."""

import numpy as np

from acimg.base.numerics import Array

_LEAST_STEP = 0.5  # µm; frames that lie closer are not told apart by their depths


def planes_by_depth(depths: Array) -> Array | None:
    """Return which frame of each volume belongs to each plane, or None if the depths do not tell.

    ``depths`` is (volumes, frames) in µm, in the order of scanning, and the answer has the same shape. The
    planes are numbered as the first volume visits them. A whole volume may lie deeper than the first, as
    when the microscope follows a drift.
    """
    if depths.shape[1] < 2 or not len(depths) or not np.isfinite(depths).all():
        return None
    ascending = np.sort(depths - depths.mean(axis=1, keepdims=True), axis=1)
    step = np.diff(ascending[0]).min()
    if step < _LEAST_STEP or np.abs(ascending - ascending[0]).max() >= step / 2:
        return None
    return np.argsort(depths, axis=1)[:, np.argsort(np.argsort(depths[0]))]


def sorted_by_depth(order: Array, page_depths: Array | None) -> Array:
    """Return ``order``, page numbers as (volumes, planes, channels), with each frame in its depth's plane."""
    if page_depths is None or not order.size or order[:, :, 0].max() >= len(page_depths):
        return order
    frames = planes_by_depth(page_depths[order[:, :, 0]])
    return order if frames is None else np.take_along_axis(order, frames[..., None], axis=1)


def count_planes(depths: Array, same_depth: float) -> int:
    """Return the number of planes that frames at these ``depths`` visit in turn, or 1 if they do not.

    Depths that differ by no more than ``same_depth`` are one plane's.
    """
    planes = 1 + int((np.diff(np.sort(depths)) > same_depth).sum())
    volumes = depths[: len(depths) // planes * planes].reshape(-1, planes)
    in_turn = len(volumes) > 1 and (np.diff(np.sort(volumes, axis=1), axis=1) > same_depth).all()
    return planes if in_turn else 1
