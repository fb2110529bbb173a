"""Mean images with somata at known places. They share no code with what the network was fitted to."""

import numpy as np
from scipy import ndimage, optimize, spatial

LOOKS = {  # the light of the cytoplasm, the nucleus and the neuropil, and the distance between somata
    "rings": (1.9, 0.8, 1.0, 2.0),
    "filled": (2.2, 2.2, 1.0, 2.0),
    "packed": (1.5, 0.5, 0.9, 1.05),
    "nuclei": (1.0, 1.0, 0.05, 1.4),
}


def picture(look, diameter, seed=0, across=12):
    """An image that is ``across`` somata wide, with its somata's centres and its outlines as labels."""
    random, side = np.random.default_rng(seed), round(across * diameter)
    cytoplasm, nucleus, neuropil, spacing = LOOKS[look]
    rows, columns = np.mgrid[0.8 : across - 0.7 : 0.87 * spacing, 0.8 : across - 0.7 - spacing / 2 : spacing]
    columns += spacing / 2 * (np.arange(len(rows)) % 2)[:, None]
    centres = diameter * (
        np.c_[rows.ravel(), columns.ravel()] + random.uniform(-1, 1, (rows.size, 2)) * 0.2 * (spacing - 0.9)
    )
    distance, nearest = spatial.KDTree(centres).query(np.moveaxis(np.indices((side, side)), 0, -1))
    radius = distance / (diameter / 2 * random.uniform(0.9, 1.1, len(centres)))[nearest]
    own = np.where(radius < 0.6, nucleus, cytoplasm) * random.uniform(0.85, 1.3, len(centres))[nearest]
    image = np.where(radius < 1, own, neuropil * grain(random, side, diameter))
    return ndimage.gaussian_filter(image, 0.05 * diameter), centres, (nearest + 1) * (radius < 1)


def grain(random, side, diameter):
    noise = ndimage.gaussian_filter(random.normal(size=(side, side)), 0.1 * diameter)
    return np.exp(0.08 * noise / noise.std())


def noisy(image, photons=2000, seed=0):
    return np.random.default_rng(seed).poisson(photons * image).astype(np.float32)


def still_movie(image, frames=60):
    return noisy(np.broadcast_to(image, (frames, *image.shape)), 40).astype(np.uint16)


def agreement(centres, found, near):
    """F1, with a hit for two centres that are ``near``."""
    close = spatial.distance.cdist(centres, np.reshape(found, (-1, 2))) < near
    return 2 * close[optimize.linear_sum_assignment(close, maximize=True)].sum() / sum(close.shape)
