"""Gather what each ROI of a result is like, to tell whether two results list the same cells."""

import numpy as np

from acimg.analysis.responses.group_means import group_means
from acimg.analysis.tracking.same_rows import RowTraits
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored


def row_traits(stored: Stored, *, activity: bool = True) -> RowTraits:
    """Return the places of all ROIs and, with ``activity``, the traits of their traces and responses."""
    rois = stored.rois
    if not activity:
        return RowTraits(np.c_[rois.y, rois.x], rois.plane, {}, {})
    planes = [plane for plane in stored.planes if len(plane.rois.roi)]
    shapes = np.concatenate([_shape(block) for plane in planes for block in plane.traces.dff.blocks()])
    traces = dict(zip(("noise", "activity", "skew"), shapes.T, strict=True))
    if not planes[0].traces.relative:
        blocks = (block for plane in planes for block in plane.traces.f.blocks())
        traces["brightness"] = np.concatenate([np.nan_to_num(block).mean(axis=1) for block in blocks])
    return RowTraits(np.c_[rois.y, rois.x], rois.plane, traces, _responses(stored))


def _shape(dff: Array) -> Array:
    """Return each trace's noise, its spread over that noise, and its skewness, as (rows, 3)."""
    centred = (known := np.nan_to_num(dff)) - known.mean(axis=1, keepdims=True)
    noise, spread = np.abs(np.diff(centred)).mean(axis=1) + 1e-12, centred.std(axis=1) + 1e-12
    return np.asarray(np.c_[noise, spread / noise, ((centred / spread[:, None]) ** 3).mean(axis=1)])


def _responses(stored: Stored) -> dict[str, Array]:
    if stored.trials is None or not stored.trials.stimulated.any() or not stored.rois.accepted.any():
        return {}
    design = (responses := Responses(stored)).design
    groups = [design.codes == code for code in range(len(design.names))]
    means = np.full((len(stored.rois.roi), len(groups)), np.nan)
    amplitude = responses.averages(responses.grid(), 0).amplitude
    means[stored.rois.accepted] = group_means(amplitude, groups, design.codes < 0).response
    return dict(zip(map(stimulus_key, design.names), means.T, strict=True))
