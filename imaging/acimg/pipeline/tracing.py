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
from acimg.results.stored import TRACES
from acimg.settings import Settings
from acimg.traces.extraction import Extractor
from acimg.traces.neuropil import plan_fill
from acimg.traces.signals import derive_signals
from acimg.traces.weights import Weights, demixing_weights, mean_weights

_LEAST_NEUROPIL = 0.02  # share of the field
_SAMPLES_PER_TASK = 400_000  # of all its ROIs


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
    extractor = Extractor(weights, plan_fill(weights.matrix, mask, sigma), registration["mean_image"])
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
    """``raw`` is overwritten: traces are the one thing in memory that grows with a recording's length."""
    derive = partial(
        derive_signals, good=good, starts=starts, fs=fs, dark_level=dark_level, model=model, settings=settings
    )
    size = int(np.clip(_SAMPLES_PER_TASK // raw.shape[2], 2, 32))
    groups = range(0, max(raw.shape[1], 1), size)
    traces = dict(zip(TRACES, (*raw, *np.empty_like(raw)), strict=True))

    def derive_group(first: int) -> dict[str, Array]:
        found = derive(raw[:, first : first + size])
        for name, values in traces.items():
            values[first : first + size] = found.pop(name)
        return found

    local = replace(runner, cluster=None)  # sending the traces would take longer
    parts = local.run("Deconvolving", [partial(derive_group, first) for first in groups])
    return traces | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
