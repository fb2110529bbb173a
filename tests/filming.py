"""Short movies of one picture of somata, with any dF/F."""

import numpy as np
from scipy import signal, spatial

from pictures import noisy, picture
from truth import cells

FS, TAU = 5.0, 1.0
IMAGE, CENTRES, LABELS = picture("rings", 11, across=8)
KNOWN = {"fs": FS, "pixel_size": 1.1, "tau": TAU, "dark_level": 0}


def firing(seed=0, frames=500):
    """Each soma's spikes and dF/F."""
    spikes = np.random.default_rng(seed).poisson(0.1 / FS, (len(CENTRES), frames))
    return spikes, 0.5 * signal.lfilter([1], [1, -np.exp(-1 / (TAU * FS))], spikes)


def filmed(dff, photons=30, seed=0):
    """The neuropil lies over the somata too, by the usual 0.7."""
    own = np.r_[np.zeros((1, dff.shape[1])), dff].T[:, LABELS] * IMAGE
    light = IMAGE + 0.7 * (LABELS > 0) + own
    return noisy(light * np.reshape(photons, (-1, 1, 1)), 1, seed).astype(np.uint16)


def found(result, plane=0, centres=CENTRES):
    """The id of each soma's ROI."""
    rois = cells(result).query(f"plane == {plane}")
    distance, nearest = spatial.KDTree(rois[["y", "x"]]).query(centres)
    assert distance.max() < 3
    assert len(rois) == len(centres)
    return rois.index[nearest]
