"""Read what is to be placed, and what it is placed on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.geometry import centre_of, moved, squaring, zoomed, zooming
from acimg.base.paths import user_path
from acimg.commands.align.settings import AlignSettings
from acimg.formats.pictures import read_picture, stated_aspect
from acimg.store.cortex import read_cortex
from acimg.store.manifest import recording_key
from acimg.store.open_files import BRIEF
from acimg.store.outputs import output_kind
from acimg.store.results import Stored, read_stored


def read_subject(path: Path, given: AlignSettings) -> Subject:
    if path.is_file():
        (image, stated), aspect = read_picture(path), stated_aspect(path) or 1.0
        stated = stated and stated / aspect**0.5
        if not (size := given.pixel_size or stated):
            raise SettingsError(f"{path} states no pixel size. Give it with --pixel-size.")
        return _squared(Subject(path, image, size), aspect)
    if output_kind(path) == "widefield":
        cortex = read_cortex(path)
        return Subject(path, cortex.vessels, cortex.vessel_size, cortex.map_key, cortex=cortex)
    return _field(read_stored(path, BRIEF), given)


def _field(stored: Stored, given: AlignSettings) -> Subject:
    if not stored.has_places:
        raise AcimgError(
            f"The cells of {stored.folder} have no places to align. Make it again with y= and x=."
        )
    depths = [plane.depth_um for plane in stored.planes if plane.depth_um is not None]
    if len(set(depths)) < len(depths):
        raise AcimgError(
            f"{stored.folder} has planes at one depth, which lie side by side. Only planes above each other "
            "can be aligned. Process each field's frames alone."
        )
    mean = np.nan_to_num(np.mean([plane.rimless_image for plane in stored.planes], axis=0))
    key, field_size, aspect = (
        recording_key(stored.manifest),
        stored.settings.pixel_size,
        stored.settings.aspect,
    )
    measured = stored.is_stated("pixel_size")
    if not given.surface:
        if given.pixel_size:
            raise SettingsError(
                "--pixel-size is that of the --surface image. A field's own is set by `acimg process`."
            )
        return _squared(Subject(stored.folder, mean, field_size, key, measured), aspect)
    image, stated = read_picture(path := _surface(stored, user_path(given.surface)))
    alike = abs(image.shape[1] * len(mean) / len(image) - mean.shape[1]) <= 1
    theirs = stated_aspect(path) or (aspect if alike else 1.0)
    size = given.pixel_size or (stated and stated / theirs**0.5)
    if not size and not alike:
        raise SettingsError(
            f"{path} has another shape than its field, and states no pixel size. Give --pixel-size."
        )
    if size and not measured:
        raise AcimgError(
            f"The pixel size of {stored.folder} is {stored.origin('pixel_size')}, so its place in "
            f"{path.name} is not known. Process it with --pixel-size."
        )
    size = size or field_size * len(mean) / len(image)
    to_image = np.diag([field_size / size * aspect / theirs, field_size / size, 1])
    to_image[:2, 2] = centre_of(image.shape) - moved(to_image, centre_of(mean.shape))
    return _squared(
        Subject(stored.folder, image, size, key, measured, to_image, mean.shape, surface=True), theirs
    )


def _squared(subject: Subject, aspect: float) -> Subject:
    """Return the subject with its image resampled to square pixels.

    ``aspect`` is the height of its present pixels over their width.
    """
    if aspect == 1:
        return subject
    matrix = zooming(zoom := squaring(aspect))
    return replace(
        subject,
        image=zoomed(subject.image, zoom),
        size=subject.size / zoom[1],
        to_image=matrix @ subject.to_image,
        shape=subject.shape or subject.image.shape,
        squaring=matrix,
    )


def _surface(stored: Stored, path: Path) -> Path:
    """Return the surface image's path. A bare name is first sought beside the raw movie and the result."""
    raw = [Path(entry["path"]).parent for entry in stored.manifest["inputs"][:1]]
    places = [folder / path for folder in (*raw, stored.folder.absolute().parent)] * (len(path.parts) == 1)
    if found := next((place for place in (*places, path) if place.exists()), None):
        return found
    raise AcimgError(f"There is no surface image {(places or [path])[0]}. Check --surface.")


def read_target(folder: Path) -> Cortex:
    if output_kind(folder) != "widefield":
        raise AcimgError(
            f"--to takes a folder that `acimg widefield` wrote, and {folder} is none. For a vessel image "
            "alone, make one with `acimg widefield import --vessels IMAGE`."
        )
    return read_cortex(folder)
