"""The segmentation that decisions were made on, and how they carry over to another one."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, ndimage

from acimg._files import atomic
from acimg._numeric import Array, pearson
from acimg.errors import AcimgError
from acimg.footprints import SAME_ROI, Footprint, outline_matrix, shared_pixels, unflatten
from acimg.results.stagefile import read_stage, write_stage
from acimg.results.stored import CURATION, Stored

_SAME_FIELD = 0.4  # correlation of two mean images' fine structure
_BAND = (1.0, 6.0)  # px
_REACH = 0.25  # of the frame; the largest shift between two templates
_COVERED = 0.5  # share of an ROI that lies within drawn shapes


@dataclass(frozen=True)
class Basis:
    """Each plane's ``mean_image`` and ``pixels``. ROI ids count through the planes."""

    planes: list[dict[str, Any]]

    @classmethod
    def of(cls, stored: Stored) -> "Basis":
        return cls(
            [
                {"mean_image": plane.registration["mean_image"], "pixels": plane.segmentation["pixels"]}
                for plane in stored.planes
            ]
        )

    @cached_property
    def key(self) -> str:
        content = hashlib.sha256()
        for plane in self.planes:
            for array in (plane["mean_image"], *(plane["pixels"][k] for k in ("index", "y", "x", "inside"))):
                content.update(np.ascontiguousarray(array).data)
        return content.hexdigest()[:16]

    @cached_property
    def footprints(self) -> list[list[Footprint]]:
        return [unflatten(plane["pixels"]) for plane in self.planes]

    @cached_property
    def firsts(self) -> list[int]:
        """The first id of each plane, and then the number of ROIs."""
        return [0, *np.cumsum([len(footprints) for footprints in self.footprints]).tolist()]

    def place(self, roi: int) -> tuple[int, Array]:
        """An ROI's plane and centre."""
        plane = int(np.searchsorted(self.firsts, roi, "right")) - 1
        return plane, self.footprints[plane][roi - self.firsts[plane]].centre

    def keep(self, folder: Path) -> None:
        """Store it beside the log, since processing again removes the stages that it came from."""
        if not (path := _path(folder, self.key)).exists():
            with atomic(path) as temporary:
                write_stage(temporary, {str(n): plane for n, plane in enumerate(self.planes)})


def kept_basis(folder: Path, key: str) -> Basis:
    try:
        planes = read_stage(_path(folder, key))
        return Basis([planes[str(n)] for n in range(len(planes))])
    except (OSError, KeyError):
        raise AcimgError(
            f"{_path(folder, key)} is missing or damaged, and the curation needs it. Restore it from a "
            f"backup, or move the folder {CURATION} elsewhere to start afresh."
        ) from None


def _path(folder: Path, key: str) -> Path:
    return folder / CURATION / f"rois-{key}.h5"


class Carrier:
    """Takes ids and shapes from the segmentation ``old`` to ``new``, which may be the same one."""

    def __init__(self, old: Basis, new: Basis) -> None:
        self.old, self._new, self.same = old, new, old is new
        self.shifts: list[tuple[int, int] | None] = [(0, 0) if self.same else None] * len(old.planes)
        self._matches: dict[int, int] = {}
        if self.same or len(old.planes) != len(new.planes):
            return
        for plane, (before, after) in enumerate(zip(old.planes, new.planes, strict=True)):
            shift = self.shifts[plane] = field_shift(before["mean_image"], after["mean_image"])
            if shift is not None:
                shape = after["mean_image"].shape
                moved = [footprint.moved(*shift).within(shape) for footprint in old.footprints[plane]]
                for a, b in _pairs(moved, new.footprints[plane], shape):
                    self._matches[old.firsts[plane] + a] = new.firsts[plane] + b

    def roi(self, old: int) -> int | None:
        """Drawn ROIs follow the found ones, in the order of the log."""
        if (number := old - self.old.firsts[-1]) >= 0:
            return self.drawn_id(number)
        return old if self.same else self._matches.get(old)

    def drawn_id(self, number: int) -> int:
        return self._new.firsts[-1] + number

    def footprint(self, plane: int, old: Footprint) -> Footprint | None:
        if (shift := self.shifts[plane]) is None:
            return None
        moved = old.moved(*shift).within(self._new.planes[plane]["mean_image"].shape)
        return moved if moved.area >= _COVERED * old.area else None

    def displaced(self, plane: int, drawn: list[Footprint]) -> list[int]:
        """The ROIs of the new segmentation that would count the ``drawn`` cells a second time."""
        if self.same or not (found := self._new.footprints[plane]):
            return []
        shape, first = self._new.planes[plane]["mean_image"].shape, self._new.firsts[plane]
        outlines = outline_matrix(found, shape)
        within = outlines @ (outline_matrix(drawn, shape).sum(axis=0) > 0) / outlines.sum(axis=1)
        known = np.isin(first + np.arange(len(found)), list(self._matches.values()))
        repeats = (within >= _COVERED) & ~known
        _, rows, overlap = shared_pixels(drawn, found, shape)
        repeats[rows[overlap >= SAME_ROI]] = True
        return [first + int(row) for row in np.flatnonzero(repeats)]


def field_shift(old: Array, new: Array) -> tuple[int, int] | None:
    """By how many pixels the tissue in ``old`` must move to fit ``new``, or None if it is other tissue."""
    if old.shape != new.shape:
        return None
    if np.array_equal(old, new):
        return 0, 0
    a, b = _detail(old), _detail(new)
    correlation = fft.irfft2(fft.rfft2(b) * fft.rfft2(a).conj(), a.shape)
    dy, dx = (np.rint(fft.fftfreq(n) * n).astype(int) for n in a.shape)
    allowed = (np.abs(dy) <= _REACH * len(dy))[:, None] & (np.abs(dx) <= _REACH * len(dx))
    row, column = np.unravel_index(np.where(allowed, correlation, -np.inf).argmax(), a.shape)
    shift = int(dy[row]), int(dx[column])
    return shift if pearson(np.roll(a, shift, (0, 1)), b) >= _SAME_FIELD else None


def _detail(image: Array) -> Array:
    """Fine structure without the stripes and margins that any two fields of one microscope share."""
    fine, wide = (ndimage.gaussian_filter(image.astype(float), sigma) for sigma in _BAND)
    detail = fine - wide
    detail -= np.median(detail, axis=0)
    detail -= np.median(detail, axis=1, keepdims=True)
    return np.asarray(np.clip(detail, *np.percentile(detail, [2, 98])))


def _pairs(old: list[Footprint], new: list[Footprint], shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Rows that are the same ROI, one to one, the best overlaps first."""
    a, b, overlap = shared_pixels(old, new, shape)
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for i in np.lexsort((b, a, -overlap)):
        if overlap[i] >= SAME_ROI and a[i] not in pairs and b[i] not in taken:
            pairs[int(a[i])] = int(b[i])
            taken.add(int(b[i]))
    return list(pairs.items())
