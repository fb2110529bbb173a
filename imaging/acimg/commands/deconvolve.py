"""``deconvolve``: rates from anyone's dF/F."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import given_traces
from acimg.base.indicators import kinetics
from acimg.base.numerics import Array
from acimg.base.settings_files import make_settings
from acimg.checks.finding import warning_texts
from acimg.checks.spikes import doubts_about_spikes
from acimg.stages.gaps import bridge
from acimg.stages.spikes.familiarity import measure_traces
from acimg.stages.spikes.inference import infer_spikes
from acimg.stages.traces.deconvolution import METHODS, infer_rate
from acimg.stages.traces.filled_frames import filled_frames


def deconvolve(
    dff: ArrayLike,
    fs: float,
    *,
    indicator: str | None = None,
    method: str = "linear",
    tau: float | None = None,
    rise: float | None = None,
) -> Array:
    """Return the activity behind dF/F traces: in spikes per second, or by default in dF/F per second.

    Only ``method="spikes"`` gives a firing rate. docs/traces.md says which method suits which question.

    Parameters
    ----------
    dff : array_like
        dF/F as a fraction, with shape (ROIs, frames) or (frames,). The frames must be evenly spaced.
        An xarray or pandas array may have time on either axis, if its labels say which.
    fs : float
        The frame rate in Hz.
    indicator : str, optional
        The indicator, which sets the rise and decay times. The default is GCaMP6s. "spikes" assumes no
        indicator unless one is named, and counts better if it is.
    method : {"linear", "nonnegative", "spikes"}
        "linear" is ``df/dt + f/tau``. It goes below zero, so trial averages are unbiased, and it lags by
        about the rise time. "nonnegative" fits a train of transients with the indicator's rise and decay. It
        is less noisy, but gives a silent cell a small positive rate. "spikes" is the expected number of
        spikes per second, from a network that was fitted to excitatory neurons at 2 to 100 Hz. It learns the
        size of a cell's transients from the whole trace, so pass each trace in one piece, and unsmoothed.
    tau, rise : float, optional
        The decay and rise times in seconds, which override the indicator's. "spikes" does not use them,
        since it takes the shape of the transients from each trace.

    Returns
    -------
    numpy.ndarray
        float32 with the shape of ``dff``. It is NaN where ``dff`` is masked or not finite.

    Warns
    -----
    UserWarning
        With "spikes", if most traces are unlike those that the network was fitted on: for example in percent,
        z-scored, smoothed, or of another sensor. The text names the cause and what to do.

    Examples
    --------
    >>> dff = np.r_[np.zeros(20), np.exp(-np.arange(40) / 10)]  # a transient at frame 20
    >>> int(acimg.deconvolve(dff, fs=10, tau=1.0).argmax())
    20
    """
    if method not in (methods := [*METHODS, "spikes"]):
        raise SettingsError(f"The method {method!r} is unknown. Choose one of {', '.join(methods)}.")
    values: dict[str, Any] = {
        "fs": fs,
        "indicator": indicator,
        "deconvolution": "linear" if method == "spikes" else method,
        "tau": tau,
        "rise": rise,
    }
    settings = make_settings(values)
    traces, rate_hz = given_traces("dff", dff), settings.fs
    if rate_hz is None or traces.rows.shape[1] < 2:
        raise SettingsError(
            "deconvolve needs fs, and traces of shape (ROIs, frames) with at least 2 frames. It got "
            f"{traces.shape}."
        )
    model = kinetics(settings.indicator, settings.tau, settings.rise)
    if method == "spikes":
        measures = measure_traces(traces.rows, rate_hz)
        for text in warning_texts(doubts_about_spikes(measures, rate_hz, settings.indicator)):
            warnings.warn(text, stacklevel=2)

    def rate_of(rows: Array) -> Array:
        known = np.isfinite(rows)
        if method == "spikes":
            measured = known & ~filled_frames(rows)
            rate = infer_spikes(rows, measured, np.zeros(1, int), rate_hz, settings.indicator)
        else:
            rate = infer_rate(np.nan_to_num(bridge(rows, known)), rate_hz, model, method)
        return np.where(known, rate, np.nan).astype(np.float32)

    rates = traces.rows.map(rate_of)
    return rates.T if traces.time_axis == 0 else rates.reshape(traces.shape)
