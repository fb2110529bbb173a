"""One number per trial and window: the rate that best explains how dF/F rose in it.

The mean of a deconvolved rate rests on the two frames at a window's ends. Fitting the indicator's
transient to all frames around the window is as unbiased, and far less noisy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from acimg.analysis.responses.design import SLACK, Clock, Design, time_grid
from acimg.analysis.responses.samplers import sampler
from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array

ONSET, SUSTAINED, OFFSET = "onset", "sustained", "offset"
_EDGE = 0.25  # s; the windows at a stimulus's onset and offset
_FLANKS = 0.6, 0.45  # s before and after a window
_MOST_PIECES = 6
_SLOWEST_START = 1.0  # s; what is left from earlier trials fades no faster

Span = tuple[Array, Array]  # each trial's start and end, from its onset


@dataclass(frozen=True)
class Estimator:
    matrix: sparse.csr_array  # (trials, frames)
    valid: Array  # (trials,): whether a trial has enough good frames
    noise: float  # the standard deviation of an estimate, for white noise of 1 in each frame

    def __call__(self, traces: Array) -> Array:
        """Return the rates (cells, trials), in dF/F per second, from dF/F as (cells, frames)."""
        return np.asarray(self.matrix @ np.ascontiguousarray(traces.T)).T


def spans_of(design: Design, window: float | None) -> list[tuple[str, Span]]:
    """Return the named time windows in which a response is measured.

    These are the onset, the whole stimulus and its offset. If a ``window`` is given in seconds, or is set for
    the trials, or no stimulus has a duration, they are the response as a whole, and each of its parts.
    """
    zero, stated = np.zeros(len(design.codes)), design.durations[design.codes >= 0]
    if window or design.window or np.isnan(stated).all():
        start = zero + (0 if window else design.start)
        stop = np.minimum(window or design.response, design.rooms)
        edges = np.linspace(start, stop, int(np.clip(round((stop - start).max() / _EDGE), 1, 8)) + 1)
        late = [("late", span) for span in pairwise(edges[1:])]
        return [(ONSET, (start, edges[1])), (SUSTAINED, (start, stop)), *late]
    ends = np.clip(np.nan_to_num(design.durations, nan=np.nanmedian(stated)), 0.01, design.rooms)
    spans = [(ONSET, (zero, np.minimum(ends, _EDGE)))]
    spans += [(SUSTAINED, (zero, ends))] * bool(ends.max() > 1.4 * _EDGE)
    return spans + [(OFFSET, (ends, ends + _EDGE))] * bool(np.mean(ends + _EDGE / 2 < design.rooms) >= 0.5)


def whole_span(design: Design, window: tuple[float, float] | None) -> Span:
    """Return the ``window``, or else a span that covers the longest response, in seconds from the onset.

    It is the same for all trials that have room for it, so that a trial's duration does not show in its
    noise.
    """
    zero = np.zeros(len(design.codes))
    if given := window or design.window:
        return zero + given[0], zero + given[1]
    longest = max(span[1][design.codes >= 0].max() for _, span in spans_of(design, None))
    return zero, np.minimum(longest + SLACK * design.period, design.rooms)


def in_pieces(span: Span, period: float, most: int = _MOST_PIECES) -> list[Span]:
    """Cut a span into at most ``most`` pieces, each of which is fitted with its own rate.

    One more piece comes first: the frame before the span, in case the stated onsets are late.
    """
    count = int(np.clip(np.median(span[1] - span[0]) // max(_EDGE, 1.5 * period), 1, most))
    return list(pairwise([span[0] - SLACK * period, *np.linspace(span[0], span[1], count + 1)]))


def likely_times(name: str, span: Span, period: float) -> list[Span]:
    """Return the spans in which the activity of a window of this ``name`` may lie.

    At an onset or offset it is a short burst, at one of three delays. Otherwise it fills the window.
    """
    if name not in (ONSET, OFFSET):
        return [span]
    return [
        (span[0] + delay, span[0] + delay + _EDGE / 2) for delay in (-(SLACK + 0.5) * period, 0, _EDGE / 2)
    ]


def estimator(
    clock: Clock,
    design: Design,
    model: Kinetics,
    pieces: Sequence[Span],
    others: Sequence[Span] = (),
    over: Sequence[Span] = (),
) -> Estimator:
    """Return the linear estimator of each trial's mean rate in a span.

    ``pieces`` holds the span, whole or as ``in_pieces`` has cut it. Activity in the ``others`` is fitted too,
    and so kept out of the estimate. The fit also covers the frames of the spans ``over``. Fits that cover the
    same spans see the same frames, so the one whose estimate stands furthest above its noise explains those
    frames best.
    """
    before, after = (max(flank, 2.5 * clock.period) for flank in _FLANKS)
    if design.window:  # the cell may respond next to a window that the user has set, and that must not count
        before, after = 1.5 * clock.period if design.start else before, 1.01 * clock.period
    begin, end = pieces[min(1, len(pieces) - 1)][0], pieces[-1][1]
    first = np.min([span[0] for span in (*pieces, *others, *over)], axis=0)
    last = np.max([span[1] for span in (*pieces, *others, *over)], axis=0)
    start = np.maximum(first - before, np.minimum(last - design.rooms, first - 2.5 * clock.period))
    stop = np.minimum(last + after, np.maximum(design.rooms - SLACK * clock.period, end + clock.period))
    grid = time_grid(start.min(), stop.max(), clock.period)
    sample = sampler(clock, design.onsets, grid)
    wanted = (grid >= start[:, None]) & (grid < stop[:, None])
    seen, spans = wanted & sample.valid, np.array([*pieces, *others])
    # Most trials are alike, and are solved once.
    kinds = [
        edges.tobytes() + mask.tobytes()
        for edges, mask in zip(np.c_[spans.reshape(-1, len(start)).T, start], seen, strict=True)
    ]
    _, some, which = np.unique(np.array(kinds, object), return_index=True, return_inverse=True)
    fading = np.exp(-np.maximum(grid - start[some, None], 0) / max(model.tau, _SLOWEST_START))
    rises = [_step(grid - a[some, None], model) - _step(grid - b[some, None], model) for a, b in spans]
    shares = np.array([(b - a) / np.maximum(end - begin, 1e-9) for a, b in pieces])[:, some]
    weights, ideal = (
        np.einsum(
            "pt,tpg->tg",
            shares,
            np.linalg.pinv(np.stack([*rises, fading], -1) * mask[some, :, None], 1e-3)[:, : len(pieces)],
        )[which]
        for mask in (seen, wanted)
    )
    # A trial that lacks frames on either side of the rise cannot show its size.
    enough = (seen & (grid > begin[:, None])).any(axis=1) & (2 * seen.sum(axis=1) >= wanted.sum(axis=1))
    valid = enough & (np.linalg.norm(weights, axis=1) <= 3 * (noise := np.linalg.norm(ideal, axis=1)))
    rows = np.arange(len(weights) + 1) * len(grid)
    entries = (weights * valid[:, None]).ravel().astype(np.float32), np.arange(weights.size), rows
    return Estimator(sparse.csr_array(entries) @ sample.matrix, valid, float(np.median(noise)))


def resting_weights(clock: Clock, design: Design, model: Kinetics) -> Array:
    """Return weights over the frames whose inner product with a trace is its resting level.

    That is the level at which the mean rate before the trials would hold the trace.
    """
    grid = time_grid(-design.baseline - clock.period, -clock.period, clock.period)
    sample = sampler(clock, design.onsets, grid) if len(grid) else None
    if sample is None or not (whole := sample.valid.all(axis=1)).any():
        return np.asarray(clock.good / clock.good.sum(), np.float32)
    centred = grid - grid.mean()
    weights = 1 / len(grid) + model.tau * centred / max(centred @ centred, 1e-12) * (len(grid) > 2)
    return np.asarray(np.outer(whole / whole.sum(), weights).ravel() @ sample.matrix, np.float32)


def trial_amplitudes(
    dff: Array, clock: Clock, design: Design, model: Kinetics, window: tuple[float, float] | None
) -> Array:
    """Return each trial's rate in the window, less the rate before trials, in dF/F per second.

    The result is (cells, trials), with NaN for a trial that lacks too many frames.
    """
    design = replace(design, window=window) if window and (window[0] or design.window) else design
    estimate = estimator(clock, design, model, in_pieces(whole_span(design, window), clock.period))
    return np.where(
        estimate.valid, estimate(dff - (dff @ resting_weights(clock, design, model))[:, None]), np.nan
    )


def _step(time: Array, model: Kinetics) -> Array:
    """Return dF/F at ``time`` seconds after a rate of 1 per second was switched on."""
    time, tau, rise = np.maximum(time, 0), model.tau, min(model.rise, 0.9 * model.tau)
    return np.asarray(tau / (tau - rise) * (rise * np.expm1(-time / rise) - tau * np.expm1(-time / tau)))


def without_neuropil(own: Array, neuropil: Array, groups: Array) -> Array:
    """Remove what the neuropil left in amplitudes (windows, cells, trials).

    Its share shows in how both vary between repeats, where the cell's own events are outliers.
    """
    members = np.eye(groups.max() + 1, dtype=np.float32)[groups]
    a, n = (v - (v @ members / np.maximum(members.sum(axis=0), 1))[..., groups] for v in (own, neuropil))
    if len(groups) < len(np.unique(groups)) + 10:
        return own
    weights = np.ones_like(a)
    for _ in range(5):
        power = np.maximum((weights * n * n).sum(axis=(0, 2), keepdims=True), 1e-30)
        share = (weights * a * n).sum(axis=(0, 2), keepdims=True) / power
        rest = np.abs(a - share * n)
        weights = 1 / (1 + (rest / np.maximum(3 * np.median(rest, axis=2, keepdims=True), 1e-12)) ** 2)
    return np.asarray(own - share * neuropil)
