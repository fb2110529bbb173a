"""The small U-Net over time that gives the expected spikes in each frame. training/ fits its weights.

It works on the recording's own frames. The frame rate, the indicator and the summary of the whole trace set a
gain and an offset for each of its channels, which is how one network serves all recordings.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.spikes.summary import Summary

CHANNELS = (16, 24, 32, 32, 32)  # at each level, which has half the frames of the one before
MULTIPLE = 2 ** (len(CHANNELS) - 1)  # of which the number of frames must be
REACH = 96  # frames beyond which nothing changes an answer
INPUTS = 4


@dataclass(frozen=True)
class Network:
    """The fitted network."""

    weights: Mapping[str, Array]  # each layer's matrix as (outputs, taps x inputs), and its "_bias"
    indicators: tuple[str, ...]  # that it was fitted on, and can be told of
    fitted_on: str  # the data, in words


@cache
def shipped_network() -> Network:
    """Return the network that comes with acimg."""
    with resources.files(__package__).joinpath("spikes.npz").open("rb") as file, np.load(file) as arrays:
        return network_from(arrays)


def network_from(arrays: Mapping[str, Array]) -> Network:
    """Return the network in the arrays that the training script saves."""
    weights = {name: values.astype(np.float32) for name, values in arrays.items() if values.dtype.kind == "f"}
    return Network(weights, tuple(arrays["indicators"].tolist()), str(arrays["fitted_on"]))


def frame_inputs(dff: Array, known: Array, summary: Summary) -> Array:
    """Return what the network sees of each frame of traces (traces, frames), as (traces, INPUTS, frames).

    These are the trace in units of its spread, the trace and its steps in units of its noise with large
    values compressed, and whether the frame is known. All are zero in an unknown frame.
    """
    inputs = np.zeros((len(dff), INPUTS, dff.shape[1]), np.float32)
    above = (dff - summary.rest[:, None]).astype(np.float32)
    scaled = above / (2 * summary.noise[:, None])
    inputs[:, 0], inputs[:, 1], inputs[:, 3] = above / summary.spread[:, None], np.arcsinh(scaled), 1
    inputs[:, 2, 1:] = np.arcsinh(np.diff(scaled, axis=1)) * known[:, :-1]
    inputs *= known[:, None]
    return inputs


def trace_context(summary: Summary, indicator: str | None, indicators: tuple[str, ...]) -> Array:
    """Return the summary's features, followed by a mark for the indicator if it is one of ``indicators``."""
    marks = np.array([2 * (name == indicator) for name in indicators], np.float32)
    return np.hstack([summary.features, np.tile(marks, (len(summary.features), 1))])


def run_network(inputs: Array, context: Array, weights: Mapping[str, Array]) -> Array:
    """Return the expected spikes as (traces, frames), from ``frame_inputs`` and ``trace_context``."""

    def layer(name: str, values: Array) -> Array:
        found = _convolved(values, weights[name])
        found += weights[f"{name}_bias"][:, None]
        return found

    def adjusted(name: str, values: Array) -> Array:
        """Apply a layer with the gains and offsets that the context sets, and keep what is positive."""
        gains, offsets = np.split(layer(f"{name}_adjustment", state), 2, axis=1)
        found = _convolved(values, weights[name] * (1 + gains))
        found += offsets
        return np.asarray(np.maximum(found, 0, out=found))

    state = np.maximum(layer("context2", np.maximum(layer("context1", context[..., None]), 0)), 0)
    values, levels = inputs, []
    for level in range(len(CHANNELS)):
        if level:
            values = np.concatenate([values[..., 0::2], values[..., 1::2]], axis=1)
        values = layer(f"into{level}", values)
        values += adjusted(f"down{level}", values)
        levels.append(values)
    for level in reversed(range(len(CHANNELS) - 1)):
        even, odd = np.split(layer(f"back{level}", values), 2, axis=1)
        values = levels[level]
        values[..., 0::2] += even
        values[..., 1::2] += odd
        values += adjusted(f"up{level}", values)
    drive = layer("answer", adjusted("last", values))[:, 0]
    softplus = np.maximum(drive, 0) + np.log1p(np.exp(-np.minimum(np.abs(drive), 30)))
    return np.asarray(softplus * np.exp(layer("gain", state)[:, 0]))


def _convolved(values: Array, matrix: Array) -> Array:
    """Return the convolution of (traces, inputs, frames) along time, taking zeros beyond the ends.

    ``matrix`` is (outputs, taps x inputs), or one such matrix for each trace.
    """
    traces, inputs, frames = values.shape
    if (taps := matrix.shape[-1] // inputs) == 1:
        return np.asarray(matrix @ values)
    shifted = np.empty((traces, taps, inputs, frames), np.float32)
    for tap, shift in enumerate(range(-(taps // 2), taps // 2 + 1)):
        first, stop = max(-shift, 0), frames - max(shift, 0)
        shifted[:, tap, :, :first] = shifted[:, tap, :, stop:] = 0
        shifted[:, tap, :, first:stop] = values[..., first + shift : stop + shift]
    return np.asarray(matrix @ shifted.reshape(traces, -1, frames))
