"""Is a cell responsive, and is it selective?

Calcium is skewed and autocorrelated, so no distribution is assumed. A trial's change from baseline is
ranked among the changes that the same windows show at all other frames, which is what shifting the
trace against the trials would give.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np
from scipy import ndimage, special, stats

from acimg.analysis.responses.averages import Averages
from acimg.analysis.responses.design import SLACK, Clock, Design
from acimg.analysis.responses.serial import is_patterned, serial_p, simes
from acimg.base.numerics import Array

LEVEL = 0.05  # false discovery rate
_EDGE = 0.3  # s; the windows at the stimulus's onset and offset
_LONG_BASELINE = 6.0  # s
_SOFT = 0.15  # s
_PART, _MOST_PARTS = 0.6, 6  # s; the windows within a long response
_REFERENCE = 4000  # frames
_MOST_DURATIONS = 8
_WITHIN_REACH = 0.01  # the p-value that a perfect response must get, or the trials are too few for a test
_PLENTY = 10  # repeats of a stimulus, which always suffice
_PERFECT_CELLS = 9

_Span = tuple[float, float, Array]  # a start and a stop in frames from the onset, and a mask of the trials


@dataclass(frozen=True)
class Reach:
    """What the trials are enough to show."""

    responsive: bool  # that a cell responds
    selective: bool
    unresponsive: bool  # that it does not, since even one that answers a single stimulus would be found


@dataclass(frozen=True, kw_only=True)
class PValues:
    """The cells' p-values. Each field is (cells, 3): from all trials, and from each half of them."""

    p_responsive: Array
    p_selective: Array

    def within(self, reach: Reach) -> "PValues":
        """Return the p-values with NaN in place of a kind that the trials are too few for."""
        return PValues(
            p_responsive=np.where(reach.responsive, self.p_responsive, np.nan),
            p_selective=np.where(reach.selective, self.p_selective, np.nan),
        )


@dataclass(frozen=True, kw_only=True)
class Measures(Averages, PValues):
    """Each cell's trial averages and p-values together."""


@dataclass(frozen=True)
class Verdicts:
    """The columns of a table of cells."""

    responsive: Array  # at the false discovery rate LEVEL
    p_responsive: Array
    q_responsive: Array
    selective: Array  # at the same false discovery rate
    p_selective: Array
    q_selective: Array
    reliability: Array  # the share of a single trial's power that repeats
    response_snr: Array  # the size of the mean response over that of the trials' scatter

    def within(self, reach: Reach) -> "Verdicts":
        """Return the verdicts without a p-value where a large one would wrongly say that a cell is silent."""
        p, q = (
            np.where(self.responsive | reach.unresponsive, x, np.nan)
            for x in (self.p_responsive, self.q_responsive)
        )
        return replace(self, p_responsive=p, q_responsive=q)


@dataclass(frozen=True)
class _Window:
    """Frames from ``start`` to ``stop`` after the onset, less ``before`` frames of baseline.

    Each fades in and out over ``soft`` further frames. A rate's sum rests on the frames at its ends, so that
    makes it less noisy.
    """

    start: float
    stop: float
    before: float
    soft: int

    @property
    def _edges(self) -> Array:
        """Where each of the baseline and the window starts to fade in, and to fade out."""
        end = -SLACK - 2 * self.soft - 1
        return np.array([end - self.before, end, self.start - self.soft, self.stop])

    def valid(self, places: Array, clock: Clock) -> Array:
        first = np.rint(places + self._edges[0 if self.before else 2]).astype(int)
        last = np.rint(places + self.stop + self.soft - 1).astype(int)
        inside = (first >= 0) & (last < len(clock.times))
        first, last = (np.clip(edge, 0, len(clock.times) - 1) for edge in (first, last))
        bad = np.r_[0, np.cumsum(~clock.good)]
        sound = bad[last + 1] - bad[first] <= (last + 1 - first) / 3
        return np.asarray(inside & sound & (clock.blocks[first] == clock.blocks[last]))

    def change(self, sums: Array, places: Array) -> Array:
        """Return the window's mean less its baseline's, as (cells, places). ``places`` are in frames.

        ``sums`` is (frames, cells): the traces' running sums, averaged over each frame and the ``soft`` next.
        """

        def total(start: float, stop: float) -> Array:
            edges = np.clip(places + np.array([[start], [stop]]), 0, len(sums) - 1.001)
            frames, part = edges.astype(int), (edges % 1)[..., None]
            return np.asarray(
                np.diff(sums[frames] * (1 - part) + sums[frames + 1] * part, axis=0)[0] / (stop - start)
            )

        return (total(*self._edges[2:]) - (total(*self._edges[:2]) if self.before else 0)).T


