"""The axis on which a trial column's values are compared."""

import re
from dataclasses import dataclass

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array

_LOG = {"frequency", "freq", "hz", "khz", "cpd", "sf", "tf"}
_ORIENTATION = {"orientation", "ori"}
_CIRCULAR = {"direction", "dir", "angle", "heading", "phase"} | _ORIENTATION
_WITHIN = "freq|hz|orientation|direction|azimuth|elevation"  # as in FreqHz
_POSITION = {"azimuth", "elevation", "altitude"}


@dataclass(frozen=True)
class Scale:
    column: str
    kind: str
    unit: str  # of a difference on the axis
    period: float = np.inf

    def axis(self, values: Array) -> Array:
        if self.kind == "log":
            return np.asarray(np.log2(np.where(values > 0, values, np.nan)))
        return values % self.period if self.kind == "circular" else values

    def value(self, axis: Array) -> Array:
        return 2.0**axis if self.kind == "log" else self.axis(axis)

    def wrapped(self, difference: Array) -> Array:
        half = self.period / 2
        return (difference + half) % self.period - half if self.kind == "circular" else difference

    def summable(self, axis: Array) -> Array:
        """Return the values in a form that can be averaged: unit complex numbers if they are circular.

        ``unsummed`` converts the average back.
        """
        return np.exp(2j * np.pi * axis / self.period) if self.kind == "circular" else axis

    def unsummed(self, mean: Array) -> Array:
        return np.angle(mean) / (2 * np.pi) * self.period % self.period if self.kind == "circular" else mean


def choose_scale(column: str, values: Array, kind: str | None, period: float | None) -> Scale:
    """Return a linear, log or circular scale for a column of the trials.

    It is guessed from the words in the column's name, unless ``kind`` or ``period`` is given.
    """
    words = {*column.split("_"), *re.findall(_WITHIN, column)}
    if period and kind not in (None, "circular"):
        raise SettingsError(f"--period is for a circular column, but --scale is {kind}. Leave out one.")
    turning = period or (words & _CIRCULAR and not words & _POSITION)
    kind = kind or ("circular" if turning else "log" if words & _LOG else "linear")
    radians = bool(words & {"rad", "radians"})
    degrees = bool(words & {"deg", "degrees"} or words & (_CIRCULAR | _POSITION))
    unit = "radians" if radians else "degrees" if degrees else f"units of {column}"
    if kind == "log" and (values < 0).any():
        raise SettingsError(f"{column} has negative values, which have no logarithm. Give --scale linear.")
    if kind != "circular":
        return Scale(column, kind, "octaves" if kind == "log" else unit)
    if not period and not radians and np.abs(values).max() < 20:
        raise SettingsError(
            f"{column} only reaches {np.abs(values).max():g}, so it is hardly in degrees. Give the value of "
            "a full turn with --period, such as 6.2832 for radians."
        )
    turn = (2 * np.pi if radians else 360.0) / (2 if words & _ORIENTATION else 1)
    return Scale(column, kind, unit if not period or period > 20 else f"units of {column}", period or turn)
