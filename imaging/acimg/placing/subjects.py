"""What can be placed: a result's field, an animal, or a plain image."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg._geometry import centre_of, moved, similarity
from acimg._numeric import Array
from acimg.errors import AcimgError, SettingsError
from acimg.placing.settings import AlignSettings
from acimg.reading.pictures import read_picture
from acimg.results.cortex import Cortex, read_cortex
from acimg.results.outputs import output_kind
from acimg.results.stored import Stored, read_stored
from acimg.results.trials import recording_key

_SOMA = 15.0  # µm; smaller bright things are taken out of a mean image


@dataclass(frozen=True)
class Subject:
    path: Path
    image: Array  # what shows its vessels
    size: float  # of that image's pixels, in µm
    key: str = ""  # empty for a plain image, which stores nothing
    measured: bool = True
    to_image: Array = field(default_factory=lambda: np.eye(3))  # from its own pixels
    shape: tuple[int, ...] | None = None  # its own, if the image is of the surface
    cortex: Cortex | None = None

    @property
    def name(self) -> str:
        return "/".join(self.path.parts[-3:])

    @property
    def vessels(self) -> Array:
        """The widefield camera does not see single cells, so they would only disturb the match."""
        if not self.key or self.shape or self.cortex:
            return self.image
        calm = ndimage.gaussian_filter(self.image, 1.5 / self.size)
        return np.asarray(ndimage.grey_opening(calm, 2 * round(_SOMA / self.size / 2) + 1))


def read_subject(path: Path, given: AlignSettings) -> Subject:
    if path.is_file():
        image, stated = read_picture(path)
        if not (size := given.pixel_size or stated):
            raise SettingsError(f"{path} states no pixel size. Give it with --pixel-size.")
        return Subject(path, image, size)
    if output_kind(path) == "widefield":
        cortex = read_cortex(path)
        return Subject(path, cortex.vessels, cortex.vessel_size, cortex.map_key, cortex=cortex)
    return _field(read_stored(path, mapped=True), given)


def _field(stored: Stored, given: AlignSettings) -> Subject:
    depths = [plane.depth_um for plane in stored.planes if plane.depth_um is not None]
    if len(set(depths)) < len(depths):
        raise AcimgError(
            f"{stored.folder} has planes at one depth, which lie side by side. Only planes above each other "
            "can be aligned. Process each field's frames alone."
        )
    mean = np.nan_to_num(np.mean([plane.registration["mean_image"] for plane in stored.planes], axis=0))
    key, own = recording_key(stored.manifest), stored.setting("pixel_size")
    measured = stored.origin("pixel_size") in ("given", "file")
    if not given.surface:
        if given.pixel_size:
            raise SettingsError(
                "--pixel-size is that of the --surface image. A field's own is set by `acimg process`."
            )
        return Subject(stored.folder, mean, own, key, measured)
    image, stated = read_picture(path := _surface(stored, Path(given.surface).expanduser()))
    size = given.pixel_size or stated
    if not size and abs(image.shape[1] * len(mean) / len(image) - mean.shape[1]) > 1:
        raise SettingsError(
            f"{path} has another shape than its field, and states no pixel size. Give --pixel-size."
        )
    if size and not measured:
        raise AcimgError(
            f"The pixel size of {stored.folder} is {stored.origin('pixel_size')}, so its place in "
            f"{path.name} is not known. Process it with --pixel-size."
        )
    size = size or own * len(mean) / len(image)
    to_image = similarity(scale=own / size)
    to_image[:2, 2] = centre_of(image.shape) - moved(to_image, centre_of(mean.shape))
    return Subject(stored.folder, image, size, key, measured, to_image, mean.shape)


def _surface(stored: Stored, path: Path) -> Path:
    """Beside the raw movie, or beside the result, or else where it says."""
    raw = [Path(entry["path"]).parent for entry in stored.manifest["inputs"][:1]]
    places = [folder / path for folder in (*raw, stored.folder.absolute().parent)] * (len(path.parts) == 1)
    if found := next((place for place in (*places, path) if place.exists()), None):
        return found
    raise AcimgError(f"There is no surface image {(places or [path])[0]}. Check --surface.")
