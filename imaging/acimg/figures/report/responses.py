"""The report's section on trials."""

from typing import Any

import numpy as np

from acimg.analysis.responses.significance import verdicts
from acimg.base.numerics import Array
from acimg.figures.report.charts import averages_chart
from acimg.pipeline.responses import Responses
from acimg.store.results import Stored

_MOST_POINTS = 400  # in one cell's line
_HEIGHT = 40


def trial_section(stored: Stored) -> dict[str, Any] | None:
    responses = Responses(stored)
    if not responses.trials.stimulated.any():
        return None
    design, trials, grid = responses.design, responses.trials, responses.grid()
    measures = responses.measures(grid)
    table, means, ids = verdicts(measures), measures.mean, stored.rois.roi[stored.rois.accepted]
    best = means[..., grid >= 0].reshape(len(means), -1 if len(means) else 1).argmax(axis=1)
    order = np.lexsort((best, ~table.responsive))
    lines = [
        {"roi": ids[row], "responsive": table.responsive[row], "reliability": table.reliability[row]}
        | _line(means[row])
        for row in np.lexsort((-np.nan_to_num(table.reliability), ~table.responsive))
    ]
    return {
        "trials": len(design.onsets),
        "blank": int((design.codes < 0).sum()),
        "left_out": int((~trials.used).sum()),
        "settings": trials.data.settings,
        "stimuli": design.names,
        "window": (design.baseline, design.response),
        "cells": len(means),
        "responsive": int(table.responsive.sum()),
        "selective": int(table.selective.sum()),
        "chart": averages_chart(means[order], grid, design.names, int(table.responsive.sum()))
        if len(means)
        else None,
        "lines": lines if len(design.names) <= _MOST_POINTS // 10 else [],
    }


def _line(mean: Array) -> dict[str, Any]:
    """An SVG path with one stroke per stimulus, in a box 1,000 wide."""
    width = -(-mean.size // _MOST_POINTS)
    width = min(width, mean.shape[1])
    mean = mean[:, : mean.shape[1] // width * width].reshape(len(mean), -1, width).mean(axis=2)
    y = np.rint(_HEIGHT * (mean.max() - mean) / max(float(np.ptp(mean)), 1e-30)).astype(int)
    x = np.rint(
        1000 * (np.arange(len(mean))[:, None] + np.linspace(0, 0.88, mean.shape[1])) / len(mean)
    ).astype(int)
    strokes = (
        " ".join(f"{a} {b}" for a, b in zip(xs, ys, strict=True))
        for xs, ys in zip(x.tolist(), y.tolist(), strict=True)
    )
    return {"path": "M" + "M".join(strokes), "peak": float(np.abs(mean).max())}
