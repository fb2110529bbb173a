"""The information that one cell's spikes carry about the time within a repeated stimulus."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import xlogy

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.population.inputs import time_step

_SHIFTS = 99


@dataclass(frozen=True)
class InformationRate:
    """How much one cell's spikes say about a repeated stimulus, as ``information_rate`` returns it.

    Attributes
    ----------
    bits_per_s : float
        The information, corrected for its bias. For unrelated trials it scatters around 0, to either side.
    bits_per_spike : float
        The same, divided by the mean number of spikes per second.
    efficiency : float
        The information as a share of the words' entropy. It is 1 if all repeats are the same.
    chance_sd_bits_per_s : float
        The standard deviation of ``bits_per_s`` when the trials are made unrelated by shifting them in time.
        It says what differs from 0. A real response's estimate scatters more than this.
    p_value : float
        The probability of at least this much information with shifted trials. The smallest is 0.01.
    uncorrected_bits_per_s : float
        The plain estimate, which is too high when there are few repeats.
    word_s : float
        The length of a word, in seconds.
    """

    bits_per_s: float
    bits_per_spike: float
    efficiency: float
    chance_sd_bits_per_s: float
    p_value: float
    uncorrected_bits_per_s: float
    word_s: float


def information_rate(counts: ArrayLike, *, bin_s: float, word: int = 1, seed: int = 0) -> InformationRate:
    """Return the information in one cell's spike counts over the repeats of one stimulus.

    The counts of neighbouring bins form a word. The information is the entropy of all words, less the entropy
    of the words at one time across the repeats. Few repeats make the second too low, which is corrected.
    docs/population.md says how, and how to get counts from a result. A cell without spikes gives 0.

    Parameters
    ----------
    counts : array_like
        Whole numbers of spikes, with shape (trial, bin). Words that hold a NaN are left out.
    bin_s : float
        The length of a bin, in seconds.
    word : int
        The number of bins in a word.
    seed : int
        The seed of the random shifts.

    Returns
    -------
    InformationRate
        The ``bits_per_s``, ``bits_per_spike`` and ``efficiency``, and what chance would give.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> counts = np.tile(rng.integers(0, 2, 500), (10, 1))  # the same coin tosses in every repeat
    >>> found = population.information_rate(counts, bin_s=0.1)
    >>> round(found.bits_per_s), found.efficiency
    (10, 1.0)
    """
    words, known = _words(counts, bin_s, word)
    letters = np.unique(words, return_inverse=True)[1].reshape(words.shape)
    if (base := int(letters.max()) + 1) ** int(word) * known.shape[1] >= 2**63:
        raise SettingsError(f"Words of {word} bins can take too many values. Choose a shorter word.")
    powers, word_s = base ** np.arange(word, dtype=np.int64), word * bin_s
    times, repeats = np.nonzero(known)[1], known.sum(axis=0)
    by_time = np.argsort(times, kind="stable")
    apart = np.stack([by_time[_rotated(repeats, np.full(len(repeats), n))] for n in range(word)], axis=1)

    def noise(codes: Array, at: Array = times, jackknife: bool = True) -> float:
        return _entropy(codes * len(repeats) + at, jackknife) - _entropy(at, jackknife)

    def noise_of_words(letters: Array) -> float:
        """Add what is lost in words whose bins come from different trials, where the right sum is known."""
        if word == 1:
            return noise(letters[:, 0])
        mixed = noise(np.take_along_axis(letters, apart, axis=0) @ powers, times[by_time])
        return noise(letters @ powers) + sum(map(noise, letters.T)) - mixed

    random, lengths = np.random.default_rng(seed), known.sum(axis=1)
    shifts = random.integers(0, np.maximum(lengths, 1), (_SHIFTS, len(lengths)))
    null = np.array([noise_of_words(letters[_rotated(lengths, shift)]) for shift in shifts])
    if null.mean() < 1e-9:
        return InformationRate(0.0, 0.0, 0.0, 0.0, 1.0, 0.0, word_s)
    codes, found = letters @ powers, noise_of_words(letters)
    entropy, efficiency = _entropy(codes, True), float(1 - found / null.mean())
    return InformationRate(
        entropy * efficiency / word_s,
        float(entropy * efficiency / words.sum(axis=1).mean()),
        efficiency,
        float(entropy * null.std(ddof=1) / null.mean() / word_s),
        float((1 + (null <= found + 1e-9).sum()) / (1 + _SHIFTS)),
        (_entropy(codes, False) - noise(codes, jackknife=False)) / word_s,
        word_s,
    )


def _entropy(codes: Array, jackknife: bool) -> float:
    """Return the entropy of the codes in bits: the plain estimate, or the jackknife's less biased one."""
    counts = np.r_[len(codes), np.unique(codes, return_counts=True)[1]]
    terms = xlogy(counts, counts)
    if jackknife:
        terms = counts * (terms - xlogy(counts - 1, counts - 1))
    return float((terms[0] - terms[1:].sum()) / len(codes) / np.log(2))


def _rotated(lengths: Array, shifts: Array) -> Array:
    """Return the indices that rotate each of several runs, which lie end to end, by its own shift."""
    start, length, shift = (
        np.repeat(by_run, lengths) for by_run in (lengths.cumsum() - lengths, lengths, shifts)
    )
    return np.asarray(start + (np.arange(len(start)) - start + shift) % length)


def _words(counts: ArrayLike, bin_s: float, word: int) -> tuple[Array, Array]:
    """Return the words that have no gap as (words, bins), and which (trial, time) they come from."""
    if not (isinstance(bin_s, Real) and 0 < bin_s < np.inf):
        raise SettingsError(f"bin_s cannot be {bin_s!r}: it should be a time above 0, in seconds.")
    if isinstance(counts, xr.DataArray) and {"trial", "time"} == set(counts.dims):
        counts = counts.transpose("trial", "time")
        if (step := time_step(counts)) and abs(bin_s / step - 1) > 0.01:
            raise SettingsError(f"bin_s is {bin_s:g}, but the times are {step:.4g} s apart. Pass that.")
    if (given := np.ma.asarray(counts)).ndim != 2 or given.dtype.kind not in "biuf":
        raise SettingsError(
            f"Counts must be numbers by (trial, bin), and these are {given.shape} of {given.dtype}. Pass one "
            "cell's repeats of one stimulus."
        )
    values = np.ma.filled(given.astype(float), np.nan)
    if np.isinf(values).any() or (values < 0).any() or (np.abs(values - values.round()) > 1e-4).any():
        raise SettingsError(
            "Counts must be whole numbers from 0 on. Multiply spikes per second by the length of a bin, and "
            'round them: (result.responses("spikes", step=bin_s) * bin_s).round().'
        )
    if not (isinstance(word, Integral) and 0 < word < values.shape[1]):
        raise SettingsError(
            f"word cannot be {word!r}: it should be a whole number from 1 on, and less than the number of "
            f"bins, which is {values.shape[1]}."
        )
    words = sliding_window_view(values.round(), word, axis=1)
    known = np.isfinite(words).all(axis=2)
    known &= known.sum(axis=0) > 1
    if known.any(axis=0).sum() < 2:
        raise SettingsError(
            "The information needs at least two repeats that have words without a gap at the same times. "
            "Pass more trials, or choose a shorter word."
        )
    return words[known], known
