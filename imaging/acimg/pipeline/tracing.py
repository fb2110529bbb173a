"""The two stages that make a plane's traces: extraction from the raw frames, and what follows from it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.footprints import outline_matrix, unflatten, weight_matrix
from acimg.indicators import Kinetics
from acimg.pipeline.passes import extract
from acimg.pipeline.registering import track_of
from acimg.pipeline.runner import Runner
from acimg.reading.recording import Movie
from acimg.settings import Settings
from acimg.traces.extraction import Extractor
from acimg.traces.neuropil import plan_fill
from acimg.traces.signals import derive_signals
from acimg.traces.weights import Weights, demixing_weights, mean_weights

_LEAST_NEUROPIL = 0.02  # share of the field
_ROIS_PER_TASK = 32


def roi_weights(
    segmentation: dict[str, Any], shape: tuple[int, int], demix: bool, rows: Array | None = None
) -> Weights:
    footprints = unflatten(segmentation["pixels"])
    if demix:
        return demixing_weights(footprints, shape, segmentation["rois"]["score"], rows)
    return mean_weights(footprints if rows is None else [footprints[row] for row in rows], shape)


def extraction(
    movie: Movie,
    registration: dict[str, Any],
    segmentation: dict[str, Any],
    sigma: float,
    demix: bool,
    runner: Runner,
    rows: Array | None = None,
) -> dict[str, Any]:
    """``sigma`` is the width of the neuropil's Gaussian in pixels. ``rows`` picks some of the ROIs."""
    footprints, shape = unflatten(segmentation["pixels"]), movie.pages.shape
    if not footprints:
        return {
            "raw": np.zeros((2, 0, len(movie)), np.float32),
            "crowded": np.zeros(0, bool),
            "neuropil_found": True,
        }
    weights = roi_weights(segmentation, shape, demix, rows)
    outlines, halos = (
        m(footprints, shape).sum(axis=0).reshape(shape) > 0 for m in (outline_matrix, weight_matrix)
    )
    visible = registration["visible"]
    choices = [visible & ~halos] * demix + [visible & ~outlines]
    mask = next((mask for mask in choices if mask.sum() >= _LEAST_NEUROPIL * visible.sum()), visible)
    extractor = Extractor(weights.matrix, plan_fill(weights.matrix, mask, sigma), registration["mean_image"])
    raw = extract(movie, track_of(registration), extractor, runner)
    return {"raw": raw, "crowded": weights.crowded, "neuropil_found": mask is not visible}


def signals(
    raw: Array,
    good: Array,
    starts: Array,
    fs: float,
    dark_level: float,
    model: Kinetics,
    settings: Settings,
    runner: Runner,
) -> dict[str, Any]:
    derive = partial(
        derive_signals, good=good, starts=starts, fs=fs, dark_level=dark_level, model=model, settings=settings
    )
    groups = range(0, max(raw.shape[1], 1), _ROIS_PER_TASK)
    parts = replace(
        runner, cluster=None
    ).run(  # sending the traces would take longer
        "Deconvolving", [partial(derive, raw[:, first : first + _ROIS_PER_TASK]) for first in groups]
    )
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
