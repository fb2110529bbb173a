"""Find one subject's place on the target, or refuse to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from acimg.analysis.alignment.animals import fit_maps
from acimg.analysis.alignment.subject import BY_HAND, Subject
from acimg.analysis.alignment.vessels import FEWEST_PIXELS, match_vessels
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError
from acimg.base.geometry import fit_pairs, similarity
from acimg.base.numerics import Array
from acimg.base.tasks import Runner

_LEAST_CONFIDENCE = {"vessels": 0.95, "landmarks": 0.8, "maps": 0.5}
_SCALE_ERRORS = {True: 0.12, False: 0.3}  # by whether the pixel size is known

_MOST_ERROR = 0.006, 0.9  # share of the image's side, but no less than these pixels of the vessel image

_CLEARLY = 2.0  # times the error, for the wrong handedness


class RefusedError(AcimgError):
    """The fit is too poor to keep."""


@dataclass(frozen=True, kw_only=True)
class FitRecipe:
    """The options of an automatic fit. An option that is None is chosen to suit the subject."""

    mirrors: tuple[bool, ...]  # the handednesses to try
    method: Literal["landmarks", "maps"] | None  # what animals are aligned by
    scale_error: float | None  # the share by which pixel sizes may be off
    min_confidence: float | None  # a fit with a lower confidence is refused


@dataclass(frozen=True)
class Fit:
    matrix: Array  # from the pixels of the subject's image to those of the vessel image
    method: str  # vessels, landmarks, maps or BY_HAND
    confidence: float | None  # from 0 to 1
    error_um: float | None  # the uncertainty of the placement, if the method gives one


def fit_automatically(subject: Subject, target: Cortex, recipe: FitRecipe, runner: Runner) -> Fit:
    if subject.cortex:
        fit = _fit_animal(subject.cortex, target, recipe)
    else:
        fit = _fit_vessels(subject, target, recipe, runner)
    least = _LEAST_CONFIDENCE[fit.method] if recipe.min_confidence is None else recipe.min_confidence
    if (fit.confidence or 0) < least:
        advice = (
            "the pixel sizes, and that it is this animal's"
            if fit.method == "vessels"
            else f"both animals' {fit.method}"
        )
        raise RefusedError(
            f"The best fit by {fit.method} has a confidence of {fit.confidence:.2f}, under {least:g}. Check "
            f"{advice}."
        )
    side = np.sqrt(subject.image.size) * subject.size
    limit = max(_MOST_ERROR[0] * side, _MOST_ERROR[1] * target.vessel_size)
    if fit.method == "vessels" and recipe.min_confidence is None and (fit.error_um or 0) > limit:
        raise RefusedError(
            f"Its vessels fix its corners only to within about {2 * (fit.error_um or 0):.0f} µm. If that "
            f"will do, give --min-confidence {least:g}."
        )
    return fit


def _fit_vessels(subject: Subject, target: Cortex, recipe: FitRecipe, runner: Runner) -> Fit:
    scale = subject.size / target.vessel_size
    if not FEWEST_PIXELS <= (across := scale * min(subject.image.shape)) <= 1.2 * min(target.vessels.shape):
        raise RefusedError(
            f"By the pixel sizes, it spans {across:.0f} of the vessel image's {min(target.vessels.shape)} "
            f"pixels, and should span from {FEWEST_PIXELS} to all of them. Check the pixel sizes, or give a "
            "wider --surface image."
        )
    tolerance = _SCALE_ERRORS[subject.measured] if recipe.scale_error is None else recipe.scale_error
    if not (
        match := match_vessels(subject.vessels, target.vessels, scale, tolerance, recipe.mirrors, runner)
    ):
        raise RefusedError("It shows no vessels to match. Give an image of the surface with --surface.")
    return Fit(match.matrix, "vessels", match.confidence, match.error * target.vessel_size)


def _fit_animal(own: Cortex, target: Cortex, recipe: FitRecipe) -> Fit:
    marks = [{name.casefold(): place for name, place in cortex.landmarks.items()} for cortex in (own, target)]
    shared, maps = [name for name in marks[0] if name in marks[1]], [n for n in own.maps if n in target.maps]
    if (recipe.method or ("landmarks" if len(shared) >= 3 or not maps else "maps")) == "maps":
        if not maps:
            raise RefusedError(f"It has no kind of map that {target.folder} has too.")
        (matrix, confidence), method, error = fit_maps(own, target, maps, recipe.mirrors), "maps", None
    else:
        if len(shared) < 2:
            raise RefusedError(
                f"It shares too few landmarks with {target.folder}. Give `acimg widefield` the --landmarks "
                "of both."
            )
        a, b = (np.array([places[name] for name in shared]) for places in marks)
        (matrix, error), method = fit_either_way(a, b, recipe.mirrors, 1.0), "landmarks"
        confidence = max(1 - error**2 / b.var(axis=0).sum(), 0)
    matrix = similarity(scale=1 / target.vessel_size) @ matrix @ similarity(scale=own.vessel_size)
    return Fit(matrix, method, confidence, error)


def fit_either_way(
    own: Array, other: Array, mirrors: tuple[bool, ...], scale: float | None
) -> tuple[Array, float]:
    if len(own) < 2 or min(np.ptp(points, axis=0).max() for points in (own, other)) < 1:
        raise RefusedError("It takes three pairs of points that lie apart, or two if the mirroring is known.")
    fits = sorted(
        (fit_pairs(own, other, mirrored=way, scale=scale) for way in mirrors), key=lambda fit: fit[1]
    )
    if len(fits) > 1 and fits[1][1] < _CLEARLY * fits[0][1] + 0.05 * np.sqrt(other.var(axis=0).sum()):
        raise RefusedError(
            "The points fit about as well mirrored as not, as when one is misplaced or all lie on a line. "
            "Check that they are paired rightly, or say which it is with --mirror."
        )
    return fits[0]


def fit_points(subject: Subject, target: Cortex, pairs: Array, mirrors: tuple[bool, ...]) -> Fit:
    """Return the fit to pairs of points that a person gave. An animal's scale is not changed.

    ``pairs`` is (points, 4): y and x in the pixels of the subject's image, and then of the vessel image.
    """
    for points, image, name in (
        (pairs[:, :2], subject.image, "y and x"),
        (pairs[:, 2:], target.vessels, "target_y and target_x"),
    ):
        if (points < -1).any() or (points > image.shape).any():
            raise RefusedError(
                f"{name} must lie within their image's {image.shape[0]} x {image.shape[1]} pixels."
            )
    scale = subject.size / target.vessel_size if subject.cortex else None
    matrix, error = fit_either_way(pairs[:, :2], pairs[:, 2:], mirrors, scale)
    return Fit(matrix, BY_HAND, None, error * target.vessel_size)
