"""Write a simulated two-photon recording with known cells, motion and spikes.

    python scenes.py NAME FOLDER [--seed N] [--frames N]

writes FOLDER/movie.tif, FOLDER/trials.csv and FOLDER/truth.npz. Needs numpy, scipy, numba
and tifffile. The movie is a plain TIFF: it states neither frame rate nor pixel size.
"""

import argparse
import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import tifffile
from scipy import ndimage, signal, sparse

TONES_HZ = 4000 * 2 ** np.linspace(0, 3, 7)
TONE_S = 0.5


@dataclass(frozen=True)
class Scene:
    shape: tuple = (512, 512)
    frames: int = 6000
    fs: float = 31.5
    um_per_px: float = 1.07
    cells_per_mm2: float = 1500
    soma_um: float = 13.0
    silent: float = 0.2  # fraction of somata that never fire
    processes_per_mm2: float = 500  # active dendrites and axons, which are not cells
    rise_s: float = 0.07
    tau_s: float = 1.87
    dff_per_spike: float = 0.2
    photons: float = 1.5  # per pixel and frame, in the neuropil
    neuropil_dff: float = 0.15  # standard deviation of its fluctuations
    neuropil_trial_sd: float = 0.0  # log-normal spread of its tone response from trial to trial
    motion_um: float = 2.5
    shear: float = 0.0  # 1 = each line is displaced as at the moment it was scanned
    bidi_px: float = 0.0  # odd lines are displaced along x by this much
    gain: float = 90.0
    offset: float = 0.0  # the digitiser's reading with no light
    bleach: float = 0.1
    dtype: str = "int16"


SMALL = Scene(shape=(256, 256), frames=4000)
SCENES = {
    "standard": Scene(),
    "small": SMALL,
    "dim": replace(SMALL, photons=0.35),
    "wide": replace(SMALL, um_per_px=2.0, photons=2.5),
    "zoom": Scene(frames=3000, um_per_px=0.55, photons=0.8),
    "dense": replace(SMALL, cells_per_mm2=3200, neuropil_dff=0.25),
    "fast": replace(
        SMALL,
        fs=15.0,
        frames=3000,
        rise_s=0.01,
        tau_s=0.3,
        dff_per_spike=0.45,
        photons=3.0,
        offset=1200.0,
        dtype="uint16",
    ),
    "shaky": replace(SMALL, motion_um=7.0, shear=1.0, bidi_px=2.0, offset=-60.0),
    "empty": replace(SMALL, cells_per_mm2=0),
    "tones": replace(SMALL, um_per_px=2.0, photons=5.0, fs=15.0, frames=8500, neuropil_trial_sd=0.6),
}


def smooth_field(rng, shape, sigma):
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(rng.standard_normal(shape)), sigma)
    field = np.fft.ifft2(spectrum).real
    return ((field - field.mean()) / field.std()).astype(np.float32)


def curve(rng, shape, length_px, width_px):
    """A wandering line, as an image that peaks at 1."""
    steps = max(int(length_px * 2), 2)
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.04, steps))
    points = rng.uniform(0, 1, 2) * shape + np.cumsum(0.5 * np.c_[np.sin(heading), np.cos(heading)], 0)
    points = points[((points >= 0) & (points < shape)).all(1)].astype(int)
    image = np.zeros(shape, np.float32)
    if len(points):
        image[tuple(points.T)] = 1
        reach = int(4 * width_px) + 2
        box = tuple(
            slice(max(lo - reach, 0), hi + reach)
            for lo, hi in zip(points.min(0), points.max(0), strict=False)
        )
        image[box] = ndimage.gaussian_filter(image[box], width_px)
        image /= image.max()
    return image


def place_somata(rng, scene, shape, vessels):
    wanted = int(scene.cells_per_mm2 * np.prod(shape) * scene.um_per_px**2 / 1e6)
    spacing = 0.65 * scene.soma_um / scene.um_per_px
    centres = np.empty((0, 2))
    for point in rng.uniform(0, 1, (wanted * 30, 2)) * shape:
        clear = vessels[tuple(point.astype(int))] < 0.3
        if len(centres) < wanted and clear and (np.hypot(*(centres - point).T) > spacing).all():
            centres = np.vstack([centres, point])
    return centres


