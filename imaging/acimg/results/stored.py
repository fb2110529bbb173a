"""The contents of a result folder as plain arrays, for the report, the exports and ``load``."""

import contextlib
import json
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.footprints import Footprint, unflatten
from acimg.results.stagefile import read_stage
from acimg.results.trials import Trials, read_trials

if TYPE_CHECKING:
    from acimg.results.cortex import Cortex

FORMAT_VERSION = 1
MANIFEST, STAGES, REPORT = "acimg.json", "stages", "report.html"
CURATION, LOG, EDITS = "curation", "log.jsonl", "edits"
AUTOMATIC, GIVEN, CLASSIFIER, PERSON = "automatic", "given", "classifier", "person"
TRACES = ("f", "f_neuropil", "dff", "rate")
PLACE_COLUMNS = (
    "animal_y_um",
    "animal_x_um",
    "common_y_um",
    "common_x_um",
    "area",
    "widefield_",
)  # or prefixes


@dataclass(frozen=True)
class Plane:
    depth_um: float | None
    registration: dict[str, Any]
    segmentation: dict[str, Any]
    traces: dict[str, Any]
    structural: dict[str, Any] | None = None

    @property
    def rois(self) -> dict[str, Array]:
        """The columns of the ROI table."""
        rois = dict(self.traces["rois"])
        if "decided_by" not in rois:
            # ROIs from ImageJ score 1. A verdict from suite2p that contradicts its score is a person's.
            chosen = (rois["score"] >= 1) | (rois["accepted"] != (rois["score"] >= 0.5))
            rois["decided_by"] = np.where((rois["found_by"] == "given") & chosen, GIVEN, AUTOMATIC)
        return rois

    @property
    def time_s(self) -> Array:
        return np.asarray(self.traces["time_s"])

    @property
    def shifts(self) -> Array:
        return np.asarray(self.registration["field"].mean(axis=(1, 2)))

    @property
    def bad_frames(self) -> Array:
        return np.asarray(self.registration["flags"] != 0)

    @cached_property
    def footprints(self) -> list[Footprint]:
        return unflatten(self.segmentation["pixels"])

    @property
    def outline_pixels(self) -> dict[str, Array]:
        """``index``, ``y``, ``x`` and ``weight`` of every pixel inside an outline."""
        pixels = self.segmentation["pixels"]
        return {name: pixels[name][pixels["inside"]] for name in ("index", "y", "x", "weight")}


@dataclass(frozen=True)
class Review:
    """What curation did to a result, beyond its ROI table."""

    stamp: str = ""  # of the log
    automatic: tuple[int, int] | None = None  # how many ROIs there were before, and how many accepted
    not_carried: tuple[dict[str, Any], ...] = ()
    traced: bool = True  # whether all edited ROIs have their traces


@dataclass(frozen=True)
class Location:
    animal: "Cortex"
    reference: "Cortex"  # the animal whose frame is the common one
    to_animal: Array  # from pixels
    to_common: Array


@dataclass(frozen=True)
class Stored:
    folder: Path
    manifest: dict[str, Any]
    planes: list[Plane]
    review: Review = Review()
    trials: Trials | None = None
    trial_warnings: tuple[str, ...] = ()
    location: Location | None = None
    place_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [*self.manifest["warnings"], *self.trial_warnings, *self.place_warnings]

    def setting(self, name: str) -> Any:
        return self.manifest["settings"][name]["value"]

    def origin(self, name: str) -> str:
        return str(self.manifest["settings"][name]["origin"])

    def column(self, name: str) -> Array:
        """A column of the ROI table, over all planes."""
        return np.concatenate([plane.rois[name] for plane in self.planes])

    def chosen(self, number: int | None) -> list[Plane]:
        """That plane, or all of them."""
        return self.planes if number is None else [self.plane(number)]

    def plane(self, number: int | None) -> Plane:
        """That plane, or the only one."""
        last = len(self.planes) - 1
        if (number is None and last) or not 0 <= (number or 0) <= last:
            raise SettingsError(
                f"This result has {count(last + 1, 'plane')}. Choose one with --plane, from 0 to {last}."
            )
        return self.planes[number or 0]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not folder.exists():
        raise AcimgError(f"{folder} does not exist. Check the name and the current folder.")
    if not path.is_file():
        if (folder / STAGES).is_dir():
            raise AcimgError(
                f"Processing into {folder} did not finish. Run the same `acimg process` again to continue."
            )
        raise AcimgError(f"{folder} is not an acimg result. Pass the folder that `acimg process` wrote.")
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(path) from None
    if newer:
        raise AcimgError(
            f"{folder} was written by a newer acimg ({manifest.get('acimg_version')}). Upgrade to open it."
        )
    return manifest


def read_stored(folder: str | Path, *, mapped: bool = False) -> Stored:
    """The result as it was computed, without curation. With ``mapped``, traces stay on the disk."""
    folder = Path(folder).expanduser()
    manifest, path, planes = read_manifest(folder), folder / MANIFEST, []
    try:
        for entry in manifest["planes"]:
            stages = {}
            for name in entry["stages"].keys() - {"extraction"}:
                path = folder / STAGES / Path(entry["stages"][name]).name
                stages[name] = read_stage(path, TRACES if mapped else ())
            planes.append(Plane(entry["depth_um"], **stages))
    except (OSError, KeyError, TypeError, ValueError):
        raise _damaged(path) from None
    return with_trials(Stored(folder, manifest, planes))


def with_trials(stored: Stored) -> Stored:
    trials, warnings = read_trials(stored.folder, stored.manifest, stored.planes[0].time_s)
    return replace(stored, trials=trials, trial_warnings=tuple(warnings))


def report_stamp(folder: Path) -> str:
    """The stamp of the log that the report shows."""
    with contextlib.suppress(OSError), (folder / REPORT).open("rb") as file:
        if found := re.search(rb'name="acimg-decisions" content="([^"]*)"', file.read(400)):
            return found[1].decode("ascii", "replace")
    return ""


def _damaged(path: Path) -> AcimgError:
    return AcimgError(
        f"{path} is missing or damaged. Copy the whole result folder again, or run `acimg process` again."
    )
