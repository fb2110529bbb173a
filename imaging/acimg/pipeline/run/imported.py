"""Another program's cells as the stages of a result."""

import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.origins import DEFAULT, ESTIMATED, FILE
from acimg.base.paths import kept_path
from acimg.base.records import digest
from acimg.base.rows import Room, Rows
from acimg.base.settings import (
    BEHAVIOUR_SETTINGS,
    IMPORT_SETTINGS,
    TRIAL_SETTINGS,
    Settings,
    flag,
    shapes_result,
)
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.checks.light import dff_kept
from acimg.formats.cells.arrays import ARRAYS
from acimg.formats.cells.npz import EXPORT
from acimg.formats.cells.records import Foreign, ForeignPlane
from acimg.formats.movies.sources import as_paths
from acimg.pipeline.behaviour.attaching import for_trials, given_streams
from acimg.pipeline.responses.trials import assemble
from acimg.pipeline.run.decay import with_measured_decay
from acimg.pipeline.run.imported_before import as_source
from acimg.pipeline.run.provenance import Provenance, start_provenance
from acimg.pipeline.run.publishing import Report, Run, file_entries, publish
from acimg.pipeline.run.request import Request
from acimg.pipeline.run.reruns import replacement
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.pipeline.run.trace_stage import trace_stages, with_estimates
from acimg.stages.outputs import Extraction, Labels, Registration, Structural
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.segmentation.given import estimated_pixel_size, given_segmentation
from acimg.store.manifest import Origin
from acimg.store.results import Stored, read_stored
from acimg.store.stage_files import Stage, Store, open_store
from acimg.store.trials import TrialData, attached_trials

_R = TypeVar("_R")
_OF_DFF = "neuropil_coefficient", "baseline", "baseline_window", "baseline_sigma", "baseline_percentile"


def check_settings(given: Settings) -> None:
    """Raise an error if a setting was given that shapes only the result of a movie."""
    allowed = {*IMPORT_SETTINGS, *TRIAL_SETTINGS, *BEHAVIOUR_SETTINGS}
    if others := sorted(filter(shapes_result, given.model_fields_set - allowed)):
        raise SettingsError(
            f"{flag(others[0])} needs the raw movie. Use `acimg process --rois` with it instead."
        )


def imported(source: Foreign, out: Path, request: Request, report: Report) -> Stored:
    """Write another program's cells to the folder ``out``, and return the result."""
    if (frames := source.planes[0].f.shape[1]) < 3:
        raise AcimgError(
            f"The traces in {source.files[0]} have fewer than 3 frames. Pass a whole recording's."
        )
    content = _content(source.planes[0].f) if source.format in (ARRAYS, EXPORT) else None
    origin: Origin = {
        "recording": {
            "format": source.format,
            "frames": frames,
            "planes": len(source.planes),
            "channels": 1,
            "height": source.planes[0].shape[0],
            "width": source.planes[0].shape[1],
        },
        "source": None,
        "nwb": request.nwb,
        "inputs": file_entries(source.files),
    }
    if content:
        origin["content"] = content
    return _published(source, origin, out, request, report)


def imported_again(request: Request, report: Report) -> Stored:
    """Return the imported result that the request names, computed again from the traces that it keeps."""
    stored = read_stored(as_paths(request.movie)[0])
    out = kept_path(request.out or stored.folder)
    kept: Any = {name: value for name, value in stored.manifest.items() if name in Origin.__annotations__}
    return _published(as_source(stored), kept | {"nwb": request.nwb}, out, request, report)


