"""Find somata in the mean image, where silent cells show too: as rings or as filled discs.

Along each of 16 rays from a point, the image is sampled in the nucleus, in the cytoplasm and just
outside the cell. A soma shows its contrast on nearly all rays, so the evidence is that of its
weaker rays. That rejects dendrites, vessels and the gaps between bright spots.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, add_scaled, kernel, robust_sd
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import equivalent_diameter, shape_measures

_ANGLES = np.arange(16) * np.pi / 8
_DIRECTIONS = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])
_AROUND = ndimage.gaussian_filter1d(np.eye(len(_ANGLES)), 1.0, mode="wrap")  # smooths from ray to ray
_EDGE_STEPS = np.linspace(0.55, 1.35, 12)  # in cell radii
_RADII = (0.39, 0.46, 0.54, 0.64)  # in soma diameters
_STOPS = np.array([0.36, 0.82, 1.25])  # nucleus, cytoplasm and surround, in cell radii
_SMOOTHING = 0.055  # sigma, in soma diameters
_STRICTNESS = 4  # rounds of capping; four come to about the lowest fifth of the rays
_LEAST_TEXTURE = 0.03  # however smooth a field is, a soma differs from it by several per cent
_NOISE_MARGIN = 1.5  # where the texture is all noise, this raises every limit beyond its reach
_CERTAIN = 5.0  # z-score at which a pattern is made of its own light
_OWN, _GRAIN = 0.2, 0.6  # neuropil shares below which a pattern is a cell's, and above which it is not listed
_NEAR = 0.3  # soma diameters by which a click may miss a soma's centre
_DOUBTFUL = 0.8  # of the evidence that counts; weaker patterns are not listed


@dataclass(frozen=True)
class Pattern:
    """One way in which a soma can look. Contrasts are in units of the field's texture."""

    weights: tuple[float, float, float]  # of the three stops
    least: float  # contrast that counts as a soma
    beyond_grain: float  # multiple of that which the neuropil's grain never reaches
    faintest: float = 1.0  # multiple of it that is enough if the light is certainly the cell's own
    ceiling: float = np.inf  # multiple of it beyond which a ray meets a neighbour, and counts no more


# A faint ring gets no credit for own light, because the gap between bright neighbours is such a ring.
_PATTERNS = (
    Pattern((-1.0, 1.6, -0.6), least=1.6, beyond_grain=1.8, ceiling=3.0),
    Pattern((0.15, 0.85, -1.0), least=3.3, beyond_grain=0.8, faintest=0.12),
    Pattern((0.4, 0.6, -1.0), least=2.6, beyond_grain=1.2),
)


@dataclass(frozen=True)
class Scenery:
    """Images of one tile."""

    mean: Array  # above the dark level
    mean_error: Array  # what photon noise leaves in it
    coupling: Array  # how strongly each pixel follows the neuropil
    coupling_error: Array
    visible: Array


def find_somata(scenery: Scenery, diameter: float, texture: float) -> tuple[list[Candidate], Array]:
    """The somata, and the evidence for one at or next to each pixel.

    ``texture`` is :func:`texture_level` of the whole field.
    """
    image = _log_image(scenery.mean, scenery.visible, diameter)
    evidence = _evidence_by_radius(image, scenery.visible, diameter, texture)
    evidence *= texture / np.hypot(texture, _NOISE_MARGIN * _relative_noise(scenery, diameter))
    light = ndimage.gaussian_filter(scenery.mean, _SMOOTHING * diameter)
    found = []
    for kind, pattern in enumerate(_PATTERNS):
        best = evidence[:, kind].max(axis=0)
        tops = best == ndimage.maximum_filter(best, 2 * round(0.3 * diameter) + 1)
        peaks = np.argwhere(tops & (best > _DOUBTFUL * pattern.faintest))
        radii = diameter * np.array(_RADII)[evidence[:, kind, peaks[:, 0], peaks[:, 1]].argmax(axis=0)]
        contrast = best[tuple(peaks.T)]
        shares, certainty = _neuropil_share(scenery, peaks, radii, np.array(pattern.weights))
        # Stray light, too, can drive the coupling. Then the grain does not show in it, and it proves nothing.
        certainty *= len(shares) > 0 and np.percentile(shares, 75) > _OWN
        shares[contrast > pattern.beyond_grain] = 0
        own_light = np.minimum(contrast / pattern.faintest, certainty / _CERTAIN) * (shares < _OWN)
        strength = np.maximum(contrast, own_light)
        for i in np.flatnonzero((strength > _DOUBTFUL) & (shares < _GRAIN)):
            footprint = _footprint(light, peaks[i], radii[i], texture)
            footprint = footprint.keeping(scenery.visible[footprint.y, footprint.x])
            nucleus, _, surround = np.median(_sample(image, peaks[i], radii[i] * _STOPS), axis=0)
            elongation, regularity = shape_measures(footprint)
            found.append(
                Candidate(
                    footprint,
                    anatomy=float(strength[i]),
                    size=equivalent_diameter(footprint) / diameter,
                    elongation=elongation,
                    regularity=regularity,
                    darkness=float(surround - nucleus),
                    neuropil_share=float(shares[i]),
                )
            )
    return found, ndimage.maximum_filter(evidence.max(axis=(0, 1)), 2 * round(0.12 * diameter) + 1)


