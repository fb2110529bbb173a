"""How far chance alone lets a patch follow a time course, in the noise as it is.

A source's errors assume that noise is independent between pixels and between bins. A denoiser leaves smooth
noise instead, whose blobs come and go like cells, and so may the electronics where no light arrives. Patches
all over the tile tell how far that goes, and those around a source how noisy its place is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array, row_medians
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.time_courses import noise_of

_FEWEST, _NEAREST = 12, 25  # patches
_USUAL, _PLAIN = 1.8, 2.3  # times white noise: what registration and neuropil give, and what counts in full


@dataclass(frozen=True)
class NullPatches:
    """Soma-sized patches that avoid the somata."""

    traces: Array  # (patches, bins); white noise would give them unit variance
    places: Array  # (patches, 2): y and x


def null_patches(residual: Residual, somata: Sequence[Footprint]) -> NullPatches:
    traces, y, x = residual.patches()
    taken = outline_matrix(somata, residual.visible.shape).sum(axis=0).reshape(residual.visible.shape) > 0
    free = (residual.visible & ~ndimage.binary_dilation(taken))[y, x]
    return NullPatches(traces[free], np.c_[y, x][free])


def inflation(patches: NullPatches, probes: Array, places: Array) -> Array:
    """Return for each time course (sources, bins) the factor by which its errors are too small.

    ``places`` has the y and x of each.
    """
    if len(patches.traces) < _FEWEST or not len(probes):
        return np.ones(len(probes))
    nearest = spatial.KDTree(patches.places).query(places, min(_NEAREST, len(patches.traces)))[1]
    # The nearest patches alone would not do, since their neuropil may answer the same stimuli as the source.
    noise = np.maximum(noise_of(patches.traces), 1e-30)
    scatter = row_medians(np.abs(probes @ patches.traces.T) / noise) / 0.6745 * row_medians(noise[nearest])
    scatter = scatter / np.maximum(np.linalg.norm(probes, axis=1), 1e-30)
    return np.asarray(np.interp(scatter, (_USUAL, _PLAIN), (1, _PLAIN)) + np.maximum(scatter - _PLAIN, 0))
