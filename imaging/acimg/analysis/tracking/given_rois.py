"""Lay ROIs that were made for another run on this run's field, by the fit that tracking uses."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from acimg.analysis.tracking.field_fits import align_all, align_pair, closely_fitted
from acimg.analysis.tracking.fields import Field
from acimg.base.footprints import Footprint
from acimg.base.geometry import moved, zooming
from acimg.base.numerics import Array
from acimg.base.tasks import Run, in_turn
from acimg.stages.outputs import Placement
from acimg.stages.segmentation.given import EarlierRois, GivenRois
from acimg.stages.segmentation.outlines import equivalent_diameter, shape_measures
from acimg.stages.segmentation.scale import disagree, measure_somata
from acimg.stages.segmentation.somata import PLAIN, SomaSize, Somata, find_somata

_FEWEST = 6  # ROIs and somata, from which their patterns can be compared
_SMALLEST = 4.0  # px; smaller somata cannot be found in an image
_ELONGATED, _BOXY, _TILING = 2.0, 0.95, 0.8  # axis ratio, share of the bounding box, share of the field
_OTHER_SIZE = 1.8  # ratio of diameters from which ROIs are not meant for these somata
_ON_SOMA = 0.3  # soma diameters between two centres
_HARMLESS = 0.18  # soma diameters by which an ROI may lie beside its cell
_BEYOND_CHANCE = 3.0  # standard deviations
_MOST = 0.5  # share of the ROIs or of the somata
_SAME_PIXELS = 0.3  # px; a move that differs less from a whole shift is made without resampling

_Map = Callable[[Array], Array]


@dataclass(frozen=True)
class View:
    """A run's mean image, above its dark level."""

    image: Array
    visible: Array
    pixel_size: float | None  # only if it was stated
    aspect: float


def onto_somata(given: GivenRois, view: View, run: Run = in_turn) -> GivenRois:
    """Return ROIs without an image of their own, moved onto the somata if they clearly belong there.

    ROIs stay put if they lie on the somata already, or do not have the shape and size of somata. If they
    miss the somata and no move is clear, they stay put too, and their ``placement`` says so.
    """
    cells = [f for n, f in enumerate(given.footprints) if given.accepted is None or given.accepted[n]]
    if len(cells) < _FEWEST or not _shaped_like_somata(cells, view):
        return given
    diameter = float(np.median([equivalent_diameter(footprint) for footprint in cells]))
    centres, stretch = np.array([footprint.centre for footprint in cells]), 1 / view.aspect
    if diameter < _SMALLEST:
        return given
    somata = _plain(find_somata(view.image, view.visible, SomaSize(diameter, stretch), run))
    if _compare(centres, somata, diameter, view).fits:
        return given
    size = measure_somata(view.image, view.visible, diameter, run, stretch)
    if size is None or disagree(size.diameter, diameter, _OTHER_SIZE):
        return given
    somata = _plain(find_somata(view.image, view.visible, size, run))
    if len(somata) < _FEWEST or (before := _compare(centres, somata, size.diameter, view)).fits:
        return given
    shape = view.image.shape
    moving, fixed = (
        _field(points, size.diameter, shape, None, None).squared(view.aspect) for points in (centres, somata)
    )
    if (fit := align_pair(moving, fixed)).good:
        place = _in_recorded_pixels(fit.warp, moving, fixed)
        shift = np.median(moves := place(centres) - centres, axis=0)
        if np.quantile(np.hypot(*(moves - shift).T), 0.9) < _HARMLESS * size.diameter:
            place = np.rint(shift).__add__  # which keeps each outline as it was drawn
        after = _compare(place(centres), somata, size.diameter, view)
        if after.fits and after.share >= before.share:
            return _carried(given, place, shape, from_result=False)
    return given if before.beyond_chance else replace(given, placement=Placement(on_somata=before.share))


def from_earlier_result(given: EarlierRois, view: View, run: Run = in_turn) -> GivenRois | None:
    """Return a result's ROIs where their cells lie in this ``view``, or None if it shows another field."""
    shape, fixed = view.image.shape, _field_in(view, run)
    if given.image is None:
        cells = np.arange(len(given.names)) if given.accepted is None else np.flatnonzero(given.accepted)
        outlines = [(one := given.footprints[row]).keeping(one.inside) for row in cells]
        moving = Field(given.shape, cells, outlines, None, given.pixel_size).squared(given.aspect)
    else:
        moving = _field_in(View(given.image, np.ones(given.shape, bool), given.pixel_size, given.aspect), run)
    if not (fit := align_all([fixed, moving])[1]).good or not fit.clarity > 0:
        return None
    place = _in_recorded_pixels(closely_fitted(fit.warp, moving, fixed), moving, fixed)
    return _carried(given, place, shape, from_result=True)


def _shaped_like_somata(footprints: list[Footprint], view: View) -> bool:
    """Return False for dendrites, for rectangles, and for ROIs that tile the field."""
    areas = np.array([footprint.area for footprint in footprints])
    boxes = [(np.ptp(one.y[one.inside]) + 1) * (np.ptp(one.x[one.inside]) + 1) for one in footprints]
    return bool(
        np.median(shape_measures(footprints, view.aspect)[0]) < _ELONGATED
        and np.median(areas / boxes) < _BOXY
        and areas.sum() < _TILING * view.image.size
    )


def _plain(somata: Somata) -> Array:
    return np.asarray(somata.centres[somata.confidence >= PLAIN])


@dataclass(frozen=True)
class _Agreement:
    """How the centres of ROIs agree with those of the somata."""

    share: float  # of the ROIs that lie on a soma
    beyond_chance: bool  # whether clearly more do than if they were moved aside
    fits: bool  # whether besides they lie on the somata's middles, and no nearby shift does better


