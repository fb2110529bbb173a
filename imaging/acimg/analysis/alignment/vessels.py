"""Place a small image on a large one by their blood vessels, and say how sure that is."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from acimg.analysis.alignment.search import LEAST_INSIDE, Candidate, Searcher, vessel_contrast
from acimg.base.geometry import centre_of, corners, moved, parts_of, resizing, similarity, warped
from acimg.base.numerics import Array, pearson
from acimg.base.tasks import Runner

FEWEST_PIXELS = 16  # of the large image, across the small one
_SIDES = 48, 128  # pixels across the small image, while searching and while refining
_BANDS = (0.7, 2.5), (1.2, 5.0)  # the widths for vessel_contrast, in pixels, at each of those sizes
_STEP = 2.0  # pixels that a corner moves from one pose to the next
_REFINED = 80, 24  # how many candidates are refined at each of those sizes
_APART = 3.0  # search pixels, between placements that count as two


@dataclass(frozen=True)
class Match:
    matrix: Array  # from the small image's pixels to the large one's
    correlation: float
    confidence: float
    error: float  # standard error of the corners' places, in the large image's pixels


@dataclass(frozen=True)
class _Level:
    """Both images at one resolution, and the transforms from their own pixels to it."""

    small: Array
    large: Array
    from_small: Array
    from_large: Array

    def inward(self, matrix: Array) -> Array:
        return np.asarray(self.from_large @ matrix @ np.linalg.inv(self.from_small))

    def outward(self, matrix: Array) -> Array:
        return np.asarray(np.linalg.inv(self.from_large) @ matrix @ self.from_small)


def match_vessels(
    small: Array, large: Array, scale: float, tolerance: float, mirrors: tuple[bool, ...], runner: Runner
) -> Match | None:
    """Return the best placement of the ``small`` image on the ``large`` one, or None without vessels.

    ``scale`` is the small image's pixel size divided by the large one's. It may be wrong by the share
    ``tolerance``.
    """
    coarse, fine = (
        _level(small, large, scale, side, band) for side, band in zip(_SIDES, _BANDS, strict=True)
    )
    step = _STEP / (np.hypot(*coarse.small.shape) / 2)
    reach = np.log1p(tolerance)
    parts = int(np.ceil(2 * reach / step - 0.5)) or 1
    scales = np.exp(((np.arange(parts) + 0.5) / parts * 2 - 1) * reach)
    searcher = Searcher(coarse.small, coarse.large, scales.max())
    angles = np.linspace(0, 180, int(np.ceil(np.pi / step)), endpoint=False)
    tasks = [partial(searcher.at, angle, factor, mirrors) for angle in angles for factor in scales]
    found = [candidate for some in runner.run("Searching", tasks) for candidate in some]
    found = [Candidate(coarse.outward(candidate.matrix), candidate.score) for candidate in found]
    apart, errors = _APART / parts_of(coarse.from_large)[1], {}
    for level, number in zip((coarse, fine), _REFINED, strict=True):
        refine = _Refiner(level, reach + 0.05)
        outcomes = [refine(candidate) for candidate in _distinct(found, small.shape, apart, number)]
        found, errors = (
            [candidate for candidate, _ in outcomes],
            {id(candidate): error for candidate, error in outcomes},
        )
    if len(found := _distinct(found, small.shape, apart, len(found))) < 6 or not found[0].score:
        return None
    best = found[0]
    return Match(
        best.matrix,
        best.score,
        _confidence(np.abs([candidate.score for candidate in found])),
        errors[id(best)],
    )


def _level(small: Array, large: Array, scale: float, side: int, band: tuple[float, float]) -> _Level:
    """Return both images at one resolution, with their vessels enhanced. Neither image is enlarged."""
    shrink = min(side / (scale * np.sqrt(small.size)), 1, 1 / scale)
    narrow = max(min(shrink * scale * np.sqrt(small.size) / side, 1), 0.6)
    images, matrices = [], []
    for image, factor in ((small, shrink * scale), (large, shrink)):
        shape = tuple(max(int(n * factor), 1) for n in image.shape)
        matrices.append(resizing(factor))
        resized = warped(image, matrices[-1], shape)
        resized[np.isnan(resized)] = np.nanmean(resized)
        images.append(vessel_contrast(resized, max(narrow * band[0], 0.6), max(narrow * band[1], 2.2)))
    return _Level(*images, *matrices)


def _distinct(found: list[Candidate], shape: tuple[int, ...], apart: float, most: int) -> list[Candidate]:
    """Return the ``most`` best candidates whose corners lie more than ``apart`` pixels from each other's."""
    kept, places = list[Candidate](), np.zeros((0, 5, 2))
    for candidate in sorted(found, key=lambda candidate: -abs(candidate.score)):
        outline = moved(candidate.matrix, corners(shape))
        if (np.linalg.norm(places - outline, axis=2).mean(axis=1) > apart).all():
            kept, places = [*kept, candidate], np.r_[places, [outline]]
        if len(kept) == most:
            break
    return kept


