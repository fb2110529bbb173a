"""The stage that follows the raw traces of any run: dF/F, the rate and the table of ROIs."""

from dataclasses import replace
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
from acimg.pipeline.planes.spine_traces import shafts_among, without_shafts
from acimg.pipeline.planes.traces import measure, trace_recipe
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.run.stage_inputs import PlaneStages, TraceInputs
from acimg.pipeline.run.workspace import for_plane, stage_of
from acimg.stages.groups import find_groups
from acimg.stages.outputs import AutomaticTable, Extraction, KeptTraces, Labels, Registration
from acimg.stages.registration.axial_motion import axial_evidence
from acimg.stages.roi_table import named_groups, roi_table
from acimg.stages.segmentation.targets import TARGETS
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


def frames_and_blocks(
    times: Array, registration: Registration, pauses: Array | None, used: UsedSettings
) -> tuple[Array, Array]:
    """Return those of a plane's frame ``times`` that are processed, and the first frame of each block."""
    times = times[frame_range(used.frames, len(times), "--frames")]
    starts = np.union1d(block_starts(times), registration.steps)
    return times, starts if pauses is None else np.union1d(starts, pauses)


def _traces(inputs: TraceInputs, runner: Runner, room: Room) -> KeptTraces:
    used, earlier = inputs.settings, inputs.earlier
    registration, found, extracted = (
        earlier.registration.data,
        earlier.segmentation.data,
        earlier.extraction.data,
    )
    times, starts = frames_and_blocks(inputs.times, registration, inputs.pauses, used)
    good = registration.flags == 0
    formula = METHODS[used.deconvolution].formula
    linear = formula(used.fs, used.kinetics, used.sign) if formula else None
    labels = earlier.structural.data.rois if earlier.structural else Labels()
    kept = ("dff",) if linear else ("dff", "rate")
    measured = measure(extracted, labels, good, starts, trace_recipe(used), runner, kept=kept, room=room)
    footprints, target = unflatten(found.pixels), TARGETS[used.target]
    if target.has_shafts:
        ids = inputs.first_id + np.arange(len(footprints))
        shafts = shafts_among(footprints, found, ids, Rows.of(measured.dff), used)
        measured = without_shafts(measured, footprints, shafts, good, starts, trace_recipe(used))
    rois = roi_table(
        footprints,
        found.rois,
        measured,
        plane=inputs.plane,
        first_id=inputs.first_id,
        pixel_sides=used.pixel_sides,
        min_score=used.min_score,
        places=found.centres,
        clipped=registration.misfit.clipped if registration.misfit else None,
    )
    if not target.is_cell_body:
        rois = replace(rois, group=_groups(rois, Rows.of(measured.dff), extracted, good, used.fs))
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
        depth=inputs.earlier.depth.data if inputs.earlier.depth else None,
        block_starts=starts,
        pauses=inputs.pauses,
        neuropil_found=extracted.neuropil_found,
        relative=extracted.relative,
    )


def _groups(rois: AutomaticTable, dff: Rows, extracted: Extraction, good: Array, fs: float) -> Array:
    """Return each ROI's group, as the lowest id in it. A spine is in the group of its shaft."""
    parent = np.full(len(rois.roi), -1) if rois.parent is None else rois.parent
    groups, rows = rois.roi.copy(), np.flatnonzero(parent < 0)
    groups[rows] = rois.roi[find_groups(dff, extracted.f, extracted.f_neuropil, good, fs, rows)]
    groups[parent >= 0] = groups[np.searchsorted(rois.roi, parent[parent >= 0])]
    return named_groups(groups, rois.roi)