def _content(f: Rows) -> str:
    """Return a hash of some frames of every trace. Stored trials name it, so it must never change."""
    step = max(f.shape[1] // 20, 1)
    return digest((2, *f.shape), f.map(lambda values: values[:, ::step].astype(np.float32)).tolist())


def _published(source: Foreign, origin: Origin, out: Path, request: Request, report: Report) -> Stored:
    given, frames = request.given, origin["recording"]["frames"]
    check_settings(given)
    known, facts = _provenance(source, given), source.facts
    if source.planes[0].relative:
        facts = facts.with_findings(
            *(dff_kept(flag(name)) for name in _OF_DFF if name in given.model_fields_set)
        )
    times = (np.arange(frames)[:, None] + [plane.offset for plane in source.planes]) / known.fs
    if (stamps := source.facts.times) is not None and known.origins["fs"] == FILE:
        times = stamps
    times, span, planes = times + source.start, slice(0, frames), len(source.planes)
    trials = assemble(for_trials(given), times[:, 0], span, planes, request.trial_frame)
    if not trials and source.trials and not attached_trials(out, origin):
        trials = _exported_trials(source.trials, times[:, 0], planes)
    behaviour = given_streams(given, request.behaviour_tables, times[:, 0], span, planes)
    if timed := trials or attached_trials(out, origin):
        known = known.with_least_default("baseline_window", timed.baseline_window)
    with open_store(out) as store:
        replacing = replacement(out, origin, given)
        stages = [
            _stages(store, n, plane, source.format, known.settings.aspect)
            for n, plane in enumerate(source.planes)
        ]
        known, runner = with_measured_decay(with_estimates(known, stages), stages, times), Runner()
        traces = trace_stages(store, stages, times, known.used, runner)
        run = Run(origin, facts, known, trials, replacing, behaviour, source.behaviour)
        return publish(store, run, list(zip(stages, traces, strict=True)), report, runner)


def _exported_trials(columns: dict[str, Array], times: Array, planes: int) -> TrialData | None:
    """Return the trials of acimg's own export, with the same ones blank and left out as then."""
    inside = (columns["onset_s"] >= 2 * times[0] - times[1]) & (columns["onset_s"] <= times[-1])
    table = {name: values[inside] for name, values in columns.items()}
    blank, excluded = table.pop("blank") > 0, table.pop("excluded") > 0
    if (blank | excluded).all():
        return None
    given: dict[str, Any] = {
        "trials": "the export",
        "blank": np.unique(table["stimulus"][blank]).tolist() or None,
    }
    if excluded.any():
        table["left_out"], given["exclude"] = 1 * excluded, "left_out == 1"
    return assemble(make_settings(given), times, slice(0, len(times)), planes, table)


def _provenance(source: Foreign, given: Settings) -> Provenance:
    overruled = given.model_fields_set | ({"tau", "rise"} if given.indicator else set())
    first, stated = source.planes[0], {k: v for k, v in source.stated.items() if k not in overruled}
    values = stated | given.model_dump(include=given.model_fields_set)
    known = start_provenance(make_settings(values), source.facts, len(source.planes), 1)
    known = replace(known, origins=known.origins | dict.fromkeys(stated, FILE))
    if source.format != "suite2p":
        if first.relative and given.dark_level:
            raise SettingsError(
                "--dark-level is for fluorescence, and these traces are dF/F already. Leave it out."
            )
        known = known.settled("dark_level", 0.0, DEFAULT)
    estimate = estimated_pixel_size(first.rois, known.settings.cell_diameter, known.settings.aspect)
    if first.centres is None and np.isfinite(estimate):
        known = known.settled("pixel_size", estimate, ESTIMATED)
    return known


def _stages(store: Store, number: int, plane: ForeignPlane, program: str, aspect: float) -> PlaneStages:
    key = uuid.uuid4().hex  # importing is quick, so nothing is reused

    def kept(name: str, record: _R) -> Stage[_R]:
        return store.stage(f"plane{number}-{name}", type(record), key, lambda _: record)

    found = given_segmentation(plane.rois, _image(plane, "covariance"), aspect, program)
    extraction = store.stage(f"plane{number}-extraction", Extraction, key, partial(_extraction, plane))
    return PlaneStages(
        kept("registration", _registration(plane, extraction.data.f)),
        kept("segmentation", replace(found, centres=plane.centres)),
        extraction,
        None
        if plane.labelled is None
        else kept(
            "structural", Structural(_image(plane, "structural"), np.nan, Labels(labelled=plane.labelled))
        ),
    )


def _image(plane: ForeignPlane, name: str) -> Array:
    return np.asarray(plane.images.get(name, np.zeros(plane.shape)), np.float32)


def _extraction(plane: ForeignPlane, room: Room) -> Extraction:
    """Copy the traces into the stage's file a few at a time, with NaN for any value that is not finite."""

    def copied(name: str, traces: Rows) -> Rows:
        target, first = room(name, traces.shape, traces.shape[1]), 0
        for block in traces.blocks():
            usable = np.abs(block) <= np.finfo(np.float32).max
            target[first : first + len(block)] = np.where(usable, block, np.nan).astype(np.float32)
            first += len(block)
        return Rows.of(target)

    neuropil = Rows.filled(plane.f.shape, 0) if plane.f_neuropil is None else plane.f_neuropil
    crowded = np.zeros(len(plane.f), bool)
    return Extraction(
        copied("f", plane.f),
        copied("f_neuropil", neuropil),
        crowded,
        neuropil_found=True,
        relative=plane.relative,
    )


def _registration(plane: ForeignPlane, f: Rows) -> Registration:
    """Return the program's shifts and images. A frame that none of the traces ``f`` has is left out."""
    frames, (height, width) = f.shape[1], plane.shape
    bad = np.full(frames, bool(len(f)))
    for block in f.blocks():
        if not (bad := bad & np.isnan(block).all(axis=0)).any():
            break
    return Registration(
        field=(np.zeros((frames, 2), np.float32) if plane.shifts is None else plane.shifts)[:, None, None],
        line_offset=0.0,
        flags=((bad if plane.bad_frames is None else bad | plane.bad_frames) * FrameFlag.LISTED).astype(
            np.uint8
        ),
        match=np.full(frames, np.nan, np.float32) if plane.match is None else plane.match,
        live=np.array([0, height, 0, width]),
        mean_image=_image(plane, "mean"),
        max_image=_image(plane, "max"),
        visible=np.ones(plane.shape, bool),
        featureless=False,
        distortion=np.nan,
        likeness=np.full(1, np.nan),
        dark_level=np.nan,
        incomplete_frames=0,
    )
