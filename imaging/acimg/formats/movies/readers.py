"""Recognise a microscope's files, and hand them to their reader."""

from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.formats.movies.arrays import npy_array, open_arrays
from acimg.formats.movies.bruker import open_bruker
from acimg.formats.movies.file_order import TIFF_SUFFIXES, files_in, given_order
from acimg.formats.movies.headers import xml_starts_with
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.recording import Recording
from acimg.formats.movies.thorlabs import FRAME_FILE, open_thorlabs
from acimg.formats.movies.tiff import open_tiffs

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nwb", ".mesc")
_IN_A_FOLDER = (".sbx",), TIFF_SUFFIXES, HDF5_SUFFIXES, (".npy",), (".zarr",)
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif")
ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
_KINDS = "TIFF, HDF5, NWB, Zarr, .npy, .mesc and .sbx files, and Bruker and ThorImage folders"


def open_paths(paths: list[Path], hints: Hints) -> Recording:
    files = []
    for path in given_order(paths):
        if not path.exists():
            raise AcimgError(f"{path} does not exist. Check the name and the current folder.")
        if not path.is_dir() and not path.is_file():
            raise AcimgError(f"{path} is not an ordinary file. Save the recording to disk first.")
        files += _folder_contents(path) if path.is_dir() else [path]
    if len(set(files)) < len(files):
        raise SettingsError("A file is given twice. Pass each file of the recording once.")
    first, suffix = files[0], files[0].suffix.lower()
    if first.is_dir():
        from acimg.formats.movies.zarr_store import zarr_array

        return open_arrays("Zarr", files, [zarr_array(file, hints) for file in files], hints)
    if suffix == ".npy":
        return open_arrays("NumPy", files, [npy_array(file, hints) for file in files], hints)
    if suffix in HDF5_SUFFIXES or (suffix == ".mat" and _is_matlab_hdf5(first)):
        from acimg.formats.movies.hdf5 import open_hdf5

        return open_hdf5(files, hints)
    if suffix in (".sbx", ".mat", ".xml", ".raw"):
        return _open_described(files, hints)
    if suffix in _PICTURES:
        raise AcimgError(f"{first} is a single picture, not a recording. acimg reads {_KINDS}.")
    return _open_tiffs(files, hints)


def _folder_contents(folder: Path) -> list[Path]:
    if any((folder / mark).is_file() for mark in ZARR_MARKS):
        return [folder]
    if (
        (folder / "acimg.json").is_file()
        and (folder / "stages").is_dir()
        and not files_in(folder, TIFF_SUFFIXES)
    ):
        raise AcimgError(
            f"{folder} is an acimg result, not a recording. Open its report.html, or use `acimg export`."
        )
    if headers := header_files(folder):
        return headers
    if kinds := [files for kind in _IN_A_FOLDER if (files := files_in(folder, kind))]:
        return kinds[0] if len(kinds) == 1 else max(kinds, key=_bytes)
    raise AcimgError(f"The folder {folder} holds no recording. acimg reads {_KINDS}.")


def _bytes(files: list[Path]) -> int:
    return sum(item.stat().st_size for file in files for item in (file, *file.rglob("*")) if item.exists())


def header_files(folder: Path) -> list[Path]:
    return [file for file in files_in(folder, (".xml",)) if _is_bruker(file) or _is_thorlabs(file)]


def _is_bruker(header: Path) -> bool:
    return xml_starts_with(header, "PVScan")


def _is_thorlabs(header: Path) -> bool:
    return xml_starts_with(header, "ThorImageExperiment")


def _is_matlab_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) == b"MATLAB 7.3"


def _open_described(files: list[Path], hints: Hints) -> Recording:
    """Formats in which one header describes one recording."""
    first, suffix = files[0], files[0].suffix.lower()
    if len({file.with_suffix("") for file in files}) > 1:
        raise AcimgError(f"{first} and {files[-1].name} are separate recordings. Pass one of them.")
    if suffix in (".sbx", ".mat"):
        from acimg.formats.movies.scanbox import open_scanbox

        return open_scanbox(first, hints)
    if suffix == ".raw":
        if not (headers := [file for file in header_files(first.parent) if _is_thorlabs(file)]):
            raise AcimgError(
                f"{first} cannot be read without ThorImage's Experiment.xml. Copy that beside it."
            )
        return open_thorlabs(headers[0], hints, files)
    if _is_bruker(first):
        return open_bruker(first, hints)
    if _is_thorlabs(first):
        return open_thorlabs(first, hints)
    raise AcimgError(f"{first} is not a header of Prairie View or ThorImage. Pass the recording's folder.")


def _open_tiffs(files: list[Path], hints: Hints) -> Recording:
    """One file of a Bruker or ThorImage series stands for the series. Several stand for themselves."""
    first = files[0]
    if len({file.parent for file in files}) == 1 and (
        "_Cycle" in first.name or FRAME_FILE.fullmatch(first.name)
    ):
        for header in header_files(first.parent):
            if _is_thorlabs(header):
                return open_thorlabs(header, hints, files if len(files) > 1 else None)
            if all(file.name.startswith(f"{header.stem}_Cycle") for file in files):
                return open_bruker(header, hints, {file.name for file in files} if len(files) > 1 else None)
    return open_tiffs(files, hints)
