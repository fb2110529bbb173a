"""The segmentations that decisions were made on. Processing again removes the stages that they came from."""

from pathlib import Path

from acimg.analysis.carry_over import Basis, BasisPlane
from acimg.base.errors import AcimgError
from acimg.base.files import atomic
from acimg.store.hdf5 import read_hdf5, write_hdf5
from acimg.store.manifest import CURATION
from acimg.store.results import Stored


def basis_of(stored: Stored) -> Basis:
    return Basis([BasisPlane(p.registration.mean_image, p.segmentation.pixels) for p in stored.planes])


def keep_basis(folder: Path, basis: Basis) -> None:
    if not (path := _path(folder, basis.key)).exists():
        with atomic(path) as temporary:
            write_hdf5(temporary, basis.planes)


def kept_basis(folder: Path, key: str) -> Basis:
    try:
        return Basis(read_hdf5(_path(folder, key), list[BasisPlane]))
    except OSError:
        raise AcimgError(
            f"{_path(folder, key)} is missing or damaged, and the curation needs it. Restore it from a "
            f"backup, or move the folder {CURATION} elsewhere to start afresh."
        ) from None


def _path(folder: Path, key: str) -> Path:
    return folder / CURATION / f"rois-{key}.h5"
