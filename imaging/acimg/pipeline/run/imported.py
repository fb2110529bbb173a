"""Another program's cells as the stages of a result."""

import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.origins import DEFAULT, ESTIMATED, FILE
from acimg.base.records import digest
from acimg.base.rows import Rows
from acimg.base.settings import IMPORT_SETTINGS, Settings, flag
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.formats.cells.records import Foreign, ForeignPlane
from acimg.pipeline.responses.trials import assemble
from acimg.pipeline.run.provenance import Provenance, start_provenance
from acimg.pipeline.run.publishing import Report, Run, file_entries, publish
from acimg.pipeline.run.reruns import replacement
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.pipeline.run.trace_stage import trace_stages, with_estimates
from acimg.stages.outputs import Extraction, Labels, Registration, Structural
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.segmentation.given import estimated_pixel_size, given_segmentation
from acimg.store.manifest import Origin
from acimg.store.results import Stored
from acimg.store.stage_files import Stage, Store, open_store
from acimg.store.trials import attached_trials

_R = TypeVar("_R")


def import_settings(values: dict[str, Any], more: tuple[str, ...] = ()) -> Settings:
    given = make_settings(values)
    if other := sorted(given.model_fields_set - {*IMPORT_SETTINGS, *more}):
        raise SettingsError(
            f"{flag(other[0])} needs the raw movie. Use `acimg process --rois` with it instead."
        )
    return given


def imported(source: Foreign, out: Path, given: Settings, report: Report, frame: Any = None) -> Stored:
    """``frame`` is a DataFrame that stands in for the file of trials."""
    first, known = source.planes[0], _provenance(source, given)
    if (frames := first.raw.shape[2]) < 3:
        raise AcimgError(
            f"The traces in {source.files[0]} have fewer than 3 frames. Pass a whole recording's."
        )
    origin: Origin = {
        "recording": {
            "format": source.format,
            "frames": frames,
            "planes": len(source.planes),
            "channels": 1,
            "height": first.shape[0],
            "width": first.shape[1],
        },
        "source": None,
        "nwb": {},
        "inputs": file_entries(source.files),
    }
    if not source.files:
        origin["content"] = digest(first.raw.shape, first.raw[0, :, :: max(frames // 20, 1)].tolist())
    times = (np.arange(frames)[:, None] + [plane.offset for plane in source.planes]) / known.fs
    if (stamps := source.facts.times) is not None and known.origins["fs"] == FILE:
        times = stamps
    trials = assemble(
        given, (times := times + source.start)[:, 0], slice(0, frames), len(source.planes), frame
    )
    if timed := trials or attached_trials(out, origin):
        known = known.with_least_default("baseline_window", timed.baseline_window)
    with open_store(out) as store:
        replacing = replacement(out, origin, given)
        stages = [
            _stages(store, n, plane, source.format, known.settings.aspect)
            for n, plane in enumerate(source.planes)
        ]
        known, runner = with_estimates(known, stages), Runner()
        traces = trace_stages(store, stages, times, known.used, runner)
        run = Run(origin, source.facts, known, trials, replacing)
        return publish(store, run, list(zip(stages, traces, strict=True)), report, runner)


def _provenance(source: Foreign, given: Settings) -> Provenance:
    first, stated = source.planes[0], source.stated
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
    f, neuropil = (Rows.of(np.where(np.isfinite(own), own, np.nan).astype(np.float32)) for own in plane.raw)
    crowded = np.zeros(len(f), bool)
    return PlaneStages(
        kept("registration", _registration(plane)),
        kept("segmentation", replace(found, centres=plane.centres)),
        kept("extraction", Extraction(f, neuropil, crowded, neuropil_found=True, relative=plane.relative)),
        None
        if plane.labelled is None
        else kept(
            "structural", Structural(_image(plane, "structural"), np.nan, Labels(labelled=plane.labelled))
        ),
    )


def _image(plane: ForeignPlane, name: str) -> Array:
    return np.asarray(plane.images.get(name, np.zeros(plane.shape)), np.float32)


def _registration(plane: ForeignPlane) -> Registration:
    """A frame that no trace has is left out."""
    frames, (height, width) = plane.raw.shape[2], plane.shape
    bad = ~np.isfinite(plane.raw[0]).any(axis=0) & bool(plane.raw.shape[1])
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
