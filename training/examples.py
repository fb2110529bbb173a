"""Pieces of fields as other microscopes would show them, with the answers that the network should give."""

from dataclasses import dataclass

import numpy as np
from fields import TURN, Field
from scipy import ndimage, spatial
from tissue import Dice

from acimg.base.numerics import Array
from acimg.stages.segmentation.network import ANGLES, DIAMETER, STEP, network_input

SIDE = 112  # px
_UNSEEN = 0.3  # the weight of places far from any label
_POINTS = np.indices((SIDE // STEP,) * 2) * STEP + (STEP - 1) / 2


@dataclass(frozen=True)
class Example:
    pixels: Array  # (2, y, x)
    answers: Array  # (15, y, x) at the network's points: nearness to a centre, the way to it, and the radii
    weights: Array  # (y, x): 0 beyond the field and on somata that are too faint
    missed: float  # as in Labels


def example(field: Field, dice: Dice) -> Example:
    """Return a randomly placed and distorted view of a field, with the answers that the network should give.

    A few are magnified far too much and hold no soma, since the search for the scale meets such views.
    """
    too_large = dice.chance(0.04)
    zoom = DIAMETER / field.diameter * (dice.ratio(2.8, 5) if too_large else dice.ratio(0.74, 1.35))
    forward, shape = zoom * _distortion(dice), np.array(field.images[0].shape)
    margin = np.minimum(0.35 * SIDE / zoom, shape / 2)
    backward = np.linalg.inv(forward)
    offset = dice.random.uniform(margin, shape - margin) - backward @ np.full(2, SIDE / 2)

    def viewed(image: Array) -> Array:
        return ndimage.affine_transform(image, backward, offset, (SIDE, SIDE), order=1, mode="nearest")

    image = viewed(field.images[0])
    if len(field.images) > 1 and dice.chance(0.25):
        other = ndimage.gaussian_filter(viewed(field.images[1]), 0.6)
        image = image + dice.ratio(0.2, 3) * other * (image.mean() / other.mean())
    sources = np.einsum("ij,jyx->yxi", backward, _POINTS) + offset
    weights = ((sources > -1) & (sources < shape)).all(axis=-1).astype(np.float32)
    centres = (field.centres - offset) @ forward.T
    shown = ((centres > -3) & (centres < SIDE + 2)).all(axis=1) & (not too_large)
    answers, nearest = _answers(centres[shown], _stretched(field.radii[shown], backward))
    faint = np.r_[~field.plain[shown], False][nearest] & (answers[0] > 0)
    weights[faint] = answers[0, faint] = 0
    if np.isfinite(reach := field.labels.reach * DIAMETER / STEP) and not too_large:
        far = ndimage.distance_transform_edt(answers[0] == 0) > reach
        weights[far] *= _UNSEEN
    weights *= 1 + (field.labels.weight - 1) * answers[0]
    image = _recorded(image, dice)
    if dice.chance(0.12):  # a margin without light, on any side
        axis, blank = dice.random.integers(2), dice.random.integers(1, 10)
        for array, width in ((image, STEP * blank), (answers[0], blank)):
            array.swapaxes(0, axis)[np.s_[:width] if blank % 2 else np.s_[-width:]] = 0
    pixels = np.moveaxis(network_input(image), -1, 0)
    return Example(pixels, answers, weights, 1.0 if too_large else field.labels.missed)


def _distortion(dice: Dice) -> Array:
    """Return a random matrix that turns, may mirror, and makes pixels not quite square."""
    angle, squeeze = dice.between(0, 2 * np.pi), dice.around(1, 0.22 if dice.chance(0.15) else 0.06)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return np.diag([squeeze, (1 if dice.chance(0.5) else -1) / squeeze]) @ turn


def _recorded(image: Array, dice: Dice) -> Array:
    """Return an image as another microscope might have recorded it.

    That may have other optics, fewer photons, coarser pixels, an unknown offset, or a digitiser that clips.
    """
    image = np.maximum(image / image.mean(), 0)
    if dice.chance(0.2):
        image = ndimage.gaussian_filter(image, dice.random.uniform(0.3, 1.2, 2))
    elif dice.chance(0.3):
        image = np.maximum(image + dice.between(0.3, 1.5) * (image - ndimage.gaussian_filter(image, 1.5)), 0)
    if dice.chance(0.2):  # less light from out of focus
        image = np.maximum(image - dice.between(0.2, 0.7) * ndimage.uniform_filter(image, 31), 0)
    noise = dice.random.standard_normal(image.shape, np.float32)
    if dice.chance(0.5):
        noise = ndimage.gaussian_filter(noise, dice.random.uniform(0.3, 0.9, 2))
    level = dice.ratio(0.04, 0.3) if dice.chance(0.2) else dice.ratio(0.003, 0.05)
    image = image + level * np.sqrt(image + dice.ratio(0.01, 1)) * noise / noise.std()
    if dice.chance(0.5):  # a dark level that is too high or too low
        image += (
            dice.between(-0.5, 0) * max(np.percentile(image, 1), 0)
            if dice.chance(0.5)
            else dice.ratio(0.03, 1)
        )
    if dice.chance(0.15):
        image = np.minimum(image, np.percentile(image, dice.between(96, 99.9)))
    return image


def _stretched(radii: Array, backward: Array) -> Array:
    """A field's radii at the network's angles, in the pixels that ``backward`` takes to the field's."""
    ways = backward @ np.array([np.sin(ANGLES), np.cos(ANGLES)])
    between = [np.interp(np.arctan2(*ways), TURN, corner, period=2 * np.pi) for corner in np.eye(len(TURN))]
    return radii @ np.array(between) / np.hypot(*ways)


def _answers(centres: Array, radii: Array) -> tuple[Array, Array]:
    """Return what the network should answer at each point, and the number of the nearest soma.

    Where no soma is near, that number is one beyond the last.
    """
    distance, nearest = spatial.KDTree(centres).query(np.moveaxis(_POINTS, 0, -1), distance_upper_bound=4.4)
    answers, close = np.zeros((3 + len(ANGLES), *distance.shape), np.float32), np.isfinite(distance)
    near_radii = radii[nearest[close]]
    answers[0, close] = np.clip(
        2 - distance[close] / np.clip(0.33 * near_radii.mean(axis=1), 1.45, 2.2), 0, 1
    )
    answers[1:3, close] = centres[nearest[close]].T - _POINTS[:, close]
    answers[3:, close] = np.log(2 * near_radii.T / DIAMETER)
    return answers, nearest