def soma_near(mean: Array, visible: Array, diameter: float, point: Array) -> tuple[Footprint, float]:
    """The outline most like a soma's among those centred near ``point``, and the evidence for it."""
    texture = texture_level(mean, visible, diameter)
    evidence = _evidence_by_radius(_log_image(mean, visible, diameter), visible, diameter, texture).max(
        axis=1
    )
    y, x = np.indices(mean.shape)
    evidence[:, np.hypot(y - point[0], x - point[1]) > max(_NEAR * diameter, 1)] = -np.inf
    size, *centre = np.unravel_index(evidence.argmax(), evidence.shape)
    light = ndimage.gaussian_filter(mean, _SMOOTHING * diameter)
    return _footprint(light, np.array(centre), _RADII[size] * diameter, texture), float(evidence.max())


def _evidence_by_radius(image: Array, visible: Array, diameter: float, texture: float) -> Array:
    """(radii, patterns, y, x), from the logarithm of the mean image."""
    masked = np.where(visible, (image - image.mean()) / texture, np.float32(np.nan))
    return np.asarray(np.array([_evidence(masked, radius * diameter) for radius in _RADII]) * visible)


def texture_level(mean: Array, visible: Array, diameter: float) -> float:
    """The field's usual relative contrast at the scale of a soma's parts."""
    image = _log_image(mean, visible, diameter)
    detail = image - ndimage.gaussian_filter(image, 0.4 * diameter)
    return max(float(robust_sd(detail[visible])), _LEAST_TEXTURE)


def _relative_noise(scenery: Scenery, diameter: float) -> Array:
    """The photon noise that is left in the smoothed logarithm of the mean image."""
    size = 2 * round(diameter) + 1
    error, light = (
        ndimage.uniform_filter(i * scenery.visible, size) for i in (scenery.mean_error, scenery.mean)
    )
    return np.asarray(
        error / np.maximum(1.1 * light, 1e-20) / max(2 * np.sqrt(np.pi) * _SMOOTHING * diameter, 1)
    )


def _log_image(mean: Array, visible: Array, diameter: float) -> Array:
    light = np.maximum(mean, 0)
    floor = 0.1 * float(np.median(light[visible])) if visible.any() else 0.0
    image = np.log(light + max(floor, 1e-20))
    return np.asarray(ndimage.gaussian_filter(image, _SMOOTHING * diameter), np.float32)


def _rays(radii: Array) -> Array:
    """Offsets (2, ..., rays, stops) in pixels, for ``radii`` (..., stops)."""
    return np.asarray(_DIRECTIONS.reshape(2, *[1] * (radii.ndim - 1), -1, 1) * radii[..., None, :])


def _sample(image: Array, centres: Array, radii: Array) -> Array:
    points = _rays(radii) + centres.T[..., None, None]
    return np.asarray(ndimage.map_coordinates(image, points, order=1, mode="nearest"))


def _evidence(image: Array, radius: float) -> Array:
    """(patterns, y, x): the evidence for a soma of this radius around each pixel, 1 being enough."""
    pad = int(radius * _STOPS[-1]) + 2
    evidence = np.empty((len(_PATTERNS), *image.shape), np.float32)
    padded = np.pad(image, pad, constant_values=np.nan)
    weights = np.array([np.divide(pattern.weights, pattern.least) for pattern in _PATTERNS], np.float32)
    ceilings = np.array([pattern.ceiling for pattern in _PATTERNS], np.float32)
    work = np.empty((len(_PATTERNS) + 1, len(_ANGLES), image.shape[1]), np.float32)
    _low_contrast(padded, _rays(radius * _STOPS) + pad, weights, ceilings, work, evidence)
    return evidence


@kernel
def _fill(values: Array, value: np.float32) -> None:
    for i in range(len(values)):
        values[i] = value


