"""A simulated field of somata in neuropil, whose parts a case can change before it is recorded."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize, signal, sparse

import acimg

GAIN = 80.0
SCRATCH = tempfile.TemporaryDirectory()


def texture(rng, shape, sigma):
    image = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap")
    return ((image - image.mean()) / image.std()).astype("f4")


def moved(image, shift, pad):
    """The middle of a padded image whose content has moved, by cubic interpolation."""
    for axis, distance in enumerate(shift):
        length, start = image.shape[axis] - 2 * pad, pad - distance
        first, t = int(np.floor(start)) - 1, np.float32(start % 1)
        weights = (
            ((2 - t) * t - 1) * t / 2,
            ((3 * t - 5) * t * t + 2) / 2,
            ((4 - 3 * t) * t + 1) * t / 2,
            (t - 1) * t * t / 2,
        )
        image = sum(w * image.take(range(first + j, first + j + length), axis) for j, w in enumerate(weights))
    return image


class Field:
    """Somata in neuropil. Change `dff`, `spikes` or `path` before calling `light`."""

    PAD = 12

    def __init__(
        self,
        seed,
        size=128,
        frames=1200,
        fs=15.0,
        um=1.2,
        cells=42,
        soma=12.5,
        spacing=0.85,
        nucleus=0.6,
        neuropil=1.0,
        photons=3.0,
        tau=1.5,
        motion=1.5,
        silent=0.15,
        events=0.08,
    ):
        self.size, self.frames, self.fs, self.um, self.photons, self.tau = size, frames, fs, um, photons, tau
        self.rng = rng = np.random.default_rng(seed)
        self.shape = shape = (size + 2 * self.PAD,) * 2
        centres = np.empty((0, 2))
        for point in rng.uniform(self.PAD, self.PAD + size, (cells * 200, 2)):
            if len(centres) < cells and (np.hypot(*(centres - point).T) > spacing * soma / um).all():
                centres = np.vstack([centres, point])
        self.centres, n = centres - self.PAD, len(centres)
        y, x = np.indices(shape)
        images, self.masks = np.zeros((n, *shape), "f4"), np.zeros((n, size, size), bool)
        for i, (cy, cx) in enumerate(centres):
            oval = 1 + rng.normal(0, 0.07) * np.cos(2 * np.arctan2(y - cy, x - cx) + rng.uniform(0, 7))
            rho = np.hypot(y - cy, x - cx) / (soma / um / 2 * rng.lognormal(0, 0.1) * oval)
            images[i] = ndimage.gaussian_filter(
                (rho < 1) * (1 - nucleus * rng.uniform(0.4, 1.3) * (rho < 0.55)), 0.65
            )
            self.masks[i] = (rho < 1)[self.PAD : -self.PAD, self.PAD : -self.PAD]
        body = (images / images.max((1, 2), keepdims=True)).max(0)
        self.footprints = sparse.csr_array((images * (images > 0.01)).reshape(n, -1))
        self.brightness = rng.lognormal(0, 0.35, n).astype("f4")
        self.grain = np.exp(0.12 * texture(rng, shape, 1.0))
        self.rest = neuropil * self.grain * np.exp(0.13 * texture(rng, shape, 12)) * (1 - 0.3 * body)
        self.modes = np.array(
            [np.ones(shape, "f4")] + [0.25 * texture(rng, shape, 35 / um) for _ in range(4)]
        ).reshape(5, -1)
        swell = self.calcium(rng.poisson(1 / fs, (5, frames + 200)))[:, 200:]
        self.swell = 0.1 * (swell - swell.mean(1, keepdims=True)) / swell.std(1, keepdims=True)
        rate = rng.lognormal(np.log(events), 0.6, (n, 1)) * (rng.random((n, 1)) >= silent)
        self.spikes = rng.poisson(rate / fs, (n, frames)) * rng.geometric(0.4, (n, frames))
        self.dff = 0.25 * self.calcium(self.spikes)
        self.path = np.clip(
            motion * (0.6 * self.wander(8) + 0.7 * self.wander(0.08)), 3 - self.PAD, self.PAD - 3
        )
        self.time = np.arange(frames) / fs

    def wander(self, seconds):
        path = ndimage.gaussian_filter1d(
            self.rng.standard_normal((self.frames, 2)), max(seconds * self.fs, 0.4), axis=0
        )
        return (path - path.mean(0)) / path.std(0)

    def calcium(self, spikes):
        return signal.lfilter([1], [1, -np.exp(-1 / (self.tau * self.fs))], spikes, axis=-1).astype("f4")

    def light(self, cell_gain=1.0, edit=lambda frame, image: image):
        """Expected photons, (frames, size, size)."""
        out = np.empty((self.frames, self.size, self.size), "f4")
        level = (self.brightness[:, None] * (1 + self.dff) * cell_gain).astype("f4")
        for a in range(0, self.frames, 100):
            block = (
                self.rest.ravel() * (1 + self.swell[:, a : a + 100].T @ self.modes)
                + level[:, a : a + 100].T @ self.footprints
            )
            for t, image in enumerate(np.ascontiguousarray(block, "f4").reshape(-1, *self.shape), a):
                out[t] = moved(edit(t, image), self.path[t], self.PAD)
        return np.maximum(out, 0) * np.float32(self.photons)

    def record(self, light=None):
        """With photon and amplifier noise, and a dark level of 0."""
        count = self.rng.poisson(self.light() if light is None else light).astype("f4")
        return np.rint(
            GAIN * (count + np.sqrt(0.12 * count + 0.01) * self.rng.standard_normal(count.shape, "f4"))
        ).astype("i2")

    def process(self, movie, **settings):
        settings = {"fs": self.fs, "pixel_size": self.um, "tau": self.tau} | settings
        return acimg.process(movie, new_path("out"), **{k: v for k, v in settings.items() if v is not None})

    def judge(self, result, wanted=None, line_step=1):
        """The figures, the true cells that were found, and their ROI ids."""
        masks, rois = self.masks[:, ::line_step], result.rois
        error = (result.shifts.values[0] - self.path / (line_step, 1))[~result.bad_frames.values[0]]
        origin = np.median(error, 0)
        ids = rois.index[rois.accepted & (rois.plane == 0)].to_numpy()
        found = np.zeros((len(ids), *masks.shape[1:]), bool)
        for mask, roi in zip(found, ids, strict=True):
            y, x = (
                result.footprints[result.footprints.roi == roi][["y", "x"]].to_numpy()
                + np.rint(origin).astype(int)
            ).T
            seen = (y >= 0) & (y < mask.shape[0]) & (x >= 0) & (x < mask.shape[1])
            mask[y[seen], x[seen]] = True
        a, b = (m.reshape(len(m), masks[0].size).astype("f4") for m in (masks, found))
        overlap = a @ b.T / np.maximum(a.sum(1)[:, None] + b.sum(1) - a @ b.T, 1)
        rows, columns = optimize.linear_sum_assignment(-overlap * (overlap >= 0.3))
        rows, columns = (side[overlap[rows, columns] >= 0.3] for side in (rows, columns))
        wanted = (self.spikes.sum(1) >= 3 if wanted is None else wanted) & (
            (self.centres > 7) & (self.centres < self.size - 7)
        ).all(1)
        false, rows, ids = len(ids) - len(rows), rows[wanted[rows]], ids[columns[wanted[rows]]]
        pairs = [
            (self.dff[i], np.nan_to_num(result.dff.sel(roi=j).values))
            for i, j in zip(rows, ids, strict=True)
            if self.dff[i].any()
        ]
        alike = [
            np.corrcoef(ndimage.gaussian_filter1d(np.array(pair), max(0.15 * self.fs, 0.3)))[0, 1]
            for pair in pairs
        ]
        figures = {
            "found": len(rows) / wanted.sum(),
            "usable": np.sum(np.array(alike) >= 0.8) / wanted.sum(),
            "gain": np.median([np.polyfit(*pair, 1)[0] for pair in pairs] or [0]),
            "shift": np.sqrt(((error - origin) ** 2).sum(1).mean()),
            "false": false,
        }
        return figures, rows, ids


def new_path(name):
    return Path(tempfile.mkdtemp(dir=SCRATCH.name), name)