def soma(rng, scene, shape, centre):
    """A lumpy ellipse with a dark nucleus: (flat pixel indices, brightness, inside the outline)."""
    radius = 0.5 * scene.soma_um / scene.um_per_px * rng.lognormal(0, 0.13)
    box = [
        np.arange(max(int(c - 2 * radius), 0), min(int(c + 2 * radius) + 1, n))
        for c, n in zip(centre, shape, strict=False)
    ]
    y, x = np.meshgrid(*box, indexing="ij")
    angle = np.arctan2(y - centre[0], x - centre[1])
    outline = 1 + sum(
        rng.normal(0, s) * np.cos(k * angle + rng.uniform(0, 7)) for k, s in ((2, 0.1), (3, 0.05))
    )
    rho = np.hypot(y - centre[0], x - centre[1]) / (radius * outline)
    nucleus = (
        np.hypot(*(np.array([y, x]) - (centre + rng.normal(0, 0.12 * radius, 2))[:, None, None])) / radius
    )
    image = (rho < 1) * (1 - rng.uniform(0.1, 0.85) * (nucleus < 0.58))
    image = ndimage.gaussian_filter(image, max(0.8 / scene.um_per_px, 0.5))
    keep = image > 0.01
    return (y * shape[1] + x)[keep], image[keep], rho[keep] < 1


def tone_drive(scene, onsets, tones, best_octave, kind):
    """0..1 per frame: kind 0 answers tone onsets, 1 their offsets, 2 their whole length."""
    start, length = ((0.02, 0.15), (TONE_S + 0.02, 0.15), (0.02, TONE_S))[kind]
    drive = np.zeros(scene.frames)
    for onset, tone in zip(onsets, tones, strict=False):
        first = int((onset + start) * scene.fs)
        tuning = np.exp(-0.5 * ((np.log2(tone / TONES_HZ[0]) - best_octave) / 0.5) ** 2)
        drive[first : first + max(int(length * scene.fs), 1)] = tuning * 0.15 / length
    return drive


def spike_train(rng, scene, drive):
    events = rng.poisson((rng.lognormal(np.log(0.06), 0.9) + rng.lognormal(1.2, 0.6) * drive) / scene.fs)
    spikes = np.zeros(scene.frames)
    for frame in np.repeat(np.arange(scene.frames), events):
        burst = frame + (np.cumsum(rng.exponential(0.04, rng.geometric(0.45))) * scene.fs).astype(int)
        np.add.at(spikes, burst[burst < scene.frames], 1)
    return spikes


def calcium(scene, spikes):
    t = (np.arange(int(8 * scene.tau_s * scene.fs) + 2) + 0.5) / scene.fs
    kernel = (1 - np.exp(-t / scene.rise_s)) * np.exp(-t / scene.tau_s)
    return np.maximum(signal.fftconvolve(spikes, kernel / kernel.max())[: len(spikes)], 0)


def motion(rng, scene):
    """Displacement of the tissue in pixels, (frames + 1, 2): drift, jitter and bouts of running."""
    n = scene.frames + 1

    def noise(seconds):
        trace = ndimage.gaussian_filter1d(rng.standard_normal((n, 2)), max(seconds * scene.fs, 0.5), axis=0)
        return (trace - trace.mean(0)) / trace.std(0)

    bouts = ndimage.gaussian_filter1d((noise(2.0)[:, :1] > 0.9).astype(float), 0.2 * scene.fs, axis=0)
    path = 0.4 * noise(25.0) + 0.2 * noise(0.05) + bouts * noise(0.08)
    return np.clip(path, -3.2, 3.2) * scene.motion_um / scene.um_per_px


@numba.njit(inline="always")
def cubic_weights(t):
    return (
        ((2 - t) * t - 1) * t / 2,
        ((3 * t - 5) * t * t + 2) / 2,
        ((4 - 3 * t) * t + 1) * t / 2,
        (t - 1) * t * t / 2,
    )


@numba.njit(inline="always")
def poisson(mean, uniform):
    count, term = 0, np.exp(-mean)
    while uniform > term > 0:
        uniform -= term
        count += 1
        term *= mean / count
    return count


