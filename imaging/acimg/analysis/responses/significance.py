"""Is a cell responsive, and is it selective?

Calcium is skewed and autocorrelated, so no distribution is assumed. A trial's change from baseline is
ranked among the changes that the same windows show at all other frames, which is what shifting the
trace against the trials would give.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from acimg.analysis.responses.averages import Averages
from acimg.analysis.responses.design import Clock, Design
from acimg.analysis.responses.samplers import first_frames
from acimg.base.numerics import Array

LEVEL = 0.05  # false discovery rate
_EDGE = 0.3  # s; the windows at the stimulus's onset and offset
_LONG_BASELINE = 6.0  # s
_REFERENCE = 4000  # frames
_MOST_DURATIONS = 8


@dataclass(frozen=True, kw_only=True)
class PValues:
    """Each is (cells, 3): from all trials, and from either half."""

    p_responsive: Array
    p_selective: Array


@dataclass(frozen=True, kw_only=True)
class Measures(Averages, PValues):
    """All that the trials tell of each cell."""


@dataclass(frozen=True)
class Verdicts:
    """The columns of a table of cells."""

    responsive: Array  # at the false discovery rate LEVEL
    p_responsive: Array
    q_responsive: Array
    selective: Array  # likewise
    p_selective: Array
    q_selective: Array
    reliability: Array  # as in Averages, like the next
    response_snr: Array


@dataclass(frozen=True)
class _Window:
    """Frames from ``start`` to ``stop`` after the onset, less ``before`` frames that end one before it."""

    start: int
    stop: int
    before: int

    def valid(self, frames: Array, clock: Clock) -> Array:
        first, last = frames - self.before - bool(self.before), frames + self.stop - 1
        inside = (first >= 0) & (last < len(clock.times))
        first, last = (np.clip(edge, 0, len(clock.times) - 1) for edge in (first, last))
        bad = np.r_[0, np.cumsum(~clock.good)]
        sound = bad[last + 1] - bad[first] <= (last + 1 - first) / 3
        return np.asarray(inside & sound & (clock.blocks[first] == clock.blocks[last]))

    def change(self, sums: Array, frames: Array) -> Array:
        during = (sums[:, frames + self.stop] - sums[:, frames + self.start]) / (self.stop - self.start)
        if not self.before:
            return np.asarray(during)
        return np.asarray(during - (sums[:, frames - 1] - sums[:, frames - 1 - self.before]) / self.before)


class Tester:
    """For one plane's frames. Blank trials take no part."""

    def __init__(self, clock: Clock, design: Design, *, wilcoxon: bool = False) -> None:
        shown = np.argsort(design.codes, kind="stable")[(design.codes < 0).sum() :]
        self._clock, self._codes, self._halves = clock, design.codes[shown], design.halves[shown]
        self._frames, self._wilcoxon = first_frames(clock, design.onsets[shown]), wilcoxon
        self._windows = self._plan(design, design.durations[shown])
        span = self._frames.min(), self._frames.max() + round(min(design.interval, 30) / clock.period)
        near = np.arange(
            *((0, len(clock.times)) if span[1] - span[0] < 20 * design.response / clock.period else span)
        )
        chosen = np.random.default_rng(0).permutation(near)[:_REFERENCE]
        self._reference = np.sort(chosen)

    def _plan(self, design: Design, durations: Array) -> list[dict[_Window, Array]]:
        """The whole response, its onset and its offset. Each has the windows that its trials need."""

        def frames(seconds: float) -> int:
            return max(round(seconds / self._clock.period), 1)

        whole, edge, every = frames(design.response) + 1, frames(_EDGE) + 1, np.ones(len(durations), bool)
        if self._wilcoxon:
            # A response that touches the next baseline shares its noise, and the trials are not independent.
            room = (frames(min(design.interval, 60)) - 3) // 2
            length = min(whole, max(min(frames(design.baseline), room), 2))
            return [{_Window(0, length, length): every}]
        # A short baseline lies between responses, and a long one is less noisy. Blocks may allow none.
        choices = (frames(design.baseline), 0.5), (frames(_LONG_BASELINE), 0.9)
        baselines = [
            n for n, share in choices if _Window(0, whole, n).valid(self._frames, self._clock).mean() >= share
        ]
        spans = [[(0, whole, every)], *([[(0, edge, every)]] if edge < whole else [])]
        if np.isfinite(durations).any():
            ends = np.rint(np.nan_to_num(durations, nan=np.nanmedian(durations)) / self._clock.period)
            ends = (
                ends
                if len(np.unique(ends)) <= _MOST_DURATIONS
                else np.full(len(ends), round(np.median(ends)))
            )
            if ends.max() >= 2 and ends.max() + 2 <= whole:
                spans.append(
                    [(int(end), min(int(end) + edge, whole), ends == end) for end in np.unique(ends)]
                )
        return [
            {_Window(start, stop, before): trials for start, stop, trials in span}
            for before in baselines or [0]
            for span in spans
        ]

    def __call__(self, traces: Array) -> PValues:
        sums = np.zeros((len(traces), traces.shape[1] + 1))
        np.cumsum(traces, axis=1, out=sums[:, 1:])
        parts = np.ones(len(self._codes), bool), self._halves == 0, self._halves == 1
        responsive: list[list[Array]] = [[], [], []]
        selective: list[list[Array]] = [[], [], []]
        for windows in self._windows:
            scores, known = self._scores(sums, windows)
            for number, part in enumerate(parts):
                values, codes = scores[:, known & part], self._codes[known & part]
                responsive[number] += [_signed_rank(values)] if self._wilcoxon else _departures(values, codes)
                selective[number].append(
                    _differences(stats.rankdata(values, axis=1) if self._wilcoxon else values, codes)
                )
        return PValues(
            p_responsive=np.array([_simes(np.array(found)) for found in responsive]).T,
            p_selective=np.array([_simes(np.array(found)) for found in selective]).T,
        )

    def _scores(self, sums: Array, windows: dict[_Window, Array]) -> tuple[Array, Array]:
        scores, known = np.zeros((len(sums), len(self._frames))), np.zeros(len(self._frames), bool)
        for window, trials in windows.items():
            trials = trials & window.valid(self._frames, self._clock)
            others = self._reference[window.valid(self._reference, self._clock)]
            if len(others):
                changes = window.change(sums, self._frames[trials])
                scores[:, trials] = (
                    changes if self._wilcoxon else normal_scores(changes, window.change(sums, others))
                )
                known |= trials
        return scores, known


