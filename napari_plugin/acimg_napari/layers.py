"""A result as napari layers. Nothing here needs Qt."""

import contextlib
from typing import Any

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.pipeline.curation.inspection import label_image
from acimg.pipeline.curation.ledger import Ledger, Snapshot
from acimg.pipeline.raw_movie import raw_movie
from acimg.store.results import Plane
from acimg_napari import colours
from acimg_napari.movie import RegisteredMovie

LayerData = tuple[Any, dict[str, Any], str]

FOLDER, ROLE = "acimg_folder", "acimg_role"  # keys of a layer's metadata
MEAN, MOVIE, ROIS, MARKS = "mean", "movie", "ROIs", "selection"


def summary_images(plane: Plane) -> dict[str, Array]:
    return {
        MEAN: plane.registration.mean_image,
        "maximum": plane.registration.max_image,
        "covariance": plane.segmentation.covariance_image,
    } | ({"structural": plane.structural.image} if plane.structural else {})


def layer_data(ledger: Ledger) -> list[LayerData]:
    """Bottom to top. A label is an ROI's id plus 1, since 0 is the background."""
    stored, now = ledger.stored, ledger.now

    def layer(role: str, data: Any, kind: str, **options: Any) -> LayerData:
        options["scale"] = (*[1.0] * (data.ndim - 2), stored.settings.aspect, 1.0)
        return data, {"name": role, "metadata": {FOLDER: str(stored.folder), ROLE: role}} | options, kind

    planes, layers = [summary_images(plane) for plane in stored.planes], []
    for name in planes[0]:
        image = stacked([plane[name] for plane in planes])
        layers.append(
            layer(name, image, "image", visible=name == MEAN, contrast_limits=_limits(image), gamma=0.8)
        )
    with contextlib.suppress(AcimgError):
        raw_movie(stored, 0)
        limits = _limits(layers[0][0])[0], _limits(layers[1][0])[1]
        layers.append(
            layer(
                MOVIE,
                RegisteredMovie(stored),
                "image",
                visible=False,
                contrast_limits=_limits(np.array(limits)),
                multiscale=False,
                rgb=False,
            )
        )
    labels = roi_labels(now, np.ones(len(now.rows), bool))
    marks = CyclicLabelColormap(
        colors=np.array([np.zeros(4), *map(colours.rgba, (colours.SELECTED, colours.NEIGHBOUR))])
    )
    shades = colours.label_colours(now.table.roi, colours.colouring(columns(now.table), colours.STATUS)[0])
    return [
        *layers,
        layer(ROIS, labels, "labels", colormap=shades, opacity=0.8),
        layer(MARKS, np.zeros(labels.shape, np.uint8), "labels", colormap=marks, opacity=1),
    ]


def roi_labels(now: Snapshot, shown: Array) -> Array:
    """``shown`` marks rows of the table. Cells lie over rejected ROIs."""
    planes = now.table.plane
    return stacked(
        [
            label_image(plane, shown[planes == plane.number], table.accepted)
            for plane, table in zip(now.planes, now.tables, strict=True)
        ]
    )


def stacked(images: list[Array]) -> Array:
    return images[0] if len(images) == 1 else np.array(images)


def _limits(image: Array) -> tuple[float, float]:
    low, high = np.percentile(image, [0.5, 99.8]).tolist()
    return low, high if high > low else low + 1
