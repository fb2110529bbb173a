"""Weighted footprints: where each ROI lies in the image."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from acimg.base.numerics import Array

SAME_ROI = 0.5  # intersection over union from which two outlines are one ROI


@dataclass(frozen=True)
class Footprint:
    """One ROI's pixels. Those not ``inside`` its outline are the faint halo of its light."""

    y: Array
    x: Array
    weight: Array
    inside: Array

    @classmethod
    def from_patch(cls, corner: Sequence[int] | Array, weights: Array, outline: Array) -> "Footprint":
        y, x = np.nonzero((weights > 0) | outline)
        weight = np.maximum(weights[y, x] / weights.max(), 1e-3).astype(np.float32)
        return cls(y + corner[0], x + corner[1], weight, outline[y, x])

    @cached_property
    def area(self) -> int:
        return int(np.count_nonzero(self.inside))

    @cached_property
    def centre(self) -> Array:
        return np.divide([self.y[self.inside].sum(), self.x[self.inside].sum()], self.area, dtype=float)

    def moved(self, dy: int, dx: int) -> "Footprint":
        return Footprint(self.y + dy, self.x + dx, self.weight, self.inside)

    def zoomed(self, zoom: Array) -> "Footprint":
        """Return the footprint's outline in an image that has ``zoom`` times as many pixels along y and x."""
        if (zoom == 1).all():
            return self
        corner, weights, outline = self.patch(margin=1)
        low, high = np.floor(corner * zoom).astype(int), np.ceil((corner + outline.shape) * zoom).astype(int)
        pixels = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1)
        places = ((pixels.T + 0.5) / zoom - 0.5 - corner).T
        weight, cover = (
            ndimage.map_coordinates(values * outline, places, order=1) for values in (weights, 1.0)
        )
        inside = cover >= min(0.5, cover.max())
        y, x = pixels[:, inside]
        return Footprint(y, x, np.maximum(weight[inside] / cover[inside], 1e-3), np.ones(len(y), bool))

    def within(self, shape: tuple[int, ...]) -> "Footprint":
        """Return the part of the footprint that lies in an image of this shape."""
        return self.keeping((self.y >= 0) & (self.y < shape[0]) & (self.x >= 0) & (self.x < shape[1]))

    def keeping(self, pixels: Array) -> "Footprint":
        if pixels.dtype == bool and pixels.all():
            return self
        return Footprint(self.y[pixels], self.x[pixels], self.weight[pixels], self.inside[pixels])

    def patch(self, margin: int = 0) -> tuple[Array, Array, Array]:
        """The corner (y, x) of the bounding box, and the weights and outline as images of it."""
        corner = np.array([self.y.min(), self.x.min()]) - margin
        y, x = self.y - corner[0], self.x - corner[1]
        weights = np.zeros((y.max() + 1 + margin, x.max() + 1 + margin), np.float32)
        outline = np.zeros(weights.shape, bool)
        weights[y, x], outline[y, x] = self.weight, self.inside
        return corner, weights, outline


@dataclass(frozen=True)
class Pixels:
    """Many footprints as columns, with one row per pixel of each."""

    index: Array  # the footprint's place in its list
    y: Array
    x: Array
    weight: Array  # about 1 at its brightest
    inside: Array  # False in the halo beyond its outline


def flatten(footprints: Sequence[Footprint]) -> Pixels:
    def joined(parts: list[Array], dtype: str) -> Array:
        return np.concatenate(parts).astype(dtype) if parts else np.empty(0, dtype)

    return Pixels(
        np.repeat(np.arange(len(footprints), dtype=np.int32), [len(f.y) for f in footprints]),
        joined([f.y for f in footprints], "i4"),
        joined([f.x for f in footprints], "i4"),
        joined([f.weight for f in footprints], "f4"),
        joined([f.inside for f in footprints], "?"),
    )


def bounds(pixels: Pixels) -> tuple[Array, Array]:
    """Return the lowest and the highest (y, x) of each footprint, as two arrays of shape (footprints, 2)."""
    places, firsts = np.c_[pixels.y, pixels.x], np.flatnonzero(np.diff(pixels.index, prepend=-1))
    return np.minimum.reduceat(places, firsts), np.maximum.reduceat(places, firsts)


def unflatten(pixels: Pixels) -> list[Footprint]:
    if not len(pixels.index):
        return []
    cuts = np.flatnonzero(np.diff(pixels.index)) + 1
    parts = (np.split(column, cuts) for column in (pixels.y, pixels.x, pixels.weight, pixels.inside))
    return [Footprint(*arrays) for arrays in zip(*parts, strict=True)]


def weight_matrix(footprints: Sequence[Footprint], shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the footprints' weights, halos included, as a sparse matrix (ROIs, pixels)."""
    return _matrix(pixels := flatten(footprints), pixels.weight, len(footprints), shape)


def outline_matrix(footprints: Sequence[Footprint], shape: tuple[int, ...]) -> sparse.csr_array:
    """Return a sparse matrix (ROIs, pixels) that is 1 inside each outline."""
    return _matrix(pixels := flatten(footprints), pixels.inside, len(footprints), shape)


def shared_pixels(
    first: Sequence[Footprint], second: Sequence[Footprint], shape: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """Return each overlapping pair of outlines: its row in either list, and its intersection over union."""
    a, b = outline_matrix(first, shape), outline_matrix(second, shape)
    both = sparse.coo_array(a @ b.T)
    return both.row, both.col, both.data / (a.sum(axis=1)[both.row] + b.sum(axis=1)[both.col] - both.data)


def _matrix(pixels: Pixels, values: Array, rois: int, shape: tuple[int, ...]) -> sparse.csr_array:
    where = pixels.index, pixels.y.astype(np.int64) * shape[1] + pixels.x
    matrix = sparse.csr_array((values.astype(float), where), (rois, shape[0] * shape[1]))
    matrix.eliminate_zeros()
    return matrix