class Tester:
    """Tests the responsiveness and selectivity of cells that share a clock. Blank trials are not used."""

    def __init__(self, clock: Clock, design: Design, *, wilcoxon: bool = False) -> None:
        shown = np.argsort(design.codes, kind="stable")[(design.codes < 0).sum() :]
        self._in_time = np.argsort(design.onsets[shown], kind="stable")
        self._patterned = is_patterned(design.codes[shown][self._in_time])
        self._clock, self._codes, self._halves = clock, design.codes[shown], design.halves[shown]
        self._places, self._wilcoxon = clock.positions(design.onsets[shown]), wilcoxon
        pause = min(design.interval - design.common, 60) / clock.period
        self._soft = 0 if wilcoxon else int(np.clip(min(round(_SOFT / clock.period), pause / 4), 1, None))
        self._windows = (self._published if wilcoxon else self._plan)(design, shown)
        frames = np.random.default_rng(0).permutation(len(clock.times))
        first, last = self._places.min(), self._places.max() + min(design.interval, 30) / clock.period
        if last - first >= 20 * design.response / clock.period:
            frames = frames[(frames >= first - 0.5) & (frames < last - 0.5)]
        frames = np.sort(frames[:_REFERENCE])
        # Between frames the noise is averaged, so the reference lies between them as the trials do.
        phases = self._places - np.rint(self._places)
        self._reference = frames + phases[frames % len(phases)]
        self._first_answer = design.start / clock.period + (design.common - design.start > 2 * clock.period)

    def _published(self, design: Design, shown: Array) -> list[dict[_Window, Array]]:
        """Return, like ``_plan``, windows as long as their baselines that together cover each response."""
        period, first, groups = self._clock.period, design.start / self._clock.period - SLACK, []
        # A response that touches the next baseline shares its noise, and the trials are not independent.
        room = (min(design.interval, 60) / period - 4) / 2
        length = max(min(design.common / period - first, design.baseline / period + SLACK, room), 2)
        for end in np.unique(ends := design.compared_ends[shown]):
            until = min(end / period, design.rooms[shown][ends == end].min() / period - 2 * SLACK - 1)
            last = max(until - length, first)
            starts = np.linspace(first, last, int(np.ceil((last - first) / length * 2 - 0.5)) + 1)
            groups.append([(start, start + length, ends == end) for start in starts.tolist()])
        return [_windows(span, length, 0) for span in _side_by_side(groups)]

    def _plan(self, design: Design, shown: Array) -> list[dict[_Window, Array]]:
        """Return the spans to test: the whole response, its onset, its offset and its parts.

        Each span maps its windows to the masks of the trials that use them.
        """
        period, soft, every = self._clock.period, self._soft, np.ones(len(shown), bool)
        first, wholes = design.start / period, design.compared_ends[shown] / period
        edge, durations = _EDGE / period + 2 * SLACK, design.durations[shown]
        # A short baseline lies between responses, and a long one is less noisy. Blocks may allow none.
        choices = (max(design.baseline / period - 2 * soft, 1), 0.5), (_LONG_BASELINE / period, 0.9)
        baselines = [
            n
            for n, share in choices
            if _Window(0, wholes.min(), n, soft).valid(self._places, self._clock).mean() >= share
        ]
        groups = [(whole, wholes == whole) for whole in np.unique(wholes).tolist()]
        spans = [[(first - SLACK, whole, trials) for whole, trials in groups]]
        spans += [[(first - SLACK, first + edge, every)]] * bool(first + edge < wholes.max())
        if np.isfinite(durations).any():
            ends = np.rint(np.nan_to_num(durations, nan=np.nanmedian(durations)) / period)
            ends = ends if len(np.unique(ends)) <= _MOST_DURATIONS else np.full(len(ends), np.median(ends))
            if ends.max() >= 2 and ends.min() >= first and (ends + 1 <= wholes).all():
                offsets = [(end, ends == end) for end in np.unique(ends).tolist()]
                spans.append([(end - SLACK, min(end + edge, wholes[at].min()), at) for end, at in offsets])
        # A moving stimulus reaches a cell some time after it starts.
        spans += _side_by_side(
            [
                [(a - SLACK, b, trials) for a, b in pairwise(np.linspace(first + edge, whole, parts + 1))]
                for whole, trials in groups
                if (parts := min(int((whole - first) * period / _PART + 1e-9), _MOST_PARTS)) > 2
            ]
        )
        return [_windows(span, before, soft) for before in baselines or [0] for span in spans]

    def can_tell(self) -> Reach:
        """Return which calls the trials are enough for.

        That is tried on cells that answer all stimuli, a third of them, or one, and are otherwise silent.
        """
        counts = np.bincount(self._codes)
        if counts.max() >= _PLENTY:
            return Reach(True, True, True)
        most, kinds = np.argsort(-counts, kind="stable"), int(np.count_nonzero(counts))
        perfect = np.random.default_rng(0).normal(0, 1e-3, (3, _PERFECT_CELLS, len(self._clock.times)))
        for cells, answered in zip(perfect, (kinds, max(kinds // 3, 1), 1), strict=True):
            places = self._places[np.isin(self._codes, most[:answered])] + self._first_answer
            cells[:, np.rint(places).astype(int).clip(0, cells.shape[1] - 1)] += 1
        found = self(perfect.reshape(3 * _PERFECT_CELLS, -1))
        responsive, selective = (
            (np.median(p[:, 0].reshape(3, -1), axis=1) <= _WITHIN_REACH).tolist()
            for p in (found.p_responsive, found.p_selective)
        )
        return Reach(any(responsive), any(selective[1:]) or kinds < 2, responsive[-1])

    def __call__(self, traces: Array) -> PValues:
        sums = np.zeros((len(traces), traces.shape[1] + 1))
        np.cumsum(traces, axis=1, out=sums[:, 1:])
        size = self._soft + 1
        sums = np.ascontiguousarray(
            ndimage.uniform_filter1d(sums, size, mode="nearest", origin=-(size // 2)).T
        )
        parts = np.ones(len(self._codes), bool), self._halves == 0, self._halves == 1
        responsive: list[list[Array]] = [[], [], []]
        selective: list[list[Array]] = [[], [], []]
        for windows in self._windows:
            scores, known = self._scores(sums, windows)
            for number, part in enumerate(parts):
                least = self._by_slow_activity(scores, used := known & part)
                responsive[number] += self._responsiveness(scores[:, used], self._codes[used], least)
                selective[number] += self._selectivity(scores, used, windows, least)
        return PValues(
            p_responsive=np.array([simes(np.array(found)) for found in responsive]).T,
            p_selective=np.array([simes(np.array(found)) for found in selective]).T,
        )

    def _responsiveness(self, scores: Array, codes: Array, least: Array) -> list[Array]:
        return [_signed_rank(scores)] if self._wilcoxon else _departures(scores, codes, least)

    def _selectivity(
        self, scores: Array, used: Array, span: dict[_Window, Array], least: Array
    ) -> list[Array]:
        """Return the p-values of differences between the stimuli in one span.

        ``least`` is what ``_by_slow_activity`` gives for all the ``used`` trials. Apart from the whole
        response, only trials that were measured at the same time are compared.
        """
        is_whole, found = _times(span) == _times(self._windows[0]), []
        for trials in [used] if is_whole else [used & alike for alike in span.values()]:
            if is_whole or len(np.unique(self._codes[trials])) > 1:
                values = stats.rankdata(scores[:, trials], axis=1) if self._wilcoxon else scores[:, trials]
                floor = least if is_whole or len(span) == 1 else self._by_slow_activity(scores, trials)
                found.append(np.maximum(_differences(values, self._codes[trials]), floor))
        return found

    def _by_slow_activity(self, scores: Array, used: Array) -> Array:
        """Return the least p-value that a difference between the stimuli may get, given their order."""
        trials = self._in_time[used[self._in_time]]
        if not self._patterned or len(np.unique(self._codes[trials])) < 2:
            return np.zeros(len(scores))
        values = stats.rankdata(scores[:, trials], axis=1) if self._wilcoxon else scores[:, trials]
        return serial_p(values, self._codes[trials])

    def _scores(self, sums: Array, windows: dict[_Window, Array]) -> tuple[Array, Array]:
        scores, known = np.zeros((sums.shape[1], len(self._places))), np.zeros(len(self._places), bool)
        for window, trials in windows.items():
            trials = trials & window.valid(self._places, self._clock)
            others = self._reference[window.valid(self._reference, self._clock)]
            if len(others):
                changes = window.change(sums, self._places[trials])
                scores[:, trials] = (
                    changes if self._wilcoxon else normal_scores(changes, window.change(sums, others))
                )
                known |= trials
        return scores, known


def _side_by_side(groups: list[list[_Span]]) -> list[list[_Span]]:
    """Return the first span of each group together, then the second of each that has one, and so on."""
    return [[span for span in spans if span is not None] for spans in zip_longest(*groups)]


def _times(windows: dict[_Window, Array]) -> list[tuple[float, float]]:
    return [(window.start, window.stop) for window in windows]


def _windows(spans: list[_Span], before: float, soft: int) -> dict[_Window, Array]:
    windows: dict[_Window, Array] = {}
    for start, stop, trials in spans:
        window = _Window(start, stop, before, soft)
        windows[window] = trials | windows.get(window, False)
    return windows


def normal_scores(values: Array, reference: Array) -> Array:
    """Each row's values as quantiles of a standard normal, by their rank in that row of ``reference``."""
    reference, ranks = np.sort(reference.astype(np.float32), axis=1), np.empty(values.shape, np.int32)
    for rank, own, others in zip(ranks, values.astype(np.float32), reference, strict=True):
        order = own.argsort()  # searching for sorted values is several times as fast
        rank[order] = others.searchsorted(own[order], "left") + others.searchsorted(own[order], "right")
    steps = 2 * reference.shape[1] + 2
    return np.asarray(special.ndtri(np.arange(1, steps) / steps)[ranks])


def _departures(scores: Array, codes: Array, least: Array) -> list[Array]:
    """Two p-values: for a shift of all trials, and, not under ``least``, for shifts of single stimuli."""
    if not len(codes):
        return [np.ones(len(scores))]
    sums, counts = _by_stimulus(scores, codes)
    between = (sums**2 / counts).sum(axis=1)
    # Trials in a restless stretch scatter more than the reference does.
    scatter = np.maximum(((scores**2).sum(axis=1) - between) / max(len(codes) - len(counts), 1), 1)
    pooled = sums.sum(axis=1) ** 2 / len(codes)
    single = special.chdtrc(len(counts), between / scatter)
    return [special.chdtrc(1, pooled / scatter), np.maximum(single, least)]


def _differences(scores: Array, codes: Array) -> Array:
    """Return each cell's p-value for a difference between the stimuli.

    On ranks this is the Kruskal-Wallis test, and on normal scores that of van der Waerden.
    """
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


def adjusted(p: Array) -> Array:
    """Benjamini-Hochberg's q-values. NaN stays NaN, and is not counted."""
    q, known = np.full(len(p), np.nan), np.isfinite(p)
    q[known] = stats.false_discovery_control(np.clip(p[known], 0, 1)) if known.any() else []
    return q


def verdicts(measures: Measures, part: int = 0) -> Verdicts:
    """Return which cells are responsive and selective, by all trials (``part`` 0) or a half (1 or 2)."""
    responsive, selective = (
        ((q := adjusted(p[:, part])) <= LEVEL, p[:, part], q)
        for p in (measures.p_responsive, measures.p_selective)
    )
    return Verdicts(*responsive, *selective, measures.reliability, measures.snr)
