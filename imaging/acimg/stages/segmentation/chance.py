"""How far chance alone lets a patch follow a time course, in the noise as it is.

A source's errors assume that noise is independent between pixels and between bins. A denoiser leaves smooth
noise instead, whose blobs come and go like cells. Patches all over the tile tell how far that goes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array, row_medians
from acimg.stages.segmentation.residual import Residual

_FEWEST = 12  # patches
_USUAL, _PLAIN = 1.8, 2.3  # times white noise: what registration and neuropil give, and what counts in full


def null_patches(residual: Residual, somata: Sequence[Footprint]) -> Array:
    """Return the traces (patches, bins) of soma-sized patches that avoid the ``somata``.

    White noise would give them unit variance.
    """
    traces, y, x = residual.patches()
    taken = outline_matrix(somata, residual.visible.shape).sum(axis=0).reshape(residual.visible.shape) > 0
    return np.asarray(traces[(residual.visible & ~ndimage.binary_dilation(taken))[y, x]])


def inflation(patches: Array, probes: Array) -> Array:
    """For each of the time courses (sources, bins), the factor by which its errors are too small."""
    if len(patches) < _FEWEST or not len(probes):
        return np.ones(len(probes))
    scatter = row_medians(np.abs(probes @ patches.T)) / 0.6745
    scatter = scatter / np.maximum(np.linalg.norm(probes, axis=1), 1e-30)
    return np.asarray(np.interp(scatter, (_USUAL, _PLAIN), (1, _PLAIN)) + np.maximum(scatter - _PLAIN, 0))
