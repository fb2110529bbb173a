"""Clustered cells on their fields, in the colours of the figures."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.base.errors import AcimgError
from acimg.base.geometry import squaring, zoomed
from acimg.figures.colours import NO_CLUSTER, cluster_colours
from acimg.figures.images import brightness
from acimg.pipeline.sessions import opened
from acimg.store.outputs import read_record
from acimg.store.session_state import session_path
from acimg_napari.colours import label_colours, rgba
from acimg_napari.layers import LayerData


def read_clusters(folder: Path) -> list[LayerData]:
    """A slider steps through all planes of all sessions. A label is the cell's cluster plus 1."""
    record, cells = read_record(folder, "cluster"), pd.read_csv(folder / "cells.csv")
    count, fields = int(cells.cluster.max()) + 1, []
    for session in range(len(record["sessions"])):
        stored = opened(session_path(folder, record, session))
        own = cells[cells.session == session].set_index("roi")
        places = pd.Series(stored.rois.y_um, stored.rois.roi).reindex(own.index)
        if not np.allclose(places, own.y_um, atol=0.01, equal_nan=True):
            raise AcimgError(
                f"The ROIs of {stored.folder} have changed since they were clustered. Cluster them again."
            )
        for plane in stored.planes:
            labels, pixels = np.zeros(plane.shape, np.uint16), plane.outline_pixels
            clusters = (
                own.cluster.replace(-1, count).reindex(plane.rois.roi, fill_value=-1).to_numpy()[pixels.index]
            )
            labels[pixels.y[clusters >= 0], pixels.x[clusters >= 0]] = clusters[clusters >= 0] + 1
            zoom = squaring(stored.settings.aspect)
            image = brightness(plane.registration.mean_image, plane.registration.visible)
            fields.append((zoomed(image, zoom), zoomed(labels, zoom, order=0).astype(labels.dtype)))
    shape = np.max([image.shape for image, _ in fields], axis=0)
    images, labels = (
        np.array([np.pad(field[i], np.c_[[0, 0], shape - field[i].shape]) for field in fields])
        for i in (0, 1)
    )
    colours = np.array([rgba(colour) for colour in (*cluster_colours(count), NO_CLUSTER)])
    colours[-1, 3] = 0.3
    axes = {"axis_labels": ("field", "y", "x")}
    return [
        (images, {"name": "fields", "contrast_limits": (0, 1), "rgb": False} | axes, "image"),
        (
            labels,
            {"name": "clusters", "colormap": label_colours(np.arange(count + 1), colours), "opacity": 1}
            | axes,
            "labels",
        ),
    ]
