"""Models of a trial-averaged response to a sound's level over time. docs/encoding.md describes them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array
from acimg.population.kernels import lag_basis, lagged, ridge, stimulus_folds
from acimg.population.sound_features import depressed, edges_and_tonic, level_channels

MODELS = "linear", "depression", "ln", "multilayer"
_SECONDS = {"linear": 1.0, "depression": 1.0, "ln": 2.0, "multilayer": 2.0}  # of the kernels
_WEIGHTS = {"linear": 200, "depression": 100, "ln": 30, "multilayer": 24}  # most in a kernel
_NAMES = {"ln": ("quiet", "loud"), "multilayer": ("quiet on", "loud on", "quiet off", "loud off")}
_SEARCHED = 16  # principal components of the responses, on which shared parameters are searched
_MOST_COLUMNS = 1600


@dataclass(frozen=True)
class _Model:
    """The form of an encoding model, and the parameters that all cells share."""

    name: str
    fs: float
    finer: int  # samples of the level in one of the response
    parameters: dict[str, float]
    bands: int = 0

    @property
    def basis(self) -> Array:
        return lag_basis(
            round(_SECONDS[self.name] * self.fs) + 1,
            min(_WEIGHTS[self.name], _MOST_COLUMNS // (self.bands or 1)),
        )

    def design(self, levels: Array) -> Array:
        shared, rate, tonic = self.parameters, self.fs * self.finer, np.zeros((0, *levels.shape))
        if self.name == "linear":
            features = np.moveaxis(levels, 1, 0) if self.bands else levels[None]
        elif self.name == "depression":
            features = depressed(levels, shared["use_per_db_s"] / rate, shared["recovery_s"] * rate)[None]
        else:
            features = level_channels(levels, shared["quiet_db"], shared["loud_db"], shared["width_db"])
        if self.name == "multilayer":
            features, tonic = edges_and_tonic(features, rate, shared["threshold"])
        kernels = lagged(self._binned(features), self.basis)
        return (
            np.concatenate([kernels, np.moveaxis(self._binned(tonic), 0, -1)], -1) if len(tonic) else kernels
        )

    def _binned(self, features: Array) -> Array:
        return np.asarray(features.reshape(*features.shape[:-1], -1, self.finer).mean(axis=-1))


@dataclass(frozen=True, eq=False, repr=False)
class EncodingFit:
    """A fitted model of the cells' responses to a sound's level, as ``fit_encoding`` returns it.

    Attributes
    ----------
    model : str
        The name of the model.
    parameters : dict of str to float
        The parameters that all cells share, such as ``quiet_db`` or ``recovery_s``. The linear model has
        none.
    kernels : xarray.DataArray
        Each cell's temporal kernels, with shape (cell, feature, lag) and lags in seconds.
    """

    model: str
    parameters: dict[str, float]
    kernels: xr.DataArray
    _shared: _Model
    _weights: Array
    _offset: Array
    _bends: Array | None = None  # (cells, 4): x0, c, a and b of an LN model's nonlinearity
    _limits: Array | None = None  # (cells, 2): the lowest and highest response that an LN model predicts

    def __repr__(self) -> str:
        return f"<acimg.population.EncodingFit: {self.model}, {self.kernels.sizes['cell']:,} cells>"

    def predict(self, levels: ArrayLike) -> Array:
        """Return the responses that the model predicts for other sounds.

        Parameters
        ----------
        levels : array_like
            The sound level in dB, with shape (stimulus, time), or (stimulus, band, time) if bands were
            fitted. It must have the sampling rate of the levels that were fitted.

        Returns
        -------
        numpy.ndarray
            The predictions with shape (cell, stimulus, time), in the unit and at the rate of the fitted
            responses.

        Examples
        --------
        >>> levels = np.random.default_rng(0).uniform(0, 80, (6, 30))
        >>> fit = population.fit_encoding(levels, 0.1 * levels[None], fs=10, model="linear")
        >>> fit.predict([[50, 20, 70]]).round(1)
        array([[[5., 2., 7.]]])
        """
        sounds, shared = _levels(levels), self._shared
        if sounds.shape[1:-1] != (shared.bands,) * bool(shared.bands) or sounds.shape[-1] % shared.finer:
            raise SettingsError(f"These levels have the shape {sounds.shape}. Give them as to fit_encoding.")
        drive = np.moveaxis(shared.design(sounds) @ self._weights + self._offset, -1, 0)
        if self._bends is None or self._limits is None:
            return np.asarray(drive)
        knee, level, below, above = self._bends.T[..., None, None]
        bent = level + np.where(drive > knee, above, below) * (drive - knee)
        return np.asarray(np.clip(bent, *self._limits.T[..., None, None]))


def fit_encoding(
    levels: ArrayLike, responses: ArrayLike, *, fs: float, model: str = "multilayer"
) -> EncodingFit:
    """Return a model that predicts the cells' trial-averaged responses from a sound's level over time.

    Parameters
    ----------
    levels : array_like
        The sound level in dB, with shape (stimulus, time) and 0 for silence. It may be sampled a whole number
        of times more finely than the responses. The linear model also takes (stimulus, band, time), which
        makes it spectrotemporal.
    responses : array_like
        Trial-averaged responses with shape (cell, stimulus, time). Times at which any cell is NaN are left
        out.
    fs : float
        The sampling rate of the responses, in Hz.
    model : {"linear", "depression", "ln", "multilayer"}
        A linear kernel, the same after synaptic depression, a linear-nonlinear model of a quiet and a loud
        channel, or a model of those channels' onsets, offsets and tonic parts. docs/encoding.md describes
        them.

    Returns
    -------
    EncodingFit
        The kernels and shared parameters, with a method that predicts responses.

    Examples
    --------
    >>> levels = np.random.default_rng(0).uniform(0, 80, (6, 30))
    >>> responses = np.pad(levels, ((0, 0), (2, 0)))[None, :, :30]  # one cell, two samples late
    >>> fit = population.fit_encoding(levels, responses, fs=10, model="linear")
    >>> fit.kernels.idxmax("lag").item()
    0.2
    """
    sounds, values = checked(levels, responses, fs, model)
    known = np.asarray(np.isfinite(wanted := np.moveaxis(values, 0, -1)).all(axis=-1))
    start = _Model(model, fs, sounds.shape[-1] // values.shape[-1], {}, sounds.shape[1] * (sounds.ndim == 3))
    groups = stimulus_folds(sounds, len(sounds))
    shared = _searched(start, sounds, _reduced(wanted, known), known, groups)
    found = ridge(design := shared.design(sounds), wanted, known, groups)
    names = _NAMES.get(model) or tuple(f"band {n}" for n in range(shared.bands)) or ("level",)
    basis = shared.basis
    weights = found.weights[: len(names) * basis.shape[1]].T.reshape(len(values), len(names), -1)
    kernels = xr.DataArray(
        weights @ basis.T,
        {"cell": np.arange(len(values)), "feature": list(names), "lag": np.arange(len(basis)) / fs},
        name="kernel",
    )
    fit = EncodingFit(model, shared.parameters, kernels, shared, found.weights, found.offset)
    if model != "ln":
        return fit
    drives = (design[known] @ found.weights + found.offset).T
    bends = np.array([_bend(*pair) for pair in zip(drives, wanted[known].T, strict=True)])
    # Few stimuli may hardly move the drive, so that the slopes are huge. Another sound would then diverge.
    low, high = wanted[known].min(axis=0), wanted[known].max(axis=0)
    return replace(fit, _bends=bends, _limits=np.c_[low - (high - low), high + (high - low)])


def checked(levels: ArrayLike, responses: ArrayLike, fs: float, model: str) -> tuple[Array, Array]:
    sounds, values = _levels(levels), as_numbers("responses", responses, ("cell", "stimulus", "time"))
    if model not in MODELS:
        raise SettingsError(f"The model {model!r} is unknown. Choose one of {', '.join(MODELS)}.")
    if (
        values.ndim != 3
        or not values.size
        or values.shape[1] != len(sounds)
        or sounds.shape[-1] % values.shape[2]
    ):
        raise SettingsError(
            f"The responses have the shape {values.shape}, and the levels {sounds.shape}. Give them as "
            "(cell, "
            "stimulus, time) and (stimulus, time), with the same stimuli and times."
        )
    if sounds.ndim == 3 and model != "linear":
        raise SettingsError("Only the linear model takes bands. Give the others each sound's whole level.")
    if not (fs > 0 and np.isfinite(fs)):
        raise SettingsError(f"fs cannot be {fs}: it should be the responses' rate in Hz.")
    if np.asarray(np.isfinite(values).all(axis=0)).any(axis=1).sum() < 2:
        raise SettingsError(
            "A fit needs two stimuli with values for all cells. Leave out cells that are NaN."
        )
    return sounds, values


def _levels(levels: ArrayLike) -> Array:
    sounds = as_numbers(
        "levels", levels, ("stimulus", "band", "time") if np.ndim(levels) == 3 else ("stimulus", "time")
    )
    if sounds.ndim not in (2, 3) or not sounds.size or not np.isfinite(sounds).all() or sounds.min() < 0:
        raise SettingsError(
            "Levels must be numbers by (stimulus, time), in dB above 0, and 0 in silence. Add the "
            "calibration to levels that count down from full scale."
        )
    return sounds


def _reduced(responses: Array, known: Array) -> Array:
    if responses.shape[-1] <= _SEARCHED:
        return responses
    centred = responses[known] - responses[known].mean(axis=0)
    return np.asarray(np.nan_to_num(responses) @ np.linalg.svd(centred, full_matrices=False)[2][:_SEARCHED].T)


def _searched(start: _Model, sounds: Array, responses: Array, known: Array, groups: Array) -> _Model:
    """Return the model with the shared parameters that give the least cross-validated error.

    The first two parameters are searched together on a coarse grid, and then each parameter in turn.
    """
    if not (grids := _grids(start, sounds)):
        return start

    @cache
    def error(*values: float) -> float:
        model = replace(start, parameters=dict(zip(grids, values, strict=True)))
        return (
            float(ridge(model.design(sounds), responses, known, groups).error.sum())
            if _sound(model, sounds)
            else np.inf
        )

    first, second, *others = lists = [grid.tolist() for grid in grids.values()]
    rest = [grid[len(grid) // 2] for grid in others]
    best = min(
        ((a, b, *rest) for a in first[::2] for b in second[::2]), key=lambda candidate: error(*candidate)
    )
    for _ in range(3):
        for place, values in enumerate(lists):
            near = values if place > 1 else values[max(values.index(best[place]) - 2, 0) :][:5]
            best = min(
                ((*best[:place], value, *best[place + 1 :]) for value in near),
                key=lambda candidate: error(*candidate),
            )
    return replace(start, parameters=dict(zip(grids, best, strict=True)))


def _grids(model: _Model, sounds: Array) -> dict[str, Array]:
    top = max(float(sounds.max()), 1.0)
    if model.name == "depression":
        return {
            "use_per_db_s": np.r_[0, np.geomspace(0.25, 128, 12)] / top,
            "recovery_s": np.geomspace(0.03, 8, 11).clip(1 / (model.fs * model.finer)),
        }
    if model.name == "linear":
        return {}
    grids = {
        "quiet_db": np.linspace(0.15, 0.85, 15) * top,
        "loud_db": np.linspace(0.5, 1, 13) * top,
        "width_db": np.array([1, 2, 3, 5, 8]) * top / 85,
    }
    return grids | (
        {"threshold": np.array([0, 0.015, 0.03, 0.06, 0.1, 0.2, 0.35])} if model.name == "multilayer" else {}
    )


def _sound(model: _Model, sounds: Array) -> bool:
    """Return whether the shared parameters are possible.

    Depression must not use more of its resource in one sample than there is, and the quiet channel must lie
    below the loud one.
    """
    shared, rate = model.parameters, model.fs * model.finer
    if model.name == "depression":
        return bool(shared["use_per_db_s"] * sounds.max() + 1 / shared["recovery_s"] <= rate * (1 + 1e-9))
    return shared["quiet_db"] < shared["loud_db"]


def _bend(drive: Array, response: Array) -> tuple[float, ...]:
    """Return the knee, its height and the two slopes of the rising, once-bent line that fits best."""
    fits = []
    for knee in np.r_[
        np.quantile(drive, np.linspace(0.05, 0.95, 10)), np.linspace(drive.min(), drive.max(), 9)[1:-1]
    ]:
        sides = np.c_[np.minimum(drive - knee, 0), np.maximum(drive - knee, 0)]
        slopes, error = optimize.nnls(sides - sides.mean(axis=0), response - response.mean())
        fits.append((error, knee, response.mean() - sides.mean(axis=0) @ slopes, *slopes))
    return tuple(min(fits)[1:])
