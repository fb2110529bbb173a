"""Tracked sessions as layers, with a slider that steps through them."""

from pathlib import Path

import numpy as np

from acimg.report.images import brightness
from acimg.results.outputs import read_record
from acimg.tracking.result import read_arrays
from acimg_napari.opening import LayerData


def read_days(folder: Path) -> list[LayerData]:
    """A cell has one label, its number plus 1, and so one colour in all sessions."""
    read_record(folder, "track")
    arrays = read_arrays(folder)
    images = np.array(
        [np.nan_to_num(brightness(day, np.isfinite(day))) for day in arrays["images"]], np.float32
    )
    labels, axes = arrays["labels"], ("session", "plane", "y", "x")
    if images.shape[1] == 1:
        images, labels, axes = images[:, 0], labels[:, 0], ("session", "y", "x")  # type: ignore[assignment]
    return [
        (images, {"name": "sessions", "axis_labels": axes, "contrast_limits": (0, 1), "rgb": False}, "image"),
        (labels, {"name": "tracked cells", "axis_labels": axes, "opacity": 0.35}, "labels"),
    ]
