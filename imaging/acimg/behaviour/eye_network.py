"""The small U-Net that marks the pupil and the opening between the lids. training/ fits its weights.

It sees a square around the eye, resized to ``SIDE`` pixels, and answers for each square of 2 x 2 pixels.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources

import numpy as np
from scipy import ndimage

from acimg.base.convolution import layer_output
from acimg.base.numerics import Array

SIDE = 96  # px
STEP = 2  # px between the points at which it answers
CHANNELS = (16, 32, 48, 64)  # at each level, which has half the side of the one before
INPUTS = 3
SEEN, WHOLE, OPENING = range(3)  # the pupil between the lids, the pupil with its hidden part, and the eye

_SHARES = np.linspace(0, 1, 33, dtype=np.float32)


def network_input(image: Array) -> Array:
    """Return an image's logarithm, its ranks and its local contrast, as (y, x, 3).

    None of them depends on the camera's gain or black level. The last two bring out a pupil that is only a
    few grey levels darker than the iris.
    """
    levels = np.sort(image, axis=None)[(_SHARES * (image.size - 1)).astype(int)]
    span = max(levels[-3] - levels[0], 0.05 * (levels[-1] - levels[0]), 1e-20)
    light = np.log((image - levels[0]) / span + 0.1, dtype=np.float32)
    contrast = light - ndimage.uniform_filter(light, 9)
    spread = ndimage.uniform_filter(np.minimum(np.abs(contrast), 0.2), 9)
    ranks = np.interp(image, levels, 4 * _SHARES - 2)
    local = np.arcsinh(contrast / (spread + 0.01))
    return np.stack([1.5 * (light - light.mean()), ranks, local], axis=-1, dtype=np.float32)


@cache
def shipped_weights() -> Mapping[str, Array]:
    """Return each layer's kernel, as (rows, columns, inputs, outputs), and its bias."""
    with resources.files(__package__).joinpath("eyes.npz").open("rb") as file, np.load(file) as arrays:
        return {name: array.astype(np.float32) for name, array in arrays.items() if array.dtype.kind == "f"}


def run_network(pixels: Array, weights: Mapping[str, Array]) -> Array:
    """Return the chances of ``SEEN``, ``WHOLE`` and ``OPENING`` as (3, y, x), from ``network_input``."""

    def layer(name: str, values: Array, *, rectified: bool = False) -> Array:
        return layer_output(values, weights[name], weights[f"{name}_bias"], rectified=rectified)

    def improved(name: str, values: Array) -> Array:
        return np.asarray(values + layer(name, values, rectified=True))

    side = len(pixels) // STEP
    values, levels = (
        pixels.reshape(side, STEP, side, STEP, -1).transpose(0, 2, 4, 1, 3).reshape(side, side, -1),
        [],
    )
    for level in range(len(CHANNELS)):
        if level:
            values = (values[::2, ::2] + values[::2, 1::2] + values[1::2, ::2] + values[1::2, 1::2]) / 4
        values = layer(f"into{level}", values, rectified=True)
        levels.append(values := improved(f"down{level}", values))
    values = improved("bottom2", improved("bottom1", values))
    for level in reversed(range(len(CHANNELS) - 1)):
        coarse = layer(f"back{level}", values).repeat(2, axis=0).repeat(2, axis=1)
        values = improved(f"up{level}", levels[level] + coarse)
    return np.moveaxis(0.5 + 0.5 * np.tanh(layer("answer", values) / 2), -1, 0)
