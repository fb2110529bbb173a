"""Fit all causes to cells that share their frames' times, and measure what each cause alone explains."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from acimg.analysis.regression import ridge
from acimg.analysis.regression.causes import Cause
from acimg.analysis.regression.flips import Bands, FlipTest, block_edges
from acimg.analysis.regression.terms import Filter, drift_columns, reach_of, term_of
from acimg.base.indicators import Kinetics
from acimg.base.numerics import Array

_NOTHING = 1e-6  # variance of a direction, among columns of variance 1, that counts as none
_UNTESTABLE = 1e-4  # the same for the strongest direction that a cause has to itself
# Scores are averaged over several ways to deal the time into folds, as far as the model's size allows.
_MOST_DEALS, _COLUMNS_IN_ALL_DEALS = 6, 500
_FAINT = 0.01  # variance at which a direction has half its weight in the test


@dataclass(frozen=True, kw_only=True)
class Fits:
    """What the model found. Shares are of the variance that drift and nuisance leave, in held-out time."""

    explained: Array  # (cells,), NaN for a flat trace
    unique: Array  # (cells, causes): the share that is lost without the cause
    p: Array  # (cells, causes), NaN for a cause that the others fully predict
    weights: Array  # (cells, columns)


@dataclass(frozen=True)
class Overlap:
    """How far the rest of the model can imitate a typical response to one cause."""

    separable: float  # the share of that response which it cannot imitate
    rivals: list[int]  # the other causes that imitate most of it; none if drift and nuisance do
    blocks: int  # of time, in the cause's test


class Model:
    """The regression of traces in time bins on some causes.

    Slow drift, the ``nuisance`` causes and the ``artefacts`` (bins, columns) are removed first, from the
    traces and from the causes alike.
    """

    def __init__(
        self,
        causes: list[Cause],
        times: Array,
        period: float,
        kinetics: Kinetics,
        *,
        nuisance: Iterable[Cause] = (),
        artefacts: Iterable[Array] = (),
        seed: int = 0,
    ) -> None:
        nuisance, rng, self.bins = list(nuisance), np.random.default_rng(seed), len(times)
        through = Filter(times, period, kinetics, max(map(reach_of, [*causes, *nuisance])))
        unwanted = [*artefacts, *(term_of(cause, through).columns for cause in nuisance)]
        removed = np.hstack([drift_columns(times), *(_standardised(columns)[0] for columns in unwanted)])
        self._removed = (removed @ _whitening(removed.T @ removed / self.bins, self.bins)).astype(np.float32)
        self.terms = [term_of(cause, through) for cause in causes]
        self._owner = np.repeat(np.arange(len(causes)), [len(term.typical) for term in self.terms])
        self._typical = np.concatenate([term.typical for term in self.terms])
        self._columns, self._scales = np.empty((self.bins, len(self._owner)), np.float32), []
        variances = []
        for number, term in enumerate(self.terms):
            columns, scale = _standardised(term.columns)
            self._columns[:, self._owner == number] = self.cleaned(columns)
            self._scales.append(scale)
            variances.append(float(np.square(columns[:, term.typical]).sum(dtype=float)) / self.bins)
        deals = int(np.clip(_COLUMNS_IN_ALL_DEALS // len(self._owner), 1, _MOST_DEALS))
        self._deals = [ridge.folds_of(self.bins, period, rng) for _ in range(deals)]
        self._grams = np.array([[_gram(self._columns[rows]) for rows in folds] for folds in self._deals])
        self._covariance = self._grams[0].sum(axis=0) / self.bins
        self._basis = self._columns @ _whitening(self._covariance, self.bins).astype(np.float32)
        self._tests = [self._test(number, period, rng) for number in range(len(causes))]
        self.overlaps = [self._overlap(number, variance) for number, variance in enumerate(variances)]
        self._bands = Bands(self.bins)
        left = self._residuals(noise := self.cleaned(self._bands.noise(rng)))
        self._surviving = self._bands.of_draws(self._bands.power(left)).sum(axis=1)
        self._chances = [test and test.chance(self._bands, noise, left) for test in self._tests]

    def cleaned(self, values: Array) -> Array:
        """Return (bins, columns) without the drift and the nuisance."""
        values = (values - values.mean(axis=0, dtype=float)).astype(np.float32)
        return np.asarray(values - self._removed @ (self._removed.T @ values))

    def fit(self, chunks: Iterable[Array]) -> Fits:
        """Return the fits of all cells, whose traces come a few at a time as (bins, cells)."""
        products, p, totals = (
            np.concatenate(part, -1) for part in zip(*map(self._read, chunks), strict=True)
        )
        whole, gains = self._gain(products, self._owner >= 0)
        without = [self._gain(products, self._owner != number)[0] for number in range(len(self.terms))]
        flat = np.where(totals > 0, 0, np.nan)
        return Fits(
            explained=whole / (totals + flat),
            unique=((whole - np.array(without)) / (totals + flat)).T,
            p=(p + flat).T,
            weights=(ridge.best_weights(self._grams[0], products[0], self.bins, gains) + flat).T,
        )

    def kernels(self, number: int, weights: Array) -> Array:
        """Return one cause's kernels in dF/F as (cells, parts, axis), from weights (cells, columns)."""
        scaled = (weights[:, self._owner == number] / self._scales[number]).astype(np.float32)
        return np.tensordot(scaled, self.terms[number].readout.astype(np.float32), (1, 2))

    def shares(self, weights: Array) -> Array:
        """Return what each cause adds to one cell's fitted trace, as (causes, bins)."""
        return np.array([self._columns @ (weights * (self._owner == n)) for n in range(len(self.terms))])

    def _gain(self, products: Array, used: Array) -> tuple[Array, Array]:
        """Return each cell's held-out gain from the ``used`` columns, and the gains by fold and penalty."""
        gains = [
            ridge.held_out_gains(grams[:, used][:, :, used], sums[:, used], self.bins)
            for grams, sums in zip(self._grams, products, strict=True)
        ]
        return np.mean([ridge.honest_gain(deal) for deal in gains], axis=0), np.concatenate(gains)

    def _residuals(self, traces: Array) -> Array:
        return np.asarray(traces - self._basis @ (self._basis.T @ traces))

    def _read(self, traces: Array) -> tuple[Array, Array, Array]:
        """Return X'y (deals, folds, columns, cells), p-values (causes, cells) and sums of squares."""
        varies = np.isfinite(traces).all(axis=0) & (traces != traces[0]).any(axis=0)
        traces = self.cleaned(np.where(varies, traces, 0))
        products = np.array(
            [[self._columns[rows].T @ traces[rows] for rows in folds] for folds in self._deals], float
        )
        left, p = self._residuals(traces), np.full((len(self._tests), traces.shape[1]), np.nan)
        mixtures = self._bands.power(left) / np.maximum(self._surviving, _NOTHING * self.bins)[:, None]
        for number, (test, chance) in enumerate(zip(self._tests, self._chances, strict=True)):
            if test and chance is not None:
                flipped, unflipped = chance @ mixtures
                corrections = np.minimum(flipped / np.where(unflipped > 0, unflipped, 1), 1)
                p[number] = list(map(test.p_value, test.evidence(traces, left), corrections))
        return products, p, np.square(traces).sum(axis=0, dtype=float)

    def _beyond(self, wanted: Array, given: Array) -> Array:
        """Return the weights (all columns, wanted ones) that leave of each what the ``given`` cannot fit."""
        white = _whitening(self._covariance[np.ix_(given, given)], 1)
        weights = np.eye(len(wanted))[:, wanted]
        weights[given] = -white @ (white.T @ self._covariance[np.ix_(given, wanted)])
        return weights

    def _test(self, number: int, period: float, rng: np.random.Generator) -> FlipTest | None:
        mine = self._owner == number
        alone = self._beyond(mine, ~mine)
        sizes, axes = np.linalg.eigh(alone.T @ self._covariance @ alone)
        if sizes[-1] < _UNTESTABLE:
            return None
        sizes, axes = sizes[kept := sizes > _UNTESTABLE / 2], axes[:, kept]
        basis = self._columns @ (alone @ axes / np.sqrt(sizes * self.bins)).astype(np.float32)
        edges = block_edges(self._columns[:, mine & self._typical], period)
        weights = np.sqrt(sizes / (sizes + _FAINT)).astype(np.float32)
        return FlipTest(basis, weights, edges, rng)

    def _overlap(self, number: int, variance: float) -> Overlap:
        """Return a cause's overlap. ``variance`` is that of its typical columns with drift and nuisance."""
        wanted, others = (self._owner == number) & self._typical, set(range(len(self.terms))) - {number}

        def left(causes: Iterable[int]) -> float:
            weights = self._beyond(wanted, np.isin(self._owner, list(causes)))
            return float((weights * (self._covariance @ weights)).sum()) / max(variance, _NOTHING)

        separable, rivals = max(left(others), 0.0), list[int]()
        if separable < 0.5:
            for other in sorted(others, key=lambda other: left([other])):
                rivals += [other] * (left(rivals) > separable + 0.2)
        test = self._tests[number]
        return Overlap(separable, rivals, len(test.edges) - 1 if test else 0)


def _standardised(columns: Array) -> tuple[Array, float]:
    """Return centred columns with a mean variance of 1, and the one factor by which they were divided."""
    centred = (columns - columns.mean(axis=0, dtype=float)).astype(np.float32)
    scale = float(np.sqrt(np.square(centred).mean(dtype=float)))
    scale = scale if scale > 1e-5 * max(float(np.abs(columns).max()), 1e-4) else np.inf
    return centred / scale, scale


def _gram(columns: Array) -> Array:
    exact = columns.astype(float)
    return np.asarray(exact.T @ exact)


def _whitening(covariance: Array, bins: int) -> Array:
    """Return the matrix that turns columns with this covariance over so many bins into orthonormal ones."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes[:, sizes > _NOTHING] / np.sqrt(sizes[sizes > _NOTHING] * bins))
