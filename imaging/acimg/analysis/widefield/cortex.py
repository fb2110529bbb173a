"""One animal's cortex: its vessels, maps, areas and landmarks."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg.base.geometry import moved, resizing, similarity
from acimg.base.numerics import Array

FREQUENCY = "best_frequency_hz"

AZIMUTH = "azimuth_deg"

ELEVATION = "elevation_deg"

SIGN = "field_sign"

SIDES = {"left": (0, -1), "right": (0, 1), "up": (-1, 0), "down": (1, 0)}


@dataclass(frozen=True)
class Extras:
    """What an animal's maps were made from, as far as that is known."""

    change: Array | None = None  # (frequencies, y, x): the mean of dR/R after each tone
    frequencies_hz: Array | None = None
    azimuth_delay_s: Array | None = None  # by which each pixel follows the bar
    elevation_delay_s: Array | None = None


@dataclass(frozen=True)
class Cortex:
    """One animal's vessel image and maps, which show the same view.

    The animal's frame of reference is that of the vessel image, in µm.
    """

    folder: Path = field(default=Path(), kw_only=True)  # only its name here: where the store keeps it
    vessels: Array
    vessel_size: float  # µm per pixel
    maps: dict[str, Array]  # by FREQUENCY and the other kinds; NaN where nothing responds
    areas: Array  # 0 for none, or else 1 plus the place in ``area_names``
    area_names: Array
    landmarks: dict[str, Array]  # (y, x) in µm
    extras: Extras
    anterior: str | None = None  # the side of the image, as in SIDES
    dorsal: str | None = None

    @property
    def pixel_size(self) -> float:
        return float(self.vessel_size * len(self.vessels) / len(self.areas))

    @property
    def from_maps(self) -> Array:
        """The 3 x 3 transform from the maps' pixels to the animal's frame, in µm."""
        return np.asarray(similarity(scale=self.vessel_size) @ resizing(self.pixel_size / self.vessel_size))

    @cached_property
    def vessel_key(self) -> str:
        """A hash of the vessel image. A field's placement is valid for as long as this stays the same."""
        return hashlib.sha256(self.vessels.astype("<f4").tobytes()).hexdigest()[:16]

    @cached_property
    def map_key(self) -> str:
        """A hash of the vessels, maps and landmarks. An animal's placement is valid while it is unchanged."""
        arrays = self.vessels, [self.vessel_size], *self.maps.values(), *self.landmarks.values()
        return hashlib.sha256(b"".join(np.asarray(a, "<f4").tobytes() for a in arrays)).hexdigest()[:16]

    def areas_at(self, places: Array) -> Array:
        """Return the name of the area at each (y, x) in µm, or an empty string outside all areas."""
        areas = ndimage.map_coordinates(self.areas, self._pixels(places), order=0, mode="grid-constant")
        return np.asarray(np.array(["", *self.area_names], str)[areas])

    def value_at(self, name: str, places: Array) -> Array:
        return np.asarray(
            ndimage.map_coordinates(self.maps[name], self._pixels(places), float, order=1, cval=np.nan)
        )

    def _pixels(self, places: Array) -> Array:
        return moved(np.linalg.inv(self.from_maps), places).T
