"""What an earlier batch did, so that a rerun does only what is new, changed or failed."""

import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from acimg import __version__
from acimg.base.files import atomic, relative_path
from acimg.base.records import digest
from acimg.base.settings import FILE_SETTINGS, shapes_result
from acimg.base.text import count
from acimg.commands.batch.plan import Job
from acimg.pipeline.run.origin import files_identity
from acimg.store.manifest import MANIFEST, REPORT, STAGES, TRIALS

_RECEIPT = "batch.json"


def result_folder(out: Path, name: str) -> Path:
    return out / f"{name}.acimg"


def job_key(job: Job) -> tuple[str, list[Path]]:
    """Return a hash of the files and settings that shape a job's result, and the list of those files.

    The hash stays the same when the whole tree is moved.
    """
    files = job.paths
    if files[0].suffix.lower() in (".xml", ".sbx"):  # it stands for the files beside it
        kinds = ".tif", ".tiff", ".raw", ".mat"
        files = files + sorted(path for path in files[0].parent.iterdir() if path.suffix.lower() in kinds)
    values = {name: value for name, value in job.values.items() if shapes_result(name)}
    for name in FILE_SETTINGS:
        if isinstance(value := values.get(name), str | Path) and os.path.exists(value):
            values[name] = files_identity([Path(value)])
    if "behaviour" in values:  # a file that is missing is reported when the recording is processed
        values["behaviour"] = [
            files_identity([Path(file)]) if os.path.exists(file) else file for file in values["behaviour"]
        ]
    return digest(__version__, files_identity(files), values, job.layers.nwb), files


def write_receipt(folder: Path, key: str, files: list[Path], root: Path, *, trials: bool) -> None:
    receipt = {
        "key": key,
        "root": str(root),
        "trials": _hash(folder / TRIALS) if trials else None,
        "manifest": _hash(folder / MANIFEST),
        "files": [relative_path(file, root) for file in files],
    }
    with atomic(folder / _RECEIPT) as temporary:
        temporary.write_text(json.dumps(receipt), "utf-8")


def receipts(out: Path) -> dict[str, dict[str, Any]]:
    """Return the receipts of the results below ``out``, by the name of their recording."""
    found = {}
    for path in sorted(out.rglob(f"*.acimg/{_RECEIPT}")):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            receipt = json.loads(path.read_bytes())
            name = path.parent.relative_to(out).as_posix().removesuffix(".acimg")
            found[name] = {key: receipt[key] for key in ("key", "root", "trials", "manifest", "files")}
            if "\\" in receipt["root"]:  # written on Windows, perhaps with its separators
                found[name]["files"] = [file.replace("\\", "/") for file in receipt["files"]]
    return found


def is_current(folder: Path, receipt: dict[str, Any], key: str) -> bool:
    with contextlib.suppress(OSError, ValueError, KeyError):
        if (receipt["key"], receipt["manifest"]) == (key, _hash(folder / MANIFEST)):
            planes = json.loads((folder / MANIFEST).read_bytes())["planes"]
            stages = [folder / STAGES / name for plane in planes for name in plane["stages"].values()]
            return all(path.is_file() for path in (folder / REPORT, *stages))
    return False


def lost_parts(files: list[Path], earlier: dict[str, dict[str, Any]], root: Path, out: Path) -> str:
    """Return an error message if files that were processed together with these are gone, or else "".

    Processing what is left would replace the earlier, complete result.
    """
    own = {relative_path(file, root) for file in files}
    for name, receipt in earlier.items():
        if not own.isdisjoint(receipt["files"]) and (
            gone := [f for f in receipt["files"] if not (root / f).exists()]
        ):
            return (
                f"{count(len(gone), 'file')} of this recording vanished, starting with {root / gone[0]}. "
                "The earlier result is kept. Put the files back, or delete "
                f"{result_folder(out, name) / _RECEIPT} to process what is left."
            )
    return ""


def belongs_elsewhere(receipt: dict[str, Any], key: str, root: Path) -> str:
    """Return an error message if this name's result is of another tree that still exists, or else ""."""
    if receipt and receipt["key"] != key and (old := Path(receipt["root"], receipt["files"][0])).exists():
        new = root / receipt["files"][0]
        if not (new.exists() and new.samefile(old)):
            return f"The output holds the result of {old} under the same name. Choose another --out."
    return ""


def withdraw_trials(folder: Path, receipt: dict[str, Any]) -> None:
    """Delete the trials that a batch attached to a result, but keep any that were attached since."""
    with contextlib.suppress(FileNotFoundError):
        if receipt.get("trials") == _hash(folder / TRIALS):
            (folder / TRIALS).unlink()


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
