"""Files that acimg does not read: whose they are, and how to convert them."""

from pathlib import Path

from acimg.base.errors import AcimgError

KINDS = (
    "TIFF, HDF5, NWB, Zarr, MATLAB, .npy, .mesc, .sbx, .lsm and .nd2 files, suite2p's data.bin, and Bruker "
    "and ThorImage folders"
)
_FIJI = "Convert it to OME-TIFF with Bio-Formats: in Fiji, or with bfconvert."
_MICROSCOPES = {
    ".czi .zvi": ("a Zeiss file", _FIJI),
    ".lif .lof .xlef .lei": ("a Leica file", _FIJI),
    ".oir .oib .oif .vsi": ("an Olympus (Evident) file", _FIJI),
    ".dcimg .cxd .his": ("a Hamamatsu file", _FIJI),
    ".sld .sldy": ("a 3i SlideBook file", _FIJI),
    ".ims": ("an Imaris file", _FIJI),
    ".dv .r3d": ("a DeltaVision file", _FIJI),
    ".sif .sifx": ("an Andor file", "Export it as TIFF from Solis."),
    ".msr .obf": ("an Imspector file", _FIJI),
    ".sdt": ("a Becker & Hickl file", "Export its intensity as TIFF from SPCM."),
    ".ptu": ("a PicoQuant file", "Export its intensity as TIFF from SymPhoTime."),
    ".isxd": ("an Inscopix file", "Export it as TIFF from Inscopix's software."),
    ".mes": ("a Femtonics MES file", "Export it as TIFF from MES."),
    ".mdf": ("a Sutter MScan file", "Export it as TIFF from MView."),
}
_OTHERS = {
    ".avi .mp4 .mov .mkv .wmv": (
        "a video",
        "If it holds the raw frames, open it in Fiji and save it as TIFF.",
    ),
    ".mmap": ("one of CaImAn's working files", "Pass the movie that it was made from."),
    ".tdms": ("a LabVIEW file", "Save its frames as TIFF or HDF5."),
    ".png .jpg .jpeg .bmp .gif": ("a single picture, not a recording", f"acimg reads {KINDS}."),
    ".bin .dat": (
        "a file of bare numbers",
        "If it is suite2p's, copy its ops.npy beside it. Or save it as TIFF.",
    ),
}
_BY_SUFFIX = {suffix: own for names, own in (_MICROSCOPES | _OTHERS).items() for suffix in names.split()}
_BY_START = {b"ZISRAWFILE": ".czi", b"OLYMPUSRAWFORMAT": ".oir", b"DCIMG": ".dcimg", b"PQTTTR": ".ptu"}
_TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
MICROSCOPE_SUFFIXES = tuple(suffix for names in _MICROSCOPES for suffix in names.split())


def refuse_foreign(path: Path, *, named_tiff: bool) -> None:
    """Raise an error that says how to convert the file, if it is of a kind that acimg does not read.

    A TIFF file of any name passes, and so does a file that may be a damaged TIFF file.
    """
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(_TIFF_STARTS):
        return
    suffix = next(
        (implied for mark, implied in _BY_START.items() if start.startswith(mark)), path.suffix.lower()
    )
    if suffix in _BY_SUFFIX:
        what, remedy = _BY_SUFFIX[suffix]
        raise AcimgError(f"{path} is {what}, which acimg does not read. {remedy}")
    if "RAWDATA" in path.name:
        raise AcimgError(
            f"{path} is Prairie View's raw data. Convert it with the Image-Block Ripping Utility."
        )
    if start and not named_tiff:
        raise AcimgError(
            f"{path} is not a TIFF file, nor of another kind that acimg knows. It reads {KINDS}. Bio-Formats "
            "converts most microscopes' files to OME-TIFF."
        )
