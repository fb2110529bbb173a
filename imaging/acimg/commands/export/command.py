"""``export``: choose the writer, and guard what must not be overwritten."""

import importlib
import os
from dataclasses import dataclass, replace
from pathlib import Path

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.extras import require
from acimg.base.files import atomic, unwritable
from acimg.base.paths import user_path
from acimg.base.settings_files import NWB, read_section
from acimg.result import Result, stored_of


@dataclass(frozen=True)
class Format:
    """The module beside this one that writes a format, and the names of its two functions.

    The module is imported only when it is needed.
    """

    module: str
    write: str
    is_ours: str | None  # None for a folder, which is never replaced


_FORMATS = {
    "npz": Format("arrays", "write_npz", "is_our_npz"),
    "mat": Format("arrays", "write_mat", "is_our_mat"),
    "csv": Format("tables", "write_traces", "is_our_table"),
    "spikes": Format("tables", "write_spikes", "is_our_table"),
    "rois": Format("tables", "write_rois", "is_our_table"),
    "events": Format("tables", "write_events", "is_our_table"),
    "signals": Format("tables", "write_signals", "is_our_table"),
    "behaviour-events": Format("tables", "write_behaviour_events", "is_our_table"),
    "imagej": Format("imagej", "write_roi_set", "is_our_roi_set"),
    "suite2p": Format("suite2p", "write_suite2p", None),
    "nwb": Format("nwb", "write_nwb", "is_our_nwb"),
    "tiff": Format("movie", "write_tiff", "is_our_tiff"),
    "zarr": Format("movie", "write_zarr", None),
}
_OTHER_NAMES = {"zip": "imagej", "roiset": "imagej", "tif": "tiff"}


def export(
    result: Result | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    plane: int | None = None,
    format: str | None = None,
    settings: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a result in a format that other programs read, and return the path.

    A file is replaced only if it is an earlier export. docs/import-export.md describes each format.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    file : path
        The file to write. Its suffix chooses the format: .npz, .mat, .csv, .nwb, .zip for ImageJ's ROIs, or
        .tif or .zarr for the registered movie.
    plane : int, optional
        The plane, from 0. With several planes, .npz, .mat, .csv and the movie need it.
    format : str, optional
        The format, whatever the suffix: "npz", "mat", "csv", "spikes", "rois", "events", "signals",
        "behaviour-events", "imagej", "suite2p", "nwb", "tiff" or "zarr". "csv" is a table of dF/F, and
        "spikes" one of spikes per second.
    settings : path, optional
        A TOML file whose [nwb] section describes the session and the animal.

    Returns
    -------
    Path
        The file or folder that was written.

    Examples
    --------
    >>> with np.load(acimg.export("session.acimg", "session.npz")) as arrays:
    ...     arrays["dff"][arrays["accepted"]].shape
    (22, 640)
    """
    path = user_path(file)
    name = (format or path.suffix or path.name).lower().lstrip(".")
    if (chosen := _FORMATS.get(_OTHER_NAMES.get(name, name))) is None:
        raise SettingsError(
            f"The format {name!r} is unknown. End the name in .npz, .mat, .csv, .nwb, .zip, .tif or .zarr, "
            f"or give --format one of: {', '.join(_FORMATS)}."
        )
    if chosen.module == "nwb":
        require("nwb", "Writing NWB")
    stored = stored_of(result)
    stored = replace(
        stored, manifest={**stored.manifest, "nwb": stored.manifest["nwb"] | read_section(settings, NWB)}
    )
    module = importlib.import_module(f"acimg.commands.export.{chosen.module}")
    try:
        if path.exists():
            raw = [*(entry["path"] for entry in stored.manifest["inputs"]), *stored.attached.files]
            if any(os.path.exists(other) and path.samefile(other) for other in raw):
                raise AcimgError(f"{path} is raw data, which is never overwritten. Choose another name.")
            if not _replaceable(path, module, chosen):
                raise AcimgError(
                    f"{path} exists, and may be raw data or curation. Choose another name, or remove it "
                    "first."
                )
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path.absolute()) as temporary:
            getattr(module, chosen.write)(stored, temporary, plane)
    except OSError as error:
        raise unwritable(path, error, "Choose another place.") from None
    return path


def _replaceable(path: Path, module: object, chosen: Format) -> bool:
    if path.is_dir() or chosen.is_ours is None:
        return path.is_dir() and chosen.is_ours is None and not any(path.iterdir())
    try:
        return path.stat().st_size == 0 or bool(getattr(module, chosen.is_ours)(path))
    except Exception:  # whatever its reader cannot open is not an export
        return False
