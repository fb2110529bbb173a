"""Score one exported result against a scene's truth and print the figures as JSON.

    python score.py SCENE_FOLDER RESULT.npz

RESULT.npz is from `acimg export`. docs/benchmarks.md defines each figure.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage, optimize, sparse

MIN_SPIKES = 3  # a soma with fewer may be found or missed: it counts neither way
MIN_OVERLAP = 0.3  # intersection over union of the two outlines
USABLE_R = 0.8


def outlines(index, y, x, count, shape):
    inside = (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    where = (index[inside], y[inside].astype(int) * shape[1] + x[inside])
    return sparse.csr_array((np.ones(inside.sum()), where), shape=(count, shape[0] * shape[1])).sign()


def match(true, found):
    """Pairs (true, found), one to one, with the greatest total overlap."""
    common = (true @ found.T).toarray()
    overlap = common / np.maximum(true.sum(1)[:, None] + found.sum(1)[None] - common, 1)
    rows, columns = optimize.linear_sum_assignment(-overlap * (overlap >= MIN_OVERLAP))
    good = overlap[rows, columns] >= MIN_OVERLAP
    return rows[good], columns[good]


def correlations(a, b, sigma):
    a, b = (ndimage.gaussian_filter1d(np.nan_to_num(m).astype(float), sigma, axis=1) for m in (a, b))
    a, b = a - a.mean(1, keepdims=True), b - b.mean(1, keepdims=True)
    return (a * b).sum(1) / np.maximum(np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1), 1e-12)


def score(truth, result):
    shape, fs = truth["shape"], float(truth["fs"])
    error = result["shifts"] - truth["shifts"]
    origin = np.median(error, 0)  # the template may sit anywhere in the tissue
    dy, dx = np.rint(origin).astype(int)
    accepted = np.flatnonzero(result["accepted"])
    true = outlines(truth["roi_index"], truth["roi_y"], truth["roi_x"], len(truth["dff"]), shape)
    found = outlines(
        result["roi_index"], result["roi_y"] + dy, result["roi_x"] + dx, len(result["accepted"]), shape
    )[accepted]
    margin = np.abs(truth["shifts"]).max(0) + 6 / truth["um_per_px"]
    in_view = ((truth["centres"] >= margin) & (truth["centres"] < shape - margin)).all(1)
    wanted = in_view & (truth["spikes"].sum(1) >= MIN_SPIKES)
    rows, columns = match(true, found)
    hit = wanted[rows]
    false = len(accepted) - len(rows)
    figures = {
        "shift_rms_px": np.sqrt(((error - origin) ** 2).sum(1).mean()),
        "cells": wanted.sum(),
        "hits": hit.sum(),
        "false": false,
    }
    if hit.any():
        rows, columns = rows[hit], accepted[columns[hit]]
        dff_r = correlations(truth["dff"][rows], result["dff"][columns], 0.1 * fs)
        rate_r = correlations(truth["spikes"][rows], result["rate"][columns], 0.2 * fs)
        figures |= {
            "f1": 2 * hit.sum() / (hit.sum() + wanted.sum() + false),
            "usable": (dff_r >= USABLE_R).sum() / wanted.sum(),
            "rate": rate_r.sum() / wanted.sum(),
            "dff_r": np.median(dff_r),
            "dff_gain": np.median(
                [
                    np.polyfit(a, np.nan_to_num(b), 1)[0]
                    for a, b in zip(truth["dff"][rows], result["dff"][columns], strict=False)
                ]
            ),
        }
    return {name: round(float(value), 3) for name, value in figures.items()}


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(json.dumps(score(dict(np.load(Path(sys.argv[1]) / "truth.npz")), dict(np.load(sys.argv[2])))))
