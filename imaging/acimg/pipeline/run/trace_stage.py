"""The stage that follows the raw traces of any run: dF/F, the rate and the table of ROIs."""

from functools import partial

import numpy as np

from acimg.base.footprints import unflatten
from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, ESTIMATED
from acimg.base.rows import Room, Rows
from acimg.base.settings import UsedSettings, describe
from acimg.base.tasks import Runner
from acimg.formats.frame_lists import frame_range
from acimg.formats.movies.recording import block_starts
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.planes.traces import measure, trace_recipe
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.run.stage_inputs import PlaneStages, TraceInputs
from acimg.pipeline.run.workspace import for_plane, stage_of
from acimg.stages.outputs import KeptTraces, Labels
from acimg.stages.registration.axial_motion import axial_evidence
from acimg.stages.roi_table import roi_table
from acimg.stages.traces.deconvolution import METHODS
from acimg.stages.traces.time_lapse import SLOWEST_FS
from acimg.store.stage_files import Stage, Store

_LONGEST_WINDOW = 100_000  # s; the most that --baseline-window takes


def with_estimates(known: Provenance, planes: list[PlaneStages]) -> Provenance:
    """Return the settings with a value for each that the traces need, estimated or else assumed."""
    found = [plane.registration.data for plane in planes]
    if known.fs < SLOWEST_FS and not known.settings.preset:
        window = round(describe("baseline_window")["default"] * SLOWEST_FS / known.fs)
        known = known.with_least_default("baseline_window", min(window, _LONGEST_WINDOW))
    known = known.settled("pixel_size", ASSUMED_PIXEL_SIZE, ASSUMED)
    known = known.settled("line_offset", float(np.median([plane.line_offset for plane in found])), ESTIMATED)
    if levels := [plane.dark_level for plane in found if np.isfinite(plane.dark_level)]:
        known = known.settled("dark_level", float(np.median(levels)), ESTIMATED)
    lit = (plane.mean_image if plane.aperture is None else plane.mean_image[plane.visible] for plane in found)
    return known.settled(
        "dark_level", min(*(float(np.percentile(image, 0.1)) for image in lit), 0.0), ASSUMED
    )


def trace_stages(
    store: Store,
    planes: list[PlaneStages],
    times: Array,
    used: UsedSettings,
    runner: Runner,
    pauses: Array | None = None,
) -> list[Stage[KeptTraces]]:
    """Return the traces of each plane. ``times`` is (frames, planes), of the whole recording.

    ``pauses`` has the frames that follow a pause that ``times`` does not show.
    """
    stages, first_id = [], 0
    pauses = np.zeros(0, int) if pauses is None else pauses
    for number, plane in enumerate(planes):
        inputs = TraceInputs(used, plane, times[:, number], number, first_id, pauses)
        stages.append(
            stage_of(store, number, inputs, partial(_traces, inputs, for_plane(runner, number, len(planes))))
        )
        first_id += len(stages[-1].data.rois.roi)
    return stages


def _traces(inputs: TraceInputs, runner: Runner, room: Room) -> KeptTraces:
    used, earlier = inputs.settings, inputs.earlier
    registration, found, extracted = (
        earlier.registration.data,
        earlier.segmentation.data,
        earlier.extraction.data,
    )
    times = inputs.times[frame_range(used.frames, len(inputs.times), "--frames")]
    good = registration.flags == 0
    starts = np.unique(np.r_[block_starts(times), registration.steps, inputs.pauses])
    formula = METHODS[used.deconvolution].formula
    linear = formula(used.fs, used.kinetics, used.sign) if formula else None
    labels = earlier.structural.data.rois if earlier.structural else Labels()
    kept = ("dff",) if linear else ("dff", "rate")
    measured = measure(extracted, labels, good, starts, trace_recipe(used), runner, kept=kept, room=room)
    rois = roi_table(
        unflatten(found.pixels),
        found.rois,
        measured,
        plane=inputs.plane,
        first_id=inputs.first_id,
        pixel_sides=used.pixel_sides,
        min_score=used.min_score,
        places=found.centres,
        clipped=registration.misfit.clipped if registration.misfit else None,
    )
    return KeptTraces(
        dff=Rows.of(measured.dff),
        rate=None if linear else Rows.of(measured.rate),
        linear=linear,
        dark_level=used.dark_level,
        rois=rois,
        time_s=times,
        recording_time_s=inputs.times if used.frames else None,
        axial=None
        if extracted.focus is None
        else axial_evidence(extracted.focus, used.dark_level, starts, used.fs),
        block_starts=starts,
        pauses=inputs.pauses,
        neuropil_found=extracted.neuropil_found,
        relative=extracted.relative,
    )
