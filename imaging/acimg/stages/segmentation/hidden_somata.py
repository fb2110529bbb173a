"""Find the somata that are no brighter than the neuropil, and so do not show in the mean image.

The neuropil swells and fades as a whole, and a soma's resting light does not follow it. Each pixel's mean
light, less the part that follows the neuropil, is an image in which such somata stand out.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, spatial
from scipy.special import expit, logit

from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.stages.segmentation.activity import LEAST_BINS
from acimg.stages.segmentation.anatomy import soma_candidates
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.resolution import coarseness
from acimg.stages.segmentation.score import AT_LIMIT, judge, soma_tests
from acimg.stages.segmentation.somata import PLAIN, SomaSize, find_somata

_SURROUND, _SMOOTHING = 3.0, 0.08  # soma diameters: the side of a box, and a sigma
_NOISIEST = 0.35  # a pixel's error, as a share of the light, beyond which the image shows nothing new
_CONTRAST = 1.5  # by which the image is stretched, since half of a soma's light is the neuropil's
_DOUBT = 0.4  # log odds that a find loses, since the network was not fitted on such images
_SAME = 0.55  # soma diameters between the centres of two finds of one soma
_CONCENTRIC = 0.35  # and between those of a soma and its source


def own_light_image(residual: Residual, mean: Array) -> Array:
    """Return each pixel's light that does not follow the neuropil, as a share of the light around it.

    It is relative to what the surrounding pixels have, and 0 where the neuropil varies too little to tell.
    """
    (gain, error), side = residual.coupling(), round(_SURROUND * residual.diameter)
    layers = np.array([np.ones_like(mean), mean, gain, error]) * residual.visible
    around = ndimage.uniform_filter(ndimage.uniform_filter(layers, side, axes=(1, 2)), side, axes=(1, 2))
    seen, light, usual, doubt = np.maximum(around, 1e-30)
    known = residual.visible & (doubt < _NOISIEST * usual) & (around[1] > 0)
    share = np.where(known, (mean / light - gain / usual) * seen, 0)
    return np.asarray(ndimage.gaussian_filter(share, _SMOOTHING * residual.diameter))


def with_hidden_somata(
    seen: list[Candidate], active: list[Candidate], residual: Residual, mean: Array
) -> list[Candidate]:
    """Return the somata ``seen`` in the ``mean`` image, and those that only their own light shows.

    Such a find takes the place of one that was too faint to count. It is dropped where an ``active``
    source is a cell already, since that has the better footprint.
    """
    diameter, aspect = residual.diameter, residual.aspect
    if residual.movie.shape[2] < LEAST_BINS or coarseness(diameter):
        return seen
    image = np.maximum(1 + _CONTRAST * own_light_image(residual, mean), 0)
    found = find_somata(image, residual.visible, SomaSize(diameter, 1 / aspect))
    sure = expit(logit(found.confidence) - _DOUBT)
    centres = np.reshape([soma.footprint.centre for soma in seen], (-1, 2))
    same = spatial.distance.cdist(found.centres, centres) < _SAME * diameter
    new = (sure >= PLAIN) & ~same[:, [soma.anatomy >= 1 for soma in seen]].any(axis=1)
    cells = [c.footprint.centre for c in active if judge(c, soma_tests).score >= AT_LIMIT]
    apart = spatial.distance.cdist(found.centres, np.reshape(cells, (-1, 2)))
    new &= (apart >= _CONCENTRIC * diameter).all(axis=1)
    found = take(replace(found, confidence=sure, at_best=sure), new)
    kept = [soma for soma, replaced in zip(seen, same[new].any(axis=0), strict=True) if not replaced]
    return kept + soma_candidates(found, image, residual.visible, diameter, aspect)
