"""Turn the stages of any run into a result: the manifest, the curation, what is attached, and the report."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from acimg import __version__
from acimg.base.files import move
from acimg.base.tasks import Runner
from acimg.checks.records import Assumptions
from acimg.checks.stored import as_json
from acimg.formats.movies.recording import Facts
from acimg.formats.streams import Streams
from acimg.pipeline.behaviour.attaching import attach
from acimg.pipeline.run.findings import run_findings
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.run.reruns import Replacement
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.pipeline.sessions import with_duplicates
from acimg.stages.outputs import KeptTraces
from acimg.stages.roi_table import RoiTable
from acimg.store.location import located
from acimg.store.manifest import CURATION, InputEntry, Manifest, Origin
from acimg.store.results import Plane, Stored, with_behaviour
from acimg.store.stage_files import Page, Stage, Store
from acimg.store.traces import whole_traces
from acimg.store.trials import TrialData, write_trials

Report = Callable[[Stored, Runner], Page]
"""Draws a result's page."""


@dataclass(frozen=True)
class Run:
    """What a run knows apart from its stages."""

    origin: Origin
    facts: Facts
    known: Provenance
    trials: TrialData | None  # those that this run attaches
    replacing: Replacement
    behaviour: Streams  # what this run attaches
    imported_behaviour: Streams = field(default_factory=Streams)  # what the imported file holds


def file_entries(files: list[Path]) -> list[InputEntry]:
    return [{"path": os.path.abspath(file), "bytes": file.stat().st_size} for file in files]


def publish(
    store: Store,
    run: Run,
    stages: list[tuple[PlaneStages, Stage[KeptTraces]]],
    report: Report,
    runner: Runner,
) -> Stored:
    """Write the manifest and the report, and return the result. ``stages`` has an entry for each plane."""
    depths = run.facts.depths_um or [None] * len(stages)
    planes = [_plane(depth, *plane) for depth, plane in zip(depths, stages, strict=True)]
    findings = list(run_findings(run.facts, Assumptions(run.known.used, run.known.origins), planes))
    manifest: Manifest = {
        "acimg_version": __version__,
        **as_json(findings),
        "settings": run.known.entries(),
        "planes": [
            {"depth_um": depth, "stages": earlier.files | {"traces": traces.file}}
            for depth, (earlier, traces) in zip(depths, stages, strict=True)
        ],
        **run.origin,
    }
    shown, aside = _with_curation(Stored(store.folder, manifest, planes), run.replacing, runner)
    findings = [*run.replacing.findings(manifest, run.trials, aside), *findings]
    manifest = {**manifest, **as_json(findings)}
    runner.note("Writing the report")
    if run.trials:
        write_trials(store.folder, run.trials, manifest)
    attach(store.folder, manifest, run.behaviour, run.imported_behaviour)
    shown = with_duplicates(with_behaviour(replace(shown, manifest=manifest)))
    page = report(shown, runner)
    if page.findings:  # otherwise the result keeps the findings that were worked out for its report
        shown = replace(shown, manifest={**manifest, **as_json([*findings, *page.findings])})
    if aside:
        move(store.folder / CURATION, aside)
    store.publish(shown.manifest, shown, page)
    runner.note("Writing the report", 1)
    return located(shown)


def _plane(depth_um: float | None, earlier: PlaneStages, kept: Stage[KeptTraces]) -> Plane:
    registration, structural = (
        earlier.registration.data,
        earlier.structural.data if earlier.structural else None,
    )
    traces = whole_traces(kept.data, registration.flags == 0, lambda: earlier.extraction.data)
    return Plane(
        depth_um, registration, earlier.segmentation.data, traces, structural, RoiTable.undecided(traces.rois)
    )


def _with_curation(stored: Stored, replacing: Replacement, runner: Runner) -> tuple[Stored, Path | None]:
    """Return the result with the folder's curation, or else as it is, with the place to set that aside."""
    replacing.check()  # it may have been curated meanwhile
    if not replacing.is_curated:
        return stored, None
    from acimg.pipeline.curation.curated import carried_over

    carried = None if replacing.other else carried_over(stored, runner, insist=not replacing.allowed)
    return (carried, None) if carried else (stored, replacing.aside())
