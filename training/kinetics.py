"""Fit each indicator's kinetics to recordings with electrode spikes, and print them beside acimg's values.

    python training/kinetics.py REAL/spike-sets

Only the fitting parts are read. For each neuron, the spikes are turned into a trace with every decay time,
rise time and delay of a grid, and the combination that correlates best with its dF/F is kept. The table has
the medians over the neurons. Interneurons are left out, since their calcium decays far more slowly.

The last two columns show what the fitted values would change. Each has the median correlation of a rate
with the spikes, both smoothed over 100 ms, first with acimg's kinetics and then with the fitted ones.
"""

import itertools
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from spike_sets import FITTING_PARTS, Recording, read_sets

from acimg.base.indicators import INDICATORS, Kinetics
from acimg.base.numerics import pearson
from acimg.stages.traces.deconvolution import infer_rate

TAUS = np.geomspace(0.08, 6, 31)
RISES = (0.004, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15, 0.2)
DELAYS = (0.0, 0.01, 0.02, 0.03, 0.05)
DRIFT = 30.0  # s; slower changes are taken out of both traces
SMOOTHING = 0.1  # s
_PHASES = (np.arange(8) + 0.5) / 8 - 0.5  # frames from a spike until its frame is scanned


def fitted_kinetics(recordings: list[Recording]) -> Kinetics:
    """Return the kinetics of the grid that explain most of one neuron's dF/F."""
    grid = [Kinetics(*values) for values in itertools.product(TAUS, RISES, DELAYS) if values[1] < values[0]]
    products, squares = np.zeros((2, len(grid)))
    for recording in recordings:
        cross, auto = _correlations(recording)
        shapes = _transients(grid, recording.fs, len(cross))
        spectra = np.abs(np.fft.rfft(shapes, 2 * len(cross))) ** 2
        products += shapes @ cross
        squares += np.fft.irfft(spectra)[:, : len(auto)] @ np.r_[auto[0], 2 * auto[1:]]
    return grid[int(np.argmax(products / np.sqrt(np.maximum(squares, 1e-12))))]


def _correlations(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of the spikes times dF/F and times themselves, for each lag in frames from 0."""
    dff, spikes = (
        trace - ndimage.uniform_filter1d(trace, round(DRIFT * recording.fs))
        for trace in np.nan_to_num([recording.dff, recording.spikes]).astype(float)
    )
    lags = slice(len(dff) - 1, len(dff) - 1 + round(3 * TAUS[-1] * recording.fs))
    return signal.correlate(dff, spikes)[lags], signal.correlate(spikes, spikes)[lags]


def _transients(grid: list[Kinetics], fs: float, frames: int) -> np.ndarray:
    """Return a spike's transient for each of the kinetics, averaged over its time within the frame."""
    tau, rise, delay = np.array([(model.tau, model.rise, model.delay) for model in grid]).T[..., None]

    def shape(time: np.ndarray) -> np.ndarray:
        since = np.maximum(time / fs - delay, 0)
        return np.asarray(np.exp(-since / tau) - np.exp(-since / rise))

    onset = np.mean([shape(np.arange(min(frames, 8)) + phase) for phase in _PHASES], axis=0)
    return np.hstack([onset, shape(np.arange(8, frames))])


def rate_correlation(recordings: list[Recording], model: Kinetics, method: str) -> float:
    """Return the correlation of one neuron's rate with its spikes."""
    pairs = [
        ndimage.gaussian_filter1d(
            [infer_rate(np.nan_to_num(one.dff)[None], one.fs, model, method)[0], one.spikes],
            SMOOTHING * one.fs,
        )
        for one in recordings
    ]
    return pearson(*np.hstack(pairs))


def main(folder: Path) -> None:
    neurons: dict[str, dict[tuple[str, int], list[Recording]]] = defaultdict(lambda: defaultdict(list))
    for recording in read_sets(folder, FITTING_PARTS):
        if not recording.inhibitory:
            neurons[recording.indicator][recording.set_name, recording.neuron].append(recording)
    print("| Indicator | Neurons | Tau (s), rise, delay (ms) | Fitted | Middle half | Linear | Nonnegative |")
    for name, own in sorted(neurons.items()):
        fits = np.array([(fit.tau, fit.rise, fit.delay) for fit in map(fitted_kinetics, own.values())])
        models = INDICATORS[name], Kinetics(*np.median(fits, axis=0))
        cells = [f"{model.tau:.2g}, {1000 * model.rise:.0f}, {1000 * model.delay:.0f}" for model in models]
        cells.append("{:.2g} to {:.2g}".format(*np.percentile(fits[:, 0], [25, 75])))
        for method in ("linear", "nonnegative"):
            scores = [[rate_correlation(one, model, method) for one in own.values()] for model in models]
            cells.append("{:.3f}, {:.3f}".format(*np.median(scores, axis=1)))
        print(f"| {name} | {len(own)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
