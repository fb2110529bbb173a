"""The settings of ``tuning``."""

from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from acimg.base.errors import SettingsError
from acimg.base.settings import ONCE_PER_GROUP, TRACKS, BaseSettings, setting

_BINS = {1: 40, 2: 20}  # of each signal, by the number of signals
_FEWEST_BINS, _MOST_BINS, _MOST_IN_ALL = 2, 360, 2500


class TuningSettings(BaseSettings):
    where: str | None = setting(
        None, "Curves", "Use only the frames that meet a condition on the signals, as in 'speed > 2'."
    )
    period: str | None = setting(
        None,
        "Curves",
        "The length after which the signal wraps round, or 0 if it does not. Give two for two signals, as in "
        "200,0. Default: as the behaviour was attached.",
    )
    bins: str | None = setting(
        None, "Curves", "The number of bins, or one for each signal. Default: 40, or 20,20 for two signals."
    )
    smoothing: float = setting(
        1.0, "Curves", "Standard deviation of the Gaussian that smooths a curve.", "bins", ge=0, le=20
    )
    min_time: float = setting(
        2.0, "Curves", "A bin is left out if its value would rest on less time than this.", "s", ge=0
    )
    signal: Literal["rate", "spikes", "dff"] = setting(
        "rate",
        "Curves",
        "The cells' trace. rate is the deconvolved dF/F, and spikes the inferred spikes per second.",
    )

    level: float = setting(0.01, "Statistics", "The largest q of a tuned cell.", gt=0, le=0.5)
    min_explained: float = setting(
        0.01, "Statistics", "The least share of its variance that a tuned cell's curve explains.", ge=-1, lt=1
    )
    step: float = setting(
        0.5, "Statistics", "The time between the moments that are decoded and explained.", "s", gt=0, le=10
    )
    tracks: str | None = setting(None, "Statistics", TRACKS)
    once_per_group: bool = setting(False, "Statistics", ONCE_PER_GROUP)
    permutations: int = setting(1000, "Statistics", "Shuffles by circular shifts.", ge=99, le=100_000)
    seed: int = setting(0, "Statistics", "For all random draws.", ge=0)

    @field_validator("period", "bins", mode="before")
    @classmethod
    def _numbers_as_text(cls, value: Any) -> Any:
        """Accept a number or a list of numbers, as well as the text that is typed."""
        if value is None or isinstance(value, str):
            return value
        return ",".join("0" if number is None else str(number) for number in np.ravel(value).tolist())

    def periods(self, signals: int) -> list[float | None]:
        """Return each signal's period, which is None if it is not given."""
        if self.period is None:
            return [None] * signals
        periods = _numbers(self.period)
        if len(periods) != signals or not all(0 <= period < np.inf for period in periods):
            raise SettingsError(
                f"--period cannot be {self.period!r}. Give one length for each signal of --by, with a "
                "decimal point, and 0 for one that does not wrap, as in "
                f"{'187.5' if signals == 1 else '200,0'}."
            )
        return list(periods)

    def bin_counts(self, signals: int) -> list[int]:
        counts = [_BINS[signals]] if self.bins is None else _numbers(self.bins)
        counts = counts * signals if len(counts) == 1 else counts
        whole = all(_FEWEST_BINS <= count <= _MOST_BINS and count % 1 == 0 for count in counts)
        if len(counts) != signals or not whole or np.prod(counts) > _MOST_IN_ALL:
            raise SettingsError(
                f"--bins cannot be {self.bins!r}. Give a whole number from {_FEWEST_BINS} to {_MOST_BINS}, "
                f"or one for each signal of --by. Together they may make {_MOST_IN_ALL:,} bins."
            )
        return list(map(int, counts))


def _numbers(text: str) -> list[float]:
    """Return the numbers between the commas, or none if there is anything else."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return []
