"""The likelihood of Gaussian-process factor analysis, and its maximum.

Activity has the shape (trials, times, cells), a mean of 0 and a variance of 1 in each cell, and NaN in its
gaps. Times are in frames. A vector over all latents and times of one trial has the latent as its fast axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize

from acimg.base.numerics import Array

_ROUGH = 1e-3  # the share of a latent's variance that is not smooth, which keeps its covariance invertible
_NOISE = 0.01, 2.0  # the range of a cell's noise, as a share of its variance
_SMOOTHING = 3  # frames
_FASTEST, _SLOWEST = 0.25, 10  # the range of a timescale: in frames, and in lengths of a trial


@dataclass(frozen=True)
class Model:
    loadings: Array  # (cells, latents)
    noise: Array  # each cell's variance
    timescales: Array  # of each latent, in frames


class Trials:
    """Activity with 0 in its gaps, and the groups of trials that have the same gaps."""

    def __init__(self, activity: Array) -> None:
        missing = np.isnan(activity)
        self.values = np.where(missing, 0.0, activity)
        self.counts, self.squares = (~missing).sum(axis=(0, 1)), (self.values**2).sum(axis=(0, 1))
        groups: dict[bytes, list[int]] = {}
        for trial in np.flatnonzero(missing.any(axis=(1, 2))).tolist():
            groups.setdefault(missing[trial].tobytes(), []).append(trial)
        self.gaps = []  # the trials, the times at which they lack a cell, and which cells those are
        for rows in groups.values():
            times = np.flatnonzero(missing[rows[0]].any(axis=1))
            self.gaps.append((np.array(rows), times, missing[rows[0], times]))


class Posterior:
    """The distribution of the latents, given the activity and a model.

    All trials without gaps have one covariance. That of a trial with gaps follows from it by Woodbury's
    identity, which needs a matrix only as large as the gaps.
    """

    def __init__(self, model: Model, trials: Trials) -> None:
        (number, length, cells), latents = trials.values.shape, len(model.timescales)
        lags = (np.subtract.outer(*[np.arange(length)] * 2) / model.timescales[:, None, None]) ** 2
        smooth = (1 - _ROUGH) * np.exp(-lags / 2)
        kernels, weights = smooth + _ROUGH * np.eye(length), model.loadings / model.noise[:, None]
        self.slopes, self.inverses = smooth * lags, np.linalg.inv(kernels)  # slopes are by log timescale
        precision = np.kron(np.eye(length), weights.T @ model.loadings)
        for latent, inverse in enumerate(self.inverses):
            precision[latent::latents, latent::latents] += inverse
        factor = linalg.cholesky(precision, lower=True)
        half = linalg.lapack.dpotri(factor, lower=True)[0]
        self.covariance = half + np.tril(half, -1).T
        volume = number * (np.linalg.slogdet(kernels)[1].sum() + 2 * np.log(factor.diagonal()).sum())

        evidence = (trials.values.reshape(-1, cells) @ weights).reshape(number, -1)
        means, pulls = evidence @ self.covariance, np.zeros_like(evidence)
        by_cell = (weights[:, :, None] * model.loadings[:, None]).reshape(cells, -1)
        self.widening = np.zeros_like(precision)  # W, such that the gaps add covariance @ W @ covariance
        self.unseen = np.zeros((cells, latents**2))  # the latents' second moments in each cell's gaps
        for rows, times, missing in trials.gaps:
            places, each = (times[:, None] * latents + np.arange(latents)).ravel(), np.arange(len(times))
            usual, blocks = self.covariance[np.ix_(places, places)], (len(times), latents) * 2
            lost = np.zeros(blocks)
            lost[each, :, each] = (missing @ by_cell).reshape(-1, latents, latents)
            lost = lost.reshape(usual.shape)
            factors = linalg.lu_factor(np.eye(len(places)) - lost @ usual, check_finite=False)
            gain = linalg.lu_solve(factors, lost, check_finite=False)
            volume += len(rows) * np.log(np.abs(factors[0].diagonal())).sum()
            self.widening[np.ix_(places, places)] += len(rows) * gain
            before = means[np.ix_(rows, places)]
            pulls[np.ix_(rows, places)] = pull = before @ gain
            after = before + pull @ usual
            moments = after.T @ after + len(rows) * (usual + usual @ gain @ usual)
            self.unseen += missing.T @ moments.reshape(blocks)[each, :, each].reshape(len(times), -1)
        if trials.gaps:
            means += pulls @ self.covariance
        self.means = means.reshape(number, length, latents)
        misfit = (trials.squares / model.noise).sum() - (evidence * means).sum()
        self.log_likelihood = -(volume + trials.counts @ np.log(model.noise) + misfit) / 2  # plus a constant


def likelihood(model: Model, trials: Trials) -> tuple[float, Array, Array, Array]:
    """Return the log likelihood, and its gradients by the loadings, the log noise and the log timescales."""
    found = Posterior(model, trials)
    number, length, latents = found.means.shape
    means = found.means.reshape(number, -1)
    moments = means.T @ means + number * found.covariance
    if trials.gaps:
        moments += found.covariance @ found.widening @ found.covariance
    moments = moments.reshape(length, latents, length, latents)
    seen = np.einsum("tatb->ab", moments) - found.unseen.reshape(-1, latents, latents)
    expected = np.einsum("cab,cb->ca", seen, model.loadings)
    observed = (means.reshape(-1, latents).T @ trials.values.reshape(number * length, -1)).T
    left = trials.squares + (model.loadings * (expected - 2 * observed)).sum(axis=1)
    by_kernel = found.inverses @ np.einsum("sata->ast", moments) @ found.inverses - number * found.inverses
    return (
        found.log_likelihood,
        (observed - expected) / model.noise[:, None],
        (left / model.noise - trials.counts) / 2,
        (by_kernel * found.slopes).sum(axis=(1, 2)) / 2,
    )


def fit_model(trials: Trials, latents: int) -> Model:
    """Return the better of the fits that start from the activity as it is, and from smoothed activity.

    The noise of a deconvolved trace alternates from frame to frame. It hides weak, slow latents from the
    first start, while smoothing hides fast ones from the second.
    """
    smooth = ndimage.gaussian_filter1d(trials.values, _SMOOTHING, axis=1)
    fits = [_climb(_first_guess(values, latents), trials) for values in (trials.values, smooth)]
    return max(fits, key=lambda model: Posterior(model, trials).log_likelihood)


def _climb(start: Model, trials: Trials) -> Model:
    """Return the nearest maximum of the likelihood, found by L-BFGS.

    The loadings are searched as a product with a square matrix. That adds no freedom, but lets the latents
    turn and scale in a few steps, where plain EM needs hundreds.
    """
    (number, length, cells), latents = trials.values.shape, len(start.timescales)
    scale, edges = np.sqrt(start.noise)[:, None], np.cumsum([cells * latents, latents**2, cells])

    def unpacked(terms: Array) -> tuple[Model, Array, Array]:
        flat, square, noise, timescales = np.split(terms, edges)
        basis, mixing = scale * flat.reshape(cells, latents), square.reshape(latents, latents)
        return Model(basis @ mixing, np.exp(noise), np.exp(timescales)), basis, mixing

    def cost(terms: Array) -> tuple[float, Array]:
        model, basis, mixing = unpacked(terms)
        value, by_loading, *others = likelihood(model, trials)
        gradient = np.concatenate([scale * by_loading @ mixing.T, basis.T @ by_loading, *others], axis=None)
        return -value / (number * length), -gradient / (number * length)

    parts = [start.loadings / scale, np.eye(latents), np.log(start.noise), np.log(start.timescales)]
    ranges = np.array([(-np.inf, np.inf), np.log(_NOISE), np.log([_FASTEST, _SLOWEST * length])])
    bounds = optimize.Bounds(*np.repeat(ranges, [edges[1], cells, latents], axis=0).T)
    options = {"ftol": 1e-8, "maxiter": 500, "maxcor": 20}
    best = optimize.minimize(
        cost, np.concatenate(parts, axis=None), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return unpacked(best.x)[0]


def _first_guess(values: Array, latents: int) -> Model:
    """Return the principal components, turned so that their correlations over a short lag are unmixed."""
    from sklearn.utils.extmath import randomized_svd

    number, length, cells = values.shape
    scores, sizes, axes = randomized_svd(values.reshape(-1, cells), latents, n_iter=2, random_state=0)
    scores, lag = scores.reshape(number, length, latents), min(3, length // 2)
    lagged = np.tensordot(scores[:, lag:], scores[:, :-lag], ((0, 1), (0, 1))) * length / (length - lag)
    correlations, turn = np.linalg.eigh((lagged + lagged.T) / 2)
    loadings = axes.T * sizes / np.sqrt(number * length) @ turn
    timescales = lag / np.sqrt(-2 * np.log(correlations.clip(0.05, 0.95)))
    return Model(loadings, np.maximum(1 - (loadings**2).sum(axis=1), 0.1), timescales)
