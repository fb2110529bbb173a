"""Find what else lights up over an ROI, such as a dendrite that crosses it, from the shape of the light.

Such a source is an intruder. Its light is what the ROI's own shape, its neighbours and the neuropil leave
unexplained in the time bins. Light is never negative, and that tells how much of it lies on the ROI.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.traces.patch import Patch
from acimg.stages.traces.strongest_source import strongest_source
from acimg.stages.traces.surround import RoiImages

_MOST_SOURCES = 6
_LEAST_SHARE = 0.4  # of the trace's rise while an intruder is lit, that must be the intruder's
_NOTICEABLE = 3.0  # standard deviations of the trace's noise by which the whole of an intruder must raise it
_WHOLE = 2.0  # an intruder's light in the neuropil, over the part of that which lies in the window
_FILLS = 0.85  # cosine with the outline, within it, from which light is the ROI's own
_OUTSIDE = 0.7  # share of a source's light outside the outline, from which it is another's
_WIDE = 1.5  # times the ROI's area, from which such a source is a patch of neuropil
_SMALL = 0.5  # a source under this width, relative to both the ROI and a typical soma, is no soma
_THIN = 0.7  # the same for a source that passes through the ROI
_LONG, _WITHIN = 2.0, 0.85  # such a source has this length over its width, and less than this share inside


@dataclass(frozen=True)
class OwnLight:
    """The ROI's own light, which has been taken out of a patch."""

    shape: Array  # in units of the noise, with a length of 1
    course: Array  # by bin, the amount of that shape
    noise: Array  # by bin, the size of what the smoothed residual holds by chance, which grows with it
    energies: Array  # those of the patch without this light, near the ROI and with that noise


@dataclass(frozen=True)
class Unmixed:
    """The intruders over one ROI."""

    # (intruders, pixels): each one's light in the trace is the sum of the pixels under these. They give 0 for
    # the ROI's own light, for its neighbours', for the neuropil and for the other sources.
    weights: Array
    own_course: Array  # as in OwnLight, but without the intruders
    courses: Array  # (intruders, bins): the amount of each, in the same unit
    squares: Array  # the first of the patch's energies near the ROI, without its own light and the intruders


def find_intruders(patch: Patch, roi: RoiImages, own: OwnLight) -> Unmixed | None:
    """Return the intruders over an ROI, or None if it has none. The patch is of no further use afterwards.

    ``own`` is what was last taken out of it. Sources are sought in what is left, the strongest first. One
    that is not an intruder stays in the trace, and is set aside only until the search ends.
    """
    if not (source := strongest_source(patch, roi.near, own.noise, own.energies[1])):
        return None
    weights, neuropil = patch.in_light(roi.weights), patch.in_light(roi.neuropil)
    first, own_course, least = len(patch.known), own.course, _NOTICEABLE * np.sqrt(weights @ weights)
    as_own = patch.known[-1] / (patch.known[-1] @ own.shape)  # how much of an image passes for the own shape
    shapes, courses, leaks, foreign = list[Array](), [], [], []
    while source:
        # What a source adds to the neuropil is subtracted with that, and must not be subtracted twice.
        leak, taken = (weights - _WHOLE * neuropil) @ source.shape, as_own @ source.shape
        own_light = max(own_course @ source.bins - taken, 0) * (weights @ own.shape)
        matters = leak > max(least, _LEAST_SHARE * (leak + own_light))
        foreign.append(matters and _looks_foreign(source.shape, patch, roi))
        leaks.append(leak)
        shapes.append(source.shape)
        courses.append(patch.remove(source.shape[None])[0])
        if foreign[-1]:
            own_course = own_course - courses[-1] * taken / (patch.known[-1] @ source.shape)
        if len(shapes) == _MOST_SOURCES:
            break
        source = strongest_source(patch, roi.near, own.noise, patch.energies(roi.near, own.noise)[1])
    if not any(foreign):
        return None
    found, removed, directions = np.array(shapes), np.array(courses), patch.known[first:]
    if not all(foreign):
        patch.put_back(removed)
        patch.remove(found[foreign])
    measuring = np.linalg.solve(directions @ found.T, directions) * np.array(leaks)[:, None] * patch.scale
    return Unmixed(measuring[foreign], own_course, removed[foreign], patch.energies(roi.near, own.noise)[0])


def _looks_foreign(shape: Array, patch: Patch, roi: RoiImages) -> bool:
    """Return whether a source lies mostly outside the outline or is thin, and does not fill the outline.

    Any other source may be the cell itself, in an outline that was drawn loosely or a little beside it.
    """
    light = patch.in_light(shape)
    inside = float(light @ roi.outline)
    if inside**2 >= _FILLS**2 * (light**2 @ roi.outline) * roi.outline.sum() > 0:
        return False
    if inside <= (1 - _OUTSIDE) * light.sum():
        return bool(light.sum() ** 2 / (light @ light) < _WIDE * roi.outline.sum())
    (width, length), (roi_width, _) = _axes(light**2, patch.width), _axes(roi.outline, patch.width)
    passes_through = length > _LONG * width and inside < _WITHIN * light.sum()
    return width < (_THIN if passes_through else _SMALL) * min(roi_width, roi.soma / 4)


def _axes(image: Array, width: int) -> tuple[float, float]:
    """Return the standard deviations of a flat image along its short and its long axis."""
    places, shares = np.array(np.divmod(np.arange(len(image)), width), float), image / image.sum()
    places -= (places @ shares)[:, None]
    (yy, yx), (_, xx) = (places * shares) @ places.T + np.eye(2) / 12
    middle, gap = (yy + xx) / 2, np.hypot((yy - xx) / 2, yx)
    return float(np.sqrt(middle - gap)), float(np.sqrt(middle + gap))
