"""Images with outlined somata, as the training sees real and simulated ones alike."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array
from acimg.stages.segmentation.network import network_input

TURN = np.arange(24) * np.pi / 12  # the angles of an outline's corners, from x towards y
RAYS = np.c_[np.sin(TURN), np.cos(TURN)]


@dataclass(frozen=True)
class Labels:
    """What a kind of label leaves out, and so how it is trusted."""

    missed: float  # the confidence from which a find without a label may be a soma all the same
    weight: float  # of a labelled soma, which makes up for those that are not labelled
    reach: float  # soma diameters from a label, beyond which nobody may have looked


COMPLETE = Labels(missed=1.0, weight=1.0, reach=np.inf)
OF_NUCLEI = Labels(missed=0.75, weight=3.0, reach=2.5)  # from another channel, in which some cells are dark
OF_ACTIVE = Labels(missed=0.5, weight=1.0, reach=np.inf)  # most silent cells are left out
OF_VISIBLE = Labels(missed=0.8, weight=1.0, reach=np.inf)


@dataclass(frozen=True)
class Field:
    name: str
    images: list[Array]  # the mean, and any other view of the same cells
    diameter: float  # of a typical soma, in pixels
    centres: Array  # (somata, 2)
    radii: Array  # (somata, corners)
    plain: Array  # False for a soma that is too faint to count either way
    labels: Labels


def real_field(path: Path) -> Field:
    with np.load(path) as file:
        if file["use"] != "train":
            raise SystemExit(f"{path} is for checking, and must never be fitted to.")
        index, pixels = file["roi_index"], np.c_[file["roi_y"], file["roi_x"]]
        centres, radii = zip(*(_outline(pixels[index == roi]) for roi in np.unique(index)), strict=True)
        images = [file[name].astype(np.float32) for name in ("mean", "max")]
        diameter = 2 * float(np.sqrt(np.median(np.bincount(index)) / np.pi))
        labels = OF_ACTIVE if file["labels"] == "active" else OF_NUCLEI if "-00." in path.name else OF_VISIBLE
    plain, centres = np.ones(len(centres), bool), np.array(centres)
    centres += _offset(images[0], centres, diameter)
    return Field(path.stem, images, diameter, centres, np.array(radii), plain, labels)


def left_half(field: Field) -> Field:
    return replace(field, images=[image[:, : image.shape[1] // 2] for image in field.images])


def _offset(image: Array, centres: Array, diameter: float) -> Array:
    """Return the shift, of up to two pixels, that puts a lab's labels on their somata.

    Somata are most symmetric about their centres.
    """
    even, reach = network_input(image)[..., 1], round(0.7 * diameter)
    disc = np.argwhere(np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) <= reach) - reach

    def symmetry(offset: Array) -> float:
        patches = ndimage.map_coordinates(even, ((centres + offset)[:, None] + disc).T, order=1).T
        patches -= patches.mean(axis=1, keepdims=True)
        return float((patches * patches[:, ::-1]).sum() / (patches**2).sum())

    return max(np.mgrid[-2:2.1:0.5, -2:2.1:0.5].reshape(2, -1).T, key=symmetry)


def _outline(pixels: Array) -> tuple[Array, Array]:
    corner, centre, steps = pixels.min(axis=0) - 2, pixels.mean(axis=0), np.arange(0.125, 40, 0.25)
    mask = np.zeros(pixels.max(axis=0) - corner + 3)
    mask[tuple((pixels - corner).T)] = 1
    places = (centre - corner)[:, None, None] + RAYS.T[..., None] * steps
    inside = ndimage.map_coordinates(ndimage.binary_fill_holes(mask) * 1.0, places, order=1)
    return centre, np.maximum(0.25 * inside.sum(axis=1), 1)
