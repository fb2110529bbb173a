"""The noise and the events of binned time courses."""

from typing import Any

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import AHEAD, LANES, filled, larger, load, load_until, prefetch, smaller, total

_EVENT_Z = 2.5


def noise_of(traces: Array) -> Array:
    """Return the standard deviation of each row's noise, as ``step_noise`` measures it."""
    _local_noise(traces, noise := np.empty(len(traces), np.float32))
    return noise


def event_energies(pooled: Array, most_noise: Array | float = np.inf, flashes: Array | float = 0.0) -> Array:
    """Return the event energy at each point of (y, x, bins).

    No point counts as less noisy than the median one, or as noisier than ``most_noise``. The noise of
    ``flashes`` is added to that. Both may be (y, x).
    """
    traces = pooled.reshape(-1, pooled.shape[2])
    noise = noise_of(traces)
    floor = np.median(noise[noise > 0]) if noise.any() else 1.0
    noise = np.minimum(np.maximum(noise, floor), np.ravel(most_noise)) + np.ravel(flashes)
    return energies_of(traces, noise).reshape(pooled.shape[:2])


def energies_of(traces: Array, noise: Array) -> Array:
    """Return the event energy of each row, given its noise."""
    _energies(traces, noise.astype(np.float32), energy := np.empty(len(traces), np.float32))
    return energy


@kernel
def step_noise(trace: Array) -> np.float32:
    """The noise's standard deviation, from steps between neighbours with the large ones clipped."""
    count, limit, mean = len(trace) - 1, filled(np.inf), np.float32(0)
    whole = count // LANES * LANES
    ending = load_until(trace, whole + 1, count + 1) - load_until(trace, whole, count)
    for _ in range(3):
        steps = _clipped(ending, limit)
        for t in range(0, whole, LANES):
            prefetch(trace, t + AHEAD)
            steps += _clipped(load(trace, t + 1) - load(trace, t), limit)
        mean = total(steps) / np.float32(count)
        limit = filled(np.float32(2.2) * mean)
    return mean * np.float32(0.931)


@kernel
def _clipped(steps: Any, limit: Any) -> Any:
    return smaller(larger(steps, filled(0.0) - steps), limit)


@kernel
def event_energy(trace: Array, noise: np.float32) -> np.float32:
    """Squared excess of the trace over its noise, in single bins or in runs of three."""
    count, one, three = len(trace) - 2, filled(1 / noise), filled(1 / np.sqrt(3.0) / noise)
    whole = max(count, 0) // LANES * LANES
    middle = load_until(trace, whole + 1, count + 1)
    run = load_until(trace, whole, count) + middle + load_until(trace, whole + 2, count + 2)
    brief, lasting = _excess(middle * one), _excess(run * three)
    for t in range(0, whole, LANES):
        prefetch(trace, t + AHEAD)
        middle = load(trace, t + 1)
        brief += _excess(middle * one)
        lasting += _excess((load(trace, t) + middle + load(trace, t + 2)) * three)
    return np.float32(max(total(brief), 0.6 * total(lasting)))


@kernel
def _excess(heights: Any) -> Any:
    above = larger(heights - filled(_EVENT_Z), filled(0.0))
    return above * above


@kernel
def _local_noise(traces: Array, noise: Array) -> None:
    for i in range(len(traces)):
        noise[i] = step_noise(traces[i])


@kernel
def _energies(traces: Array, noise: Array, energy: Array) -> None:
    for i in range(len(traces)):
        energy[i] = event_energy(traces[i], noise[i])
