"""Lay one animal's functional maps on another's, by a rotation and a shift."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, FREQUENCY, SIGN, Cortex
from acimg.base.geometry import moved, similarity
from acimg.base.numerics import Array

_TOLERANCES = {FREQUENCY: 0.75, AZIMUTH: 15.0, ELEVATION: 12.0, SIGN: 0.8}  # octaves, degrees and sign
_POINTS = 800
_STARTS = 12  # starting angles of the search
_RIVAL = 0.4  # share of the maps' radius by which another fit must differ
_LEAD = 0.1  # share by which the best fit should beat it


@dataclass(frozen=True)
class _Maps:
    layers: Array  # (maps, y, x), each divided by its tolerance, with holes filled from the nearest pixel
    mapped: Array
    middle: Array  # the centre (y, x) of V1, or else of all that is mapped, in µm
    from_pixels: Array


def _maps(cortex: Cortex, names: list[str]) -> _Maps:
    layers = np.array(
        [(np.log2(cortex.maps[n]) if n == FREQUENCY else cortex.maps[n]) / _TOLERANCES[n] for n in names]
    )
    known, visual = np.isfinite(layers).all(axis=0), SIGN in names and cortex.areas.any()
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    mapped = known & (cortex.areas > 0) if visual else known
    middle = moved(cortex.from_maps, np.argwhere(cortex.areas == 1 if visual else mapped).mean(axis=0))
    return _Maps(layers[:, nearest[0], nearest[1]], mapped, middle, cortex.from_maps)


def fit_maps(
    moving: Cortex, target: Cortex, names: list[str], mirrors: tuple[bool, ...]
) -> tuple[Array, float]:
    """Return the 3 x 3 transform from one animal's frame to the other's, in µm, and a confidence.

    The confidence runs from 0 to 1. It is how well the maps agree, reduced if a clearly different transform
    makes them agree nearly as well.
    """
    a, b = _maps(moving, names), _maps(target, names)
    pixels = np.argwhere(a.mapped)[:: max(a.mapped.sum() // _POINTS, 1)]
    places, values = moved(a.from_pixels, pixels), a.layers[:, pixels[:, 0], pixels[:, 1]]
    radius = float(np.sqrt(((places - a.middle) ** 2).sum(axis=1).mean()))
    weight, to_pixels = ndimage.gaussian_filter(b.mapped.astype(float), 1), np.linalg.inv(b.from_pixels)
    most = min(1.0, b.mapped.sum() * target.pixel_size**2 / (a.mapped.sum() * moving.pixel_size**2))

    def matrix(pose: Array, mirrored: bool) -> Array:
        turned = similarity(np.degrees(pose[0]), 1, b.middle + radius * pose[1:], mirrored)
        return np.asarray(turned @ similarity(shift=-a.middle))

    def disagreement(pose: Array, mirrored: bool) -> float:
        there = moved(to_pixels @ matrix(pose, mirrored), places).T
        seen = np.array(
            [ndimage.map_coordinates(layer, there, order=1, mode="nearest") for layer in b.layers]
        )
        seen[np.array(names) == SIGN] *= -1 if mirrored else 1
        alike = np.exp(-0.5 * ((seen - values) ** 2).sum(axis=0))
        return -float(np.mean(alike * ndimage.map_coordinates(weight, there, order=1))) / most

    fits = []
    for mirrored in mirrors:
        for angle in np.arange(_STARTS) * 2 * np.pi / _STARTS:
            options = {
                "initial_simplex": np.r_[[np.zeros(3)], 0.25 * np.eye(3)] + (angle, 0, 0),
                "xatol": 2e-3,
                "fatol": 1e-4,
            }
            found = optimize.minimize(
                disagreement, (angle, 0, 0), (mirrored,), "Nelder-Mead", options=options
            )
            fits.append((-found.fun, matrix(found.x, mirrored)))
    agreement, best = max(fits, key=lambda fit: fit[0])
    apart = (np.linalg.norm(moved(fit - best, places), axis=1).mean() > _RIVAL * radius for _, fit in fits)
    rival = max((fit[0] for fit, far in zip(fits, apart, strict=True) if far), default=0)
    return best, min(agreement, 1) * min((1 - rival / max(agreement, 1e-9)) / _LEAD, 1)
