"""Encoding models against each other, on stimuli that they have not seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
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
    """Return how well each encoding model predicts the responses to stimuli that it was not fitted to.

    At least four stimuli are needed.

    Parameters
    ----------
    levels : array_like
        The sound level in dB, with shape (stimulus, time) and 0 for silence. It may be sampled a whole number
        of times more finely than the responses.
    responses : array_like
        Trial-averaged responses with shape (cell, stimulus, time). Times at which any cell is NaN are left
        out.
    fs : float
        The sampling rate of the responses, in Hz.
    halves : array_like, optional
        The averages of the odd and of the even trials, with shape (2, cell, stimulus, time). Their difference
        measures the noise.
    models : sequence of str
        The models of ``fit_encoding`` to compare, from the simplest on. With ``bands``, one may be
        "spectrotemporal".
    test : array_like of bool, optional
        Shape (stimulus,): True for the stimuli to predict from a fit to the rest. By default every stimulus
        is predicted, in four folds.
    bands : array_like, optional
        The level of each frequency band in dB, with shape (stimulus, band, time).

    Returns
    -------
    xarray.Dataset
        ``prediction`` (model, cell, stimulus, time) is NaN for stimuli that were not tested. ``unexplained``
        (model,) and ``by_cell`` (model, cell) are the shares of the variance that are left. ``best`` names
        the first model that no later one clearly beats. ``noise`` is the share of the variance that is noise,
        and ``ceiling`` is 1 minus that. Both are NaN without ``halves``.

    Examples
    --------
    >>> levels = np.random.default_rng(0).uniform(0, 80, (8, 30))
    >>> scores = population.compare_encodings(levels, 0.1 * levels[None], fs=10, models=["linear"])
    >>> scores.best.item(), round(scores.unexplained.item(), 3)
    ('linear', 0.0)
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
    for prediction, name in zip(predicted, models, strict=True):
        heard, model = (
            (as_numbers("bands", bands, ("stimulus", "band", "time")), "linear")
            if name == "spectrotemporal" and bands is not None
            else (sounds, name)
        )
        for held in (folds == fold for fold in range(folds.max() + 1)):
            prediction[:, held] = fit_encoding(heard[~held], values[:, ~held], fs=fs, model=model).predict(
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
    if (both := as_numbers("halves", halves, ("cell", "stimulus", "time"))).shape != (2, *shape):
        raise SettingsError(f"halves has the shape {both.shape}. Give it as {(2, *shape)}.")
    return float(np.nanmean((both[0] - both[1])[:, scored] ** 2) / 4 * shape[0] * scored.sum())


def _best(errors: Array) -> int:
    """Return the index of the best model, from the errors (models, stimuli).

    A later model replaces an earlier one only if it explains 1% more of the variance, and is better by a
    signed-rank test over the stimuli.
    """
    best = 0
    for later in range(1, len(errors)):
        gain = errors[best] - errors[later]
        if gain.sum() > _WORTH and stats.wilcoxon(gain, alternative="greater").pvalue <= _LEVEL / (
            len(errors) - 1
        ):
            best = later
    return best


def ramp_pairs(levels: Array) -> Array:
    """Return the indices (pairs, 2) of each rising sound and of the sound that is its reverse."""
    parts, pairs = [np.trim_zeros(sound) for sound in levels], []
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
    """Return the ramp asymmetry of the weighted mean response, as measured and as each model predicts it.

    There is a row for each pair of ramps that was tested. The last row, whose ``up`` and ``down`` are -1,
    combines all pairs.
    """
    every = {"measured": responses} | {
        str(name): prediction
        for name, prediction in zip(scores["model"].values, scores["prediction"].values, strict=True)
    }
    pairs, times = ramp_pairs(levels), responses.shape[-1]
    pairs = pairs[np.isfinite(scores["prediction"].values[0, 0, :, 0])[pairs].all(axis=1)]
    ends = (levels.shape[1] - (levels[:, ::-1] > 0).argmax(axis=1)) * times / levels.shape[1]
    during, table = np.arange(times) < ends[:, None] + _AFTER * fs, {}
    for name, courses in every.items():
        sums = (np.tensordot(weights, courses, 1) * during).sum(axis=1)[pairs]
        table[name] = asymmetry(*np.r_[sums, sums.sum(axis=0, keepdims=True)].T)
    up, down = np.r_[pairs, [(-1, -1)]].T
    return {
        name: column[: None if len(pairs) else 0]
        for name, column in ({"up": up, "down": down} | table).items()
    }


def asymmetry(up: Array, down: Array) -> Array:
    """Return 2·(up − down)/(up + down), or NaN where the sum is not above zero."""
    return np.asarray(2 * (up - down) / np.where(up + down > 0, up + down, np.nan))
