"""The last steps of any run: dF/F and rates, the ROI table, the manifest and the report."""

import hashlib
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg import __version__
from acimg._numeric import Array
from acimg.pipeline.advice import run_warnings
from acimg.pipeline.provenance import ASSUMED, ESTIMATED, Provenance
from acimg.pipeline.roi_table import roi_table
from acimg.pipeline.runner import Runner
from acimg.pipeline.segmenting import ASSUMED_PIXEL_SIZE
from acimg.pipeline.tracing import signals
from acimg.reading.recording import Facts, block_starts
from acimg.report.page import render_report
from acimg.results.locating import located
from acimg.results.store import Stage, Store
from acimg.results.stored import CURATION, LOG, TRACES, Plane, Stored, with_trials
from acimg.results.trials import write_trials


def for_plane(runner: Runner, number: int, planes: int) -> Runner:
    return replace(runner, label=f", plane {number}") if planes > 1 else runner


def file_entries(files: list[Path]) -> list[dict[str, Any]]:
    return [{"path": os.path.abspath(file), "bytes": file.stat().st_size} for file in files]


def publish(
    store: Store,
    stages: list[dict[str, Stage]],
    times: Array,
    facts: Facts,
    known: Provenance,
    about: dict[str, Any],
    runner: Runner,
    trials: dict[str, Any] | None = None,
) -> Stored:
    """``times`` is (frames, planes). ``about`` has the manifest's entries on the input."""
    _settle_estimates(known, [plane["registration"].data for plane in stages])
    depths, planes, first_id = facts.depths_um or [None] * len(stages), [], 0
    for number, (depth, plane) in enumerate(zip(depths, stages, strict=True)):
        place = {
            "plane": number,
            "first_id": first_id,
            "pixel_size": known["pixel_size"],
            "min_score": known["min_score"],
        }
        plane["traces"] = _traces(
            store, plane, times[:, number], place, known, for_plane(runner, number, len(stages))
        )
        planes.append(
            Plane(depth, **{name: stage.data for name, stage in plane.items() if name != "extraction"})
        )
        first_id += len(plane["traces"].data["dff"])
    manifest = {
        "acimg_version": __version__,
        "warnings": run_warnings(facts, known, planes),
        "settings": known.entries,
        "planes": [
            {"depth_um": depth, "stages": {name: stage.file for name, stage in plane.items()}}
            for depth, plane in zip(depths, stages, strict=True)
        ],
    }
    stored = Stored(store.folder, manifest | about, planes)
    shown = stored
    if (store.folder / CURATION / LOG).exists():
        from acimg.curation.applying import carried_over

        shown = carried_over(stored, runner)
    runner.note("Writing the report")
    if trials:
        write_trials(store.folder, trials, stored.manifest)
    shown = with_trials(shown)
    store.publish(stored.manifest, render_report(shown))
    runner.note("Writing the report", 1)
    return located(shown)


def _settle_estimates(known: Provenance, registrations: list[dict[str, Any]]) -> None:
    known.settle("pixel_size", ASSUMED_PIXEL_SIZE, ASSUMED)
    known.settle("line_offset", float(np.median([r["line_offset"] for r in registrations])), ESTIMATED)
    if levels := [r["dark_level"] for r in registrations if np.isfinite(r["dark_level"])]:
        known.settle("dark_level", float(np.median(levels)), ESTIMATED)
    darkest = min(float(np.percentile(r["mean_image"], 0.1)) for r in registrations)
    known.settle("dark_level", min(darkest, 0.0), ASSUMED)


def _traces(
    store: Store,
    plane: dict[str, Stage],
    times: Array,
    place: dict[str, Any],
    known: Provenance,
    runner: Runner,
) -> Stage:
    extracted, starts = plane["extraction"].data, block_starts(times)

    def compute() -> dict[str, Any]:
        good = plane["registration"].data["flags"] == 0
        found = signals(
            extracted["raw"],
            good,
            starts,
            known["fs"],
            known["dark_level"],
            known.model,
            known.settings,
            runner,
        )
        labels = plane["structural"].data["rois"] if "structural" in plane else {}
        table = roi_table(
            plane["segmentation"].data, found | labels | {"crowded": extracted["crowded"]}, **place
        )
        extras = {
            "rois": table,
            "time_s": times,
            "block_starts": starts,
            "neuropil_found": extracted["neuropil_found"],
        }
        return {name: found[name] for name in TRACES} | extras

    inputs = [stage.file for stage in plane.values()], hashlib.sha256(times.tobytes()).hexdigest()
    key = inputs, known.group("Traces"), asdict(known.model), known["fs"], known["dark_level"], place
    return store.stage(f"plane{place['plane']}-traces", key, compute)
