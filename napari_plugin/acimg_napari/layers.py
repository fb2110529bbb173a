"""A result as napari layers. Nothing here needs Qt."""

import contextlib
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.pipeline.curation.inspection import label_image
from acimg.pipeline.curation.ledger import Ledger, Snapshot
from acimg.pipeline.derived.views import statuses, summary_images
from acimg_napari import colours
from acimg_napari.movie import RegisteredMovie

LayerData = tuple[Any, dict[str, Any], str]

FOLDER, ROLE = "acimg_folder", "acimg_role"  # keys of a layer's metadata
MEAN, MOVIE, ROIS = "mean", "movie", "ROIs"


def layer_data(ledger: Ledger) -> list[LayerData]:
    """Return a result's layers, from bottom to top. A label is an ROI's id plus 1, as 0 is background."""
    stored, now = ledger.stored, ledger.now

    def layer(role: str, data: Any, kind: str, **options: Any) -> LayerData:
        options["scale"] = (*[1.0] * (data.ndim - 2), stored.settings.aspect, 1.0)
        return data, {"name": role, "metadata": {FOLDER: str(stored.folder), ROLE: role}} | options, kind

    planes, layers = [summary_images(stored, plane) for plane in stored.planes], []
    for name in planes[0]:
        image = stacked([plane[name] for plane in planes])
        layers.append(
            layer(
                name,
                image,
                "image",
                visible=name == MEAN,
                contrast_limits=contrast_limits(image),
                gamma=1.0 if name == "enhanced" else 0.8,
            )
        )
    with contextlib.suppress(AcimgError):
        (movie := RegisteredMovie(stored)).raw(0)
        limits = (
            contrast_limits(layers[0][0])[0],
            contrast_limits(stacked([images["maximum"] for images in planes]))[1],
        )
        layers.append(
            layer(
                MOVIE,
                movie,
                "image",
                visible=False,
                contrast_limits=contrast_limits(np.array(limits)),
                multiscale=False,
                rgb=False,
            )
        )
    labels = roi_labels(now, np.ones(len(now.rows), bool))
    kinds = {colours.STATUS: statuses(now.table, stored.settings.min_score)}
    shades = colours.label_colours(now.table.roi, colours.colouring(kinds, colours.STATUS)[0])
    return [*layers, layer(ROIS, labels, "labels", colormap=shades, opacity=0.3)]


def roi_labels(now: Snapshot, shown: Array) -> Array:
    """Return the label image of the table's rows that ``shown`` marks. Cells lie over rejected ROIs."""
    planes = now.table.plane
    return stacked(
        [
            label_image(plane, shown[planes == plane.number], table.accepted)
            for plane, table in zip(now.planes, now.tables, strict=True)
        ]
    )


def stacked(images: list[Array]) -> Array:
    return images[0] if len(images) == 1 else np.array(images)


def contrast_limits(image: Array) -> tuple[float, float]:
    low, high = np.percentile(image, [0.5, 99.8]).tolist()
    return low, high if high > low else low + 1
