"""Check the timestamps that a file states, before they are trusted."""

from dataclasses import replace

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.clocks import clock_restarts, rate_contradicted
from acimg.checks.files import planes_out_of_turn
from acimg.formats.movies.recording import Facts, block_starts

_AGREEMENT = 0.02  # share by which the stated rate and the timestamps may differ


def with_times(facts: Facts, times: Array | None) -> Facts:
    """Add ``times`` (frames, planes), counted from the first frame. They overrule the stated rate.

    A missing time is interpolated. Where the clock starts again, as in a new acquisition, the
    length of the pause is unknown: a gap of ten frames stands for it, with a warning.
    """
    if times is None or len(times) < 2 or (np.isfinite(times).sum(axis=0) < max(len(times) / 2, 2)).any():
        return facts
    times = np.array([_filled(column) for column in times.T]).T
    steps = np.diff(times[:, 0])
    if not np.isfinite(times).all() or (steps <= 0).mean() > 0.25:
        return facts
    if (steps <= 0).any():
        times[1:] += np.cumsum(np.where(steps <= 0, 10 * np.median(steps) - steps, 0))[:, None]
        facts = facts.with_findings(clock_restarts(int(np.argmax(steps <= 0)) + 1))
    period = frame_period(times)
    if (np.diff(np.argsort(times, axis=1), axis=0) != 0).any(axis=1).mean() > 0.25:
        delays = times - times.mean(axis=1, keepdims=True)
        facts = facts.with_findings(planes_out_of_turn(float(np.ptp(delays, axis=0).max() / 2)))
    fs, sources = facts.fs, facts.sources
    if fs and abs(fs * period - 1) > _AGREEMENT:
        facts = facts.with_findings(rate_contradicted(fs, 1 / period))
    if fs is None or abs(fs * period - 1) > _AGREEMENT:
        fs, sources = 1 / period, sources | {"fs": sources.get("times", "timestamps")}
    return replace(facts, fs=fs, times=times - times[0].min(), sources=sources)


def frame_period(times: Array) -> float:
    """Return the mean time between frames, in seconds, without the gaps. ``times`` is (frames, planes)."""
    return float(np.delete(np.diff(times[:, 0]), block_starts(times[:, 0])[1:] - 1).mean())


def _filled(times: Array) -> Array:
    known, frames = np.flatnonzero(np.isfinite(times)), np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    beyond = frames - np.clip(frames, known[0], known[-1])
    return np.asarray(np.interp(frames, known, times[known]) + step * beyond)
