"""The recordings with electrode spikes, as population imaging would have recorded them."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "training"))
from spike_sets import Recording, read_sets

__all__ = ["POPULATION", "RANDOM", "Recording", "at_condition", "read_sets", "with_noise"]

# The frame rate in Hz, and the noise in dF/F per root Hz: 2% is good population imaging, and 5% is poor.
POPULATION = [(30.0, 0.02), (30.0, 0.05), (7.5, 0.02), (7.5, 0.05)]
RANDOM = np.random.default_rng(0)


def at_condition(recording: Recording, fs: float | None, noise: float) -> tuple[np.ndarray, float] | None:
    """Return a recording's dF/F, binned and with added noise, and its frame rate. None if it is too slow."""
    factor = max(round(recording.fs / fs), 1) if fs else 1
    frames, rate = len(recording.dff) // factor, recording.fs / factor
    if rate < 0.65 * (fs or 0) or frames < 5 * rate:
        return None
    dff = recording.dff[: frames * factor].astype(float).reshape(frames, factor).mean(1)
    return with_noise(dff, rate, noise), rate


def with_noise(dff: np.ndarray, fs: float, noise: float) -> np.ndarray:
    lacking = noise**2 * fs - np.median(np.abs(np.diff(dff))) ** 2
    return dff + RANDOM.normal(0, np.sqrt(max(lacking, 0)) / 0.954, len(dff))
