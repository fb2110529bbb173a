"""Encoding models against each other, on stimuli that they have not seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.encoding import MODELS, checked, fit_encoding
from acimg.population.kernels import stimulus_folds

FEWEST_STIMULI = 4
_FOLDS = 4
_WORTH = 0.01  # of the variance, by which a model must beat a simpler one
_LEVEL = 0.05
_AFTER = 0.5  # s beyond a ramp that count as its response


def compare_encodings(
    levels: ArrayLike,
    responses: ArrayLike,
    *,
    fs: float,
    halves: ArrayLike | None = None,
    models: Sequence[str] = MODELS,
    test: ArrayLike | None = None,
    bands: ArrayLike | None = None,
) -> xr.Dataset:
    """Predict each stimulus from fits to the others, or those that ``test`` marks from the rest.

    It holds the ``prediction``, the share of the variance left ``unexplained``, also ``by_cell``, and the
    ``best`` model: the first that no later one clearly beats. ``halves`` is (2, cell, stimulus, time), the
    averages of every other trial. It gives the share that is ``noise``, and the ``ceiling`` of 1 less that.
    The model spectrotemporal is the linear one on ``bands``, by (stimulus, band, time).
    """
    sounds, values = checked(levels, responses, fs, "linear")
    folds = stimulus_folds(sounds, _FOLDS) if test is None else np.where(np.asarray(test, bool), 0, -1)
    if (
        folds.shape != (len(sounds),)
        or len(sounds) < FEWEST_STIMULI
        or (folds != 0).sum() < 2
        or folds.max() < 0
    ):
        raise SettingsError(
            f"Models are compared on {FEWEST_STIMULI} stimuli or more, of which at least two are fitted and "
            "one is tested. Give more stimuli, or test others."
        )
    predicted = np.full((len(models), *values.shape), np.nan)
    for own, name in zip(predicted, models, strict=True):
        heard, model = (
            (np.asarray(bands), "linear")
            if name == "spectrotemporal" and bands is not None
            else (sounds, name)
        )
        for held in (folds == fold for fold in range(folds.max() + 1)):
            own[:, held] = fit_encoding(heard[~held], values[:, ~held], fs=fs, model=model).predict(
                heard[held]
            )
    scored = np.isfinite(values).all(axis=0) & (folds >= 0)[:, None]
    errors = np.where(scored, (predicted - values) ** 2, 0).sum(axis=-1)  # (models, cells, stimuli)
    power = np.maximum(values[:, scored].var(axis=1) * scored.sum(), 1e-300)
    noise = _noise(halves, values.shape, scored) / power.sum()
    arrays = {
        "prediction": (("model", "cell", "stimulus", "time"), predicted),
        "unexplained": ("model", errors.sum(axis=(1, 2)) / power.sum()),
        "by_cell": (("model", "cell"), errors.sum(axis=2) / power),
        "noise": noise,
        "ceiling": 1 - noise,
        "best": models[_best(errors.sum(axis=1)[:, scored.any(axis=1)] / power.sum())],
    }
    return xr.Dataset(arrays, {"model": list(models), "time": np.arange(values.shape[-1]) / fs})


def _noise(halves: ArrayLike | None, shape: tuple[int, ...], scored: Array) -> float:
    if halves is None:
        return np.nan
    if (both := np.asarray(halves, float)).shape != (2, *shape):
        raise SettingsError(f"halves has the shape {both.shape}. Give it as {(2, *shape)}.")
    return float(np.nanmean((both[0] - both[1])[:, scored] ** 2) / 4 * shape[0] * scored.sum())


def _best(errors: Array) -> int:
    """``errors`` is (models, stimuli). A later model must be better on most stimuli, beyond chance."""
    best = 0
    for later in range(1, len(errors)):
        gain = errors[best] - errors[later]
        if gain.sum() > _WORTH and stats.wilcoxon(gain, alternative="greater").pvalue <= _LEVEL / (
            len(errors) - 1
        ):
            best = later
    return best


def ramp_pairs(levels: Array) -> Array:
    """(pairs, 2): each sound that rises, and the one that is its reverse."""
    parts, pairs = [np.trim_zeros(own) for own in levels], []
    shapes = np.array(
        [
            np.interp(np.linspace(0.15, 0.85, 9), np.linspace(0, 1, len(p)), p) if len(p) else np.zeros(9)
            for p in parts
        ]
    )
    lengths = np.array(list(map(len, parts)))
    for up in np.flatnonzero((np.diff(shapes) > -1).all(axis=1) & (shapes[:, -1] - shapes[:, 0] > 3)):
        apart = np.abs(shapes - shapes[up, ::-1]).max(axis=1)
        apart[np.abs(lengths - lengths[up]) > 1 + 0.05 * lengths[up]] = np.inf
        pairs += [(up, apart.argmin())] * bool(apart.min() < 1.5)
    return np.array(pairs, int).reshape(-1, 2)


def ramp_table(
    levels: Array, responses: Array, scores: xr.Dataset, weights: Array, fs: float
) -> dict[str, Array]:
    """The asymmetry of the weighted mean response, ``measured`` and by model, for each pair of ramps.

    Only tested pairs count. The last row, whose ``up`` and ``down`` are -1, is of all of them together.
    """
    every = {"measured": responses} | {
        str(name): own for name, own in zip(scores["model"].values, scores["prediction"].values, strict=True)
    }
    pairs, times = ramp_pairs(levels), responses.shape[-1]
    pairs = pairs[np.isfinite(scores["prediction"].values[0, 0, :, 0])[pairs].all(axis=1)]
    ends = (levels.shape[1] - (levels[:, ::-1] > 0).argmax(axis=1)) * times / levels.shape[1]
    during, table = np.arange(times) < ends[:, None] + _AFTER * fs, {}
    for name, own in every.items():
        sums = (np.tensordot(weights, own, 1) * during).sum(axis=1)[pairs]
        table[name] = asymmetry(*np.r_[sums, sums.sum(axis=0, keepdims=True)].T)
    up, down = np.r_[pairs, [(-1, -1)]].T
    return {
        name: own[: None if len(pairs) else 0] for name, own in ({"up": up, "down": down} | table).items()
    }


def asymmetry(up: Array, down: Array) -> Array:
    """2·(up − down)/(up + down), or NaN unless the sum is above zero."""
    return np.asarray(2 * (up - down) / np.where(up + down > 0, up + down, np.nan))
