"""The segmentation that decisions were made on, and how they carry over to another one."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acimg.base.footprints import SAME_ROI, Footprint, Pixels, outline_matrix, shared_pixels, unflatten
from acimg.base.numerics import Array
from acimg.stages.registration.same_tissue import compare_fields

_SAME_FIELD = 0.4  # correlation of two mean images' fine structure
_COVERED = 0.5  # share of an ROI that lies within drawn shapes


@dataclass(frozen=True)
class BasisPlane:
    mean_image: Array
    pixels: Pixels  # the footprints


@dataclass(frozen=True)
class Basis:
    """The segmentation that decisions refer to. ROI ids run on from one plane to the next."""

    planes: list[BasisPlane]

    @cached_property
    def key(self) -> str:
        content = hashlib.sha256()
        for plane in self.planes:
            for array in (
                plane.mean_image,
                plane.pixels.index,
                plane.pixels.y,
                plane.pixels.x,
                plane.pixels.inside,
            ):
                content.update(np.ascontiguousarray(array).data)
        return content.hexdigest()[:16]

    @cached_property
    def footprints(self) -> list[list[Footprint]]:
        return [unflatten(plane.pixels) for plane in self.planes]

    @cached_property
    def firsts(self) -> list[int]:
        """The first id of each plane, and then the number of ROIs."""
        return [0, *np.cumsum([len(footprints) for footprints in self.footprints]).tolist()]

    def place(self, roi: int) -> tuple[int, Array]:
        """An ROI's plane and centre."""
        plane = int(np.searchsorted(self.firsts, roi, "right")) - 1
        return plane, self.footprints[plane][roi - self.firsts[plane]].centre


class Carrier:
    """Takes ids and shapes from the segmentation ``old`` to ``new``, which may be the same one."""

    def __init__(self, old: Basis, new: Basis, *, by_row: bool = False) -> None:
        """With ``by_row``, both hold the same traces in the same order, wherever their outlines are."""
        self.old, self._new, self.same = old, new, old is new
        self.shifts: list[tuple[int, int] | None] = [(0, 0) if self.same else None] * len(old.planes)
        self._matches: dict[int, int] = {}
        if self.same or len(old.planes) != len(new.planes):
            return
        if by_row and old.firsts == new.firsts:
            self.shifts, self._matches = (
                [(0, 0)] * len(old.planes),
                {roi: roi for roi in range(old.firsts[-1])},
            )
            return
        for plane, (before, after) in enumerate(zip(old.planes, new.planes, strict=True)):
            shift = self.shifts[plane] = _field_shift(before.mean_image, after.mean_image)
            if shift is not None:
                shape = after.mean_image.shape
                moved = [footprint.moved(*shift).within(shape) for footprint in old.footprints[plane]]
                for a, b in _pairs(moved, new.footprints[plane], shape):
                    self._matches[old.firsts[plane] + a] = new.firsts[plane] + b

    def roi(self, old: int) -> int | None:
        """Return an old ROI's id in the new segmentation, or None if it has no match there.

        The ids of drawn ROIs follow those of the detected ones, in the order of the log.
        """
        if (number := old - self.old.firsts[-1]) >= 0:
            return self.drawn_id(number)
        return old if self.same else self._matches.get(old)

    def drawn_id(self, number: int) -> int:
        return self._new.firsts[-1] + number

    def footprint(self, plane: int, old: Footprint) -> Footprint | None:
        if (shift := self.shifts[plane]) is None:
            return None
        moved = old.moved(*shift).within(self._new.planes[plane].mean_image.shape)
        return moved if moved.area >= _COVERED * old.area else None

    def doubles(self, plane: int, drawn: list[Footprint]) -> tuple[set[int], set[int]]:
        """Return the ids of new ROIs that repeat a ``drawn`` one, and of those that drawn ones cover.

        The second set leaves out ROIs that have a match in the old segmentation.
        """
        if not (found := self._new.footprints[plane]) or not drawn:
            return set(), set()
        shape, first = self._new.planes[plane].mean_image.shape, self._new.firsts[plane]
        outlines = outline_matrix(found, shape)
        within = outlines @ (outline_matrix(drawn, shape).sum(axis=0) > 0) / outlines.sum(axis=1)
        _, rows, overlap = shared_pixels(drawn, found, shape)
        covered = set((first + np.flatnonzero(within >= _COVERED)).tolist()) - set(self._matches.values())
        return set((first + rows[overlap >= SAME_ROI]).tolist()), covered


def _field_shift(old: Array, new: Array) -> tuple[int, int] | None:
    """By how many pixels the tissue in ``old`` must move to fit ``new``, or None if it is other tissue."""
    if old.shape != new.shape:
        return None
    shift, likeness = ((0, 0), 1.0) if np.array_equal(old, new) else compare_fields(old, new)
    return shift if likeness >= _SAME_FIELD else None


def _pairs(old: list[Footprint], new: list[Footprint], shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return the pairs (old row, new row) that are the same ROI, matched one to one by best overlap."""
    a, b, overlap = shared_pixels(old, new, shape)
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for i in np.lexsort((b, a, -overlap)):
        if overlap[i] >= SAME_ROI and a[i] not in pairs and b[i] not in taken:
            pairs[int(a[i])] = int(b[i])
            taken.add(int(b[i]))
    return list(pairs.items())
