"""What can be placed: a result's field, an animal, or a plain image."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.geometry import parts_of
from acimg.base.numerics import Array

BY_HAND = "points"  # the method of a place that a person gave
_SOMA = 15.0  # µm; smaller bright things are taken out of a mean image


@dataclass(frozen=True)
class Subject:
    path: Path
    image: Array  # the image that shows its vessels
    size: float  # of that image's pixels, in µm
    key: str = ""  # empty for a plain image, which stores nothing
    measured: bool = True
    to_image: Array = field(default_factory=lambda: np.eye(3))  # from the subject's pixels to the image's
    shape: tuple[int, ...] | None = None  # of the subject, if its image has another shape
    cortex: Cortex | None = None
    surface: bool = False  # whether the image is of the surface above it
    squaring: Array = field(
        default_factory=lambda: np.eye(3)
    )  # from that image as recorded, in oblong pixels

    @property
    def name(self) -> str:
        return "/".join(self.path.parts[-3:])

    @property
    def vessels(self) -> Array:
        """The image to match by vessels. Somata are removed from a field's mean image.

        The widefield camera does not see single cells, so they would only disturb the match.
        """
        if not self.key or self.surface or self.cortex:
            return self.image
        calm = ndimage.gaussian_filter(self.image, 1.5 / self.size)
        return np.asarray(ndimage.grey_opening(calm, 2 * round(_SOMA / self.size / 2) + 1))

    def from_image(self, transform: Array) -> Array:
        """Convert a transform that starts from the subject's pixels to one that starts from its image's."""
        return np.asarray(transform @ np.linalg.inv(self.to_image))

    def stretch(self, transform: Array, target: Cortex) -> float:
        """Return the scale that a transform gives the subject, divided by the scale from the pixel sizes."""
        return parts_of(self.from_image(transform))[1] * target.vessel_size / self.size
