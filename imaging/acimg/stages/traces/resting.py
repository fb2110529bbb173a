"""What earlier traces tell of each cell at rest. A running baseline starts from it."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array, row_medians
from acimg.stages.traces.baseline import find_baseline, least_baseline, noise_level
from acimg.stages.traces.neuropil import subtract_neuropil
from acimg.stages.traces.signals import TraceRecipe

_RECENT = 10.0  # s at the end of the traces, from which the present level is taken


@dataclass(frozen=True, kw_only=True)
class Resting:
    """One value per cell. All but the first are in pixel values above the dark level."""

    coefficient: Array  # the share of the neuropil that is subtracted
    given_back: Array  # the part of the neuropil's level that a dim cell keeps; see subtract_neuropil
    baseline: Array  # F0
    floor: Array  # the least that the trace is divided by
    neuropil: Array  # its usual level
    noise: Array  # standard deviation of the white noise in the mean of one second


def resting_levels(
    f: Array, neuropil: Array, coefficient: Array, recipe: TraceRecipe, *, at_end: bool
) -> Resting:
    """Return the levels of finite traces (cells, frames), either over their whole length or ``at_end``."""
    usual, sign = recipe.neuropil_coefficient, recipe.sign
    corrected = subtract_neuropil(f, neuropil, coefficient, usual, fit_level=recipe.fit_level)
    noise, known = noise_level(corrected), np.ones(f.shape, bool)
    baseline = sign * find_baseline(sign * corrected[:, ::sign], known, noise, recipe.baseline)[:, ::sign]
    frames = np.s_[:, -max(round(_RECENT * recipe.fs), 1) if at_end else 0 :]
    floor = least_baseline(row_medians(f), noise, recipe.fs)
    return Resting(
        coefficient=coefficient,
        given_back=corrected[:, 0] - (f[:, 0] - coefficient * neuropil[:, 0]),
        baseline=row_medians(baseline[frames]),
        floor=np.maximum(np.where(baseline.min(axis=1) <= floor, corrected.std(axis=1), 1e-30), floor),
        neuropil=row_medians(neuropil[frames]),
        noise=noise / np.sqrt(recipe.fs),
    )
