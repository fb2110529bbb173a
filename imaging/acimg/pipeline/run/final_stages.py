"""The last steps of any run: dF/F and rates, the ROI table, the manifest and the report."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from acimg import __version__
from acimg.base.files import move
from acimg.base.footprints import unflatten
from acimg.base.numerics import Array
from acimg.base.rows import Room, Rows
from acimg.base.tasks import Runner
from acimg.formats.frame_lists import frame_range
from acimg.formats.movies.recording import Facts, block_starts
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.planes.traces import measure, trace_recipe
from acimg.pipeline.run.plane_stages import PlaneStages
from acimg.pipeline.run.provenance import ASSUMED, ESTIMATED, Provenance
from acimg.pipeline.run.reruns import Replacement
from acimg.pipeline.sessions import with_duplicates
from acimg.pipeline.warnings import run_warnings
from acimg.stages.outputs import KeptTraces, Labels, Registration, Traces
from acimg.stages.registration.axial_motion import axial_evidence
from acimg.stages.roi_table import RoiTable, roi_table
from acimg.stages.traces.deconvolution import METHODS
from acimg.store.location import located
from acimg.store.manifest import CURATION, InputEntry, Manifest, Origin, PlaneEntry
from acimg.store.results import Plane, Stored, with_trials
from acimg.store.stage_files import Page, Stage, Store
from acimg.store.traces import whole_traces
from acimg.store.trials import TrialData, write_trials

Report = Callable[[Stored, Runner], Page]
"""Draws a result's page."""


@dataclass(frozen=True)
class _Place:
    """What a plane's ROI table takes from the run."""

    plane: int
    first_id: int
    pixel_sides: tuple[float, float]
    min_score: float


def for_plane(runner: Runner, number: int, planes: int) -> Runner:
    return replace(runner, label=f", plane {number}") if planes > 1 else runner


def file_entries(files: list[Path]) -> list[InputEntry]:
    return [{"path": os.path.abspath(file), "bytes": file.stat().st_size} for file in files]


def publish(
    store: Store,
    stages: list[PlaneStages],
    times: Array,
    facts: Facts,
    known: Provenance,
    origin: Origin,
    runner: Runner,
    report: Report,
    replacing: Replacement,
    trials: TrialData | None = None,
) -> Stored:
    """``times`` is (frames, planes), of the whole recording."""
    _settle_estimates(known, [plane.registration.data for plane in stages])
    planes, entries = list[Plane](), list[PlaneEntry]()
    for number, (depth, own) in enumerate(zip(facts.depths_um or [None] * len(stages), stages, strict=True)):
        place = _Place(
            number, sum(len(plane.rois.roi) for plane in planes), known.used.pixel_sides, known.used.min_score
        )
        traces = _traces(store, own, times[:, number], place, known, for_plane(runner, number, len(stages)))
        found = own.registration.data, own.segmentation.data, traces.data
        structural = own.structural.data if own.structural else None
        planes.append(Plane(depth, *found, structural, RoiTable.undecided(traces.data.rois)))
        entries.append({"depth_um": depth, "stages": own.files | {"traces": traces.file}})
    manifest: Manifest = {
        "acimg_version": __version__,
        "warnings": run_warnings(facts, known, planes),
        "settings": known.entries(),
        "planes": entries,
        **origin,
    }
    replacing.check()  # it may have been curated meanwhile
    shown, aside = Stored(store.folder, manifest, planes), None
    if replacing.is_curated:
        from acimg.pipeline.curation.curated import carried_over

        carried = None if replacing.other else carried_over(shown, runner, insist=not replacing.allowed)
        shown, aside = (carried, None) if carried else (shown, replacing.aside())
    notes = replacing.warnings(manifest, trials, aside)
    shown = replace(shown, manifest={**shown.manifest, "warnings": notes + shown.manifest["warnings"]})
    manifest["warnings"] = notes + manifest["warnings"]
    runner.note("Writing the report")
    if trials:
        write_trials(store.folder, trials, manifest)
    page = report(shown := with_duplicates(with_trials(shown)), runner)
    if aside:
        move(store.folder / CURATION, aside)
    store.publish(manifest, shown, page)
    runner.note("Writing the report", 1)
    return located(shown)


def _settle_estimates(known: Provenance, registrations: list[Registration]) -> None:
    known.settle("pixel_size", ASSUMED_PIXEL_SIZE, ASSUMED)
    known.settle("line_offset", float(np.median([r.line_offset for r in registrations])), ESTIMATED)
    if levels := [r.dark_level for r in registrations if np.isfinite(r.dark_level)]:
        known.settle("dark_level", float(np.median(levels)), ESTIMATED)
    darkest = min(
        float(np.percentile(r.mean_image if r.aperture is None else r.mean_image[r.visible], 0.1))
        for r in registrations
    )
    known.settle("dark_level", min(darkest, 0.0), ASSUMED)


def _traces(
    store: Store, plane: PlaneStages, times: Array, place: _Place, known: Provenance, runner: Runner
) -> Stage[Traces]:
    used, extracted, found = known.used, plane.extraction.data, plane.segmentation.data
    good = plane.registration.data.flags == 0

    def compute(room: Room) -> KeptTraces:
        moved, own = plane.registration.data, times[frame_range(used.frames, len(times), "--frames")]
        starts = np.union1d(block_starts(own), moved.steps)
        formula = METHODS[used.deconvolution].formula
        linear = formula(used.fs, used.kinetics, used.sign) if formula else None
        labels = plane.structural.data.rois if plane.structural else Labels()
        kept = ("dff",) if linear else ("dff", "rate")
        measured = measure(extracted, labels, good, starts, trace_recipe(used), runner, kept=kept, room=room)
        return KeptTraces(
            dff=Rows.of(measured.dff),
            rate=None if linear else Rows.of(measured.rate),
            linear=linear,
            dark_level=used.dark_level,
            rois=roi_table(
                unflatten(found.pixels), found.rois, measured, **asdict(place), places=found.centres
            ),
            time_s=own,
            recording_time_s=times if used.frames else None,
            axial=None
            if extracted.focus is None
            else axial_evidence(extracted.focus, used.dark_level, starts, used.fs),
            block_starts=starts,
            neuropil_found=extracted.neuropil_found,
            relative=extracted.relative,
        )

    inputs = list(plane.files.values()), hashlib.sha256(times.tobytes()).hexdigest()
    key = inputs, known.group("Traces"), asdict(used.kinetics), used.fs, used.dark_level, asdict(place)
    stage = store.large_stage(f"plane{place.plane}-traces", KeptTraces, key, compute)
    return Stage(stage.file, whole_traces(stage.data, good, lambda: extracted))
