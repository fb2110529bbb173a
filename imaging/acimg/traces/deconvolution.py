"""From dF/F to a firing rate, in dF/F per second."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from acimg._numeric import Array, smooth
from acimg.configuring import make_settings
from acimg.errors import SettingsError
from acimg.indicators import Kinetics, kinetics
from acimg.traces import nonnegative
from acimg.traces.baseline import bridge, noise_level

_PENALTY = 1.5  # on events, in standard errors of an event's size
_BARRIER = 0.02
_REST_PERCENTILE = 10
_DECAYS = (1.0, 0.65, 0.42)  # shares of the indicator's decay time that are tried for each cell
_SHORTEST_DECAY = 0.5  # s; below this, a shorter decay fits better only because it is more flexible


def deconvolve(
    dff: ArrayLike,
    fs: float,
    *,
    indicator: str | None = None,
    method: str = "linear",
    tau: float | None = None,
    rise: float | None = None,
) -> Array:
    """Estimate firing rates, in dF/F per second, from dF/F traces.

    ``dff`` is (ROIs, frames), or one trace, as a fraction and without gaps in time. ``fs`` is in
    Hz. ``indicator`` (GCaMP6s by default) sets the kinetics; ``tau`` and ``rise``, in seconds,
    override them. The result has the shape of ``dff``, and is NaN where that is not finite.

    ``method="linear"`` is ``df/dt + f/tau``. It goes below zero, so trial averages are unbiased,
    and it lags by about the rise time. ``method="nonnegative"`` fits a train of transients with
    the indicator's rise and decay. It is less noisy, but gives a silent cell a small positive rate.
    """
    values: dict[str, Any] = {
        "fs": fs,
        "indicator": indicator,
        "deconvolution": method,
        "tau": tau,
        "rise": rise,
    }
    settings = make_settings(values)
    traces = np.asarray(dff, np.float64)
    if settings.fs is None or traces.ndim not in (1, 2) or traces.shape[-1] < 2:
        raise SettingsError(
            "deconvolve needs fs, and traces of shape (ROIs, frames) with at least 2 frames. It got "
            f"{traces.shape}."
        )
    rows = traces.reshape(-1, traces.shape[-1])
    known = np.isfinite(rows)
    model = kinetics(settings.indicator, settings.tau, settings.rise)
    rate = infer_rate(np.nan_to_num(bridge(rows, known)), settings.fs, model, settings.deconvolution)
    return np.where(known, rate, np.nan).reshape(traces.shape).astype(np.float32)


def infer_rate(dff: Array, fs: float, model: Kinetics, method: str, noise: Array | None = None) -> Array:
    """The rate of finite traces (ROIs, frames) within one block."""
    if dff.shape[1] < 2 or not len(dff):
        return dff / model.tau
    if method == "linear":
        return np.asarray(np.gradient(dff, axis=1) * fs + dff / model.tau)
    noise = noise_level(dff) if noise is None else noise
    noise = np.maximum(noise, np.maximum(2e-3 * np.ptp(dff, axis=1), 1e-12))[:, None]
    rest = np.percentile(smooth(dff, 0.1 * fs), _REST_PERCENTILE, axis=1, keepdims=True)
    traces = (dff - rest.astype(float)) / noise
    rate, least = np.zeros(dff.shape), np.full(len(dff), np.inf)
    for share in _DECAYS:
        if share == 1 or share * model.tau >= _SHORTEST_DECAY:
            found, cost = _fit(traces, fs, share * model.tau, model.rise)
            rate[cost < least], least = found[cost < least], np.minimum(cost, least)
    rate *= noise * (np.ptp(dff, axis=1, keepdims=True) > 0)
    return (
        np.asarray(ndimage.shift(rate, (0, -model.delay * fs), order=1, mode="nearest"))
        if model.delay
        else rate
    )


def _fit(traces: Array, fs: float, tau: float, rise: float) -> tuple[Array, Array]:
    """The rate that explains traces in units of their noise, and what the fit costs."""
    decay, onset = np.exp(-1 / (fs * tau)), np.exp(-1 / (fs * min(rise, tau)))
    g1, g2 = decay + onset, -decay * onset
    norm = np.sqrt((1 - g2) / ((1 + g2) * ((1 - g2) ** 2 - g1**2)))  # of one event's transient
    events, cost = nonnegative.solve(traces, g1, g2, _PENALTY * norm, _BARRIER)
    # The first events only set up the calcium that the trace starts with.
    events[:, :2] = events[:, 2:3] if events.shape[1] > 2 else 0
    return events / (1 - g1 - g2) / tau, cost