@numba.njit(parallel=True, fastmath=True)
def scan(tissue, line_shifts, light, pad, gain, offset, uniform, normal):
    """Sample the moving tissue line by line and count photons with a noisy photomultiplier."""
    height, width = light.shape
    out = np.empty((len(tissue), height, width), np.float32)
    for t in numba.prange(len(tissue)):
        for y in range(height):
            sy, sx = y + pad - line_shifts[t, y, 0], pad - line_shifts[t, y, 1]
            iy, ix = int(sy), int(sx)
            wy, wx = cubic_weights(sy - iy), cubic_weights(sx - ix)
            for x in range(width):
                rate = 0.0
                for j in range(4):
                    line = tissue[t, iy - 1 + j]
                    i = ix + x
                    rate += wy[j] * (
                        wx[0] * line[i - 1] + wx[1] * line[i] + wx[2] * line[i + 1] + wx[3] * line[i + 2]
                    )
                count = poisson(max(rate * light[y, x], 0.0), 0.999999 * uniform[t, y, x])
                out[t, y, x] = offset + gain * (count + np.sqrt(0.16 * count + 0.01) * normal[t, y, x])
    return out


def write_scene(scene, folder, seed=0):
    rng = np.random.default_rng(seed)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    px, (height, width) = scene.um_per_px, scene.shape
    pad = int(3.2 * scene.motion_um / px + abs(scene.bidi_px)) + 4
    shape = (height + 2 * pad, width + 2 * pad)
    area_mm2 = np.prod(shape) * px**2 / 1e6

    onsets = np.arange(3.0, scene.frames / scene.fs - 3, 2.0)
    tones = np.concatenate([rng.permutation(TONES_HZ) for _ in range(len(onsets) // 7 + 1)])[: len(onsets)]
    vessels = np.zeros(shape, np.float32)
    for _ in range(int(45 * area_mm2) + 1):
        vessels = np.maximum(vessels, curve(rng, shape, 300 / px, rng.uniform(2, 6) / px))

    centres = place_somata(rng, scene, shape, vessels)
    somata = [soma(rng, scene, shape, c) for c in centres]
    best_octave = np.clip(3 * centres[:, 1] / shape[1] + rng.normal(0, 0.35, len(centres)), 0, 3)
    kind = np.where(rng.random(len(centres)) < 0.45, rng.integers(0, 3, len(centres)), -1)
    kind[silent := rng.random(len(centres)) < scene.silent] = -1
    spikes, dff = np.zeros((2, len(centres), scene.frames), np.float32)
    for i in np.flatnonzero(~silent):
        drive = (
            tone_drive(scene, onsets, tones, best_octave[i], kind[i])
            if kind[i] >= 0
            else np.zeros(scene.frames)
        )
        spikes[i] = spike_train(rng, scene, drive)
        level = scene.dff_per_spike * rng.lognormal(0, 0.3) * calcium(scene, spikes[i])
        dff[i] = (
            level * (1 + 0.3 * level) / (1 + 0.12 * level * (1 + 0.3 * level))
        )  # supralinear, then saturating

    rows = [(index, value * rng.lognormal(np.log(0.9), 0.45)) for index, value, _ in somata]
    activity = list(1 + dff)
    for _ in range(int(scene.processes_per_mm2 * area_mm2)):
        length_um = 2 if rng.random() < 0.4 else rng.uniform(15, 70)  # cut across, or lying in the plane
        image = curve(rng, shape, length_um / px, max(0.9 / px, 0.6)).ravel()
        index = np.flatnonzero(image > 0.02)
        rows.append((index, image[index] * rng.lognormal(np.log(0.35), 0.4)))
        activity.append(
            1 + 2 * scene.dff_per_spike * calcium(scene, spike_train(rng, scene, np.zeros(scene.frames)))
        )
    sources = sparse.csr_array(
        (
            np.concatenate([v for _, v in rows]),
            np.concatenate([i for i, _ in rows]),
            np.cumsum([0] + [len(i) for i, _ in rows]),
        ),
        shape=(len(rows), np.prod(shape)),
        dtype=np.float32,
    )
    activity = np.array(activity, np.float32)

    # Neuropil: tone-driven bands, one field-wide swell, and patches 25 and 70 um across.
    body = np.zeros(np.prod(shape), np.float32)
    for index, value, _ in somata:
        body[index] = np.maximum(body[index], value / value.max())
    resting = np.exp(0.12 * smooth_field(rng, shape, 1.2 / px) + 0.15 * smooth_field(rng, shape, 15 / px))
    resting = (resting * (1 - 0.75 * vessels)).ravel() * (1 - 0.3 * body)
    octave = np.broadcast_to(3 * np.arange(shape[1]) / shape[1], shape)
    patterns = [0.8 * np.exp(-0.5 * ((octave - o) / 0.7) ** 2) for o in range(4)] + [np.full(shape, 0.7)]
    patterns += [0.16 * smooth_field(rng, shape, um / px) for um in (70,) * 6 + (25,) * 6]
    trial = np.searchsorted(onsets * scene.fs - 1, np.arange(scene.frames))
    strength = np.random.default_rng([seed, 1]).lognormal(0, scene.neuropil_trial_sd, (4, len(onsets) + 1))[
        :, trial
    ]
    drives = [strength[o] * tone_drive(scene, onsets, tones, o, 0) for o in range(4)]
    drives += [rng.poisson(1 / scene.fs, scene.frames) for _ in range(13)]
    swell = np.array([calcium(scene, np.tile(d, 2))[scene.frames :] for d in drives], np.float32)
    swell = (
        scene.neuropil_dff
        * (swell - np.percentile(swell, 10, 1, keepdims=True))
        / (swell.std(1, keepdims=True) + 1e-9)
    )
    patterns = np.array(patterns, np.float32).reshape(len(patterns), -1)

    path = motion(rng, scene)
    sweep = scene.shear * np.linspace(-0.5, 0.5, height)[None, :, None]
    y, x = np.meshgrid(np.linspace(-1, 1, height), np.linspace(-1, 1, width), indexing="ij")
    light = (scene.photons * (1 - 0.22 * (y**2 + x**2))).astype(np.float32)
    fading = (1 - scene.bleach * (1 - np.exp(-np.linspace(0, 2, scene.frames)))).astype(np.float32)
    limits = np.iinfo(scene.dtype)
    with tifffile.TiffWriter(folder / "movie.tif", bigtiff=True) as tiff:
        for start in range(0, scene.frames, 100):
            t = np.arange(start, min(start + 100, scene.frames))
            tissue = (resting * (1 + swell[:, t].T @ patterns) + activity[:, t].T @ sources) * fading[t, None]
            lines = path[t, None] + sweep * (path[t + 1] - path[t])[:, None]
            lines = np.clip(lines, -(pad - 3 - abs(scene.bidi_px)), pad - 3 - abs(scene.bidi_px))
            lines[:, 1::2, 1] += scene.bidi_px
            noise = [draw((len(t), height, width), np.float32) for draw in (rng.random, rng.standard_normal)]
            block = scan(
                np.ascontiguousarray(tissue).reshape(-1, *shape),
                lines,
                light,
                pad,
                scene.gain,
                scene.offset,
                *noise,
            )
            for frame in np.clip(np.rint(block), limits.min, limits.max).astype(scene.dtype):
                tiff.write(frame, contiguous=True, metadata=None)

    with open(folder / "trials.csv", "w", newline="") as file:
        csv.writer(file).writerows(
            [("onset_s", "duration_s", "stimulus", "frequency_hz")]
            + [(o, TONE_S, f"tone_{f:.0f}", round(f)) for o, f in zip(onsets, tones, strict=False)]
        )
    outlines = [index[inside] for index, _, inside in somata]
    flat = np.concatenate(outlines) if outlines else np.zeros(0, int)
    at_cells = np.ravel_multi_index(tuple(centres.astype(int).T), shape)
    np.savez_compressed(
        folder / "truth.npz",
        fs=scene.fs,
        um_per_px=px,
        tau_s=scene.tau_s,
        shape=scene.shape,
        offset=scene.offset,
        shifts=path[:-1],
        centres=centres - pad,
        spikes=spikes,
        dff=dff,
        neuropil=patterns[:, at_cells].T @ swell,
        roi_index=np.repeat(np.arange(len(outlines)), [len(o) for o in outlines]),
        roi_y=flat // shape[1] - pad,
        roi_x=flat % shape[1] - pad,
        response_kind=kind,
        best_frequency_hz=TONES_HZ[0] * 2**best_octave,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", choices=SCENES)
    parser.add_argument("folder")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--frames", type=int)
    args = parser.parse_args()
    chosen = SCENES[args.name]
    write_scene(replace(chosen, frames=args.frames or chosen.frames), args.folder, args.seed)
