"""Find one subject's place on the target, or refuse to."""

import os
from dataclasses import dataclass

import numpy as np

from acimg._geometry import fit_pairs, moved, parts_of, similarity
from acimg._numeric import Array
from acimg.errors import AcimgError
from acimg.pipeline.runner import Runner
from acimg.placing.animals import fit_maps
from acimg.placing.settings import LEAST_CONFIDENCE, AlignSettings
from acimg.placing.subjects import Subject
from acimg.placing.vessels import FEWEST_PIXELS, match_vessels
from acimg.results.cortex import Cortex
from acimg.results.placement import BY_HAND, Placement

_SCALE_ERRORS = {True: 0.12, False: 0.3}  # by whether the pixel size is known
_MOST_ERROR = 0.006, 0.9  # share of the image's side, but no less than these pixels of the vessel image
_CLEARLY = 2.0  # times the error, for the wrong handedness


class RefusedError(AcimgError):
    """The fit is too poor to keep."""


@dataclass(frozen=True)
class _Fit:
    matrix: Array  # from the pixels of the subject's image to those of the vessel image
    method: str
    confidence: float | None
    error_um: float | None


def fit_automatically(subject: Subject, target: Cortex, given: AlignSettings, runner: Runner) -> Placement:
    if subject.cortex:
        fit = _fit_animal(subject.cortex, target, given)
    else:
        fit = _fit_vessels(subject, target, given, runner)
    least = LEAST_CONFIDENCE[fit.method] if given.min_confidence is None else given.min_confidence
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
    if fit.method == "vessels" and given.min_confidence is None and (fit.error_um or 0) > limit:
        raise RefusedError(
            f"Its vessels fix its corners only to within about {2 * (fit.error_um or 0):.0f} µm. If that "
            f"will do, give --min-confidence {least:g}."
        )
    return _placement(subject, target, fit, np.zeros((0, 4)))


def _fit_vessels(subject: Subject, target: Cortex, given: AlignSettings, runner: Runner) -> _Fit:
    scale = subject.size / target.vessel_size
    if not FEWEST_PIXELS <= (across := scale * min(subject.image.shape)) <= 1.2 * min(target.vessels.shape):
        raise RefusedError(
            f"By the pixel sizes, it spans {across:.0f} of the vessel image's {min(target.vessels.shape)} "
            f"pixels, and should span from {FEWEST_PIXELS} to all of them. Check the pixel sizes, or give a "
            "wider --surface image."
        )
    tolerance = _SCALE_ERRORS[subject.measured] if given.scale_error is None else given.scale_error
    if not (match := match_vessels(subject.vessels, target.vessels, scale, tolerance, given.mirrors, runner)):
        raise RefusedError("It shows no vessels to match. Give an image of the surface with --surface.")
    return _Fit(match.matrix, "vessels", match.confidence, match.error * target.vessel_size)


def _fit_animal(own: Cortex, target: Cortex, given: AlignSettings) -> _Fit:
    marks = [{name.casefold(): place for name, place in cortex.landmarks.items()} for cortex in (own, target)]
    shared, maps = [name for name in marks[0] if name in marks[1]], [n for n in own.maps if n in target.maps]
    if (given.method or ("landmarks" if len(shared) >= 3 or not maps else "maps")) == "maps":
        if not maps:
            raise RefusedError(f"It has no kind of map that {target.folder} has too.")
        (matrix, confidence), method, error = fit_maps(own, target, maps, given.mirrors), "maps", None
    else:
        if len(shared) < 2:
            raise RefusedError(
                f"It shares too few landmarks with {target.folder}. Give `acimg widefield` the --landmarks "
                "of both."
            )
        a, b = (np.array([places[name] for name in shared]) for places in marks)
        (matrix, error), method = fit_either_way(a, b, given.mirrors, 1.0), "landmarks"
        confidence = max(1 - error**2 / b.var(axis=0).sum(), 0)
    matrix = similarity(scale=1 / target.vessel_size) @ matrix @ similarity(scale=own.vessel_size)
    return _Fit(matrix, method, confidence, error)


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


def fit_points(subject: Subject, target: Cortex, pairs: Array, mirrors: tuple[bool, ...]) -> Placement:
    """``pairs`` hold (y, x) in the subject's image and in the vessel image. Animals keep their scale."""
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
    return _placement(subject, target, _Fit(matrix, BY_HAND, None, error * target.vessel_size), pairs)


def stretch_of(subject: Subject, target: Cortex, placement: Placement) -> float:
    """The fitted scale over the stated one."""
    return parts_of(image_transform(subject, placement))[1] * target.vessel_size / subject.size


def image_transform(subject: Subject, placement: Placement) -> Array:
    return np.asarray(placement.transform @ np.linalg.inv(subject.to_image))


def _placement(subject: Subject, target: Cortex, fit: _Fit, pairs: Array) -> Placement:
    return Placement(
        (fit.matrix @ subject.to_image).tolist(),
        fit.method,
        None if fit.confidence is None else float(fit.confidence),
        None if fit.error_um is None else float(fit.error_um),
        subject.key,
        os.path.realpath(target.folder),
        target.map_key if subject.cortex else target.vessel_key,
        target.vessel_size,
        os.path.realpath(subject.path),
        np.c_[moved(np.linalg.inv(subject.to_image), pairs[:, :2]), pairs[:, 2:]].tolist(),
    )
