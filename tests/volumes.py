"""A simulated volume of tissue, in which movies and z-stacks are taken at known depths."""

import numpy as np
import tifffile
from scipy import ndimage, signal

MARGIN, THICKNESS = 16, 90  # px around the frame, and µm


class Volume:
    """Somata with dark nuclei, grainy neuropil, and vessels that run through all depths."""

    def __init__(self, seed, side=128, pixel=1.2, psf=2.0, grain=0.15, density=4e-5):
        """``psf`` is the axial sigma in µm, and ``density`` the somata per µm³."""
        self.rng = rng = np.random.default_rng(seed)
        self.side, shape = side, (THICKNESS, side + 2 * MARGIN, side + 2 * MARGIN)
        voxel = np.array([1, pixel, pixel])
        self.count = int(density * np.prod(shape * voxel))
        self.owner, cells = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        for number, centre in enumerate(rng.uniform(0, shape, (self.count, 3)), 1):
            box = tuple(
                slice(max(int(c - r), 0), min(int(c + r) + 1, n))
                for c, r, n in zip(centre, 10 / voxel, shape, strict=True)
            )
            parts = zip(np.ogrid[box], centre, voxel, strict=True)
            distance = np.sqrt(sum(((axis - c) * size) ** 2 for axis, c, size in parts)) / rng.uniform(5, 7)
            cells[box] += rng.uniform(0.5, 1.8) * (distance < 1) * np.where(distance < 0.6, 0.4, 1)
            self.owner[box][(distance < 1) | ((distance < 1.6) & (self.owner[box] == 0))] = number
        blur = psf, 0.7 / pixel, 0.7 / pixel
        self.cells = ndimage.gaussian_filter(cells, blur)
        noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), np.hypot(blur, 0.7 / voxel))
        vessels = ndimage.gaussian_filter(rng.normal(size=shape[1:]), 5 / pixel)
        shade = ndimage.gaussian_filter(np.where(vessels > 1.6 * vessels.std(), 0.3, 1), 1)
        self.shade, self.neuropil = shade, np.exp(grain * noise / noise.std())

    def frames(self, depths, shifts, photons, zoom=1.0):
        """Return a uint16 frame at each depth and (y, x) shift, with transients, noise and a dark level."""
        spikes = self.rng.poisson(0.02, (len(depths), self.count + 1)) * self.rng.uniform(
            0.3, 2.5, self.count + 1
        )
        dff, frames = signal.lfilter([1], [1, -0.9], spikes, axis=0), []
        grid = (np.indices((self.side, self.side)) - self.side / 2) / zoom + self.side / 2 + MARGIN
        for depth, shift, active in zip(depths, shifts, dff, strict=True):
            near = (int(depth), 1 - depth % 1), (int(depth) + 1, depth % 1)
            light = sum(w * (self.neuropil[z] + self.cells[z] * (1 + active[self.owner[z]])) for z, w in near)
            light = light * self.shade * np.exp(-depth / 150)
            light = ndimage.map_coordinates(
                light, grid - np.reshape(shift, (2, 1, 1)), order=1, mode="nearest"
            )
            frames.append(100 + 20 * self.rng.poisson(photons * light))
        return np.array(frames, np.uint16)

    def movie(self, depths, photons=8, motion=1.5):
        return self.frames(depths, self.rng.normal(0, motion, (len(depths), 2)), photons)

    def stack(self, depths, repeats=1, photons=30, offset=(5.3, -7.6), jitter=0.5, zoom=1.0):
        """Return (slices, repeats, y, x)."""
        shifts = offset + self.rng.normal(0, jitter, (len(depths) * repeats, 2))
        frames = self.frames(np.repeat(depths, repeats), shifts, photons, zoom)
        return frames.reshape(len(depths), repeats, self.side, self.side)


def wandering(frames, centre, reach):
    """Return depths that drift by ``reach`` µm either way, and swing quickly as well."""
    time = np.linspace(-1, 1, frames)
    return centre + reach * (0.7 * time + 0.3 * np.sin(17 * time))


def save_imagej(path, stack, step):
    """Write (slices, repeats, y, x) as a hyperstack whose time points are the repeats."""
    about = {"axes": "TZYX", "spacing": step, "unit": "um"}
    tifffile.imwrite(path, stack.transpose(1, 0, 2, 3), imagej=True, metadata=about)
    return path
