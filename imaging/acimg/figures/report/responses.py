"""The report's section on trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.figures.report.charts import averages_chart, mean_response_chart, with_breaks
from acimg.figures.report.explorer import packed
from acimg.figures.words import UNITS
from acimg.pipeline.responses.means import population_mean, sorted_averages
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

_MOST_POINTS = 400  # in one cell's line


@dataclass(frozen=True)
class TrialSection:
    values: dict[str, Any]  # for the template
    charts: dict[str, str]
    cells: dict[int, dict[str, Any]]  # for the script, by id


def trial_section(stored: Stored) -> TrialSection | None:
    responses = Responses(stored)
    if not responses.trials.stimulated.any():
        return None
    design, trials = responses.design, responses.trials
    grid = responses.grid(shown := (-design.baseline, design.beyond))
    found, ids = sorted_averages(responses, grid), stored.rois.roi[stored.rois.accepted].tolist()
    table, charts = found.verdicts, {}
    values = {
        "trials": len(design.onsets),
        "blank": int((design.codes < 0).sum()),
        "left_out": int((~trials.used).sum()),
        "settings": trials.data.settings,
        "stimuli": design.names,
        "shown": (-shown[0], shown[1]),
        "cells": len(ids),
        "can_tell": responses.can_tell(),
        "responsive": int(table.responsive.sum()),
        "selective": int(table.selective.sum()),
    }
    if ids:
        charts["trial_averages"] = averages_chart(
            found.means[found.order], grid, design.names, int(table.responsive.sum())
        )
        charts["mean_response"] = mean_response_chart(population_mean(found), grid, design)
    cells = {
        roi: {
            "average": packed(_thinned(found.means[row]).reshape(1, -1))[0],
            "response": f"Trial averages in {UNITS['rate']}: "
            + (
                "untested"
                if np.isnan(table.p_responsive[row])
                else "not " * (not table.responsive[row]) + "responsive"
            )
            + f", reliability {table.reliability[row]:.2f}" * bool(np.isfinite(table.reliability[row])),
        }
        for row, roi in enumerate(ids if len(design.names) <= _MOST_POINTS // 10 else ())
    }
    return TrialSection(values, charts, cells)


def _thinned(mean: Array) -> Array:
    width = min(-(-mean.size // _MOST_POINTS), mean.shape[1])
    shorter = mean[:, : mean.shape[1] // width * width].reshape(len(mean), -1, width).mean(axis=2)
    return np.ravel(with_breaks(shorter))
