"""How often the intervals of `acimg map` hold the planted tuning: python benchmarks/tuning.py [SEED]

Cells fire bursts of spikes with Gaussian tuning. Their dF/F is noisy, and goes through the whole command.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import acimg

CELLS, FS, TAU = 400, 15.0, 1.0
COLUMNS = {  # the values on the axis, the range of the curves' standard deviations, and the period
    "azimuth_deg": (np.arange(9) * 10.0, (6, 20), np.inf),
    "frequency_khz": (2 + np.arange(13) / 3, (0.25, 0.9), np.inf),
    "direction_deg": (np.arange(12) * 30.0, (18, 45), 360),
}


def wrapped(difference, period):
    return (difference + period / 2) % period - period / 2 if np.isfinite(period) else difference


def score(column, repeats, random, folder):
    values, sigmas, period = COLUMNS[column]
    shown = random.permutation(np.repeat(values, random.integers(repeats[0], repeats[1] + 1, len(values))))
    best, sigma = random.uniform(values[0], values[-1], (CELLS, 1)), random.uniform(*sigmas, (CELLS, 1))
    drive = np.exp(-0.5 * (wrapped(shown - best, period) / sigma) ** 2)
    if np.isfinite(period):
        opposite = np.exp(-0.5 * (wrapped(shown - best + 180, period) / sigma) ** 2)
        drive += random.uniform(0, 0.7, (CELLS, 1)) * opposite
    onsets = 3 + 2.0 * np.arange(len(shown))
    events = random.poisson(0.1 / FS, (CELLS, round((onsets[-1] + 5) * FS)))
    gain = random.uniform(1.5, 6, (CELLS, 1)) * random.lognormal(0, 0.3, drive.shape)
    events[:, np.ceil((onsets + 0.08) * FS).astype(int)] += random.poisson(gain * drive)
    spikes = events + random.poisson(0.8 * events)
    dff = signal.lfilter([0.15], [1, -np.exp(-1 / (TAU * FS))], spikes) + random.normal(0, 0.12, spikes.shape)
    log = column == "frequency_khz"
    trials = pd.DataFrame({"onset_s": onsets, "duration_s": 0.3, column: 2**shown if log else shown})
    result = acimg.from_traces(folder / "result", fs=FS, tau=TAU, dff=dff, trials=trials)
    cells = acimg.map_cells(result, folder / "map", by=column, permutations=199).cells
    cells = cells.assign(best=2**best if log else best, true=2.3548 * sigma).query("tuned")
    near = cells.preferred + wrapped(cells.best - cells.preferred, period)
    given = cells.dropna(subset="width")
    return {
        "column": column,
        "repeats": repeats,
        "tuned": len(cells),
        "preferred held": near.between(cells.preferred_low, cells.preferred_high).mean(),
        "width held": cells.true.between(cells.width_low, cells.width_high).mean(),
        "width given": len(given) / len(cells),
        "of those, held": given.true.between(given.width_low, given.width_high).mean(),
        "off by 2 times": (np.abs(np.log2(given.width / given.true)) > 1).mean(),
    }


if __name__ == "__main__":
    random, rows = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0), []
    for column in COLUMNS:
        for repeats in (2, 6), (15, 15):
            with tempfile.TemporaryDirectory() as scratch:
                rows.append(score(column, repeats, random, Path(scratch)))
    print(pd.DataFrame(rows).round(3).to_string(index=False))
