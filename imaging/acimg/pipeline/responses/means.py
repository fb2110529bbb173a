"""A result's mean responses, as its figures show them."""

import warnings
from dataclasses import dataclass

import numpy as np

from acimg.analysis.responses.significance import Verdicts, verdicts
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth
from acimg.base.text import count
from acimg.pipeline.responses.measured import SMOOTHING, Responses


@dataclass(frozen=True)
class SortedAverages:
    means: Array  # (cells, stimuli, times), above the baseline and any blanks
    verdicts: Verdicts
    order: Array  # the responsive cells first, by their peak


@dataclass(frozen=True)
class MeanResponses:
    names: list[str]
    means: Array  # (rows, stimuli, times)
    errors: Array  # standard errors


def sorted_averages(responses: Responses, grid: Array | None = None) -> SortedAverages:
    measures = responses.measures(grid := responses.grid() if grid is None else grid, own_windows=True)
    table, means = verdicts(measures).within(responses.can_tell()), measures.mean
    best = means[..., grid >= 0].reshape(len(means), -1 if len(means) else 1).argmax(axis=1)
    return SortedAverages(means, table, np.lexsort((best, ~table.responsive)))


def population_mean(found: SortedAverages) -> MeanResponses:
    """Return the mean response of the responsive cells, or of all if none is, with errors over cells."""
    some = found.verdicts.responsive.any()
    chosen = found.means[found.verdicts.responsive] if some else found.means
    errors = chosen.std(axis=0) / np.sqrt(max(len(chosen) - 1, 1))
    return MeanResponses(
        [count(len(chosen), "responsive cell" if some else "cell")], chosen.mean(axis=0)[None], errors[None]
    )


def mean_responses(responses: Responses, rois: list[int] | None) -> MeanResponses:
    """Return each of these cells' mean responses, with errors over trials, or else the population's."""
    if rois is None:
        return population_mean(sorted_averages(responses))
    table, grid, design = responses.stored.rois, responses.grid(), responses.design
    rows = [table.roi[table.accepted].tolist().index(roi) for roi in rois]
    trials = responses.single_trials(responses.signal, grid)[rows]
    calm = np.where(np.isnan(trials), np.nan, smooth(np.nan_to_num(trials), SMOOTHING / responses.period))
    groups = [calm[:, design.codes == code] for code in range(len(design.names))]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # one trial has no spread
        errors = [
            np.nanstd(group, axis=1, ddof=1) / np.sqrt(np.isfinite(group).sum(axis=1)) for group in groups
        ]
    means = responses.averages(grid, SMOOTHING).mean[rows]
    return MeanResponses([f"ROI {roi}" for roi in rois], means, np.stack(errors, axis=1))
