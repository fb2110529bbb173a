"""The anatomy of a simulated field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.simulation.scene import Scene

_NEUROPIL_IN_SOMA = 0.7  # out-of-focus light


@dataclass(frozen=True)
class Tissue:
    """The anatomy of one field, as images that reach ``margin`` pixels beyond the frame.

    Brightness is relative to the neuropil's.
    """

    margin: int
    centres: Array  # (cells, 2), in the frame's coordinates
    outlines: Array  # (cells, y, x)
    sources: Array  # (cells + dendrites, y, x)
    neuropil: Array
    patches: Array  # (n, y, x): where each of the neuropil's time courses acts


def grow_tissue(scene: Scene, margin: int, rng: np.random.Generator) -> Tissue:
    shape = scene.height + 2 * margin, scene.width + 2 * margin
    grid = np.moveaxis(np.indices(shape), 0, -1) - margin
    diameter = scene.soma_diameter / scene.pixel_size
    centres = _scatter(scene, diameter, rng)
    blur = max(0.7 / scene.pixel_size, 0.45)
    outlines, sources = np.zeros((len(centres), *shape), bool), []
    for i, centre in enumerate(centres):
        offset = (grid - centre) @ _random_rotation(rng) * np.exp(rng.normal(0, 0.07, 2))
        distance = np.linalg.norm(offset, axis=-1) / (diameter / 2)
        outlines[i] = distance <= 1
        cytoplasm = np.where(distance < 0.55, rng.uniform(0.25, 0.8), 1) * outlines[i]
        sources.append(rng.uniform(0.8, 1.8) * ndimage.gaussian_filter(cytoplasm, blur))
    for _ in range(scene.dendrites):
        along, across = np.moveaxis(
            (grid - rng.uniform(0, (scene.height, scene.width))) @ _random_rotation(rng), -1, 0
        )
        bent = across + diameter / 4 * np.sin(along / diameter)
        sources.append(0.6 * np.exp(-0.5 * (bent / (1.2 * blur)) ** 2) * (np.abs(along) < 2 * diameter))

    def grain(sigma_um: float) -> Array:
        noise = ndimage.gaussian_filter(rng.normal(size=shape), sigma_um / scene.pixel_size, mode="wrap")
        return np.asarray((noise - noise.mean()) / noise.std())

    displaced = ndimage.gaussian_filter(outlines.any(axis=0).astype(float), blur)
    neuropil = np.exp(0.14 * grain(1.3) + 0.08 * grain(12)) * (1 - (1 - _NEUROPIL_IN_SOMA) * displaced)
    patches = np.array([np.full(shape, 0.9), 0.25 * grain(40), 0.25 * grain(40)])
    return Tissue(
        margin, centres, outlines, np.array(sources, np.float32).reshape(-1, *shape), neuropil, patches
    )


def _random_rotation(rng: np.random.Generator) -> Array:
    angle = rng.uniform(0, np.pi)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _scatter(scene: Scene, diameter: float, rng: np.random.Generator) -> Array:
    """Centres that keep their distance from each other and from the edge."""
    inset = 0.6 * diameter + scene.motion / scene.pixel_size
    centres = np.zeros((0, 2))
    for point in rng.uniform(inset, (scene.height - inset, scene.width - inset), (200 * scene.cells, 2)):
        if len(centres) < scene.cells and np.all(
            np.linalg.norm(centres - point, axis=1) >= scene.spacing * diameter
        ):
            centres = np.r_[centres, [point]]
    if len(centres) < scene.cells:
        raise SettingsError(
            f"{scene.cells} cells do not fit in {scene.height} x {scene.width} pixels. Ask for fewer."
        )
    return centres
