"""The four linear decoders. Scaling and selection too are learnt from the training trials alone."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import known_mean

SCALINGS = "weighted", "zscore", "none"


@dataclass(frozen=True)
class Linear:
    weights: Array  # (classes, cells)
    offsets: Array
    usual: Array  # stands in for a cell's missing value

    def predict(self, values: Array) -> Array:
        """Return the class with the highest score for each vector in ``values`` (..., cells)."""
        return np.asarray(
            (np.where(np.isnan(values), self.usual, values) @ self.weights.T + self.offsets).argmax(axis=-1)
        )


def _mean(_: Array, __: Array, means: Array) -> tuple[Array, Array]:
    """Return the weights and offsets that choose the nearest class mean.

    For two classes that is the difference of the means, with a threshold midway.
    """
    centred = means - (middle := means.mean(axis=0))
    return centred, -centred @ middle - 0.5 * (centred**2).sum(axis=1)


def _covariance(values: Array, codes: Array, means: Array) -> tuple[Array, Array]:
    """Return the weights and offsets of linear discriminant analysis with Ledoit-Wolf shrinkage.

    The system is solved among the trials or among the cells, whichever are fewer.
    """
    rest, centred = (values - means[codes]).astype(float), means - (middle := means.mean(axis=0))
    trials, cells = rest.shape
    gram = (rest @ rest.T if trials < cells else rest.T @ rest) / trials
    level, power = np.trace(gram) / cells + 1e-30, (gram**2).sum()
    noise = (((rest**2).sum(axis=1) ** 2).mean() - power) / trials
    shrinkage = float(np.clip(noise / max(power - cells * level**2, 1e-60), 1e-6, 1))
    solve = (1 - shrinkage) * gram + shrinkage * level * np.eye(len(gram))
    if trials < cells:
        inner = np.linalg.solve(solve, rest @ centred.T) * (1 - shrinkage) / trials
        weights = (centred - inner.T @ rest) / (shrinkage * level)
    else:
        weights = np.linalg.solve(solve, centred.T).T
    return weights, -weights @ middle - 0.5 * (weights * centred).sum(axis=1)


def _svm(values: Array, codes: Array, means: Array) -> tuple[Array, Array]:
    """Return the weights and offsets of linear SVMs, each of one class against the rest.

    The vectors are scaled to a typical length of 1, and C is 1.
    """
    from sklearn.svm import LinearSVC

    length = np.sqrt(((values - (middle := means.mean(axis=0))) ** 2).sum(axis=1).mean()) + 1e-30
    svm = LinearSVC(class_weight="balanced", dual=False, tol=1e-3).fit((values - middle) / length, codes)
    weights, offsets = svm.coef_ / length, svm.intercept_ - svm.coef_ @ middle / length
    return (np.r_[-weights, weights], np.r_[-offsets, offsets]) if len(means) == 2 else (weights, offsets)


def _template(_: Array, __: Array, means: Array) -> tuple[Array, Array]:
    return means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-30), np.zeros(len(means))


_FITS: dict[str, Callable[[Array, Array, Array], tuple[Array, Array]]] = {
    "mean": _mean,
    "covariance": _covariance,
    "svm": _svm,
    "template": _template,
}


@dataclass(frozen=True)
class Decoder:
    decoder: str = "mean"
    scaling: str = "weighted"
    best: int | None = None

    def __post_init__(self) -> None:
        for name, known in (("decoder", tuple(_FITS)), ("scaling", SCALINGS)):
            if getattr(self, name) not in known:
                raise SettingsError(
                    f"The {name} {getattr(self, name)!r} is unknown. Choose one of {', '.join(known)}."
                )
        if self.best is not None and (self.best < 1 or not isinstance(self.best, int | np.integer)):
            raise SettingsError(f"best cannot be {self.best}: it should be a number of cells, from 1.")

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Decoder":
        if unknown := sorted(options.keys() - {field.name for field in fields(cls)}):
            raise SettingsError(f"This function has no argument {unknown[0]!r}. See its help.")
        return cls(**options)

    def fit(self, values: Array, codes: Array) -> Linear:
        """Return the decoder trained on ``values`` (trials, cells).

        Every code from 0 to the greatest must occur in ``codes``.
        """
        members = np.eye(codes.max() + 1, dtype=np.float32)[codes].T
        if np.isnan(usual := values.mean(axis=0)).any():
            usual = np.nan_to_num(known_mean(values, 0))
            values = np.where(np.isnan(values), usual, values)
        means = members @ values / (counts := members.sum(axis=1))[:, None]
        within = ((values - means[codes]) ** 2).sum(axis=0) / max(len(codes) - len(means), 1)
        between = counts @ (means - usual) ** 2 / (len(means) - 1)
        scales = self._scales(within, between)
        weights, offsets = _FITS[self.decoder](values * scales, codes, means * scales)
        return Linear(weights * scales, offsets, usual)

    def _scales(self, within: Array, between: Array) -> Array:
        floor = 1e-6 * between.max() + 1e-30
        if self.scaling == "weighted":
            # Quiet cells are not blown up, and each counts by the share of its differences that is not noise.
            typical = np.median(within[within > 0]) if within.any() else 0
            scales = np.sqrt(np.maximum(1 - within / (between + floor), 0) / (within + typical + floor))
        else:
            scales = (within + floor) ** -0.5 if self.scaling == "zscore" else np.ones_like(within)
        scales[np.argsort(-between / (within + floor), kind="stable")[self.best or len(scales) :]] = 0
        return np.asarray(scales)
