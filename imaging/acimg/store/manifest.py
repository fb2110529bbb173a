"""The names in a result folder, and acimg.json, which says what the folder holds."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.checks.stored import StoredFindings

FORMAT_VERSION = 2

MANIFEST, STAGES, REPORT, TRIALS = "acimg.json", "stages", "report.html", "trials.h5"

BEHAVIOUR = "behaviour.h5"

FIGURES = "report-figures"

CURATION, LOG, EDITS = "curation", "log.jsonl", "edits"


class SettingEntry(TypedDict):
    value: Any
    unit: str
    origin: str  # given, file, estimated, assumed, default, preset or indicator


class PlaneEntry(TypedDict):
    depth_um: float | None
    stages: dict[str, str]  # the file of each stage


class RecordingEntry(TypedDict):
    format: str
    frames: int  # per plane
    planes: int
    channels: int
    height: int
    width: int


class SourceEntry(TypedDict):
    """How to open the raw movie again."""

    paths: list[str]
    folder: str  # where the result was, so that both may move together
    hints: dict[str, Any]  # keywords of ``open_recording``
    fingerprints: list[str]  # of each plane's pixels
    files: NotRequired[dict[str, str]]  # the whole path of each setting that names a file
    checksums: NotRequired[list[int]]  # of samples of each input file
    modified_ns: NotRequired[list[int]]  # when each input file was last written


class InputEntry(TypedDict):
    path: str
    bytes: int


class Origin(TypedDict):
    """What a result was made from."""

    recording: RecordingEntry
    source: SourceEntry | None  # None for an imported result
    nwb: dict[str, Any]  # the user's [nwb] section
    inputs: list[InputEntry]
    content: NotRequired[str]  # a hash of traces that came from no file


class Manifest(Origin, StoredFindings):
    acimg_version: str
    settings: dict[str, SettingEntry]
    planes: list[PlaneEntry]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    not_ours = f"{folder} is not an acimg result. Pass the folder that `acimg process` wrote."
    if not folder.exists():
        raise AcimgError(f"{folder} does not exist. Check the name and the current folder.")
    if not path.is_file():
        if (folder / STAGES).is_dir():
            raise AcimgError(
                f"Processing into {folder} did not finish. Run the same `acimg process` again to continue."
            )
        raise AcimgError(not_ours)
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise_unless_damaged(path, error)
        if not (folder / STAGES).is_dir():
            raise AcimgError(not_ours) from None
        raise damaged(path) from None
    if newer:
        raise AcimgError(
            f"{folder} was written by a newer acimg ({manifest.get('acimg_version')}). Upgrade to open it."
        )
    if not Manifest.__required_keys__ <= manifest.keys():
        raise damaged(path)
    return cast(Manifest, manifest)


def report_stamp(folder: Path) -> str | None:
    """The stamp of the log that the report shows. None unless the folder has a report of acimg's."""
    with contextlib.suppress(OSError), (folder / REPORT).open("rb") as file:
        if found := re.search(rb'name="acimg-decisions" content="([^"]*)"', file.read(400)):
            return found[1].decode("ascii", "replace")
    return None


def recording_key(manifest: Origin) -> str:
    if "content" in manifest:
        return manifest["content"]
    source = manifest["source"]
    return (
        " ".join(source["fingerprints"]) if source else str([entry["bytes"] for entry in manifest["inputs"]])
    )


def damaged(path: Path) -> AcimgError:
    return AcimgError(
        f"{path} is missing or damaged. Copy the whole result folder again, or run `acimg process` again."
    )
