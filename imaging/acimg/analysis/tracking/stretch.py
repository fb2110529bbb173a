"""Search for a fit between two fields whose heights and widths are scaled unequally.

A window in the middle of the field tolerates coarse steps, so all turns and scales are tried on that.
The best are then followed while the window grows to the whole field.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage

from acimg.base.numerics import Array

MOST_STRETCH = 0.25
_WINDOW = 24  # px from the middle, at first
_SLIP = 1.7  # px by which one step moves the window's edge
_FOLLOWED = 6


@dataclass(frozen=True, order=True)
class Overlay:
    peak: float  # the cross-correlation, in standard deviations of chance
    matrix: Array = field(compare=False)  # about the moving field's middle
    middle: Array = field(compare=False)  # where that lies in the fixed field


class StretchSearch:
    """Searches for the rotation and the two scales that lay one field on another.

    ``moving`` and ``fixed`` are (layers, y, x), at low resolution and with unit variance.
    """

    def __init__(self, moving: Array, fixed: Array) -> None:
        self._moving, self._fixed = (np.concatenate([np.ones_like(own[:1]), own]) for own in (moving, fixed))
        self._whole = int(max(moving.shape[1:]) * (1 + MOST_STRETCH) / 2)
        self._spectra: dict[int, tuple[list[int], Array]] = {}

    def best(self, most_degrees: float) -> Overlay:
        radius = min(_WINDOW, self._whole)
        limits = np.radians(most_degrees), *[-np.log(1 - MOST_STRETCH)] * 2
        steps = (np.linspace(-n, n, int(np.ceil(2 * n * radius / _SLIP)) + 1) for n in limits)
        found = [
            self._tried(np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) * np.exp(scales), radius)
            for a, *scales in itertools.product(*steps)
        ]
        found = sorted(found)[-_FOLLOWED:]
        while radius < self._whole:
            radius = min(2 * radius, self._whole)
            found = sorted(self._climbed(own.matrix, radius) for own in found)[len(found) // 2 :]
        return self._climbed(found[-1].matrix, radius)

    def at(self, matrix: Array) -> Overlay:
        return self._tried(matrix, self._whole)

    def near(self, matrix: Array) -> Overlay:
        radius = min(_WINDOW, self._whole)
        found = self._climbed(matrix, radius)
        while radius < self._whole:
            found = self._climbed(found.matrix, radius := min(2 * radius, self._whole))
        return max(found, self._climbed(matrix, radius))

    def _climbed(self, matrix: Array, radius: int) -> Overlay:
        """Change one entry of the matrix at a time, for as long as that helps."""
        best, moves = self._tried(matrix, radius), np.r_[np.eye(4), -np.eye(4)].reshape(8, 2, 2)
        for _ in range(6):
            step = max(self._tried(best.matrix + move * 0.6 * _SLIP / radius, radius) for move in moves)
            if step <= best:
                break
            best = step
        return best

    def _tried(self, matrix: Array, radius: int) -> Overlay:
        if radius not in self._spectra:
            size = [
                fft.next_fast_len(max(n + radius, 2 * radius + 1), real=True) for n in self._fixed.shape[1:]
            ]
            self._spectra[radius] = size, fft.rfft2(self._fixed, size)
        (size, fixed), undo = self._spectra[radius], np.linalg.inv(matrix)
        corner, shape = (
            (np.array(self._moving.shape[1:]) - 1) / 2 - undo.sum(axis=1) * radius,
            (2 * radius + 1,) * 2,
        )
        window = np.array(
            [ndimage.affine_transform(own, undo, corner, shape, order=1) for own in self._moving]
        )
        products = fixed * fft.rfft2(window, size).conj()
        overlap, total = fft.irfft2(np.array([products[0], products[1:].sum(axis=0)]), size)
        score = np.roll(total / np.sqrt(np.maximum(overlap, 0.25 * overlap.max())), (radius, radius), (0, 1))
        score = score[: self._fixed.shape[1], : self._fixed.shape[2]]
        return Overlay(float(score.max()), matrix, np.array(np.unravel_index(score.argmax(), score.shape)))
