"""What ``widefield`` stores of one animal's cortex, as plain arrays."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg._geometry import moved, resizing, similarity
from acimg._numeric import Array
from acimg.errors import AcimgError
from acimg.results.outputs import read_record
from acimg.results.stagefile import read_stage, stage_bytes

CORTEX = "widefield.h5"
FREQUENCY = "best_frequency_hz"
AZIMUTH = "azimuth_deg"
ELEVATION = "elevation_deg"
SIGN = "field_sign"


@dataclass(frozen=True)
class Cortex:
    """The vessel image and the maps show one view. The animal's frame is the vessel image, in µm."""

    folder: Path
    vessels: Array
    vessel_size: float  # µm per pixel
    maps: dict[str, Array]  # NaN where nothing responds
    areas: Array  # 0 for none, or else 1 plus the place in ``area_names``
    area_names: Array
    landmarks: dict[str, Array]  # (y, x) in µm
    extras: dict[str, Array]  # what the maps were made from

    @property
    def pixel_size(self) -> float:
        return float(self.vessel_size * len(self.vessels) / len(self.areas))

    @property
    def from_maps(self) -> Array:
        """From the maps' pixels to the animal's frame."""
        return np.asarray(similarity(scale=self.vessel_size) @ resizing(self.pixel_size / self.vessel_size))

    @cached_property
    def vessel_key(self) -> str:
        """A field's place holds for as long as this does."""
        return hashlib.sha256(self.vessels.astype("<f4").tobytes()).hexdigest()[:16]

    @cached_property
    def map_key(self) -> str:
        """An animal's place holds for as long as this does."""
        arrays = self.vessels, [self.vessel_size], *self.maps.values(), *self.landmarks.values()
        return hashlib.sha256(b"".join(np.asarray(a, "<f4").tobytes() for a in arrays)).hexdigest()[:16]

    def columns_at(self, places: Array) -> dict[str, Array]:
        """The area and each map's value at places in the animal's frame."""
        pixels = moved(np.linalg.inv(self.from_maps), places).T
        areas = ndimage.map_coordinates(self.areas, pixels, order=0, mode="grid-constant")
        return {"area": np.array(["", *self.area_names], str)[areas]} | {
            f"widefield_{name}": ndimage.map_coordinates(image, pixels, float, order=1, cval=np.nan)
            for name, image in self.maps.items()
        }

    def as_bytes(self) -> bytes:
        return stage_bytes({field.name: getattr(self, field.name) for field in fields(self)[1:]})


def read_cortex(folder: Path) -> Cortex:
    read_record(folder, "widefield")
    try:
        return Cortex(folder, **read_stage(folder / CORTEX))
    except (OSError, TypeError):
        raise AcimgError(f"{folder / CORTEX} is missing or damaged. Run `acimg widefield` again.") from None
