"""Lay sessions over each other: a search over turns and shifts, then a smooth warp."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, spatial

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.stretch import Overlay, StretchSearch
from acimg.analysis.tracking.warp import Warp
from acimg.base.numerics import Array, pearson

MOST_DEGREES = 15.0
_REACH = 0.5  # of the field
_COARSE_DIAMETER = 3.5  # px
CLEAR = 1.4  # times the best fit of the mirrored field, which is chance
_ENOUGH_CELLS = 10  # in the overlap, to ask that the cells agree as well as the images
_BEYOND_CHANCE = 4.0  # standard deviations, or else this share of the cells:
_SURELY = 0.4
_FLIPS = (), (-2,), (-1,), (-2, -1)  # the field itself, and its mirror images
_PLAIN = 2.5  # times chance; a fit that is less clear may be far from the true scales
_WORTH_STRETCHING = 1.15  # times the fit without
_CLOSE_ROUNDS, _LEAST_GAIN = 8, 0.003  # of a close fit; each round must add this much to the correlation
_SMALL_PATCH, _FREEDOM = 3.0, 6.0  # its patches' side in cell diameters, and its bends over the usual ones


@dataclass(frozen=True)
class Fit:
    warp: Warp
    clarity: float  # the search's peak over its chance level; NaN for the first session
    mirrored: bool  # whether a mirror image fits clearly better
    cells_agree: bool

    @property
    def good(self) -> bool:
        return not self.clarity < CLEAR and self.cells_agree


def align_pair(moving: Field, fixed: Field, *, stretched: bool = False) -> Fit:
    """Return the fit of the ``moving`` field to the ``fixed`` one.

    If it is not good, the cells are tried without the images. Something that stays put in the images, such as
    an aperture, can hide a fit that the cells alone show.
    """
    align = _align_stretched if stretched else _align
    fit = align(moving, fixed)
    if fit.good or moving.image is None or fixed.image is None:
        return fit
    return again if (again := align(replace(moving, image=None), replace(fixed, image=None))).good else fit


def _align(moving: Field, fixed: Field) -> Fit:
    pair = _Pair.of(moving, fixed)
    (peak, warp), *mirrors = map(_Search(pair).best, _FLIPS)
    if peak >= CLEAR * _chance(mirrors):
        # With unequal scales, this fit holds in one part of the field alone.
        search, matrix = StretchSearch(pair.moving, pair.fixed), warp.matrix / pair.scale
        better = search.near(matrix) if peak >= _PLAIN * _chance(mirrors) else search.best(MOST_DEGREES)
        warp = pair.warp(better) if better.peak > _WORTH_STRETCHING * search.at(matrix).peak else warp
    return _judged(peak, warp, mirrors, moving, fixed)


def _align_stretched(moving: Field, fixed: Field) -> Fit:
    pair = _Pair.of(moving, fixed)
    searches = (StretchSearch(np.flip(pair.moving, axes), pair.fixed) for axes in _FLIPS)
    (peak, warp), *mirrors = ((own.peak, pair.warp(own)) for own in (s.best(MOST_DEGREES) for s in searches))
    return _judged(peak, warp, mirrors, moving, fixed)


def _chance(mirrors: list[tuple[float, Warp]]) -> float:
    return max(float(np.median([peak for peak, _ in mirrors])), 1e-9)


def _judged(peak: float, warp: Warp, mirrors: list[tuple[float, Warp]], moving: Field, fixed: Field) -> Fit:
    if peak >= CLEAR * (chance := _chance(mirrors)):
        warp = _refined(warp, moving, fixed)
    mirrored = max(own for own, _ in mirrors) >= CLEAR * max(chance, peak)
    return Fit(warp, peak / chance, mirrored, _cells_agree(warp, moving, fixed))


@dataclass(frozen=True)
class _Pair:
    """Two fields as (layers, y, x), at one low resolution."""

    moving: Array
    fixed: Array
    shape: tuple[int, int]  # of the moving field
    scale: float  # from the moving field's pixels to the fixed one's, by the stated pixel sizes
    step: float  # the size of a low-resolution pixel, in the fixed field's pixels

    @classmethod
    def of(cls, moving: Field, fixed: Field) -> "_Pair":
        scale = moving.pixel_size / fixed.pixel_size if moving.pixel_size and fixed.pixel_size else 1.0
        step, layers = max(fixed.diameter / _COARSE_DIAMETER, 1.0), _layers(moving, fixed)
        ours = np.array([_reduced(image, step / scale) for image, _ in layers])
        return cls(ours, np.array([_reduced(image, step) for _, image in layers]), moving.shape, scale, step)

    def warp(self, found: Overlay) -> Warp:
        offset = self.step * (found.middle - found.matrix @ (np.array(self.moving.shape[1:]) - 1) / 2)
        return replace(Warp.rigid(self.shape), matrix=self.scale * found.matrix, offset=offset)


def _layers(moving: Field, fixed: Field) -> list[tuple[Array, Array]]:
    both = (moving.spots, fixed.spots), (moving.texture, fixed.texture)
    return [(a, b) for a, b in both if a is not None and b is not None]


class _Search:
    """Cross-correlation at low resolution, in standard deviations of what chance gives at each overlap."""

    def __init__(self, pair: _Pair) -> None:
        self._pair, self._moving, fixed = pair, pair.moving, pair.fixed
        sides = np.maximum(fixed[0].shape, self._moving[0].shape)
        self._size = [fft.next_fast_len(int((1 + _REACH) * n) + 2, real=True) for n in sides]
        self._fixed = fft.rfft2(np.array([np.ones_like(fixed[0]), *fixed]), self._size)
        self._lags = [np.rint(fft.fftfreq(n) * n) for n in self._size]
        self._allowed = np.outer(
            *(np.abs(lag) <= _REACH * n for lag, n in zip(self._lags, sides, strict=True))
        )
        turns = int(np.ceil(np.radians(MOST_DEGREES) * sides.max() / 2 / 1.5))
        self._angles = np.linspace(-MOST_DEGREES, MOST_DEGREES, 2 * turns + 1)

    def best(self, flipped: tuple[int, ...]) -> tuple[float, Warp]:
        found = []
        for angle in self._angles:
            images = (np.flip(image, flipped) for image in (np.ones_like(self._moving[0]), *self._moving))
            turned = np.array([ndimage.rotate(image, angle, reshape=False, order=1) for image in images])
            overlap, *sums = fft.irfft2(self._fixed * fft.rfft2(turned, self._size).conj(), self._size)
            score = sum(sums) / np.sqrt(np.maximum(overlap, 0.25 * overlap.max())) * self._allowed
            row, column = np.unravel_index(score.argmax(), score.shape)
            found.append((float(score[row, column]), angle, self._lags[0][row], self._lags[1][column]))
        peak, angle, *lag = max(found)
        return peak, Warp.rigid(self._pair.shape, angle, self._pair.scale, self._pair.step * np.array(lag))


def _reduced(image: Array, step: float) -> Array:
    """Return the image sampled every ``step`` pixels, with a mean of zero and unit variance."""
    places = np.meshgrid(*(np.arange(0, n - 0.5, step) for n in image.shape), indexing="ij")
    small = ndimage.map_coordinates(
        ndimage.gaussian_filter(image, 0.25 * step), places, order=1, mode="nearest"
    )
    return np.asarray((small - small.mean()) / max(small.std(), 1e-30), np.float32)


def _refined(warp: Warp, moving: Field, fixed: Field) -> Warp:
    """Return the warp refined, first on patches of the images and then on the cells' centres.

    The patches bring it close enough for each cell to find its partner.
    """
    anchors = _patches(warp, moving, fixed)
    anchors = _patches(_robust_fit(warp, *anchors), moving, fixed)
    warp = _robust_fit(warp, *anchors)
    for reach in (0.6, 0.5, 0.4, 0.35):
        rows, partners = _nearest(warp(moving.centres), fixed.centres, reach * fixed.diameter)
        pairs = moving.centres[rows], fixed.centres[partners], np.full(len(rows), 0.12 * fixed.diameter)
        warp = _robust_fit(warp, *map(np.concatenate, zip(pairs, anchors, strict=True)))
    return warp


def closely_fitted(warp: Warp, moving: Field, fixed: Field) -> Warp:
    """Return the warp bent further to fit small patches, for as long as that makes the images more alike.

    Matching cells needs less than this. An outline that is carried over must lie on its cell to a pixel.
    """
    if (ours := moving.texture) is None or (theirs := fixed.texture) is None:
        return warp

    def likeness(one: Warp) -> float:
        picture = one.picture(ours, fixed.shape)
        return pearson(picture[seen := np.isfinite(picture)], theirs[seen])

    reached = likeness(warp)
    for _ in range(_CLOSE_ROUNDS):
        bent = _robust_fit(warp, *_patches(warp, moving, fixed, _SMALL_PATCH), freedom=_FREEDOM)
        if (now := likeness(bent)) < reached + _LEAST_GAIN:
            break
        warp, reached = bent, now
    return warp


def _robust_fit(warp: Warp, points: Array, targets: Array, errors: Array, *, freedom: float = 1.0) -> Warp:
    """Return the warp fitted so that outliers count little. It may bend ``freedom`` times as far as usual."""
    weights = errors
    for _ in range(4 if len(points) else 0):
        warp = warp.fitted(points, targets, weights / freedom)
        weights = np.hypot(errors, np.linalg.norm(warp(points) - targets, axis=1) / 1.5)
    return warp


def _patches(warp: Warp, moving: Field, fixed: Field, diameters: float = 9) -> tuple[Array, Array, Array]:
    """Return the centres of patches in the moving field, their matches in the fixed one, and the errors.

    The points are (patches, 2), and all three are in pixels.
    """
    pairs = _layers(moving, fixed)
    ours = np.array([warp.picture(a, fixed.shape) / max(a.std(), 1e-30) for a, _ in pairs])
    theirs = np.array([b / max(b.std(), 1e-30) for _, b in pairs])
    side = min(max(round(diameters * fixed.diameter), max(fixed.shape) // 8), round(0.7 * min(fixed.shape)))
    reach, found = max(min(round(0.9 * fixed.diameter), side // 4), 2), []
    window = np.outer(*[np.hanning(side + 2)[1:-1] ** 0.5] * 2)
    for top in np.linspace(0, fixed.shape[0] - side, 2 * fixed.shape[0] // side).astype(int):
        for left in np.linspace(0, fixed.shape[1] - side, 2 * fixed.shape[1] // side).astype(int):
            box = np.s_[:, top : top + side, left : left + side]
            seen = np.isfinite(ours[box][0])
            a, b = np.nan_to_num(ours[box]) * window, theirs[box] * window * seen
            if seen.mean() > 0.5 and (peak := _peak(a, b, reach)) is not None:
                centre = np.argwhere(seen).mean(axis=0) + np.array([top, left])
                found.append([*centre, *(centre + peak[0]), 0.05 * fixed.diameter / peak[1]])
    table = np.array(found).reshape(-1, 5)
    return warp.inverse(table[:, :2]), table[:, 2:4], table[:, 4]


def _peak(a: Array, b: Array, reach: int) -> tuple[Array, float] | None:
    """The subpixel shift from a to b, and their correlation at it."""
    surface = fft.irfft2((fft.rfft2(b) * fft.rfft2(a).conj()).sum(axis=0), a.shape[1:])
    near = np.roll(surface, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
    y, x = np.unravel_index(near.argmax(), near.shape)
    likeness = near[y, x] / max(float(np.linalg.norm(a) * np.linalg.norm(b)), 1e-30)
    if likeness < 0.15 or not (0 < y < 2 * reach and 0 < x < 2 * reach):
        return None
    lines = near[y - 1 : y + 2, x], near[y, x - 1 : x + 2]
    fine = [(after - before) / max(2 * (2 * top - before - after), 1e-30) for before, top, after in lines]
    return np.array([y, x]) - reach + fine, float(likeness)


def _nearest(points: Array, targets: Array, reach: float) -> tuple[Array, Array]:
    if not len(points) or not len(targets):
        return np.zeros(0, int), np.zeros(0, int)
    distance, partners = spatial.KDTree(targets).query(points)
    mutual = spatial.KDTree(points).query(targets)[1][partners] == np.arange(len(points))
    rows = np.flatnonzero(mutual & (distance <= reach))
    return rows, partners[rows]


def within(points: Array, shape: tuple[int, ...], margin: float = 0) -> Array:
    return np.asarray(((points >= margin) & (points <= np.array(shape) - 1 - margin)).all(axis=1))


def _cells_agree(warp: Warp, moving: Field, fixed: Field) -> bool:
    """Return whether more cells coincide than by chance, or True if too few lie in the overlap to tell.

    Vessels make two depths of one place look alike, but their cells coincide only by chance.
    """
    points, reach = warp(moving.centres), 0.3 * fixed.diameter
    shared = within(points, fixed.shape).sum(), within(warp.inverse(fixed.centres), moving.shape).sum()
    if min(shared) < _ENOUGH_CELLS:
        return True
    offsets = 2 * fixed.diameter * np.exp(2j * np.pi * np.arange(8) / 8)
    chance = np.mean(
        [len(_nearest(points + np.array([o.real, o.imag]), fixed.centres, reach)[0]) for o in offsets]
    )
    return bool(
        len(_nearest(points, fixed.centres, reach)[0])
        >= chance + min(_BEYOND_CHANCE * np.sqrt(chance + 1), _SURELY * min(shared))
    )


def align_all(fields: list[Field]) -> list[Fit]:
    """Return each field's fit to the first field.

    A field that fits no other gets its best attempt, which is not ``good``.

    A field that has drifted too far from the first is placed through the ones in between. Unequal scales
    are slow to search, so they come last, and only against the first field and the nearest.
    """
    fits = {0: Fit(Warp.rigid(fields[0].shape), np.nan, False, True)}
    tried: dict[tuple[int, int, bool], Fit] = {}
    while attempt := next(
        (candidate for candidate in _attempts(len(fields), fits, tried) if candidate not in tried), None
    ):
        number, other, stretched = attempt
        fit = tried[attempt] = align_pair(fields[number], fields[other], stretched=stretched)
        if fit.good:
            fits[number] = Fit(
                fit.warp.then(fits[other].warp) if other else fit.warp, fit.clarity, False, True
            )
    return [
        fits.get(n) or _most_telling(tried[n, 0, False], tried.get((n, 0, True))) for n in range(len(fields))
    ]


def _attempts(
    count: int, fits: dict[int, Fit], tried: dict[tuple[int, int, bool], Fit]
) -> Iterator[tuple[int, int, bool]]:
    for stretched in (False, True):
        for number in (n for n in range(count) if n not in fits):
            if not (stretched and tried[number, 0, False].mirrored):
                others = sorted(fits, key=lambda n: (n > 0, abs(n - number)))
                yield from ((number, other, stretched) for other in (others[:2] if stretched else others))


def _most_telling(plain: Fit, stretched: Fit | None) -> Fit:
    return (
        stretched
        if stretched and (stretched.mirrored or stretched.clarity > max(CLEAR, plain.clarity))
        else plain
    )