def _compare(centres: Array, somata: Array, diameter: float, view: View) -> _Agreement:
    if not len(somata):
        return _Agreement(0.0, False, False)
    scale = view.aspect ** np.array([0.5, -0.5]) / diameter
    tree, points = spatial.KDTree(somata * scale), centres * scale

    def hits(shift: Array | float) -> int:
        return int((tree.query(points + shift)[0] < _ON_SOMA).sum())

    directions = np.array([(np.sin(angle), np.cos(angle)) for angle in np.arange(12) * np.pi / 6])
    here, chance = hits(0), float(np.mean([hits(2 * direction) for direction in directions]))
    beyond_chance = here >= min(
        chance + _BEYOND_CHANCE * np.sqrt(chance + 1), chance + _MOST * min(len(points), len(somata))
    )
    distances, nearest = tree.query(points)
    offsets = (tree.data[nearest] - points)[distances < 2 * _ON_SOMA]
    fits = beyond_chance and np.hypot(*np.median(offsets, axis=0)) < _HARMLESS
    # A field that has turned fits in its middle alone.
    fits = fits and here >= _MOST * len(offsets)
    return _Agreement(here / len(points), bool(beyond_chance), bool(fits))


def _field_in(view: View, run: Run) -> Field:
    """Return a view as tracking takes it, with the somata that it shows as its cells if it has enough."""
    size = measure_somata(view.image, view.visible, None, run, 1 / view.aspect)
    somata = _plain(find_somata(view.image, view.visible, size, run)) if size else np.zeros((0, 2))
    somata, diameter = somata if len(somata) >= _FEWEST else somata[:0], size.diameter if size else 0.0
    return _field(somata, diameter, view.image.shape, view.image, view.pixel_size).squared(view.aspect)


def _field(
    centres: Array, diameter: float, shape: tuple[int, ...], image: Array | None, pixel_size: float | None
) -> Field:
    """Return a field whose cells are discs around these centres."""
    reach = int(diameter / 2) + 2
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    discs = []
    for centre, pixel in zip(centres, np.rint(centres).astype(int), strict=True):
        inside = np.hypot(y + pixel[0] - centre[0], x + pixel[1] - centre[1]) <= diameter / 2
        discs.append(Footprint.from_patch(pixel - reach, inside.astype(np.float32), inside).within(shape))
    discs = [disc for disc in discs if disc.area]
    return Field((shape[0], shape[1]), np.arange(len(discs)), discs, image, pixel_size)


def _in_recorded_pixels(warp: _Map, moving: Field, fixed: Field) -> _Map:
    return lambda points: fixed.as_recorded(warp(moved(zooming(np.array(moving.zoom)), points)))


def _carried(given: GivenRois, place: _Map, shape: tuple[int, ...], *, from_result: bool) -> GivenRois:
    """Return the ROIs at their new places. One that mostly leaves the field keeps its row, but is no cell."""
    if not given.footprints:
        return given
    whole = [_warped(footprint, place) for footprint in given.footprints]
    parts = [footprint.within(shape) for footprint in whole]
    gone = np.array([part.area < footprint.area / 2 for part, footprint in zip(parts, whole, strict=True)])
    centres = np.array([footprint.centre for footprint in given.footprints])
    shift = np.median(moves := place(centres) - centres, axis=0)
    return GivenRois(
        [part if part.area else _at_edge(old, shape) for part, old in zip(parts, whole, strict=True)],
        given.names,
        ~gone if given.accepted is None else given.accepted & ~gone,
        given.scores,
        moved=(round(shift[0]), round(shift[1])),
        placement=Placement(
            from_result=from_result,
            warp=float(np.sqrt(((moves - shift) ** 2).sum(axis=1).mean())),
            out_of_view=np.flatnonzero(gone),
        ),
    )


def _warped(footprint: Footprint, place: _Map) -> Footprint:
    """Return the footprint under the map, which is taken to be linear across it."""
    pixels = np.c_[footprint.y, footprint.x]
    centre, *steps = place(footprint.centre + np.array([[0, 0], [1, 0], [0, 1]]))
    matrix = np.array(steps) - centre
    targets, shift = centre + (pixels - footprint.centre) @ matrix, np.rint(centre - footprint.centre)
    if np.abs(targets - pixels - shift).max() < _SAME_PIXELS:
        return footprint.moved(int(shift[0]), int(shift[1]))
    corner, weights, outline = footprint.patch(margin=1)
    low, high = np.floor(targets.min(axis=0)).astype(int) - 1, np.ceil(targets.max(axis=0)).astype(int) + 2
    grid = np.moveaxis(np.mgrid[low[0] : high[0], low[1] : high[1]], 0, -1)
    sources = np.moveaxis((grid - centre) @ np.linalg.inv(matrix) + footprint.centre - corner, -1, 0)
    weight, cover, support = (
        ndimage.map_coordinates(values.astype(np.float32), sources, order=1)
        for values in (weights, outline, weights > 0)
    )
    if not cover.any():  # it has shrunk to less than a pixel
        return footprint.moved(int(shift[0]), int(shift[1]))
    inside = cover >= min(0.5, cover.max())
    return Footprint.from_patch(low, weight / np.maximum(support, 1e-6) * (inside | (support >= 0.5)), inside)


def _at_edge(footprint: Footprint, shape: tuple[int, ...]) -> Footprint:
    """Return the one pixel of the field that is nearest to a footprint beyond it."""
    pixel = np.clip(np.rint(footprint.centre), 0, np.subtract(shape, 1)).astype(int)
    return Footprint.from_patch(pixel, np.ones((1, 1), np.float32), np.ones((1, 1), bool))
