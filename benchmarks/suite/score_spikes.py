"""Score deconvolution against spikes recorded with an electrode.

    python score_spikes.py METHOD FOLDER

METHOD goes to acimg.deconvolve(dff, fs=..., indicator=..., method=...). Two names are references
instead: `formula` is f' + f/tau as it stands, and `oasis-deconv` is that package's AR(2) model.
Prints the median correlation per indicator, both signals smoothed with a 100 ms Gaussian.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

TAU_S = {"gcamp6s": 2.0, "gcamp6f": 0.6, "gcamp8m": 0.4}


def infer(method, dff, fs, indicator):
    if method == "formula":
        return np.gradient(dff) * fs + dff / TAU_S[indicator]
    if method == "oasis-deconv":
        from oasis.functions import deconvolve

        return deconvolve(dff.astype(float), g=(None, None), penalty=1)[1]
    import acimg

    return acimg.deconvolve(dff[None], fs=fs, indicator=indicator, method=method)[0]


def score(method, folder):
    figures = {}
    for indicator in TAU_S:
        data = np.load(Path(folder) / f"{indicator}.npz")
        correlations = []
        for n in range(len(data) // 3):
            fs = float(data[f"fs_{n}"])
            pair = (infer(method, data[f"dff_{n}"], fs, indicator), data[f"spikes_{n}"])
            inferred, recorded = (gaussian_filter1d(np.asarray(trace, float), 0.1 * fs) for trace in pair)
            correlations.append(np.corrcoef(inferred, recorded)[0, 1] if inferred.std() else 0.0)
        figures[indicator] = round(float(np.median(correlations)), 3)
    return figures


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(json.dumps(score(sys.argv[1], sys.argv[2])))
