"""The somata of an image as candidates, with footprints."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.stages.segmentation.activity import LEAST_BINS
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import equivalent_diameter, own_light, shape_measures
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.somata import FAINTEST, PLAIN, Somata

_OWN_LIGHT = 0.12  # share of its light from which a soma is surely no grain
_SMOOTHING = 0.055  # sigma, in soma diameters


def soma_candidates(
    somata: Somata, mean: Array, visible: Array, diameter: float, aspect: float = 1.0
) -> list[Candidate]:
    """Return a candidate for each soma that is in view. ``mean`` is the mean image above the dark level."""
    light, found = ndimage.gaussian_filter(mean, _SMOOTHING * diameter), {}
    for row, centre in enumerate(somata.centres):
        footprint = soma_footprint(centre, somata.corners[row], light)
        if (footprint := footprint.keeping(visible[footprint.y, footprint.x])).area >= 3:
            found[row] = footprint
    shapes = np.transpose(shape_measures(list(found.values()), aspect)).tolist()
    return [
        Candidate(
            footprint,
            anatomy=somata.confidence[row] / PLAIN,
            anatomy_at_best=somata.at_best[row] / PLAIN,
            size=equivalent_diameter(footprint) / diameter,
            elongation=elongation,
            regularity=regularity,
        )
        for (row, footprint), (elongation, regularity) in zip(found.items(), shapes, strict=True)
    ]


def cleared(somata: list[Candidate], residual: Residual, mean: Array) -> list[Candidate]:
    """Return the somata that are sure enough once their resting light is taken into account.

    A faint soma that may be mere grain loses that doubt as far as it has light of its own.
    """
    if residual.movie.shape[2] >= LEAST_BINS:
        shares = np.minimum(own_light([soma.footprint for soma in somata], residual, mean) / _OWN_LIGHT, 1)
        somata = [
            replace(soma, anatomy=soma.anatomy + share * (soma.anatomy_at_best - soma.anatomy))
            for soma, share in zip(somata, shares.tolist(), strict=True)
        ]
    return [soma for soma in somata if soma.anatomy >= FAINTEST / PLAIN]


def soma_footprint(centre: Array, corners: Array, mean: Array) -> Footprint:
    """Return a soma's footprint, whose pixels weigh by how far they outshine the surround.

    ``mean`` is the mean image above the dark level.
    """
    radii = np.hypot(*corners.T)
    reach = int(radii.max()) + 3
    rows, columns = (round(c) + np.arange(-reach, reach + 1) for c in centre.tolist())
    y, x = rows[:, None] - centre[0], columns - centre[1]
    depth = np.interp(np.arctan2(y, x), np.arctan2(*corners.T), radii, period=2 * np.pi) - np.hypot(y, x)
    patch = mean[rows.clip(0, len(mean) - 1)[:, None], columns.clip(0, mean.shape[1] - 1)]
    outline = depth >= min(depth.max(), 0)
    excess = patch - 0.7 * _quantile(patch[~outline], 0.5)
    weights = (excess / max(_quantile(excess[outline], 0.8), 1e-20)).clip(0.25, 1) * (depth + 1).clip(0, 1)
    return Footprint.from_patch((rows[0], columns[0]), np.maximum(weights, 1e-3 * outline), outline).within(
        mean.shape
    )


def _quantile(values: Array, share: float) -> float:
    """Return a quantile of a few values, for which NumPy would spend most of its time on checks."""
    return float(np.sort(values)[round(share * (len(values) - 1))])
