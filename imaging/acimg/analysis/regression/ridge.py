"""Ridge regression of many cells on one set of columns, scored on held-out blocks of time."""

import numpy as np

from acimg.base.numerics import Array, even_edges

_FOLDS = 5
_BLOCK_S, _FEWEST_ROUNDS = 30.0, 2
_PENALTIES = np.r_[10.0 ** np.arange(-4, 1.1, 5 / 7), 1e4]  # per bin, for columns of variance 1


def folds_of(bins: int, period: float, rng: np.random.Generator) -> list[Array]:
    """Return the bins of each fold. Blocks of about 30 s are dealt out in rounds, each in a random order.

    A fixed order could put all repeats of a stimulus into one fold, if the stimuli come in a cycle.
    """
    rounds = int(np.clip(bins * period / (_BLOCK_S * _FOLDS), _FEWEST_ROUNDS, bins // (10 * _FOLDS) or 1))
    folds = np.concatenate([rng.permutation(_FOLDS) for _ in range(rounds)])
    by_bin = folds.repeat(np.diff(even_edges(bins, len(folds))))
    return [np.flatnonzero(by_bin == fold) for fold in range(_FOLDS)]


def held_out_gains(grams: Array, products: Array, bins: int) -> Array:
    """Return by how much the fit lowers the squared error, as (folds, penalties, cells).

    ``grams`` (folds, columns, columns) holds X'X of each fold, and ``products`` (folds, columns, cells) X'y.
    A fold is predicted by the fit to all others.
    """
    gains = np.zeros((len(grams), len(_PENALTIES), products.shape[2]))
    if not grams.shape[1]:
        return gains
    whole_gram, whole_product = grams.sum(axis=0), products.sum(axis=0)
    for fold, (gram, product) in enumerate(zip(grams, products, strict=True)):
        sizes, axes = np.linalg.eigh(whole_gram - gram)
        trained, tested = axes.T @ (whole_product - product), axes.T @ product
        turned = axes.T @ gram @ axes
        for number, penalty in enumerate(_PENALTIES * bins):
            weights = trained / (sizes + penalty)[:, None]
            gains[fold, number] = (weights * (2 * tested - turned @ weights)).sum(axis=0)
    return gains


def honest_gain(gains: Array) -> Array:
    """Return each cell's gain over all folds, where each fold has the penalty that is best in the others."""
    chosen = (gains.sum(axis=0) - gains).argmax(axis=1)
    return np.asarray(np.take_along_axis(gains, chosen[:, None], axis=1).sum(axis=(0, 1)))


def best_weights(grams: Array, products: Array, bins: int, gains: Array) -> Array:
    """Return the weights (columns, cells) of a fit to all folds, with each cell's best penalty."""
    sizes, axes = np.linalg.eigh(grams.sum(axis=0))
    penalties = bins * _PENALTIES[gains.sum(axis=0).argmax(axis=0)]
    return np.asarray(axes @ (axes.T @ products.sum(axis=0) / (sizes[:, None] + penalties)))
