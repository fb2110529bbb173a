"""Recognise a microscope's files, and hand them to their reader."""

import pkgutil
from dataclasses import replace
from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.formats.movies.arrays import open_arrays
from acimg.formats.movies.bruker import open_bruker
from acimg.formats.movies.file_order import TIFF_SUFFIXES, files_in, given_order
from acimg.formats.movies.headers import xml_starts_with
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.other_makers import KINDS, MICROSCOPE_SUFFIXES, refuse_foreign
from acimg.formats.movies.recording import Recording
from acimg.formats.movies.suite2p import BINARY, has_options, numbered_planes, open_binaries
from acimg.formats.movies.thorlabs import FRAME_FILE, open_thorlabs
from acimg.formats.movies.tiff import open_tiffs

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nwb", ".mesc")
_IN_A_FOLDER = (".sbx",), TIFF_SUFFIXES, HDF5_SUFFIXES, (".npy",), (".zarr",), (".lsm",), (".nd2",)
ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"
_LEAST_SIDE = 32  # px
# Each format's name, and the function that describes one file as an array. It is imported only when needed.
_ARRAYS = {
    ".zarr": ("Zarr", "zarr_store:zarr_array"),
    ".npy": ("NumPy", "arrays:npy_array"),
    ".mat": ("MATLAB", "matlab:matlab_array"),
    ".lsm": ("Zeiss LSM", "zeiss:lsm_array"),
    ".nd2": ("Nikon ND2", "nikon:nd2_array"),
}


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
    first = files[0]
    suffix = ".zarr" if first.is_dir() else first.suffix.lower()
    if suffix in HDF5_SUFFIXES or (suffix == ".mat" and _is_matlab_hdf5(first)):
        from acimg.formats.movies.hdf5 import open_hdf5

        return open_hdf5(files, hints)
    if suffix in (".sbx", ".xml", ".raw") or (suffix == ".mat" and _is_scanbox(first)):
        return _open_described(files, hints)
    if suffix in _ARRAYS:
        kind, place = _ARRAYS[suffix]
        describe = pkgutil.resolve_name(f"{__package__}.{place}")
        own = replace(hints, axes=None) if suffix in (".lsm", ".nd2") else hints  # they name their own
        return open_arrays(kind, files, [describe(file, hints) for file in files], own)
    if suffix == ".bin" and has_options(first.parent):
        return open_binaries(files, hints)
    if len(files) == 1 or suffix not in TIFF_SUFFIXES:
        refuse_foreign(first, named_tiff=suffix in TIFF_SUFFIXES)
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
    if (folder / BINARY).is_file() and has_options(folder):
        return [folder / BINARY]
    if kinds := [files for kind in _IN_A_FOLDER if (files := files_in(folder, kind))]:
        return kinds[0] if len(kinds) == 1 else max(kinds, key=_bytes)
    binaries = [plane / BINARY for plane in numbered_planes(folder)]
    if binaries and all(map(Path.is_file, binaries)):
        return binaries
    if others := matlab_movies(folder) or files_in(folder, MICROSCOPE_SUFFIXES):
        return others
    raise AcimgError(f"The folder {folder} holds no recording. acimg reads {KINDS}.")


def matlab_movies(folder: Path) -> list[Path]:
    """Return the folder's .mat files that hold a movie.

    Most .mat files hold something else, so these count only in a folder without other recordings.
    """
    found = []
    for file in files_in(folder, (".mat",)):
        try:
            recording = open_paths([file], Hints())
        except (AcimgError, OSError):
            continue
        found += [file] * (min(recording.height, recording.width) >= _LEAST_SIDE)
    return found


def _bytes(files: list[Path]) -> int:
    return sum(item.stat().st_size for file in files for item in (file, *file.rglob("*")) if item.exists())


def header_files(folder: Path) -> list[Path]:
    return [file for file in files_in(folder, (".xml",)) if is_bruker(file) or is_thorlabs(file)]


def is_bruker(header: Path) -> bool:
    return xml_starts_with(header, "PVScan")


def is_thorlabs(header: Path) -> bool:
    return xml_starts_with(header, "ThorImageExperiment")


def _is_matlab_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) == b"MATLAB 7.3"


def _is_scanbox(header: Path) -> bool:
    from acimg.formats.movies.matlab import variables

    if any(header.with_suffix(suffix).exists() for suffix in (".sbx", ".SBX")):
        return True
    found = variables(header)
    return "info" in found and all(len(shape) < 3 for shape, _ in found.values())


def _open_described(files: list[Path], hints: Hints) -> Recording:
    """Open a recording that one header file describes: Scanbox, Prairie View or ThorImage."""
    first, suffix = files[0], files[0].suffix.lower()
    if len({file.with_suffix("") for file in files}) > 1:
        raise AcimgError(f"{first} and {files[-1].name} are separate recordings. Pass one of them.")
    if suffix in (".sbx", ".mat"):
        from acimg.formats.movies.scanbox import open_scanbox

        return open_scanbox(first, hints)
    if suffix == ".raw":
        if not (headers := [file for file in header_files(first.parent) if is_thorlabs(file)]):
            raise AcimgError(
                f"{first} cannot be read without ThorImage's Experiment.xml. Copy that beside it."
            )
        return open_thorlabs(headers[0], hints, files)
    if is_bruker(first):
        return open_bruker(first, hints)
    if is_thorlabs(first):
        return open_thorlabs(first, hints)
    raise AcimgError(f"{first} is not a header of Prairie View or ThorImage. Pass the recording's folder.")


def _open_tiffs(files: list[Path], hints: Hints) -> Recording:
    """Open TIFF files, through the header of their Bruker or ThorImage series if they have one.

    One file of such a series opens the whole series. Several open only themselves.
    """
    first = files[0]
    if len({file.parent for file in files}) == 1 and (
        "_Cycle" in first.name or FRAME_FILE.fullmatch(first.name)
    ):
        for header in header_files(first.parent):
            if is_thorlabs(header):
                return open_thorlabs(header, hints, files if len(files) > 1 else None)
            if all(file.name.startswith(f"{header.stem}_Cycle") for file in files):
                return open_bruker(header, hints, {file.name for file in files} if len(files) > 1 else None)
    return open_tiffs(files, hints)
