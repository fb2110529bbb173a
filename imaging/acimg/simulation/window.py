"""A cranial window under a widefield camera: its vessels, its maps, and movies of them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.geometry import moved, similarity
from acimg.base.numerics import Array

WIDTH = 3072.0  # µm
VESSEL_SIZE, MOVIE_SIZE, FINE_SIZE = 8.0, 48.0, 4.0  # µm per pixel
TONES_HZ = 4000, 8000, 16000, 32000
LOW_SPOTS = {"A1": (-250.0, 650.0), "A2": (650.0, -150.0), "AAF": (-150.0, -750.0)}  # nose left, midline up
HIGH_SPOT = -150.0, -60.0  # where the three gradients meet
_STRENGTHS = 1.0, 0.7, 0.85
_BAND = 230.0  # µm; an area's half width
_NOISE = 4e-4  # per pixel and frame
AZIMUTH_RANGE, ELEVATION_RANGE = (0.0, 120.0), (-40.0, 60.0)


@dataclass(frozen=True)
class Window:
    fine: Array  # the light that the vessels let through, at FINE_SIZE
    to_anatomy: Array  # from the camera's µm to coordinates that all animals share

    def places(self, size: float) -> Array:
        """The anatomical (y, x) of each pixel of a camera image."""
        pixels = np.moveaxis(np.indices((round(WIDTH / size),) * 2), 0, -1)
        return moved(self.to_anatomy, (pixels + 0.5) * size - VESSEL_SIZE / 2)

    def image(self, size: float) -> Array:
        side, step = round(WIDTH / size), round(size / FINE_SIZE)
        lamp = 1 - 0.5 * ((np.indices((side, side)) / side - 0.5) ** 2).sum(axis=0)
        return np.asarray(self.fine.reshape(side, step, side, step).mean(axis=(1, 3)) * lamp)

    def view(self, matrix: Array, shape: tuple[int, int]) -> Array:
        """Return an image of the vessels. ``matrix`` transforms its pixels to the camera's µm."""
        to_fine = similarity(scale=1 / FINE_SIZE, shift=(VESSEL_SIZE / FINE_SIZE - 1) / 2)
        return np.asarray(
            ndimage.affine_transform(self.fine, to_fine @ matrix, output_shape=shape, order=1, mode="nearest")
        )


def grow_window(rng: np.random.Generator) -> Window:
    side, shade = round(WIDTH / FINE_SIZE), 0.0
    for vessels, length, width in ((7, 900, 5.0), (50, 300, 2.2), (260, 110, 1.2)):
        headings = rng.uniform(0, 2 * np.pi, (vessels, 1)) + np.cumsum(
            rng.normal(0, 0.06, (vessels, length)), axis=1
        )
        paths = rng.uniform(0, side, (2, vessels, 1)) + np.cumsum(
            [np.sin(headings), np.cos(headings)], axis=2
        )
        drawn = np.histogramdd(paths.reshape(2, -1).T, side, [(0, side)] * 2)[0]
        shade = shade + ndimage.gaussian_filter(drawn, width) * width * (0.5 + 0.25 * width)
    turn = similarity(rng.uniform(-20, 20), 1, rng.uniform(-150, 150, 2))
    return Window(np.exp(-np.asarray(shade)), turn @ similarity(shift=-WIDTH / 2))


def tonotopy(places: Array) -> tuple[Array, Array]:
    """The octaves above the lowest tone and the strength of the response, at anatomical places."""
    octaves, strengths = [], []
    for low, strength in zip(LOW_SPOTS.values(), _STRENGTHS, strict=True):
        way = np.subtract(HIGH_SPOT, low)
        share = np.clip((places - low) @ way / (way @ way), 0, 1)
        octaves.append(share * np.log2(TONES_HZ[-1] / TONES_HZ[0]))
        strengths.append(
            strength * np.exp(-0.5 * ((places - low - share[..., None] * way) ** 2).sum(axis=-1) / _BAND**2)
        )
    weights = np.array(strengths) ** 4 + 1e-300
    return (weights * octaves).sum(axis=0) / weights.sum(axis=0), np.max(strengths, axis=0)


def tone_movie(
    window: Window, rng: np.random.Generator, repeats: int = 8, fs: float = 2.0
) -> tuple[Array, Array, Array]:
    """Return an intrinsic-imaging movie of all trials, their onsets in s and their frequencies in Hz."""
    frequencies = rng.permuted(np.tile(TONES_HZ, (repeats, 1)), axis=1).ravel()
    onsets, (octave, strength) = 4.0 + 9 * np.arange(len(frequencies)), tonotopy(window.places(MOVIE_SIZE))
    since = np.maximum(np.arange((onsets[-1] + 6) * fs)[:, None] / fs - onsets, 0) / 0.8
    tuning = np.exp(-0.5 * ((np.log2(frequencies / TONES_HZ[0])[:, None, None] - octave) / 0.7) ** 2)
    return (
        _filmed(window, -1.5e-3 * np.tensordot(since**2 * np.exp(2 - since) / 4, strength * tuning, 1), rng),
        onsets,
        frequencies,
    )


def retinotopy(places: Array) -> tuple[Array, Array, Array]:
    """Azimuth, elevation and the strength of the response. The map is mirrored at each border of V1."""
    y, x = np.moveaxis(places, -1, 0)
    y, x = (
        np.where(np.abs(v) < half, v, np.sign(v) * (half - 1.6 * (np.abs(v) - half)))
        for v, half in ((y, 700), (x + y * y / 4000, 600))
    )
    return 60 + x / 14, 10 + y / 20, 1 / (1 + (np.linalg.norm(places, axis=-1) / 1150) ** 12)


def bar_movie(
    window: Window,
    share: Array,
    rng: np.random.Generator,
    *,
    period: float = 10.0,
    cycles: int = 10,
    fs: float = 2.0,
) -> Array:
    """Return an intrinsic-imaging movie of a drifting bar, as (frames, y, x).

    The bar reaches each pixel at its ``share`` of the sweep, and the pixel darkens 1.5 to 3.5 s later.
    """
    places = window.places(MOVIE_SIZE)
    delay, times = (
        2.5 + np.sin(places @ (1 / 900, 1 / 600)),
        np.arange(cycles * period * fs)[:, None, None] / fs,
    )
    pulse = np.exp(3 * (np.cos(2 * np.pi * ((times - delay) / period - share)) - 1))
    return _filmed(window, -1.5e-3 * retinotopy(places)[2] * pulse, rng)


def _filmed(window: Window, change: Array, rng: np.random.Generator) -> Array:
    lamp = 1e-3 * np.linspace(0, 1, len(change)) + ndimage.gaussian_filter1d(
        rng.normal(0, 1e-4, len(change)), 3
    )
    light = 1 + change + lamp[:, None, None] + rng.normal(0, _NOISE, change.shape)
    return np.asarray(np.rint(40_000 * window.image(MOVIE_SIZE) * light), np.uint16)
