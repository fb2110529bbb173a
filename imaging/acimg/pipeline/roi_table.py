"""The ROI table: where each ROI is, how good it is, and whether it counts as a cell."""

from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.footprints import unflatten

_LEAST_IN_VIEW = 0.5  # share of the good frames
_FLAGGED_IN_VIEW = 0.95
_EVIDENCE = {
    "activity": "found by activity",
    "anatomy": "found by anatomy",
    "both": "found by activity and anatomy",
    "given": "given",
    "drawn": "drawn",
}
_OPTIONAL = "name", "structural_brightness", "structural_contrast", "labelled"
LOW_BASELINE, CROWDED, LEAVES_VIEW = "low baseline", "crowded", "leaves the view"


def roi_table(
    segmentation: dict[str, Any],
    measures: dict[str, Array],
    *,
    plane: int,
    first_id: int,
    pixel_size: float,
    min_score: float,
) -> dict[str, Array]:
    footprints, found = unflatten(segmentation["pixels"]), segmentation["rois"]
    centres = np.array([footprint.centre for footprint in footprints]).reshape(-1, 2)
    area = np.array([footprint.area for footprint in footprints], float)
    passed, seen = found.get("verdict", found["score"] >= min_score), measures["in_view"] >= _LEAST_IN_VIEW
    evidence = np.array([_EVIDENCE[how] for how in found["found_by"]], str)
    flags = {
        LOW_BASELINE: measures["low_baseline"],
        CROWDED: measures["crowded"],
        LEAVES_VIEW: measures["in_view"] < _FLAGGED_IN_VIEW,
    }
    return {
        "roi": first_id + np.arange(len(footprints)),
        "plane": np.full(len(footprints), plane),
        "accepted": passed & seen,
        "reason": np.select([~passed, ~seen], [found["doubt"], "mostly out of view"], evidence),
        "score": found["score"],
        "found_by": found["found_by"],
        "flags": np.array(
            [", ".join(name for name, on in flags.items() if on[i]) for i in range(len(area))], str
        ),
        "y": centres[:, 0],
        "x": centres[:, 1],
        "y_um": centres[:, 0] * pixel_size,
        "x_um": centres[:, 1] * pixel_size,
        "diameter_um": 2 * np.sqrt(area / np.pi) * pixel_size,
        **{name: found[name] for name in ("elongation", "regularity", "activity", "anatomy")},
        **{name: measures[name].astype(float) for name in ("noise", "snr", "neuropil_coefficient")},
        **{name: (found | measures)[name] for name in _OPTIONAL if name in found | measures},
    }
