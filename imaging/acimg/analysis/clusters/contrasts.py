"""Weighted sums of a cluster's responses, with bootstrap intervals."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from acimg.base import numbers
from acimg.base.errors import SettingsError
from acimg.base.names import stimulus_key, tidy
from acimg.base.numerics import Array
from acimg.base.text import nearest

_DRAWS = 2000
_FEWEST_UNITS = 3


@dataclass(frozen=True)
class Part:
    """One session's cells of one cluster."""

    amplitude: Array  # (cells, trials)
    codes: Array  # of the trials; -1 for blanks
    animal: str


@dataclass(frozen=True)
class Contrast:
    """One contrast in one cluster. A value is NaN if there are too few cells or units to compute it."""

    cells: int
    resampled: str  # the unit of the bootstrap: animals, fields, trials or cells
    estimate: float = np.nan  # the weighted sum of the mean amplitudes
    index: float = np.nan  # (a − b)/(a + b) of its positive and its negative terms
    low: float = np.nan  # the 95% interval
    high: float = np.nan
    p: float = np.nan


def parse_contrast(text: str, names: list[str]) -> Array:
    """Return one weight per stimulus from a text such as ``a - 0.5 * b``.

    A plus or minus needs a space on either side, since the names of stimuli may contain them too.
    """
    keys, weights = [stimulus_key(name) for name in names], np.zeros(len(names))
    pieces = re.split(r" ([+-]) ", tidy(text).replace("−", "-"))
    for sign, term in zip(["+", *pieces[1::2]], pieces[::2], strict=True):
        factor, _, name = (part.strip() for part in term.partition("*"))
        weight = numbers.parse(factor, ".") if name and stimulus_key(term) not in keys else None
        name = term if weight is None else name
        if stimulus_key(name) not in keys:
            raise SettingsError(
                f"The contrast {text.strip()!r} names {name!r}, which is not among the stimuli in use. The "
                f"nearest is {nearest(name, names)!r}. Write it as in 'a - 0.5 * b'."
            )
        weights[keys.index(stimulus_key(name))] += (1 if weight is None else weight) * (
            1 if sign == "+" else -1
        )
    if not weights.any():
        raise SettingsError(f"The contrast {text.strip()!r} comes to nothing. Check its weights.")
    return weights


def measure_contrast(parts: list[Part], weights: Array, unit: str, random: np.random.Generator) -> Contrast:
    """Return the weighted sum of a cluster's mean amplitudes, with its 95% interval and p-value.

    A bootstrap over ``unit`` gives the standard error. There are often few units, so the interval and the
    p-value come from Student's t.
    """
    usable = [(part, terms) for part in parts if (terms := _terms(part, weights))]
    animals = np.array([part.animal for part, _ in usable])
    if unit == "auto":
        unit = (
            "animals"
            if len(set(animals) - {""}) >= _FEWEST_UNITS
            else "fields"
            if len(usable) >= _FEWEST_UNITS
            else "trials"
        )
    sizes = np.array([len(part.amplitude) for part, _ in usable])
    row = Contrast(int(sizes.sum()), unit)
    if not usable:
        return row
    cells = [sum(weight * values.mean(axis=1) for weight, values in terms) for _, terms in usable]
    fields = np.array([np.mean(values) for values in cells])
    if unit == "trials":
        samples = [
            (weight * size / sizes.sum(), values.mean(axis=0))
            for size, (_, terms) in zip(sizes, usable, strict=True)
            for weight, values in terms
        ]
    elif unit == "animals":
        samples = [
            (
                1.0,
                np.array(
                    [
                        np.average(fields[animals == a], weights=sizes[animals == a])
                        for a in np.unique(animals)
                    ]
                ),
            )
        ]
    else:
        samples = [(1.0, fields if unit == "fields" else np.concatenate(cells))]
    estimate, freedom = (
        sum(weight * values.mean() for weight, values in samples),
        min(len(v) for _, v in samples) - 1,
    )
    row = replace(row, estimate=estimate, index=_index([part for part, _ in usable], weights))
    if freedom < 1:
        return row
    error = max(
        float(np.sqrt(sum(weight**2 * _variance_of_mean(values, random) for weight, values in samples))),
        1e-30,
    )
    reach = stats.t.isf(0.025, freedom) * error
    return replace(
        row, low=estimate - reach, high=estimate + reach, p=2 * stats.t.sf(abs(estimate) / error, freedom)
    )


def _terms(part: Part, weights: Array) -> list[tuple[float, Array]]:
    """Return the weight and the amplitudes (cells, trials) of each stimulus in a contrast.

    Weights that do not sum to zero are balanced by a term for the blanks, if there are any. The list is empty
    if the session lacks one of the stimuli.
    """
    known = np.isfinite(part.amplitude).all(axis=0)
    terms = [
        (weights[code], part.amplitude[:, known & (part.codes == code)]) for code in np.flatnonzero(weights)
    ]
    if abs(weights.sum()) > 1e-9 and (blanks := known & (part.codes < 0)).any():
        terms.append((-weights.sum(), part.amplitude[:, blanks]))
    return terms if all(values.size for _, values in terms) else []


def _index(parts: list[Part], weights: Array) -> float:
    """(a − b)/(a + b) of the positive and the negative terms. NaN unless both are above zero."""
    a, b = (
        sum(
            len(part.amplitude) * weight * values.mean()
            for part in parts
            for weight, values in _terms(part, np.maximum(side, 0))
        )
        for side in (weights, -weights)
    )
    return float((a - b) / (a + b)) if a > 0 and b > 0 else np.nan


def _variance_of_mean(values: Array, random: np.random.Generator) -> float:
    n = len(values)
    means = [values[random.integers(n, size=(50, n))].mean(axis=1) for _ in range(_DRAWS // 50)]
    return float(np.var(means) * n / (n - 1))
