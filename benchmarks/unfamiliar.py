"""How often the checks of spikes warn of sound traces, and how often they notice each kind of unsuitable one.

    python benchmarks/unfamiliar.py REAL/spike-sets [--parts fit validation]

The thresholds were chosen on the parts "fit" and "validation". The default scores the part "test".
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, product
from pathlib import Path

import harness
import numpy as np
from electrode import POPULATION, RANDOM, Recording, at_condition, read_sets, with_noise
from scipy import ndimage, signal

import acimg
from acimg.base.records import concatenate
from acimg.base.rows import Rows
from acimg.checks.spikes import unfamiliar_traces
from acimg.stages.spikes.familiarity import MOST_TRACES, TraceMeasures, measure_traces

CONDITIONS = [(None, 0.0), *POPULATION]  # the first leaves a recording as it is
FEWEST_IN_GROUP = 8


def fitted_rate(dff: np.ndarray, fs: float) -> np.ndarray:
    return acimg.deconvolve(dff, fs, tau=0.7, method="nonnegative").astype(float)


def decaying(impulses: np.ndarray, frames: float) -> np.ndarray:
    return signal.lfilter([1], [1, -np.exp(-1 / frames)], impulses)


def sensor(shape: Callable[[np.ndarray, float], np.ndarray], per_s: float) -> Callable[..., np.ndarray]:
    """Return a maker of simulated traces of another sensor, with a real trace's length, noise and height."""

    def make(dff: np.ndarray, fs: float) -> np.ndarray:
        clean = shape(RANDOM.poisson(per_s / fs, len(dff)).astype(float), fs)
        clean -= np.quantile(clean, 0.1)
        noise = RANDOM.normal(0, np.median(np.abs(np.diff(dff))) / 0.954, len(dff))
        return clean * np.ptp(dff) / max(np.ptp(clean), 1e-9) + noise

    return make


def stretched(dff: np.ndarray, factor: float) -> np.ndarray:
    return np.interp(np.arange(0, len(dff) - 1, 1 / factor), np.arange(len(dff)), dff)


# For each kind: the code that should name it, and how it is made from dF/F and the frame rate.
KINDS: dict[str, tuple[str, Callable[..., np.ndarray]]] = {
    "percent": ("from-percent", lambda x, fs: 100 * x),
    "percent, ten times weaker": ("from-percent", lambda x, fs: 10 * x),
    "z-scored": ("from-rescaled", lambda x, fs: (x - x.mean()) / x.std()),
    "scaled from 0 to 1": ("from-rescaled", lambda x, fs: (x - x.min()) / np.ptp(x)),
    "raw fluorescence": ("from-fluorescence", lambda x, fs: 300 * (1 + x)),
    "F/F0": ("from-ratio", lambda x, fs: 1 + x),
    "boxcar of 3 frames": ("from-smoothed", lambda x, fs: ndimage.uniform_filter1d(x, 3)),
    "boxcar of 9 frames": ("from-smoothed", lambda x, fs: ndimage.uniform_filter1d(x, 9)),
    "Gaussian of 1 frame": ("from-smoothed", lambda x, fs: ndimage.gaussian_filter1d(x, 1)),
    "Savitzky-Golay, 7 frames": ("from-smoothed", lambda x, fs: signal.savgol_filter(x, 7, 2)),
    "low-pass at fs / 4": ("from-smoothed", lambda x, fs: signal.filtfilt(*signal.butter(3, 0.5), x)),
    "running median of 5": ("from-smoothed", lambda x, fs: ndimage.median_filter(x, 5)),
    "exponential mean of 3": ("from-smoothed", lambda x, fs: decaying(x, 3) * (1 - np.exp(-1 / 3))),
    "interpolated 1.5 times": ("from-smoothed", lambda x, fs: stretched(x, 1.5)),
    "frames repeated": ("from-smoothed", lambda x, fs: x.repeat(2)),
    "fitted transients": ("from-smoothed", lambda x, fs: decaying(fitted_rate(x, fs) / fs, 0.7 * fs)),
    "adaptively denoised": ("from-smoothed", lambda x, fs: signal.wiener(x, 9)),
    "clipped at zero": ("from-clipped", lambda x, fs: np.maximum(x - np.median(x), 0)),
    "nonnegative rate": ("from-clipped", fitted_rate),
    "linear rate": ("from-rate", lambda x, fs: acimg.deconvolve(x, fs, tau=0.7).astype(float)),
    "noise of 20%": ("from-noisy", lambda x, fs: with_noise(x, fs, 0.2)),
    "pointing down": ("from-dips", lambda x, fs: -x),
    "decay of 20 ms": ("other-sensor", sensor(lambda n, fs: decaying(n, 0.02 * fs), 0.5)),
    "decay of 20 s": ("other-sensor", sensor(lambda n, fs: decaying(n, 20 * fs), 0.05)),
    "symmetric bumps": ("without-transients", sensor(lambda n, fs: ndimage.gaussian_filter1d(n, fs), 0.1)),
    "waves": ("without-transients", sensor(lambda n, fs: ndimage.gaussian_filter1d(n, 0.5 * fs), 20)),
    "a sine of 0.3 Hz": ("unfamiliar", sensor(lambda n, fs: np.sin(np.arange(len(n)) * 1.9 / fs), 1)),
}