def normal_scores(values: Array, reference: Array) -> Array:
    """Each row's values as quantiles of a standard normal, by their rank in that row of ``reference``."""
    reference, ranks = np.sort(reference.astype(np.float32), axis=1), np.empty(values.shape, np.int32)
    for rank, own, others in zip(ranks, values.astype(np.float32), reference, strict=True):
        order = own.argsort()  # searching for sorted values is several times as fast
        rank[order] = others.searchsorted(own[order], "left") + others.searchsorted(own[order], "right")
    steps = 2 * reference.shape[1] + 2
    return np.asarray(special.ndtri(np.arange(1, steps) / steps)[ranks])


def _departures(scores: Array, codes: Array) -> list[Array]:
    """Two p-values: for a shift of all trials, and for shifts of single stimuli."""
    if not len(codes):
        return [np.ones(len(scores))]
    sums, counts = _by_stimulus(scores, codes)
    between = (sums**2 / counts).sum(axis=1)
    # Trials in a restless stretch scatter more than the reference does.
    scatter = np.maximum(((scores**2).sum(axis=1) - between) / max(len(codes) - len(counts), 1), 1)
    pooled = sums.sum(axis=1) ** 2 / len(codes)
    return [special.chdtrc(1, pooled / scatter), special.chdtrc(len(counts), between / scatter)]


def _differences(scores: Array, codes: Array) -> Array:
    """Do the stimuli differ? On ranks this is Kruskal-Wallis, and on normal scores van der Waerden."""
    if len(np.unique(codes)) < 2:
        return np.ones(len(scores))
    centred = scores - scores.mean(axis=1, keepdims=True)
    sums, counts = _by_stimulus(centred, codes)
    spread = np.maximum((centred**2).sum(axis=1), 1e-12) / (len(codes) - 1)
    return np.asarray(special.chdtrc(len(counts) - 1, (sums**2 / counts).sum(axis=1) / spread))


def _signed_rank(changes: Array) -> Array:
    ranks = np.sign(changes) * stats.rankdata(np.abs(changes), axis=1)
    return np.asarray(special.chdtrc(1, ranks.sum(axis=1) ** 2 / np.maximum((ranks**2).sum(axis=1), 1e-30)))


def _by_stimulus(values: Array, codes: Array) -> tuple[Array, Array]:
    if (np.diff(codes) < 0).any():
        values, codes = values[:, np.argsort(codes, kind="stable")], np.sort(codes)
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    return np.add.reduceat(values, firsts, axis=1), counts


def _simes(p: Array) -> Array:
    """One p-value for "any of these", over the first axis."""
    return np.asarray((np.sort(p, axis=0) * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0))


def adjusted(p: Array) -> Array:
    """Benjamini-Hochberg's q-values. NaN stays NaN, and is not counted."""
    q, known = np.full(len(p), np.nan), np.isfinite(p)
    q[known] = stats.false_discovery_control(np.clip(p[known], 0, 1)) if known.any() else []
    return q


def verdicts(measures: Measures, part: int = 0) -> Verdicts:
    """From all trials (``part`` 0), or from a half (1 or 2)."""
    responsive, selective = (
        ((q := adjusted(p[:, part])) <= LEVEL, p[:, part], q)
        for p in (measures.p_responsive, measures.p_selective)
    )
    return Verdicts(*responsive, *selective, measures.reliability, measures.snr)
