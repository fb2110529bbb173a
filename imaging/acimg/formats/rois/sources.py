"""Read given ROIs from whichever kind of file holds them."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from acimg.base.errors import AcimgError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.base.text import count
from acimg.formats.movies.recording import select
from acimg.formats.movies.sources import open_recording, unreadable
from acimg.formats.rois.imagej import read_imagej
from acimg.formats.rois.suite2p import plane_folders, read_plane
from acimg.stages.segmentation.given import GivenRois


def read_rois(path: Path, shape: tuple[int, int], planes: int) -> list[GivenRois]:
    """Return one set of ROIs for each plane of a recording whose frames have this ``shape``."""
    if not path.exists():
        raise AcimgError(f"The ROIs {path} do not exist. Check the name given to --rois.")
    try:
        if path.suffix.lower() in (".zip", ".roi"):
            return read_imagej(path, shape, planes)
        if path.is_dir() or path.name == "stat.npy":
            found = [read_plane(folder) for folder in plane_folders(path if path.is_dir() else path.parent)]
            _check_size(path, (len(found), *found[0].shape), (planes, *shape))
            return [plane.rois for plane in found]
        labels = _read_labels(path)
    except OSError as error:
        raise unreadable(error) from None
    _check_size(path, labels.shape, (planes, *shape))
    return [_from_labels(image) for image in labels]


def _check_size(path: Path, found: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if found != wanted:
        theirs, ours = (
            f"{count(size[0], 'plane')} of {size[1]} x {size[2]} pixels" for size in (found, wanted)
        )
        raise AcimgError(
            f"The ROIs in {path} are for {theirs}, but the recording has {ours}. Pass the ROIs of this "
            "recording."
        )


def _read_labels(path: Path) -> Array:
    """Return a file's label images as (planes, y, x), with 0 for the background."""
    if path.suffix.lower() in (".png", ".npy"):
        from PIL import Image

        try:
            labels = (
                np.asarray(Image.open(path))
                if path.suffix.lower() == ".png"
                else np.load(path, allow_pickle=False)
            )
        except (OSError, ValueError, EOFError, Image.DecompressionBombError) as error:
            raise_unless_damaged(path, error)
            raise AcimgError(
                f"{path} is damaged, or is not a plain label image. Save it as a 16-bit TIFF."
            ) from None
    else:
        movie = select(open_recording(path, axes="TYX"), 0, 0)[:1001]
        labels = movie.read(np.empty((len(movie), *movie.pages.shape), movie.pages.dtype))[0]
    colour = labels.ndim == 3 and labels.shape[2] <= 4
    if (
        labels.ndim not in (2, 3)
        or colour
        or labels.dtype.kind not in "biuf"
        or (labels < 0).any()
        or (labels % 1 != 0).any()
        or labels.all()
    ):
        raise AcimgError(
            f"{path} is not a label image, which is greyscale with 0 for the background and a whole number "
            "for each ROI."
        )
    return labels.reshape(-1, *labels.shape[-2:])


def _from_labels(image: Array) -> GivenRois:
    """Return an ROI for each label. In a mask, with a single value besides 0, each island is an ROI."""
    values, labels = np.unique(np.r_[0, image.ravel()], return_inverse=True)
    labels = labels[1:].reshape(image.shape)
    if len(values) == 2:
        labels, islands = ndimage.label(labels)
        values = np.arange(islands + 1)
    footprints = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        outline = labels[box] == label
        footprints.append(
            Footprint.from_patch((box[0].start, box[1].start), outline.astype(np.float32), outline)
        )
    return GivenRois(footprints, [str(int(value)) for value in values[1:]])
