"""Tracked sessions as layers, with a slider that steps through them."""

from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError
from acimg.figures.images import brightness
from acimg.store.outputs import read_record
from acimg.store.tracks import read_tracks
from acimg_napari.layers import LayerData


def tracked_layers(folder: Path) -> list[LayerData]:
    """Return the layers of a tracking: the sessions' images, and their cells as labels.

    A cell's label is its number plus 1, so it has one colour in all sessions.
    """
    read_record(folder, "track")
    tracks = read_tracks(folder)
    if tracks.same_rows is not None:
        raise AcimgError(
            f"{folder} was made with --same-rows, and has no images to view. Open its report.html."
        )
    images = np.array([np.nan_to_num(brightness(day, np.isfinite(day))) for day in tracks.images], np.float32)
    labels, axes = tracks.labels, ("session", "plane", "y", "x")
    if images.shape[1] == 1:
        images, labels, axes = images[:, 0], labels[:, 0], ("session", "y", "x")  # type: ignore[assignment]
    return [
        (images, {"name": "sessions", "axis_labels": axes, "contrast_limits": (0, 1), "rgb": False}, "image"),
        (labels, {"name": "tracked cells", "axis_labels": axes, "opacity": 0.35}, "labels"),
    ]
