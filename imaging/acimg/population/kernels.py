"""Causal kernels by ridge regression, with its strength chosen on stimuli that were left out."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acimg.base.numerics import Array

_STRENGTHS = np.geomspace(1e-9, 3, 16)  # of the features' mean power
_FOLDS = 4


def lag_basis(lags: int, most: int) -> Array:
    """Return the basis functions of a kernel as (lags, weights), each with unit length.

    Up to ``most`` lags, each lag has a weight. Longer kernels are sums of triangles that widen with the lag.
    """
    if lags <= most:
        return np.eye(lags)
    growth = np.linspace(0, 1, most) ** 2.5
    knots = np.arange(most) + np.rint((lags - most) * growth)
    tents = np.array([np.interp(np.arange(lags), knots, row) for row in np.eye(most)]).T
    return np.asarray(tents / np.linalg.norm(tents, axis=0))


def lagged(features: Array, basis: Array) -> Array:
    """Return the design matrix (stimuli, times, features × weights) for features (features, stimuli, times).

    The features are taken to be zero before time 0.
    """
    past = sliding_window_view(np.pad(features, ((0, 0), (0, 0), (len(basis) - 1, 0))), len(basis), axis=-1)
    return np.concatenate(list(np.ascontiguousarray(past) @ basis[::-1]), axis=-1)


def stimulus_folds(levels: Array, folds: int) -> Array:
    """Return each stimulus's fold, such that every fold gets sounds of small and large summed level.

    A sound and its reverse fall into different folds.
    """
    order = np.argsort(levels.reshape(len(levels), -1).sum(axis=1).round(3), kind="stable")
    return np.asarray(np.argsort(order) % min(folds, len(levels)))


@dataclass(frozen=True)
class Ridge:
    weights: Array  # (columns, cells)
    offset: Array
    error: Array  # each cell's squared error on the stimuli left out, at its best strength


def ridge(design: Array, responses: Array, known: Array, groups: Array) -> Ridge:
    """Return each cell's ridge regression, at the strength that best predicts held-out ``groups`` of stimuli.

    ``design`` is (stimuli, times, columns) and ``responses`` is (stimuli, times, cells). Only the samples
    that ``known`` (stimuli, times) marks are used.
    """
    x, y, sample_folds = (
        design[known],
        responses[known],
        np.broadcast_to(groups[:, None], known.shape)[known] % _FOLDS,
    )
    x, y = x - (middle := x.mean(axis=0)), y - (level := y.mean(axis=0))
    gram, cross, errors = x.T @ x, x.T @ y, np.zeros((len(_STRENGTHS), y.shape[1]))
    strengths = _STRENGTHS * max(np.trace(gram) / len(gram), 1e-30)
    for held in (sample_folds == fold for fold in np.unique(sample_folds) if (sample_folds != fold).any()):
        xs, ys, rest = x[held], y[held], (~held).sum()
        mean_x, mean_y = -xs.sum(axis=0) / rest, -ys.sum(axis=0) / rest  # of the others
        sizes, axes = np.linalg.eigh(gram - xs.T @ xs - rest * np.outer(mean_x, mean_x))
        pull, seen = axes.T @ (cross - xs.T @ ys - rest * np.outer(mean_x, mean_y)), (xs - mean_x) @ axes
        for row, strength in enumerate(strengths):
            errors[row] += ((seen @ (pull / (sizes.clip(0) + strength)[:, None]) + mean_y - ys) ** 2).sum(
                axis=0
            )
    sizes, axes = np.linalg.eigh(gram)
    weights = axes @ (axes.T @ cross / (sizes.clip(0)[:, None] + strengths[errors.argmin(axis=0)]))
    return Ridge(weights, level - middle @ weights, errors.min(axis=0))
