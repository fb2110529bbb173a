"""The small U-Net that marks somata in an image. training/ fits its weights.

It sees an image in which a soma is about ``DIAMETER`` pixels wide. For each square of 2 x 2 pixels it
gives the log odds that a soma's centre is near, the way to that centre, and the outline around it.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources

import numpy as np

from acimg.base.convolution import layer_output
from acimg.base.numerics import Array, block_mean
from acimg.base.smoothing import box_mean

DIAMETER = 10.5  # px
STEP = 2  # px between the points at which it answers
MULTIPLE = 8  # of which an image's sides must be
REACH = 48  # px beyond which nothing changes an answer
ANGLES = np.arange(12) * np.pi / 6  # of an outline's radii, from x towards y


def network_input(image: Array) -> Array:
    """Return the image's relative contrast, and that contrast over its local spread, as (y, x, 2).

    The image is above its dark level. The first tells a black hole from a dim nucleus. The second holds up
    where the dark level is wrong.
    """
    usual, high = np.percentile(image[::2, ::2], [50, 99.9])
    floor = max(0.15 * usual, 0.004 * high, 1e-30)
    light = np.log(np.maximum(image / floor, -0.5) + 1, dtype=np.float32)
    contrast = light - _surround(light)
    spread = _surround(np.abs(contrast))
    even = contrast / (spread + 0.2 * np.float32(spread.mean()) + np.float32(1e-3))
    return np.stack([np.arcsinh(4 * contrast), np.arcsinh(even)], axis=-1)


def _surround(image: Array) -> Array:
    side = 2 * round(1.2 * DIAMETER) + 1
    return box_mean(image, side, 2)


@cache
def shipped_weights() -> Mapping[str, Array]:
    """Each layer's kernel, as (rows, columns, inputs, outputs), and its bias."""
    with resources.files(__package__).joinpath("somata.npz").open("rb") as file, np.load(file) as arrays:
        return {name: array.astype(np.float32) for name, array in arrays.items()}


def run_network(pixels: Array, weights: Mapping[str, Array]) -> Array:
    """Return the network's answer, as (y, x, 15) at half the size of ``pixels``.

    It holds the log odds of a soma, the way (y, x) to its centre in pixels, and its radii. The radii are the
    logarithms of their length over half of ``DIAMETER``.
    """

    def layer(name: str, values: Array, *, rectified: bool = False) -> Array:
        return layer_output(values, weights[name], weights[f"{name}_bias"], rectified=rectified)

    def through(values: Array, *names: str) -> Array:
        for name in names:
            values = layer(name, values, rectified=True)
        return values

    height, width = (n // STEP for n in pixels.shape[:2])
    squares = pixels.reshape(height, STEP, width, STEP, -1).transpose(0, 2, 4, 1, 3)
    fine = through(squares.reshape(height, width, -1), "fine1", "fine2")
    middle = through(_halved(fine), "middle1", "middle2")
    coarse = through(_halved(middle), "coarse1", "coarse2")
    middle = through(middle + _doubled(layer("to_middle", coarse)), "middle3")
    return layer("answer", through(fine + _doubled(layer("to_fine", middle)), "fine3"))


def _halved(values: Array) -> Array:
    return np.moveaxis(block_mean(np.moveaxis(values, -1, 0), 2), 0, -1)


def _doubled(values: Array) -> Array:
    return values.repeat(2, axis=0).repeat(2, axis=1)
