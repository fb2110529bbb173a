"""The linear deconvolution. Stored results get their rate from it when read, so it must never change."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.gaps import blocks_of


@dataclass(frozen=True)
class LinearRate:
    """df/dt + f/tau from a frame and earlier ones alone, so that nothing shows before its cause.

    A backward difference lags, so the rate's recent trend is carried a little further.
    """

    fs: float
    tau: float
    span: int  # frames over which that trend is taken
    carried: float  # the share of it that is added
    sign: int = 1  # -1 for transients that point down

    def within_block(self, dff: Array) -> Array:
        rising = dff if self.sign > 0 else -dff
        rate = np.diff(rising, axis=1, prepend=rising[:, :1]) * self.fs + rising / self.tau
        rate[:, self.span :] += (rate[:, self.span :] - rate[:, : -self.span]) * self.carried
        return np.asarray(rate)

    def of(self, dff: Array, starts: Array) -> Array:
        return np.hstack([self.within_block(dff[:, block]) for block in blocks_of(starts, dff.shape[1])])
