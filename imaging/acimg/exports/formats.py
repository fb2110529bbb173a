"""``export``: choose the writer, and guard what must not be overwritten."""

import os
from pathlib import Path

from acimg._files import atomic, unwritable
from acimg.errors import AcimgError, SettingsError
from acimg.exports.arrays import write_npz
from acimg.results.result import Result, stored_of

_WRITERS = {"npz": write_npz}


def export(
    result: Result | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    plane: int | None = None,
    format: str | None = None,
) -> Path:
    """Write a result, or the result in a folder, to ``file``. Its suffix chooses the ``format``."""
    path = Path(file).expanduser()
    name = (format or path.suffix).lower().lstrip(".")
    if name not in _WRITERS:
        raise SettingsError(
            f"The format of {path.name} is unknown. End its name in, or give --format, one of: "
            f"{', '.join(_WRITERS)}."
        )
    stored = stored_of(result)
    if path.exists() and any(Path(entry["path"]).name == path.name for entry in stored.manifest["inputs"]):
        raise AcimgError(f"{path} is raw data, which is never overwritten. Choose another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as temporary:
            _WRITERS[name](stored, temporary, plane)
    except OSError as error:
        raise unwritable(path, error, "Choose another place.") from None
    return path
