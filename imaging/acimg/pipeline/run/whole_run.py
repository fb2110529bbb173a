"""One recording's run, step by step. Only the stages that its folder lacks are computed."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

from dask.base import tokenize

from acimg.base.numerics import Array
from acimg.base.paths import kept_path
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.frame_lists import frame_range
from acimg.formats.movies.recording import Facts, Movie, Recording, facts_of, select
from acimg.formats.movies.sources import as_paths, open_recording, unreadable
from acimg.formats.rois.suite2p import Suite2pRois
from acimg.pipeline.behaviour.attaching import for_trials, given_streams
from acimg.pipeline.planes.binned_movie import frames_per_bin
from acimg.pipeline.planes.mended_movie import mended
from acimg.pipeline.responses.trials import assemble, stated_for_trials
from acimg.pipeline.run.decay import with_measured_decay
from acimg.pipeline.run.misreading import checked_facts
from acimg.pipeline.run.origin import WatchedFiles, hints_of, origin_of
from acimg.pipeline.run.pauses import unstated_pauses
from acimg.pipeline.run.plane_input import PlaneInput, check_movie, plane_inputs
from acimg.pipeline.run.plane_stages import plane_stages
from acimg.pipeline.run.provenance import Provenance, frame_times, start_provenance
from acimg.pipeline.run.publishing import Report, Run, publish
from acimg.pipeline.run.request import Request, default_folder
from acimg.pipeline.run.reruns import replacement
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.pipeline.run.trace_stage import trace_stages, with_estimates
from acimg.pipeline.run.workspace import for_plane, open_workspace
from acimg.store.results import Stored
from acimg.store.stage_files import Store, open_store
from acimg.store.trials import attached_trials


def run_stages(request: Request, runner: Runner, report: Report) -> Stored:
    """Process a recording into its folder, and return the result."""
    given, paths = request.given, as_paths(request.movie)

    # Open the recording, and check all that can be checked before a frame is read.
    recording = open_recording(paths or request.movie, **hints_of(given))
    check_movie(recording)
    select(recording, 0, given.channel)
    known = start_provenance(given, facts_of(recording), recording.planes, recording.channels)
    times, span = frame_times(recording, known), frame_range(given.frames, recording.frames, "--frames")
    trials = assemble(for_trials(given), times[:, 0], span, recording.planes, request.trial_frame)
    behaviour = given_streams(given, request.behaviour_tables, times[:, 0], span, recording.planes)
    folder = kept_path(default_folder(paths, recording) if request.out is None else request.out)
    try:
        watched = WatchedFiles(list(recording.files), paths, growing=request.growing)
        origin = origin_of(recording, paths, folder, given, request.nwb)
        identity = watched.identity(origin) if paths else str(tokenize(request.movie))
        planes = plane_inputs(recording, identity, known, span)
        if (timed := trials or attached_trials(folder, origin)) and not given.preset:
            known = known.with_least_default("baseline_window", timed.baseline_window)
        with open_store(folder, watched.check) as store:
            replacing = replacement(folder, origin, given, paths or request.movie)
            # Register the frames, find the cells, and extract their light and neuropil.
            stages, known, facts = _each_plane(store, recording, planes, known, runner)
            # Subtract the neuropil, and compute dF/F and the rate.
            known = with_estimates(known, stages)
            known, pauses = _decay_and_pauses(known, planes[0].movie, facts, stages, times)
            traces = trace_stages(store, stages, times, known.used, runner, pauses)
            # Check the assumptions, and write the report.
            run = Run(origin, facts, known, trials, replacing, behaviour)
            return publish(store, run, list(zip(stages, traces, strict=True)), report, runner)
    except OSError as error:
        raise unreadable(error) from None


def _each_plane(
    store: Store, recording: Recording, planes: list[PlaneInput], known: Provenance, runner: Runner
) -> tuple[list[PlaneStages], Provenance, Facts]:
    """Return the planes' stages, the settings with what they measured, and the file's facts as checked."""
    stages, first = [], planes[0].movie
    bin_frames = frames_per_bin(len(first), first.pages.shape, known.settings.bin_duration * known.fs)
    for plane in planes:
        labelled = for_plane(runner, plane.number, len(planes))
        with (
            open_workspace(store, plane.movie, plane.disk, bin_frames, labelled) as work,
            contextlib.ExitStack() as chores,
        ):
            if plane.number == 0:
                facts = chores.enter_context(
                    runner.meanwhile(partial(checked_facts, recording, work.spool.movie))
                )
            finished, known = plane_stages(plane, known, work)
        stages.append(finished)
    doubts = [
        found for plane in planes if isinstance(plane.given, Suite2pRois) for found in plane.given.findings
    ]
    if len((mending := stages[0].registration.data.mending).frames):
        # Periodic pulses of light make the raw frames alternate too, so only the mended ones can tell.
        return stages, known, checked_facts(recording, mended(first, mending))
    return stages, known, facts().with_findings(*doubts)


def _decay_and_pauses(
    known: Provenance, movie: Movie, facts: Facts, stages: list[PlaneStages], times: Array
) -> tuple[Provenance, Array]:
    """Return the settings with the decay time settled, and the frames that follow unstated pauses.

    A pause looks like a quick decay, and a quick decay like a pause. So the joins that might be pauses are
    kept out of the measurement, and are judged again if that changes the decay time.
    """
    pauses = unstated_pauses(movie, facts, stages, known.used)
    settled = with_measured_decay(known, stages, times, pauses)
    return settled, pauses if settled is known else unstated_pauses(movie, facts, stages, settled.used)


def foreseen(paths: list[Path], folder: Path, given: Settings, nwb: dict[str, Any]) -> list[str]:
    """Return what a run would change about the result in ``folder``. Raise if it would be refused."""
    recording = open_recording(paths, **hints_of(given))
    planned = replacement(folder, origin_of(recording, paths, folder, given, nwb), given, paths)
    known = start_provenance(given, facts_of(recording), recording.planes, recording.channels)
    return planned.forecast(known.entries(), stated_for_trials(for_trials(given)), nwb)
