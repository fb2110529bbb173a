"""A smooth map from one session's pixels to the common frame."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array

_KNOTS = 6  # along each side of the field
_STRETCH = 0.02  # the size expected of scale and shear
_BEND = 0.004  # and of each knot's displacement, as a share of the field


@dataclass(frozen=True)
class Warp:
    """``matrix @ (y, x) + offset``, plus a smooth correction with ``weights`` on a fixed basis."""

    shape: tuple[int, int]
    matrix: Array
    offset: Array
    weights: Array

    @classmethod
    def rigid(
        cls, shape: tuple[int, int], degrees: float = 0, scale: float = 1, shift: Array | float = 0
    ) -> "Warp":
        """A turn about the field's centre, which then lies at ``scale`` times its place, plus ``shift``."""
        cos, sin, centre = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), (np.array(shape) - 1) / 2
        matrix = scale * np.array([[cos, -sin], [sin, cos]])
        return cls(shape, matrix, scale * centre - matrix @ centre + shift, np.zeros((3 + _KNOTS**2, 2)))

    def __call__(self, points: Array) -> Array:
        return np.asarray(points @ self.matrix.T + self.offset + self._basis(points) @ self.weights)

    def inverse(self, points: Array) -> Array:
        undo, own = np.linalg.inv(self.matrix).T, np.zeros(points.shape) + np.array(self.shape) / 2
        for _ in range(7):
            own = own + (points - self(own)) @ undo
        return np.asarray(own)

    def then(self, other: "Warp") -> "Warp":
        """This warp followed by another, as nearly as one warp can be."""
        grid = np.stack(np.meshgrid(*(np.linspace(0, n - 1, 14) for n in self.shape)), -1).reshape(-1, 2)
        start = replace(
            self, matrix=other.matrix @ self.matrix, offset=other.matrix @ self.offset + other.offset
        )
        return start.fitted(grid, other(self(grid)), np.full(len(grid), 0.05))

    def fitted(self, points: Array, targets: Array, errors: Array) -> "Warp":
        """Return this warp with its smooth correction fitted to take ``points`` to ``targets``.

        The fit is regularised, so that a few points yield little more than a shift.
        """
        side = max(self.shape)
        spreads = np.r_[side, np.full(2, _STRETCH * side), np.full(_KNOTS**2, _BEND * side)]
        design = self._basis(points) / errors[:, None]
        rest = (targets - points @ self.matrix.T - self.offset) / errors[:, None]
        weights = np.linalg.solve(design.T @ design + np.diag(spreads**-2.0), design.T @ rest)
        return replace(self, weights=weights)

    def picture(self, image: Array, shape: tuple[int, ...], order: int = 1) -> Array:
        """Return one of the session's images in a common frame of this ``shape``, with NaN out of view."""
        step = 8
        coarse = np.moveaxis(np.mgrid[0 : shape[0] + step : step, 0 : shape[1] + step : step], 0, -1)
        sources, fine = (
            self.inverse(coarse.reshape(-1, 2)).T.reshape(2, *coarse.shape[:2]),
            np.indices(shape) / step,
        )
        places = [ndimage.map_coordinates(axis, fine, order=1) for axis in sources]
        return np.asarray(
            ndimage.map_coordinates(image.astype(np.float32), np.round(places, 6), order=order, cval=np.nan)
        )

    def summary(self) -> tuple[Array, float, float]:
        """The shift of the field's centre, the rotation in degrees, and the RMS of what those leave."""
        grid = np.stack(np.meshgrid(*(np.linspace(0.1 * n, 0.9 * n, 9) for n in self.shape)), -1).reshape(
            -1, 2
        )
        moved = self(grid)
        a, b = (points @ (1, 1j) - points.mean(axis=0) @ (1, 1j) for points in (grid, moved))
        turn = np.vdot(a, b) / np.vdot(a, a)
        left = np.sqrt(np.mean(np.abs(b - turn * a) ** 2))
        return moved.mean(axis=0) - grid.mean(axis=0), float(np.degrees(np.angle(turn))), float(left)

    def _basis(self, points: Array) -> Array:
        unit = np.clip(points / self.shape, -0.5, 1.5)
        bells = np.exp(-0.5 * ((unit[..., None] - np.linspace(0, 1, _KNOTS)) * (_KNOTS - 1) / 1.1) ** 2)
        bends = (bells[:, 0, :, None] * bells[:, 1, None, :]).reshape(len(points), _KNOTS**2)
        return np.asarray(
            np.c_[np.ones(len(points)), (points - np.array(self.shape) / 2) / max(self.shape), bends]
        )
