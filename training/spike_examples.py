"""Examples for the spike network: real or simulated traces, as another microscope might record them."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal
from spike_sets import Recording

from acimg.stages.spikes.inference import FASTEST
from acimg.stages.spikes.network import frame_inputs, trace_context
from acimg.stages.spikes.summary import summarise

FRAMES = 768  # of an example. Its summary comes from the whole recording.
SIMULATED, SILENT, PURE_NOISE = 0.15, 0.04, 0.04  # shares of the examples
KEPT = 500  # noisy copies of recordings, from which the examples are cut
UNNAMED = 0.35  # the share of the real examples whose indicator is withheld
GAIN, STRETCH = 0.2, 0.1  # standard deviations of the logarithms of a gain on dF/F, and of one on time

Random = np.random.Generator


@dataclass(frozen=True)
class Example:
    """A stretch of one trace as the network sees it, with the right answer."""

    inputs: np.ndarray  # (INPUTS, FRAMES)
    context: np.ndarray
    spikes: np.ndarray  # in each frame
    counted: np.ndarray  # False beyond the end of a short recording
    fs: float
    rate: float  # spikes per second in the whole recording
    pure_noise: bool  # white noise and nothing else, for which the answer must be next to no spikes


@dataclass(frozen=True)
class Trace:
    dff: np.ndarray
    spikes: np.ndarray
    fs: float
    indicator: str | None = None


class Examples:
    """An endless, seeded supply of examples."""

    def __init__(self, recordings: list[Recording], seed: int) -> None:
        self.recordings, self.random = recordings, np.random.default_rng(seed)
        self.indicators = tuple(sorted({one.indicator for one in recordings}))
        # The neurons of a set count alike, and a set counts by the root of its number of neurons.
        per_neuron = Counter((one.set_name, one.neuron) for one in recordings)
        per_set = Counter(name for name, _ in per_neuron)
        weights = [
            1 / per_neuron[one.set_name, one.neuron] / per_set[one.set_name] ** 0.5 for one in recordings
        ]
        self.shares = np.cumsum(weights) / np.sum(weights)
        self.recent = deque((self._draw() for _ in range(KEPT)), KEPT)

    def batch(self, size: int) -> list[Example]:
        """Return examples of ``FRAMES`` frames. Each noisy copy of a recording gives a few, for speed."""
        self.recent.extend(self._draw() for _ in range(size // 3))
        return [self._cut(self.recent[index]) for index in self.random.integers(KEPT, size=size)]

    def _draw(self) -> Example:
        random = self.random
        kind, fs = random.random(), _frame_rate(random)
        if kind < PURE_NOISE + SILENT:
            frames = round(fs * _log_uniform(random, 8, 400))
            named = random.choice(self.indicators) if random.random() > UNNAMED else None
            trace = Trace(np.zeros(frames), np.zeros(frames), fs, named)
        elif kind < PURE_NOISE + SILENT + SIMULATED:
            trace = _simulated(fs, random)
        else:
            trace = _rescanned(self.recordings[np.searchsorted(self.shares, random.random())], fs, random)
        return self._whole(trace, kind < PURE_NOISE)

    def _whole(self, trace: Trace, pure_noise: bool) -> Example:
        dff = _with_noise(trace, self.random, white=pure_noise)
        known = _known_frames(len(dff), self.random)[None]
        summary = summarise(dff[None], known, np.zeros(1, int), trace.fs)
        inputs = frame_inputs(dff[None], known, summary)[0]
        context = trace_context(summary, trace.indicator, self.indicators)[0]
        rate = trace.spikes.mean() * trace.fs
        return Example(inputs, context, trace.spikes, np.ones(len(dff), bool), trace.fs, rate, pure_noise)

    def _cut(self, whole: Example) -> Example:
        length = len(whole.spikes)
        first, lacking = self.random.integers(max(length - FRAMES, 0) + 1), (0, max(FRAMES - length, 0))
        part = slice(first, first + FRAMES)
        return replace(
            whole,
            inputs=np.pad(whole.inputs[:, part], ((0, 0), lacking)),
            spikes=np.pad(whole.spikes[part], lacking),
            counted=np.pad(whole.counted[part], lacking),
        )


def _log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _frame_rate(random: Random) -> float:
    """Return a frame rate in Hz. Most recordings lie between 6 and 40 Hz."""
    return _log_uniform(random, 6, 40) if random.random() < 0.65 else _log_uniform(random, 1.8, FASTEST)


def _rescanned(recording: Recording, fs: float, random: Random) -> Trace:
    """Return a recording at about this frame rate, a little faster or slower, and brighter or dimmer."""
    factor = int(np.clip(round(recording.fs / fs), 1, len(recording.dff) // 16))
    first = random.integers(factor)
    count = (len(recording.dff) - first) // factor
    if random.random() < 0.15:  # as short as one trial
        shorter = min(count, max(round(_log_uniform(random, 8, 100) * recording.fs / factor), 8))
        first, count = first + factor * random.integers(count - shorter + 1), shorter
    dff, spikes = (
        x[first : first + count * factor].reshape(count, factor) for x in (recording.dff, recording.spikes)
    )
    # A scanner sees a cell for a moment of each frame, whereas binning averages over the frame.
    dff = dff[:, factor // 2] if random.random() < 0.25 else dff.mean(axis=1)
    return Trace(
        dff * np.exp(random.normal(0, GAIN)),
        spikes.sum(axis=1),
        recording.fs / factor * np.exp(random.normal(0, STRETCH)),
        recording.indicator if random.random() > UNNAMED else None,
    )


def _simulated(fs: float, random: Random) -> Trace:
    """Return a cell with an invented indicator, which fires single spikes and bursts at a varying rate."""
    factor = int(np.ceil(60 / fs))
    fine, frames = fs * factor, max(round(fs * _log_uniform(random, 20, 300)), 16)
    steps = frames * factor
    drive = np.exp(random.uniform(0, 1.5) * _slow_noise(steps, fine * _log_uniform(random, 0.1, 5), random))
    extra, gap = _log_uniform(random, 0.05, 2.5), _log_uniform(random, 0.01, 0.12) * fine
    bursts = np.flatnonzero(
        random.random(steps) < _log_uniform(random, 0.02, 1.5) / fine * drive / drive.mean()
    )
    sizes = random.geometric(1 / (1 + extra), len(bursts))
    times = np.repeat(bursts, sizes) + random.random(sizes.sum()) * gap * np.repeat(sizes - 1, sizes)
    spikes = np.bincount(times.astype(int), minlength=steps)[:steps].astype(float)
    tau = _log_uniform(random, 0.1, 2.5)
    decay, onset = np.exp(-1 / (fine * tau * np.array([1, _log_uniform(random, 0.01, 0.15)])))
    calcium = signal.lfilter([1 - onset], [1, -decay - onset, decay * onset], spikes)
    power = 1 if random.random() < 0.5 else random.uniform(1, 1.6)
    dff = np.exp(random.normal(np.log(0.25), 0.6)) * np.maximum(calcium, 0) ** power
    dff /= 1 + dff / _log_uniform(random, 5, 60)
    return Trace(dff.reshape(frames, factor).mean(axis=1), spikes.reshape(frames, factor).sum(axis=1), fs)


def _slow_noise(count: int, frames: float, random: Random) -> np.ndarray:
    """Return noise with a standard deviation of 1 that stays alike for about this many frames."""
    kept = np.exp(-1 / frames)
    return signal.lfilter(
        [np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count), zi=[random.normal()]
    )[0]


def _with_noise(trace: Trace, random: Random, *, white: bool) -> np.ndarray:
    """Return the trace's dF/F with photon noise and, unless ``white``, often a drift or some neuropil."""
    dff, count = trace.dff, len(trace.dff)
    level = _log_uniform(random, 0.01, 0.08) if random.random() < 0.75 else _log_uniform(random, 0.001, 0.15)
    noise = level * np.sqrt(trace.fs)
    brighter = np.sqrt(1 + random.random() * np.maximum(dff, 0)) if random.random() < 0.4 else 1
    dff = dff + noise * brighter * random.normal(size=count)
    if not white and random.random() < 0.25:
        seconds = _log_uniform(random, 0.1, 3)
        dff += random.uniform(0, 0.7) * min(level, 0.05) * _slow_noise(count, seconds * trace.fs, random)
    if not white and random.random() < 0.25:
        knots = random.normal(0, random.uniform(0, 0.05), 2 + round(count / trace.fs / 40))
        dff += np.interp(np.linspace(0, len(knots) - 1, count), np.arange(len(knots)), knots)
    return dff.astype(np.float32)


def _known_frames(count: int, random: Random) -> np.ndarray:
    known = np.ones(count, bool)
    if random.random() < 0.12:
        for first in random.integers(count, size=1 + count // 200):
            known[first : first + round(_log_uniform(random, 1, 40))] = False
    return known