def _confidence(scores: Array) -> float:
    """Return 1 minus the probability that chance gives the best score such a lead over the second.

    The gaps between the largest of many chance matches are exponential, and shrink as one over their rank.
    """
    z = np.arctanh(np.minimum(scores, 0.999))
    gaps = -np.diff(z) * np.arange(1, len(z))
    usual = max(float(gaps[1:12].mean()), 0.02 * z[1], 1e-6)
    return float(-np.expm1(-gaps[0] / usual / 1.7))


class _Refiner:
    """Gauss-Newton steps in angle, scale and shift, with the gain between the images free."""

    def __init__(self, level: _Level, most_stretch: float) -> None:
        self._level, self._most_stretch = level, most_stretch
        self._layers = level.large, *np.gradient(level.large)
        inner = np.s_[..., 1:-1, 1:-1]
        self._pixels = np.indices(level.small.shape)[inner].reshape(2, -1).T
        self._values, self._middle = level.small[inner].ravel(), centre_of(level.small.shape)

    def __call__(self, start: Candidate) -> tuple[Candidate, float]:
        matrix, score, error = self._level.inward(start.matrix), 0.0, np.inf
        best = Candidate(start.matrix, 0.0), np.inf
        for _ in range(12):
            places, middle = moved(matrix, self._pixels), moved(matrix, self._middle)
            seen, dy, dx = (ndimage.map_coordinates(a, places.T, order=1, cval=np.nan) for a in self._layers)
            inside = np.isfinite(seen)
            if inside.mean() < LEAST_INSIDE or abs(np.log(parts_of(matrix)[1])) > self._most_stretch:
                break
            (y, x), own, seen = (places - middle)[inside].T, self._values[inside], seen[inside]
            dy, dx = dy[inside], dx[inside]
            design = np.array([dy, dx, dy * x - dx * y, dy * y + dx * x, seen, np.ones(len(own))])
            undo = np.linalg.pinv(design @ design.T)
            terms = undo @ (design @ own)
            if not (score := pearson(own, seen)) or terms[4] * score <= 0:
                break
            radius = np.hypot(*self._middle)
            variance = (
                np.diag(undo)[:4]
                @ (1, 1, radius**2, radius**2)
                * np.var(own - terms @ design)
                / terms[4] ** 2
            )
            error = (
                4 * np.sqrt(variance) / parts_of(self._level.from_large)[1]
            )  # neighbouring pixels share noise
            if abs(score) * inside.mean() ** 0.5 > abs(best[0].score):
                best = Candidate(self._level.outward(matrix), score * inside.mean() ** 0.5), error
            change = terms[:4] / terms[4]
            size = np.linalg.norm(change * (1, 1, radius, radius))
            if size < 0.02:
                break
            change *= min(1.4, 1.5 / size)
            step = similarity(np.degrees(change[2]), np.exp(change[3]), middle + change[:2])
            matrix = step @ similarity(shift=-middle) @ matrix
        return best
