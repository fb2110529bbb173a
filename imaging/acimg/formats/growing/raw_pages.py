"""The pages of a file of bare 16-bit pixels."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.formats.growing.files import read_into


@dataclass(frozen=True)
class RawPages:
    path: Path
    shape: tuple[int, int]
    interleaved: int = 1  # the channels that take turns from pixel to pixel
    inverted: bool = False  # the value is 65535 less the stored one
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype("<u2"))
    run: int = 1

    @property
    def page_bytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    def read(self, numbers: Array, out: Array) -> Array:
        stored, held = np.empty((*self.shape, self.interleaved), self.dtype), None
        for number, page in zip(numbers.tolist(), out, strict=True):
            record, channel = divmod(number, self.interleaved)
            if record != held:
                read_into(self.path, (held := record) * stored.nbytes, stored)
            page[:] = ~stored[..., channel] if self.inverted else stored[..., channel]
        return np.zeros(len(numbers), bool)
