"""From raw fluorescence to dF/F and rate, block by block, with each ROI's quality."""

from dataclasses import dataclass

import numpy as np

from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array, row_medians, row_quantiles
from acimg.base.smoothing import smooth
from acimg.stages.gaps import blocks_of, light_of
from acimg.stages.outputs import FourTraces, Signals
from acimg.stages.traces.baseline import (
    BaselineRule,
    baseline_behind,
    climbs,
    find_baseline,
    minimum_over_blocks,
    noise_level,
    relative_change,
)
from acimg.stages.traces.decay import decay_times
from acimg.stages.traces.deconvolution import infer_rate
from acimg.stages.traces.neuropil import fit_coefficients, subtract_neuropil

_PEAK_SECONDS = 0.1  # smoothing before a trace's peak is taken


@dataclass(frozen=True, kw_only=True)
class TraceRecipe:
    fs: float  # Hz
    sign: int  # -1 for an indicator that dims when a cell fires
    dark_level: float  # the pixel value of no light
    neuropil_coefficient: float  # the share of the neuropil that is subtracted
    fit_neuropil: bool  # whether each ROI gets its own share of the neuropil's fluctuations
    fit_level: bool  # and of its level too
    baseline: BaselineRule
    kinetics: Kinetics
    deconvolution: str  # the name of one of the METHODS in deconvolution.py
    relative: bool = False  # the fluorescence is 1 + dF/F already


def derive_signals(raw: Array, good: Array, starts: Array, recipe: TraceRecipe) -> Signals:
    """Traces and measures from ``raw`` (2, ROIs, frames), which holds fluorescence and neuropil.

    Frames that are not ``good``, or in which an ROI is NaN, are interpolated. ``starts`` has the
    first frame of each block. No filter reaches from one block into another.
    """
    fs, usual, rule = recipe.fs, recipe.neuropil_coefficient, recipe.baseline
    blocks = blocks_of(starts, len(good))
    known = np.isfinite(raw).all(axis=0) & good
    f, neuropil = (light_of(traces, known, starts, recipe.dark_level) for traces in raw)

    def rising(traces: Array) -> Array:
        """Return the traces mirrored, if need be, so that transients point up.

        Doing so twice restores them.
        """
        return traces if recipe.sign > 0 else -traces

    coefficient = np.full(len(f), usual)
    if recipe.fit_neuropil:
        coefficient = fit_coefficients(rising(f), rising(neuropil), good, starts, fs, usual)
    corrected = subtract_neuropil(f, neuropil, coefficient, usual, fit_level=recipe.fit_level)

    steps = _usable_steps(good, starts)
    noise = noise_level(corrected, steps)
    usable = [known[:, b] | ~known[:, b].any(axis=1, keepdims=True) for b in blocks]
    way = np.s_[:, :: recipe.sign]  # a mirrored trace bleaches upwards, unless time is mirrored too
    parts = [
        find_baseline(rising(corrected[:, b])[way], k[way], noise, rule)
        for b, k in zip(blocks, usable, strict=True)
    ]
    baseline = rising(
        _joined([part[way] for part in (minimum_over_blocks(parts) if rule.method == "blocks" else parts)])
    )
    brightness = row_medians(f[:, ::4])
    dff, low = relative_change(corrected, baseline, brightness, noise, fs)
    climbing = [
        climbs(rising(corrected[:, b])[way], part, brightness, rule)
        for b, part in zip(blocks, parts, strict=True)
    ]

    if recipe.relative:
        dff, low = f - 1, np.zeros(len(f), bool)

    dff = dff.astype(np.float32, copy=False)
    noise, up = noise_level(dff, steps), rising(dff)
    rate = _joined([infer_rate(up[:, b], fs, recipe.kinetics, recipe.deconvolution, noise) for b in blocks])
    peak = row_quantiles(_joined([smooth(up[:, b], _PEAK_SECONDS * fs) for b in blocks]), (0.999,))[0]
    return Signals(
        f=f.astype(np.float32, copy=False),
        f_neuropil=neuropil.astype(np.float32, copy=False),
        dff=dff,
        rate=rate.astype(np.float32, copy=False),
        noise=noise,
        snr=peak / np.where(noise > 0, noise, np.inf),
        neuropil_coefficient=coefficient,
        low_baseline=low,
        rising_baseline=~(low | recipe.relative) & np.any(climbing, axis=0),
        in_view=known.sum(axis=1) / max(good.sum(), 1),
        tau_s=decay_times(up, known, starts, fs),
    )


def baselines_of(
    traces: FourTraces, coefficients: Array, low: Array, good: Array, starts: Array, recipe: TraceRecipe
) -> Array:
    """F0 as it was used for these traces, whichever version made them. ``low`` is their ``low_baseline``."""
    usual = recipe.neuropil_coefficient
    corrected = subtract_neuropil(
        traces.f, traces.f_neuropil, coefficients, usual, fit_level=recipe.fit_level
    )
    noise = noise_level(corrected, _usable_steps(good, starts))
    return baseline_behind(corrected, traces.dff, low, row_medians(traces.f[:, ::4]), noise, recipe.fs)


def _usable_steps(good: Array, starts: Array) -> Array:
    return np.asarray(good[1:] & good[:-1] & ~np.isin(np.arange(1, len(good)), starts))


def _joined(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