@kernel
def _low_contrast(
    padded: Array, offsets: Array, patterns: Array, ceilings: Array, work: Array, out: Array
) -> None:
    """The mean over rays of each pattern's contrast, with the rays capped at that mean again and again.

    Rays that meet a NaN are left out, and a point with few rays counts for less.
    """
    rays, width = offsets.shape[1], out.shape[2]
    contrasts, line, total, seen, none = work[1:], work[0, 0], work[0, 1], work[0, 2], np.float32(0)
    for y in range(out.shape[1]):
        for ray in range(rays):
            for k in range(len(patterns)):
                _fill(contrasts[k, ray], none)
            for stop in range(offsets.shape[2]):
                row, column = int(offsets[0, ray, stop]), int(offsets[1, ray, stop])
                p, q = np.float32(offsets[0, ray, stop] - row), np.float32(offsets[1, ray, stop] - column)
                above, below = padded[y + row, column:], padded[y + row + 1, column:]
                for x in range(width):
                    upper = above[x] + q * (above[x + 1] - above[x])
                    line[x] = upper + p * (below[x] + q * (below[x + 1] - below[x]) - upper)
                for k in range(len(patterns)):
                    add_scaled(line, patterns[k, stop], contrasts[k, ray])
        for k in range(len(patterns)):
            cap = out[k, y]
            _fill(cap, ceilings[k])
            for _ in range(_STRICTNESS + 1):
                _fill(total, none)
                _fill(seen, none)
                for ray in range(rays):
                    contrast = contrasts[k, ray]
                    for x in range(width):
                        known = contrast[x] == contrast[x]
                        capped = contrast[x] if contrast[x] < cap[x] else cap[x]
                        total[x] += capped if known else np.float32(0)
                        seen[x] += np.float32(known)
                for x in range(width):
                    cap[x] = total[x] / max(seen[x], np.float32(1))
            for x in range(width):
                cap[x] *= seen[x] / rays if 2 * seen[x] > rays else 0


def _neuropil_share(scenery: Scenery, centres: Array, radii: Array, pattern: Array) -> tuple[Array, Array]:
    """The share of each pattern that is surely grain of the neuropil, and the z-score of the rest.

    Such grain swells and fades with the neuropil, so it shows in the coupling image with the same
    relative contrast as in the mean. A cell's own light does not. Where the coupling is too noisy
    to tell, both values tend to zero.
    """
    stops = np.outer(radii, _STOPS[:, None] + [-0.15, 0, 0.15])
    mean, coupling = (
        _sample(image, centres, stops).reshape(len(centres), len(_ANGLES), 3, 3).mean(axis=(1, 3))
        for image in (scenery.mean, scenery.coupling)
    )
    pixels = np.maximum(2 * np.pi * np.outer(radii * np.maximum(0.3 * radii, 1.5), _STOPS), 4)
    error = scenery.coupling_error[tuple(centres.T)] * np.sqrt((pattern**2 / pixels).sum(axis=1)) + 1e-20
    relative = mean @ pattern / np.maximum(mean.mean(axis=1), 1e-20)
    expected = np.clip(relative, 0, 100) * np.maximum(coupling.mean(axis=1), 0) / error
    found = coupling @ pattern / error
    return found * expected / (expected**2 + 4), expected - found


def _footprint(mean: Array, centre: Array, radius: float, texture: float) -> Footprint:
    """The outline follows the steepest fall in brightness on each ray, as far as that is clear."""
    steps = radius * _EDGE_STEPS
    profiles = _sample(mean, centre, steps)
    fall = np.maximum((profiles[:, :-1] - profiles[:, 1:]) / max(_quantile(profiles, 0.5), 1e-20), 0) ** 2
    prior = (0.5 * texture) ** 2
    edge = _AROUND @ ((fall @ ((steps[1:] + steps[:-1]) / 2) + prior * radius) / (fall.sum(axis=1) + prior))
    reach = int(edge.max()) + 3
    offsets, along, distance = _polar(reach)
    depth = along @ edge - distance
    rows, columns = (
        np.minimum(np.maximum(offsets + c, 0), n - 1) for c, n in zip(centre, mean.shape, strict=True)
    )
    patch, outline = mean[rows[:, None], columns], depth > 0
    own = patch - 0.7 * _quantile(patch[~outline], 0.5)
    peak = max(_quantile(own[outline], 0.8), 1e-20)
    weights = (own / peak).clip(0.25, 1) * (depth + 1).clip(0, 1)
    return Footprint.from_patch(centre - reach, weights, outline).within(mean.shape)


@cache
def _polar(reach: int) -> tuple[Array, Array, Array]:
    """A square's offsets, each pixel's weights on the rays beside it, and its distance from the middle."""
    offsets = np.arange(-reach, reach + 1)
    angles = np.arctan2(offsets[:, None], offsets)
    along = [np.interp(angles, _ANGLES, ray, period=2 * np.pi) for ray in np.eye(len(_ANGLES))]
    return offsets, np.stack(along, axis=-1), np.hypot(offsets[:, None], offsets)


def _quantile(values: Array, share: float) -> float:
    """For so few values, NumPy's own spends its time on checks."""
    ranked, place = np.sort(values, axis=None), share * (values.size - 1)
    return float(
        ranked[int(place)] + place % 1 * (ranked[min(int(place) + 1, values.size - 1)] - ranked[int(place)])
    )
