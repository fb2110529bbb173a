"""One plane of one session, as tracking sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.geometry import moved, squaring, zoomed, zooming
from acimg.base.numerics import Array
from acimg.stages.registration.same_tissue import fine_structure


@dataclass(frozen=True)
class Field:
    shape: tuple[int, int]
    ids: Array
    footprints: list[Footprint]  # outlines only
    image: Array | None
    pixel_size: float | None  # only if it was measured
    recorded: "Field | None" = None  # the same in the session's own pixels, if those are oblong
    zoom: tuple[float, float] = (1.0, 1.0)  # the factors (y, x) from the recorded pixels to these

    def squared(self, aspect: float) -> "Field":
        """Return the field resampled to square pixels.

        The recorded pixels are ``pixel_size`` wide, and ``aspect`` times as high.
        """
        if aspect == 1:
            return self
        zoom = squaring(aspect)
        height, width = (
            resampled := zoomed(self.cell_image if self.image is None else self.image, zoom)
        ).shape
        return Field(
            (height, width),
            self.ids,
            [footprint.zoomed(zoom).within(resampled.shape) for footprint in self.footprints],
            None if self.image is None else resampled,
            self.pixel_size and self.pixel_size / zoom[1],
            self,
            (zoom[0], zoom[1]),
        )

    def as_recorded(self, points: Array) -> Array:
        return moved(np.linalg.inv(zooming(np.array(self.zoom))), points)

    @cached_property
    def centres(self) -> Array:
        return np.array([footprint.centre for footprint in self.footprints]).reshape(-1, 2)

    @cached_property
    def diameter(self) -> float:
        """The median diameter of the cells, in pixels."""
        areas = [footprint.area for footprint in self.footprints]
        return max(2 * float(np.sqrt(np.median(areas) / np.pi)), 3.0) if areas else 10.0

    @cached_property
    def cell_image(self) -> Array:
        image = np.zeros(self.shape, np.float32)
        for footprint in self.footprints:
            where = footprint.y, footprint.x
            image[where] = np.maximum(image[where], footprint.weight / footprint.weight.max())
        return image

    @cached_property
    def spots(self) -> Array:
        """An image with a Gaussian spot on each cell, less the local density of cells."""
        counts = np.histogramdd(self.centres, self.shape, [(-0.5, n - 0.5) for n in self.shape])[0]
        return np.asarray(
            np.subtract(*(ndimage.gaussian_filter(counts, s * self.diameter) for s in (0.22, 0.7)))
        )

    @cached_property
    def texture(self) -> Array | None:
        return (
            None
            if self.image is None
            else fine_structure(self.image, 0.12 * self.diameter, 0.6 * self.diameter)
        )
