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
    """Return the activity along the axis from the reference to the target, as (trials, times).

    Each trial is projected on an axis that was fitted without it.
    """
    trials, codes = trials.above_baseline(), [trials.code(reference), trials.code(target)]
    if codes[0] == codes[1]:
        raise SettingsError("The target and the reference are the same. Give two labels.")
    two = trials.only(np.isin(trials.codes, codes))
    two, values = usable(
        replace(two, codes=(two.codes == codes[1]).astype(int), classes=trials.classes[codes]), window
    )
    pair_folds, folds = folds_of(two, FOLDS), np.full(len(trials.rows), -1)
    folds[np.isin(trials.rows, two.rows)] = pair_folds
    projected = np.zeros(trials.values.shape[:2])
    for fold in np.unique(folds):
        axis = np.diff(
            decoder.fit(values[pair_folds != fold], two.codes[pair_folds != fold]).weights, axis=0
        )[0]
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
    """Return each trial's activity along the axis that separates a target from a reference.

    The axis has unit length and points towards the target. Each trial is projected on an axis that was fitted
    without it, after each cell's baseline is subtracted. Trials with other labels are projected too. The
    target and the reference need four trials each.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    target, reference : object
        The two labels that define the axis.
    window : (float, float), optional
        The start and stop of the times that the axis is fitted to, in seconds, or in bins for a plain array.
        The default is all times from 0 on.
    decoder : {"mean", "covariance", "svm", "template"}
        The decoder whose weights give the axis. See ``acimg.population.decode``.

    Returns
    -------
    xarray.DataArray
        The projection in the responses' unit, with shape (trial, time) and the coordinate ``label``.

    Examples
    --------
    >>> labels = np.tile(["go", "stop"], 4)
    >>> responses = np.outer([3, 4], labels == "go")  # two cells, silent at "stop"
    >>> population.project(responses, labels, target="go", reference="stop").values[:2, 0].round(2)
    array([5., 0.])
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
    """Return how much more the target's response exceeds the reference's when engaged than when passive.

    Let d be the distance of a label's mean from the baseline, along the axis of ``project``. The index is
    d(target) − d(reference) in the engaged trials, minus the same in the passive trials. Each condition has
    its own axis and baseline.

    Parameters
    ----------
    responses : array_like
        Shape (cell, trial) or (cell, trial, time): ``Result.amplitudes()``, ``Result.responses()``, or a
        plain array such as spike counts.
    labels : str or array_like
        The name of a trial column, or one label per trial. Trials without a label are left out.
    conditions : str or array_like
        The name of a trial column, or one condition per trial.
    target, reference : object
        The two labels to compare.
    engaged, passive : object
        The two conditions to compare.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset, or in bins for a plain array. The stop
        is not included. The default is all times from 0 on.
    decoder : {"mean", "covariance", "svm", "template"}
        The decoder whose weights give the axis. See ``acimg.population.decode``.

    Returns
    -------
    float
        The enhancement, in the responses' unit. It is above zero if engagement favours the target.

    Examples
    --------
    >>> labels, state = np.tile(["go", "stop"], 8), np.repeat(["task", "rest"], 8)
    >>> responses = [(labels == "go") * np.where(state == "task", 3, 1)]
    >>> enhancement = population.target_enhancement(
    ...     responses, labels, state, target="go", reference="stop", engaged="task", passive="rest"
    ... )
    >>> round(enhancement, 2)
    2.0
    """
    trials, leads = trials_of(responses, labels), []
    kinds = per_trial(as_labelled(responses), conditions)[trials.rows]
    for kind in (engaged, passive):
        if kind not in kinds.tolist():
            raise SettingsError(f"No trial has the condition {kind!r}. Check engaged and passive.")
        subset = trials.only(kinds == kind)
        means = known_mean(
            _projected(subset, target, reference, window, Decoder(decoder, "none"))[:, subset.during(window)],
            1,
        )
        far, near = (
            abs(known_mean(means[subset.codes == subset.code(label)], 0)) for label in (target, reference)
        )
        leads.append(far - near)
    return float(leads[0] - leads[1])