Trace = tuple[np.ndarray, float]  # dF/F and its frame rate


def groups_of(recordings: list[Recording]) -> list[list[Trace]]:
    """Return the traces of each set at each condition. Each group stands for the cells of one session."""
    groups = defaultdict(list)
    for recording in recordings:
        for condition in CONDITIONS:
            if trace := at_condition(recording, *condition):
                groups[recording.set_name, condition].append(trace)
    return [group[:: -(-len(group) // MOST_TRACES)] for group in groups.values()]


def noise_groups() -> Iterator[list[Trace]]:
    for fs, noise, seconds in product((2.0, 7.5, 30.0, 100.0), (0.003, 0.02, 0.1), (10, 60, 600)):
        yield [(RANDOM.normal(0, noise * np.sqrt(fs), int(seconds * fs)), fs) for _ in range(MOST_TRACES)]


def codes(measures: TraceMeasures) -> list[str]:
    return [found.code.removeprefix("spikes-") for found in unfamiliar_traces(measures)]


def score(name: str, groups: Iterable[list[Trace]], expected: str = "") -> None:
    """Print how many single traces and whole groups get any finding, and how many get the expected one."""
    singles, wholes = [], []
    for group in groups:
        if measured := [one for dff, fs in group if (one := measure_traces(Rows.of(dff[None]), fs))]:
            singles += map(codes, measured)
            wholes += [codes(concatenate(measured))] if len(measured) >= FEWEST_IN_GROUP else []
    cells = []
    for found in (singles, wholes):
        named = f" ({np.mean([expected in one for one in found]):.0%} by name)" if expected else ""
        cells.append(f"{np.mean([bool(one) for one in found]):.1%} of {len(found)}{named}")
    harness.print_row(name, *cells, dict(Counter(chain(*singles)).most_common(4)))


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("sets", type=Path)
    options.add_argument("--parts", nargs="+", default=["test"])
    arguments = options.parse_args()
    recordings = read_sets(arguments.sets, arguments.parts)
    groups = groups_of([recording for recording in recordings if not recording.inhibitory])
    harness.print_row("traces", "single traces with a finding", "groups with a finding", "commonest codes")
    score("sound", groups)
    for seconds in (10, 30):
        score(f"sound, {seconds} s", [[(dff[: int(seconds * fs)], fs) for dff, fs in one] for one in groups])
    score("pure noise", noise_groups())
    score("interneurons", groups_of([one for one in recordings if one.inhibitory]), "without-transients")
    for name, (code, make) in KINDS.items():
        score(name, ([(make(dff, fs), fs) for dff, fs in group] for group in groups), code)


if __name__ == "__main__":
    main()
