"""The methods that turn dF/F into the rate at which it is fed, each with its unit and its description."""

from collections.abc import Callable
from dataclasses import dataclass

from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array
from acimg.stages.linear_rate import LinearRate

_TREND = 0.035  # s over which the linear rate's trend is taken


@dataclass(frozen=True, kw_only=True)
class Method:
    """One choice of ``--deconvolution``."""

    # Takes dF/F as (ROIs, frames), the frame rate, the kinetics, and each ROI's noise if that is known.
    infer: Callable[[Array, float, Kinetics, Array | None], Array]
    unit: str  # of the rate
    # For the methods paragraph, which fills in {tau} in s, {rise_ms}, and {indicator} as " for GCaMP6s".
    sentence: str
    # A rate that follows from dF/F by a fixed formula is not stored. This makes the formula from the frame
    # rate, the kinetics and the indicator's sign.
    formula: Callable[[float, Kinetics, int], LinearRate] | None = None


def infer_rate(dff: Array, fs: float, model: Kinetics, method: str, noise: Array | None = None) -> Array:
    """Return the rate of finite traces (ROIs, frames) within one block, by one of the ``METHODS``."""
    if dff.shape[1] < 2 or not len(dff):
        return dff / model.tau
    return METHODS[method].infer(dff, fs, model, noise)


def _infer_linear(dff: Array, fs: float, model: Kinetics, _noise: Array | None) -> Array:
    return linear_rate(fs, model).within_block(dff)


def _infer_nonnegative(dff: Array, fs: float, model: Kinetics, noise: Array | None) -> Array:
    # Opening a result reads the table below, and should not wait for numba.
    from acimg.stages.traces.nonnegative_rate import nonnegative_rate

    return nonnegative_rate(dff, fs, model, noise)


def linear_rate(fs: float, model: Kinetics, sign: int = 1) -> LinearRate:
    span = max(round(_TREND * fs), 1)
    return LinearRate(float(fs), float(model.tau), span, float(min(model.lead, model.rise) * fs / span), sign)


METHODS = {
    "linear": Method(
        infer=_infer_linear,
        unit="1/s",
        sentence=(
            "ΔF/F was deconvolved linearly, as r = df/dt + f/τ, with f = ΔF/F and τ = {tau:g} s{indicator}."
        ),
        formula=linear_rate,
    ),
    "nonnegative": Method(
        infer=_infer_nonnegative,
        unit="1/s",
        sentence=(
            "ΔF/F was deconvolved with a sparse non-negative model, with a rise time of {rise_ms:.3g} ms and "
            "a decay time of up to {tau:g} s{indicator}, chosen for each ROI."
        ),
    ),
}
"""The methods by the value of the setting ``deconvolution``."""
