"""Time bins of one plane's registered frames, made as the frames arrive."""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array


@dataclass(frozen=True)
class Bin:
    """The mean of a fixed number of good frames. The other fields have a row for each of them."""

    image: Array
    windows: Array  # the part of the template that each covers: top, bottom, left and right
    light: Array  # over that of the template
    structure: Array  # the strength of the template's fine structure

    @property
    def window(self) -> Array:
        """The part that all its frames cover."""
        highest, lowest = self.windows.max(axis=0), self.windows.min(axis=0)
        return np.array([highest[0], lowest[1], highest[2], lowest[3]])


class Binner:
    def __init__(self, size: int) -> None:
        self._size, self._total = size, np.zeros((), np.float32)
        self._frames: list[tuple[Array, float, float]] = []

    def add(self, image: Array, window: Array, light: float, structure: float) -> Bin | None:
        """Add a good frame, and return the bin if that completes it."""
        if self._frames:
            self._total += image
        else:
            self._total = image.copy()
        self._frames.append((window, light, structure))
        if len(self._frames) < self._size:
            return None
        frames, self._frames = self._frames, []
        self._total /= self._size
        return Bin(self._total, *map(np.array, zip(*frames, strict=True)))
