"""Small movies of dendrites, boutons and spines, with known activity."""

import numpy as np
from scipy import ndimage, signal

FS, TAU = 10.0, 0.5


def transients(rng, rows, frames, hz=0.2, size=1.0):
    """The dF/F of processes that fire at random."""
    return calcium(size * rng.poisson(hz / FS, (rows, frames)))


def calcium(spikes):
    return signal.lfilter([1], [1, -np.exp(-1 / (TAU * FS))], spikes)


def spots(shape, centres, sigma=1.5):
    y, x = np.indices(shape)
    return np.array([np.exp(-((y - cy) ** 2 + (x - cx) ** 2) / 2 / sigma**2) for cy, cx in centres])


def band(shape, through, degrees, sigma):
    """A straight process through a point."""
    (y, x), angle = np.indices(shape) - np.reshape(through, (2, 1, 1)), np.radians(degrees)
    return np.exp(-((y * np.cos(angle) - x * np.sin(angle)) ** 2) / 2 / sigma**2)


def filmed(rng, images, dff, photons=10, background=0.1):
    light = np.tensordot(1 + dff.T, images, 1) + background
    return rng.poisson(photons * light).astype(np.uint16)


def alike(one, other):
    return np.corrcoef(ndimage.gaussian_filter1d(np.array([one, other], float), 0.15 * FS))[0, 1]


def ids_at(result, centres):
    """The id of the accepted ROI at each place."""
    rois = result.rois[result.rois.accepted]
    apart = np.linalg.norm(np.array(centres)[:, None] - rois[["y", "x"]].to_numpy(), axis=2)
    assert apart.min(axis=1).max() < 1.5
    return rois.index[apart.argmin(axis=1)].to_numpy(copy=True)


KNOWN = {"axes": "TYX", "fs": FS, "tau": TAU, "dark_level": 0, "register": False, "workers": 1}
BOUTONS = [(10, 10), (12, 26), (10, 40), (26, 12), (26, 36), (38, 24)]
AXONS = np.array([0, 0, 0, 1, 1, 2])


def boutons(seed=0):
    """A movie of the BOUTONS of three AXONS at 0.4 µm per pixel."""
    rng = np.random.default_rng(seed)
    return filmed(rng, spots((48, 48), BOUTONS), transients(rng, 3, 600, hz=0.3)[AXONS])
