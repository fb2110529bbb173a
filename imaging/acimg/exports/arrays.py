"""One plane as a flat set of named arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from acimg.results.stored import TRACES, Stored


def plane_arrays(stored: Stored, number: int | None) -> dict[str, Any]:
    plane = stored.plane(number)
    rois = plane.rois
    return {
        "fs": float(stored.setting("fs")),
        "pixel_size_um": float(stored.setting("pixel_size")),
        "dark_level": float(stored.setting("dark_level")),
        "time_s": plane.time_s,
        "bad_frames": plane.bad_frames,
        "shifts": plane.shifts,
        "mean_image": plane.registration["mean_image"],
        "roi_id": rois["roi"],
        **{
            name: rois[name]
            for name in ("accepted", "score", "found_by", "flags", "noise", "snr", "neuropil_coefficient")
        },
        **{f"roi_{name}": values for name, values in plane.outline_pixels.items()},
        **{name: plane.traces[name] for name in TRACES},
        "warnings": np.array(stored.manifest["warnings"], str),
    }


def write_npz(stored: Stored, path: Path, plane: int | None) -> None:
    with path.open("wb") as file:
        np.savez(file, **plane_arrays(stored, plane))
