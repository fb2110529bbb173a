"""Simulated mean images of many kinds of tissue, with all that may be mistaken for a soma.

This shares nothing with the simulators that test and score acimg. Lengths are in soma diameters.
"""

from dataclasses import dataclass

import numpy as np
from fields import COMPLETE, RAYS, TURN, Field
from scipy import fft, ndimage

from acimg.base.numerics import Array

SIDE, DIAMETER = 208, 13.0  # px
_WAVES = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
_KINDS = {"cortex": 0.53, "packed": 0.12, "projection": 0.16, "nuclei": 0.09, "empty": 0.1}


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def ratio(self, low: float, high: float) -> float:
        """Return a random number that is spread evenly on a logarithmic scale."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def around(self, middle: float, spread: float) -> float:
        return float(middle * self.random.lognormal(0, spread))

    def chance(self, share: float) -> bool:
        return self.between(0, 1) < share

    def grain(self, size: float, stretch: float = 1.0) -> Array:
        """Smooth noise of unit variance."""
        angle, (y, x) = self.between(0, np.pi), _WAVES
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        gain = np.exp(-2 * (np.pi * size * DIAMETER) ** 2 * ((stretch * along) ** 2 + across**2))
        gain[0, 0] = 0
        noise = fft.irfft2(fft.rfft2(self.random.standard_normal((SIDE, SIDE), np.float32)) * gain)
        return np.asarray(noise / noise.std(), np.float32)

    def path(self, start: Array, heading: float, length: float, bend: float) -> Array:
        turns = heading + np.cumsum(self.random.normal(0, bend, max(int(2 * length * DIAMETER), 1)))
        return np.asarray(start + 0.5 * np.cumsum(np.c_[np.sin(turns), np.cos(turns)], axis=0))

    def place(self) -> Array:
        return self.random.uniform(0, SIDE, 2)


@dataclass(frozen=True)
class Style:
    """What the somata of one field have in common."""

    brightness: float  # of the cytoplasm, over the neuropil
    spread: float  # of its logarithm
    filled: float  # share of them without a dark nucleus
    nucleus: float  # its radius over the soma's
    depth: float  # share of the cytoplasm's light that the nucleus lacks
    displacing: float  # share of the neuropil that a soma takes the place of
    branching: float  # share of them with dendrites


def simulated_field(seed: int) -> Field:
    dice = Dice(seed)
    kind = str(dice.random.choice(list(_KINDS), p=list(_KINDS.values())))
    style, texture = _style(dice, kind), dice.ratio(0.03, 0.35)
    background = _neuropil(dice, texture)
    if kind != "nuclei" or dice.chance(0.3):
        background += _processes(dice, max(style.brightness, 1) * dice.ratio(0.1, 1.0), kind == "projection")
    lumen = _vessels(dice, few=kind == "packed")
    centres = _centres(dice, kind, lumen)
    own, body, radii, contrasts = _somata(dice, style, centres)
    image = background * (1 - style.displacing * body) + own
    if kind == "nuclei" and dice.chance(0.15):  # a dye in the blood
        image += style.brightness * lumen
    else:
        image *= 1 - dice.between(0.45, 0.95) * lumen
    image += dice.ratio(0.02, 0.6) * ndimage.gaussian_filter(image, DIAMETER)  # light from out of focus
    image = ndimage.gaussian_filter(image, dice.ratio(0.02, 0.11) * DIAMETER)
    image *= np.exp(dice.ratio(0.03, 0.6) * dice.grain(dice.between(1.5, 4)))
    plain = (contrasts > max(1.3 * texture, 0.1)) | (
        kind == "packed"
    )  # a nucleus without a rim may be a hole
    return Field(kind, [image.astype(np.float32)], DIAMETER, centres, radii, plain, COMPLETE)


def _style(dice: Dice, kind: str) -> Style:
    nucleus, depth, displacing = dice.between(0.45, 0.78), dice.between(0.3, 0.95), dice.between(0.1, 0.9)
    if kind == "packed":
        return Style(
            dice.ratio(0.8, 3), 0.3, 0.04, dice.between(0.62, 0.85), dice.between(0.5, 0.95), 0.8, 0.1
        )
    if kind == "projection":
        return Style(dice.ratio(2, 25), 0.6, dice.between(0.3, 1), nucleus, 0.7 * depth, 0.3, 0.6)
    if kind == "nuclei":
        return Style(dice.ratio(1, 40), dice.between(0.2, 0.7), 1, nucleus, depth, displacing, 0)
    brightness = displacing + dice.ratio(0.15, 2.5)
    return Style(brightness, dice.between(0.25, 0.7), dice.ratio(0.03, 0.8), nucleus, depth, displacing, 0.15)


def _neuropil(dice: Dice, texture: float) -> Array:
    grain = dice.grain(dice.between(0.04, 0.17), dice.ratio(1, 3) if dice.chance(0.3) else 1)
    grain += dice.ratio(0.05, 0.7) * dice.grain(dice.ratio(0.15, 0.6))
    return np.exp(texture * grain + dice.between(0, 0.2) * dice.grain(dice.between(0.8, 1.5)))


def _drawn(points: list[Array], values: list[Array], width: float) -> Array:
    """Return an image of Gaussian spots at these points, with ``values`` as their peaks."""
    if not points:
        return np.zeros((SIDE, SIDE))
    sigma, edges = max(width * DIAMETER, 0.55), [(-0.5, SIDE - 0.5)] * 2
    image = np.histogramdd(np.concatenate(points), SIDE, edges, weights=np.concatenate(values))[0]
    return np.asarray(ndimage.gaussian_filter(image, sigma) * 2 * np.pi * sigma**2)


def _lines(paths: list[Array], peaks: list[Array], width: float) -> Array:
    return _drawn(paths, peaks, width) / (2 * np.sqrt(2 * np.pi) * max(width * DIAMETER, 0.55))


def _processes(dice: Dice, brightness: float, many: bool) -> Array:
    """Return an image of dendrites and axons in the plane, of those that cross it, and of boutons."""
    image, heading, scatter = np.zeros((SIDE, SIDE)), dice.between(0, 7), dice.ratio(0.1, 10)
    for width, most in ((dice.between(0.03, 0.06), 150), (dice.between(0.06, 0.13), 25)):
        paths = [
            dice.path(
                dice.place(),
                heading + scatter * dice.between(-1, 1),
                dice.ratio(0.4, 12),
                dice.ratio(0.01, 0.1),
            )
            for _ in range(int(dice.ratio(0.1 * most if many else 0.5, most)))
        ]
        beads = [np.sin(np.arange(len(path)) / dice.between(1, 8)) * dice.between(0, 0.7) for path in paths]
        image += _lines(paths, [dice.around(0.7, 0.6) * (1 + beading) for beading in beads], width)
    for width, most in ((dice.between(0.04, 0.08), 900), (dice.between(0.08, 0.12), 300), (0.15, 40)):
        count = int(dice.ratio(0.1 * most if many else 0.5, most))
        places, peaks = dice.random.uniform(0, SIDE, (count, 2)), dice.random.lognormal(0, 0.7, count)
        image += _drawn([places], [peaks], width)
    return brightness * image


def _vessels(dice: Dice, *, few: bool) -> Array:
    """Return an image from 0 to 1 of what is dark: vessels, and cells without any indicator."""
    lumen, places = np.zeros((SIDE, SIDE)), np.indices((SIDE, SIDE))
    for _ in range(dice.random.poisson(0.5 if few else 2)):
        path = dice.path(dice.place(), dice.between(0, 7), dice.ratio(1, 20), 0.04)
        line = _lines([path], [np.ones(len(path))], dice.ratio(0.12, 0.6))
        lumen = np.maximum(lumen, np.clip(dice.between(1, 2) * line, 0, 1) ** 2)
    typical = dice.between(0.28, 0.5)
    for _ in range(dice.random.poisson(1 if few else dice.ratio(2, 50))):
        radius, squeeze = (
            DIAMETER * min(dice.around(typical, dice.between(0.1, 0.55)), 1.5),
            dice.around(1, 0.15),
        )
        y, x = places - dice.place()[:, None, None]
        edge = (radius - np.hypot(y * squeeze, x / squeeze)) / (dice.between(0.15, 1) * radius)
        lumen = np.maximum(lumen, dice.between(0.5, 1) * np.clip(edge + 0.5, 0, 1))
    return lumen


def _centres(dice: Dice, kind: str, lumen: Array) -> Array:
    room, spacing = (SIDE / DIAMETER) ** 2, dice.between(0.65, 1.0)
    wanted = 0 if kind == "empty" else room * dice.ratio(0.03, 0.55)
    free = ndimage.maximum_filter(lumen, int(0.6 * DIAMETER)) < 0.4
    if kind == "packed" or (kind == "nuclei" and dice.chance(0.3)):
        wanted, spacing = room, dice.between(0.85, 1.05)
        free &= dice.grain(4) > dice.between(-3, -0.3)  # a layer may end within the field
    centres = np.zeros((0, 2))
    for point in dice.random.uniform(0, SIDE, (int(20 * wanted), 2)):
        if len(centres) >= wanted:
            break
        if free[int(point[0]), int(point[1])] and (np.hypot(*(centres - point).T) > spacing * DIAMETER).all():
            centres = np.r_[centres, [point]]
    return centres


def _somata(dice: Dice, style: Style, centres: Array) -> tuple[Array, Array, Array, Array]:
    """Return the somata's light, how far they fill each pixel, their radii, and their contrast.

    The contrast is that of each soma with the neuropil.
    """
    light, body, radii, contrasts = np.zeros((SIDE, SIDE)), np.zeros((SIDE, SIDE)), [], []
    mottle = np.exp(dice.between(0.03, 0.25) * dice.grain(dice.between(0.07, 0.2)))
    sizes, lumps, stems, peaks = dice.between(0.06, 0.22), dice.between(0.05, 0.17), [], []
    for centre in centres:
        waves = (
            dice.random.normal(0, lumps / (k - 1)) * np.cos(k * TURN + dice.between(0, 7)) for k in (2, 3, 4)
        )
        radii.append(DIAMETER / 2 * dice.around(1, sizes) * np.exp(sum(waves)))
        box = tuple(
            slice(max(int(c - 1.4 * DIAMETER), 0), min(int(c + 1.4 * DIAMETER), SIDE)) for c in centre
        )
        y, x = np.mgrid[box] - centre[:, None, None]
        edge, soft = np.interp(np.arctan2(y, x), TURN, radii[-1], period=2 * np.pi), dice.ratio(1, 3.5)
        inside = np.clip((edge - np.hypot(y, x)) / soft + 0.5, 0, 1)
        dy, dx = dice.random.normal(0, 0.045 * DIAMETER, 2)
        core = np.clip(
            (dice.around(style.nucleus, 0.08) * edge - np.hypot(y - dy, x - dx)) / soft + 0.5, 0, 1
        )
        depth = (
            dice.between(-0.5, 0.15) if dice.chance(style.filled) else min(dice.around(style.depth, 0.2), 1)
        )
        level = max(dice.around(style.brightness, style.spread), style.displacing)
        level *= dice.ratio(2, 6) if dice.chance(0.04) else 1
        soma_light = level * inside * (1 - depth * core) * mottle[box]
        light[box] = light[box] * (1 - 0.5 * inside) + soma_light
        body[box] = np.maximum(body[box], inside)
        contrasts.append(level - style.displacing)
        for corner in dice.random.integers(
            len(TURN), size=dice.random.poisson(1.5) * dice.chance(style.branching)
        ):
            start = centre + 0.9 * radii[-1][corner] * RAYS[corner]
            stems.append(dice.path(start, TURN[corner], dice.ratio(0.3, 5), 0.04))
            peaks.append(level * dice.between(0.3, 1) * np.linspace(1, 0.2, len(stems[-1])))
    light += _lines(stems, peaks, dice.between(0.05, 0.11))
    return light, body, np.array(radii).reshape(-1, len(TURN)), np.array(contrasts)
