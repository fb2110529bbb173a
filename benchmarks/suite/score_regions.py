"""Score accepted ROIs against published labels: a hit is two centres less than 5 px apart.

python score_regions.py FOLDER RESULT.npz        (FOLDER holds regions.json)
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import optimize, spatial


def score(regions, result):
    labelled = np.array([np.mean(region["coordinates"], 0) for region in regions])
    index, count = result["roi_index"], len(result["accepted"])
    centres = np.c_[tuple(np.bincount(index, result[axis], count) for axis in ("roi_y", "roi_x"))]
    centres = centres / np.maximum(np.bincount(index, minlength=count), 1)[:, None] + np.median(
        result["shifts"], 0
    )
    figures = {"labelled": len(labelled)}
    for name, found in (("accepted", centres[result["accepted"].astype(bool)]), ("all", centres)):
        near = spatial.distance.cdist(labelled, found) < 5
        hits = int(near[optimize.linear_sum_assignment(near, maximize=True)].sum())
        figures[name] = {
            "found": len(found),
            "hits": hits,
            "f1": round(2 * hits / (len(found) + len(labelled)), 3),
        }
    return figures


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(
        json.dumps(
            score(json.loads(Path(sys.argv[1], "regions.json").read_text()), dict(np.load(sys.argv[2])))
        )
    )
