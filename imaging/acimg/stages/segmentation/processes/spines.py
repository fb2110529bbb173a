"""Find the shafts of dendrites and the spines beside them, in the mean image and among the active processes.

A short straight line fits into a shaft, but not into a spine. So the light that such lines can hold is that
of the shafts, and the bumps that are left beside them are the spines.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array, robust_sd
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import shape_measures
from acimg.stages.segmentation.processes.joining import View, whole_processes
from acimg.stages.segmentation.processes.pieces import Piece
from acimg.stages.segmentation.processes.score import process_tests
from acimg.stages.segmentation.score import AT_LIMIT, judge
from acimg.stages.thin_shapes import NECK_UM, is_shaft, length_of, places_of, width_of

# Lengths are in µm.
_BLUR = 0.18  # sigma
_WIDEST = 4.0  # anything wider is background
_LINE, _ANGLES = 4.5, 16
_SHORTEST, _SLENDER = 10.0, 6.0  # the least length of a shaft, and the least that its length is of its width
_SPINE = 0.3  # sigma of a typical spine
_HEAD = 0.9  # the largest radius of a spine's outline
_APART = 0.6  # the least distance between the middles of two spines
_SHAFT_Z, _SPINE_Z = 6.0, 5.0  # standard deviations of the image's noise and grain
_OVER_BACKGROUND = 0.4  # the least light of a shaft, as a share of that around it
_OF_BRIGHTEST = 0.05  # and as a share of that of the brightest shaft, whose blur has ridges too
_DIMMEST = 0.6  # share of that least light, to which a shaft may fade in places
_OF_SHAFT = 0.08  # the least height of a spine, as a share of its shaft's light
_ON_AXIS = 0.85  # share of a shaft's light, above which a pixel is on its axis
_OFF_AXIS = 0.25  # a bump that is nearer to such a pixel is a swelling of the shaft itself
_LISTED = 0.7  # share of the least height from which a bump is listed, as a rejected ROI
_EDGE = 0.4  # share of a spine's height at its outline
_AROUND = np.ones((3, 3), bool)


@dataclass(frozen=True)
class _Image:
    """The mean image, taken apart into shafts and bumps. All fields are images."""

    lines: Array  # the light of the shafts, above the background
    bumps: Array  # the light that is left without both
    contrast: Array  # the shafts' light, in multiples of the least that counts
    on_shaft: Array
    off_axis: Array  # away from the middle of a shaft
    beside: Array  # where the middle of a spine may lie
    shaft_light: Array  # that of the nearest shaft


def shafts_and_spines(pieces: list[Piece], view: View) -> list[Candidate]:
    """Return a candidate for each shaft and each spine. Silent ones are found too."""
    image, sides = _taken_apart(view), view.sides
    if not image.on_shaft.any():
        return []
    active = [c for c in whole_processes(pieces, view) if judge(c, process_tests).score >= AT_LIMIT]
    compact = [c for c in active if not is_shaft(c.footprint, sides)]
    spines = _with_active(_seen_spines(image, view), compact, image.beside, sides)
    shafts = _shafts(image, [c for c in active if is_shaft(c.footprint, sides)], spines, sides)
    tree = spatial.KDTree(np.vstack([np.zeros((0, 2)), *(places_of(c.footprint, sides) for c in shafts)]))
    found = shafts + [c for c in spines if tree.query(c.footprint.centre * sides)[0] <= NECK_UM]
    measures = shape_measures([c.footprint for c in found], sides[0] / sides[1])
    return [
        replace(c, elongation=float(elongation), regularity=float(regularity))
        for c, elongation, regularity in zip(found, *measures, strict=True)
    ]


def _taken_apart(view: View) -> _Image:
    sides, smooth = view.sides, ndimage.gaussian_filter(view.mean, np.maximum(_BLUR / view.sides, 0.5))
    background = ndimage.grey_opening(smooth, _pixels(_WIDEST, sides))
    thin = (smooth - background) * view.visible
    lines = _held_by_lines(thin, sides)
    crest = ndimage.maximum_filter(lines, _pixels(3 * _HEAD, sides))
    least = max(_threshold(thin[view.visible], _SHAFT_Z), _OF_BRIGHTEST * float(lines.max()))
    contrast = lines / np.maximum(least, _OVER_BACKGROUND * background)
    parts = _long_parts((contrast > _DIMMEST) & (lines > crest / 2), sides)
    on_shaft = np.isin(parts, np.unique(parts[(contrast > 1) & (parts > 0)]))
    gap, nearest = ndimage.distance_transform_edt(~on_shaft, sides, return_indices=True)
    off_axis = ndimage.distance_transform_edt(~(on_shaft & (lines > _ON_AXIS * crest)), sides) > _OFF_AXIS
    beside = (gap <= NECK_UM - _APART) & off_axis & view.visible
    return _Image(lines, thin - lines, contrast, on_shaft, off_axis, beside, crest[tuple(nearest)])


def _shafts(image: _Image, active: list[Candidate], spines: list[Candidate], sides: Array) -> list[Candidate]:
    """Return the shafts of the image, without the pixels of the ``spines``."""
    labels = _by_activity(image.on_shaft, active, sides)
    taken = outline_matrix([c.footprint for c in spines], labels.shape).sum(axis=0).reshape(labels.shape) > 0
    labels[taken | (ndimage.maximum_filter(taken, _pixels(_APART, sides)) & image.off_axis)] = 0
    parts = ndimage.label(labels > 0, _AROUND)[0]
    labels[np.bincount(parts.ravel())[parts] * sides.prod() < np.pi * _HEAD**2] = 0  # the rims of spines
    shafts = []
    for label in np.unique(labels[labels > 0]).tolist():
        own, activity = labels == label, active[label - 1].activity if label <= len(active) else 0.0
        footprint = Footprint.from_patch((0, 0), image.lines * own, own)
        shafts.append(Candidate(footprint, activity=activity, anatomy=float(np.median(image.contrast[own]))))
    return shafts


def _pixels(length: float, sides: Array) -> tuple[int, ...]:
    """Return the odd number of pixels along y and x, at least 3, that is nearest to a length."""
    return tuple(2 * max(round(length / side / 2), 1) + 1 for side in sides.tolist())


def _threshold(values: Array, z: float) -> float:
    return max(float(np.median(values) + z * robust_sd(values)), 1e-30) if values.size else np.inf


def _held_by_lines(image: Array, sides: Array) -> Array:
    """Return, for each pixel, the most light that a whole straight line through it has."""
    reach, held = np.array(_pixels(_LINE, sides)) // 2, np.zeros_like(image)
    steps = np.linspace(-1, 1, 4 * reach.max() + 1)[:, None]
    for angle in np.arange(_ANGLES) * np.pi / _ANGLES:
        line = np.zeros(2 * reach + 1, bool)
        line[tuple((reach + np.rint(steps * reach * (np.sin(angle), np.cos(angle))).astype(int)).T)] = True
        np.maximum(held, ndimage.grey_opening(image, footprint=line, mode="nearest"), out=held)
    return held


def _long_parts(mask: Array, sides: Array) -> Array:
    """Return an image with a number for each connected part of a mask that has the form of a shaft."""
    labels = ndimage.label(mask, _AROUND)[0]
    shortest = min(_SHORTEST, 0.7 * float((sides * mask.shape).min()))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == label
        part = Footprint.from_patch((0, 0), own * 1.0, own)
        if (length := length_of(part, sides)) < shortest or length < _SLENDER * width_of(part, sides):
            labels[box][own] = 0
    return np.asarray(labels)


def _by_activity(on_shaft: Array, active: list[Candidate], sides: Array) -> Array:
    """Return an image with a number for each shaft. The first numbers, from 1, are those of ``active``.

    Dendrites that cross look like one in the image, and only their activity parts them.
    """
    best, owners = np.zeros(on_shaft.shape), np.zeros(on_shaft.shape, int)
    for number, whole in enumerate((c.footprint for c in active), 1):
        own = whole.keeping(whole.weight * whole.inside > best[whole.y, whole.x])
        best[own.y, own.x], owners[own.y, own.x] = own.weight, number
    labels = np.zeros_like(owners)
    for number in np.unique(owners[on_shaft & (owners > 0)]).tolist():
        labels[_long_parts(on_shaft & (owners == number), sides) > 0] = number
    silent = _long_parts(on_shaft & ~ndimage.maximum_filter(labels > 0, _pixels(2 * _HEAD, sides)), sides)
    labels = np.where(silent > 0, silent + len(active), labels)
    nearest = ndimage.distance_transform_edt(labels == 0, sides, return_distances=False, return_indices=True)
    return _without_seams(labels[tuple(nearest)] * on_shaft, sides)


def _without_seams(labels: Array, sides: Array) -> Array:
    """Give two shafts one number where one simply continues the other, without a fork or a crossing.

    A very active spine can make the search take the stretch around it for another process.
    """
    higher = ndimage.maximum_filter(labels, 3)
    seams, count = ndimage.label((labels > 0) & (higher > labels), _AROUND)
    for seam in (seams == number for number in range(1, count + 1)):
        distance = ndimage.distance_transform_edt(~seam, sides)
        arms = ndimage.label((labels > 0) & (distance > NECK_UM) & (distance < NECK_UM + 2 * _HEAD), _AROUND)[
            1
        ]
        meeting = np.unique(labels[(distance < 2 * sides.max()) & (labels > 0)])
        if arms <= 2 and seam.sum() * sides.min() < NECK_UM:
            labels = np.where(np.isin(labels, meeting), meeting[0], labels)
    return labels


def _round_heights(image: Array, sides: Array) -> Array:
    """Return the height of a spine that would curve the image as it is curved in its flatter direction.

    It is near 0 along a ridge, such as the edge of a shaft that bends.
    """
    sigmas = np.maximum(_SPINE / sides, 0.9)
    yy, yx, xx = (
        ndimage.gaussian_filter(image, sigmas, order=order) * np.prod(sigmas**order)
        for order in ((2, 0), (1, 1), (0, 2))
    )
    return np.asarray(-4 * ((yy + xx) / 2 + np.hypot((yy - xx) / 2, yx)))


def _noise_factor(image: _Image, view: View) -> Array:
    """Return by how much the light of the shafts makes each pixel noisier than the background."""
    rough = ndimage.correlate(view.mean, np.outer([1, -2, 1], [1, -2, 1])) ** 2  # holds little but noise
    ratio = np.median(rough[image.on_shaft]) / max(float(np.median(rough[view.visible])), 1e-30)
    return np.asarray(np.sqrt(1 + max(ratio - 1, 0) * image.lines / np.median(image.lines[image.on_shaft])))


def _seen_spines(image: _Image, view: View) -> list[Candidate]:
    """Return the round bumps beside a shaft that stand out of the noise, and are not far dimmer than it."""
    sides, bumps = view.sides, image.bumps
    rounded = _round_heights(bumps, sides)
    noise = _threshold(rounded[view.visible], _SPINE_Z) * _noise_factor(image, view)
    height = rounded / np.maximum(noise, _OF_SHAFT * image.shaft_light)
    highest = rounded == ndimage.maximum_filter(rounded, _pixels(1.5 * _APART, sides))
    peaks = image.beside & highest & (height > _LISTED) & (bumps > 0)
    if not peaks.any():
        return []
    distance, nearest = ndimage.distance_transform_edt(~peaks, sides, return_indices=True)
    numbers = ndimage.label(peaks, _AROUND)[0][tuple(nearest)]
    numbers *= (distance <= max(_HEAD, sides.max())) & (bumps >= _EDGE * bumps[tuple(nearest)])
    spines = []
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        parts = ndimage.label(numbers[box] == number)[0]
        peak = peaks[box] & (parts > 0)
        own = parts == parts[peak][0]
        footprint = Footprint.from_patch((box[0].start, box[1].start), bumps[box] * own, own)
        spines.append(Candidate(footprint, anatomy=float(height[box][peak].max())))
    return spines


def _with_active(
    seen: list[Candidate], active: list[Candidate], beside: Array, sides: Array
) -> list[Candidate]:
    """Return the spines of the image with their activity, and the active ones that it does not show."""
    spines = list(seen)
    for source in sorted(active, key=lambda c: -c.activity):
        centre = source.footprint.centre
        apart = [float(np.linalg.norm((c.footprint.centre - centre) * sides)) for c in spines]
        if apart and min(apart) < max(_HEAD, 1.5 * sides.max()):
            row = int(np.argmin(apart))
            spines[row] = replace(spines[row], activity=max(spines[row].activity, source.activity))
        elif beside[tuple(np.rint(centre).astype(int))]:
            spines.append(source)
    return spines
