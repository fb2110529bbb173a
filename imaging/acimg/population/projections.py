"""Activity along the axis that separates two classes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.accuracy import FOLDS, folds_of, usable
from acimg.population.decoders import Decoder
from acimg.population.inputs import (
    LabelledResponses,
    Labels,
    Responses,
    Window,
    as_labelled,
    known_mean,
    per_trial,
    trials_of,
)


def _projected(
    trials: LabelledResponses, target: object, reference: object, window: Window, decoder: Decoder
) -> Array:
    """(trials, times). A trial that shaped an axis is not projected on it."""
    trials, codes = trials.above_baseline(), [trials.code(reference), trials.code(target)]
    if codes[0] == codes[1]:
        raise SettingsError("The target and the reference are the same. Give two labels.")
    two = trials.only(np.isin(trials.codes, codes))
    two, values = usable(
        replace(two, codes=(two.codes == codes[1]).astype(int), classes=trials.classes[codes]), window
    )
    own, folds = folds_of(two, FOLDS), np.full(len(trials.rows), -1)
    folds[np.isin(trials.rows, two.rows)] = own
    projected = np.zeros(trials.values.shape[:2])
    for fold in np.unique(folds):
        axis = np.diff(decoder.fit(values[own != fold], two.codes[own != fold]).weights, axis=0)[0]
        projected[folds == fold] = (
            trials.values[folds == fold] @ axis / max(float(np.linalg.norm(axis)), 1e-30)
        )
    return projected


def project(
    responses: Responses,
    labels: Labels,
    *,
    target: object,
    reference: object,
    window: Window = None,
    decoder: str = "mean",
) -> xr.DataArray:
    """Activity above baseline by (trial, time), on the unit axis from reference to target in the window.

    Trials with other labels are projected too. The baseline is each cell's mean before time 0.
    """
    trials = trials_of(responses, labels)
    projected = _projected(trials, target, reference, window, Decoder(decoder, "none"))
    coords = {
        "trial": as_labelled(responses)["trial"].to_numpy()[trials.rows],
        "time": trials.times,
        "label": ("trial", trials.classes[trials.codes]),
    }
    return xr.DataArray(projected, coords, ("trial", "time"), "projection")


def target_enhancement(
    responses: Responses,
    labels: Labels,
    conditions: Labels,
    *,
    target: object,
    reference: object,
    engaged: object,
    passive: object,
    window: Window = None,
    decoder: str = "mean",
) -> float:
    """The target's distance from baseline less the reference's when engaged, less that when passive.

    Each of the two ``conditions`` has its own axis and baseline, as in ``project``.
    """
    trials, leads = trials_of(responses, labels), []
    kinds = per_trial(as_labelled(responses), conditions)[trials.rows]
    for kind in (engaged, passive):
        if kind not in kinds.tolist():
            raise SettingsError(f"No trial has the condition {kind!r}. Check engaged and passive.")
        own = trials.only(kinds == kind)
        means = known_mean(
            _projected(own, target, reference, window, Decoder(decoder, "none"))[:, own.during(window)], 1
        )
        far, near = (abs(known_mean(means[own.codes == own.code(label)], 0)) for label in (target, reference))
        leads.append(far - near)
    return float(leads[0] - leads[1])
