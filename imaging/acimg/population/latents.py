"""Smooth trajectories of single trials, by Gaussian-process factor analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.population.inputs import Responses, as_labelled, time_step
from acimg.population.latent_model import Posterior, Trials, fit_model

_CANDIDATES = 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20
_PARTS = 4  # one in so many trials is held out, and one in so many of its cells is predicted at a time
_LONGEST = 80  # frames; longer trials are fitted in pieces
_LARGEST = 4000  # times × components, which is the side of a trial's covariance


@dataclass(frozen=True, repr=False, eq=False)
class GpfaFit:
    """The activity that cells share in single trials, as ``gpfa`` returns it.

    Attributes
    ----------
    trajectories : xarray.DataArray
        Shape (component, trial, time), in the activity's unit, with the trials' columns as coordinates. These
        are the latents on orthonormal axes, ordered by their variance. 0 is the mean activity.
    loadings : xarray.DataArray
        Those axes, with shape (component, cell).
    explained : numpy.ndarray
        The share of all variance that lies in each component of the trajectories.
    latents : xarray.DataArray
        Shape (latent, trial, time), without a unit, from the fastest to the slowest. Each component of the
        trajectories is a mixture of them.
    timescales_s : numpy.ndarray
        Each latent's timescale in seconds. Its correlation with itself falls to 0.61 over this time.
    held_out : pandas.Series
        For each number of components that was tried, the share of a cell's variance in held-out trials that
        the other cells predict, averaged over cells. It is empty if the number was given.
    """

    trajectories: xr.DataArray
    loadings: xr.DataArray
    explained: Array
    latents: xr.DataArray
    timescales_s: Array
    held_out: pd.Series

    def __repr__(self) -> str:
        scales = ", ".join(f"{scale:.2g}" for scale in self.timescales_s)
        return f"<acimg.population.GpfaFit: {self.explained.sum():.0%} explained, timescales of {scales} s>"


def gpfa(
    activity: Responses | Sequence[Responses] | Mapping[str, Responses],
    *,
    fs: float | None = None,
    components: int | None = None,
) -> GpfaFit:
    """Return smooth trajectories of single trials, by Gaussian-process factor analysis (GPFA).

    Each cell is a weighted sum of a few latents, plus its own mean and noise. Each latent is smooth, with a
    timescale of its own. Cells that never change are left out. A gap is estimated from the other cells and
    the times around it, and a trial without any value is NaN. The indicator changes the timescales, and
    ``rate`` needs a step of about 0.1 s: see docs/population.md.

    Parameters
    ----------
    activity : array_like, or a list or dict of these
        Shape (cell, trial, time): ``Result.responses()``, or a plain array. To fit several states together,
        give one array for each, with the same cells and times. Their trials are joined in that order, and the
        coordinate ``state`` holds each one's key or place in the list.
    fs : float, optional
        The number of times per second. A plain array needs it, while a result's responses carry their times.
    components : int, optional
        The number of latents. By default it is chosen by predicting held-out trials, up to 20.

    Returns
    -------
    GpfaFit
        The ``trajectories`` (component, trial, time), the latents, and their ``timescales_s``.

    Examples
    --------
    >>> rng, time = np.random.default_rng(0), np.arange(30) / 10
    >>> kernel = np.exp(-0.5 * ((time[:, None] - time) / 0.4) ** 2)  # a timescale of 0.4 s
    >>> latent = rng.multivariate_normal(np.zeros(30), kernel, 40)
    >>> activity = rng.normal(size=(20, 1, 1)) * latent + rng.normal(size=(20, 40, 30))
    >>> fit = population.gpfa(activity, fs=10)
    >>> fit.trajectories.shape, fit.timescales_s.round(1)
    ((1, 40, 30), array([0.4]))
    """
    array, step = _timed(_joined(activity), fs)
    values = np.array(array.to_numpy().transpose(1, 2, 0), float, order="C")
    values[np.isinf(values)] = np.nan
    varies = np.fmax.reduce(values, axis=(0, 1)) > np.fmin.reduce(values, axis=(0, 1))
    used = np.isfinite(values).any(axis=(1, 2), where=varies)
    values = values[used].compress(varies, axis=2)
    most = _most_components(values.shape, components)
    values -= np.nanmean(values, axis=(0, 1))
    values /= (spread := np.nanstd(values, axis=(0, 1)))

    number, scores = (components, {}) if components else _choose(values, most)
    model = fit_model(Trials(_pieces(values)), number)
    latents = np.full((*array.shape[1:], number), np.nan)
    latents[used] = Posterior(model, Trials(values)).means

    basis, mixing = np.linalg.qr(model.loadings * spread[:, None])
    shared = latents[used].reshape(-1, number) @ mixing.T
    variances, turn = (part[..., ::-1] for part in np.linalg.eigh(shared.T @ shared / len(shared)))
    turn = turn * np.where((basis @ turn).sum(axis=0) < 0, -1, 1)  # up means more activity
    order, marks = np.argsort(model.timescales), array.isel(cell=0, drop=True).coords
    signs, dims = np.where(model.loadings.sum(axis=0) < 0, -1, 1), ("component", "trial", "time")
    return GpfaFit(
        xr.DataArray(np.moveaxis(latents @ mixing.T @ turn, 2, 0), marks, dims, "trajectory", array.attrs),
        xr.DataArray((basis @ turn).T, array["cell"][varies].coords, ("component", "cell"), "loading"),
        variances / (spread**2).sum(),
        xr.DataArray(np.moveaxis(latents * signs, 2, 0)[order], marks, ("latent", *dims[1:]), "latents"),
        model.timescales[order] * step,
        pd.Series(scores, dtype=float, name="held_out").rename_axis("components"),
    )


def _joined(activity: Any) -> xr.DataArray:
    """Return one array, or the trials of several states one after another."""
    if isinstance(activity, list | tuple) and activity and np.ndim(activity[0]) == 3:
        activity = dict(enumerate(activity))
    if not isinstance(activity, Mapping):
        return as_labelled(activity)
    if not activity:
        raise SettingsError("No state was given. Pass at least one array of (cell, trial, time).")
    arrays = [as_labelled(state) for state in activity.values()]
    first, *others = (
        state if isinstance(state, xr.DataArray) else xr.DataArray(state, dims=array.dims[: np.ndim(state)])
        for state, array in zip(activity.values(), arrays, strict=True)
    )
    if not all(np.array_equal(first["cell"], other["cell"]) for other in others):
        raise SettingsError("The states have different cells. Give each the same cells, in the same order.")
    times = arrays[0]["time"].to_numpy()
    if any(a.sizes["time"] != len(times) or not np.allclose(a["time"], times, atol=1e-6) for a in arrays):
        raise SettingsError("The states have different times. Give responses() the same window and step.")
    common = set.intersection(*(set(array.coords) for array in arrays))
    name = "state_fitted" if "state" in common else "state"
    parts = [
        array.drop_vars(set(array.coords) - common).assign_coords(
            {"time": times, name: ("trial", [key] * array.sizes["trial"])}
        )
        for key, array in zip(activity, arrays, strict=True)
    ]
    return xr.concat(parts, "trial", coords="minimal", compat="override", join="outer")


def _timed(array: xr.DataArray, fs: float | None) -> tuple[xr.DataArray, float]:
    """Return the array with its times in seconds, and the step between them."""
    if array.sizes["time"] < 3:
        raise SettingsError(
            f"A trajectory needs 3 times, and these trials have {array.sizes['time']}. Pass "
            "result.responses() with a longer window, or an array of (cell, trial, time)."
        )
    if fs is not None and not (isinstance(fs, Real) and 0 < fs < np.inf):
        raise SettingsError(f"fs cannot be {fs!r}: it should be the number of frames per second.")
    if (step := time_step(array)) is None:
        if fs is None:
            raise SettingsError("This array has no times in seconds. Give its frames per second as fs.")
        return array.assign_coords(time=array["time"] / fs), 1 / fs
    if fs is not None and abs(fs * step - 1) > 0.01:
        raise SettingsError(f"fs is {fs:g}, but the array has {1 / step:.4g} times per second. Leave out fs.")
    return array, step


def _most_components(shape: tuple[int, ...], components: int | None) -> int:
    """Return the most components worth trying, or raise an error if the activity is too small or too long."""
    trials, times, cells = shape
    if components is not None and not (isinstance(components, Integral) and components > 0):
        raise SettingsError(f"components cannot be {components!r}: it should be a whole number from 1 on.")
    if min(cells, trials * times) <= (least := components or 1):
        raise SettingsError(
            f"Fitting {count(least, 'component')} needs more cells and frames than that, and there are "
            f"{count(cells, 'cell')} whose activity changes, and {count(trials * times, 'frame')}."
        )
    if least * times > _LARGEST:
        raise SettingsError(
            f"Trials of {times:,} times are too long for {count(least, 'component')}: the product may be "
            f"{_LARGEST:,} at most. Give responses() a longer step or a shorter window."
        )
    if components is None and trials < 2 * _PARTS:
        raise SettingsError(
            f"Choosing the number of components needs {2 * _PARTS} trials, and there are {trials}. "
            "Give components."
        )
    return min(cells // 2, trials * times // 2, _LARGEST // times)


def _pieces(values: Array) -> Array:
    """Return long trials cut into equal pieces, since a fit's time grows with the cube of their length."""
    parts = -(-values.shape[1] // _LONGEST)
    length = values.shape[1] // parts
    return values[:, : parts * length].reshape(-1, length, values.shape[2])


def _choose(values: Array, most: int) -> tuple[int, dict[int, float]]:
    """Return the number of components, and the share of the held-out variance that each number predicts.

    A number replaces a smaller one if it predicts better by two standard errors over the held-out trials. The
    search ends when two numbers in a row do not.
    """
    held = np.random.default_rng(0).permutation(len(values)) % _PARTS == 0  # stimuli may come in a cycle
    training, wanted = Trials(_pieces(values[~held])), _pieces(values[held])
    testing, part = Trials(wanted), np.arange(values.shape[2]) % _PARTS
    errors: dict[int, Array] = {}
    best = 1
    for number in _CANDIDATES:
        if number > most or sum(tried > best for tried in errors) == 2:
            break
        model, predicted = fit_model(training, number), np.empty_like(wanted)
        for hidden in (part == n for n in range(_PARTS)):
            blind = replace(model, loadings=model.loadings * ~hidden[:, None])
            predicted[..., hidden] = Posterior(blind, testing).means @ model.loadings[hidden].T
        errors[number] = np.nansum(((wanted - predicted) ** 2).reshape(held.sum(), -1), axis=1)
        gain = errors[best] - errors[number]
        if gain.mean() > 2 * gain.std(ddof=1) / np.sqrt(len(gain)):
            best = number
    return best, {number: 1 - error.sum() / testing.squares.sum() for number, error in errors.items()}
