"""``process``: run the stages that a result folder lacks, and publish the result."""

import hashlib
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg import __version__
from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError
from acimg.pipeline.advice import run_warnings
from acimg.pipeline.binned import BinnedMovie, frames_per_bin
from acimg.pipeline.frame_lists import listed_frames
from acimg.pipeline.provenance import ASSUMED, ESTIMATED, Provenance, frame_times, start_provenance
from acimg.pipeline.registering import bin_again, register
from acimg.pipeline.roi_table import roi_table
from acimg.pipeline.runner import Runner
from acimg.pipeline.segmenting import ASSUMED_PIXEL_SIZE, segment
from acimg.pipeline.tracing import extraction, signals
from acimg.progress import Progress, silent
from acimg.reading.opening import Source, as_paths, open_recording, unreadable
from acimg.reading.recording import Movie, Recording, block_starts, facts_of, select
from acimg.report.page import render_report
from acimg.results.result import Result
from acimg.results.store import Stage, Store, digest, open_store
from acimg.results.stored import TRACES, Plane, Stored
from acimg.settings import Settings, describe, make_settings

_FEWEST_FRAMES = 3
_SMALLEST_SIDE = 16


def process(
    path: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Result:
    """Turn a recording into cells, traces and a report.

    ``path`` is anything that ``open_recording`` takes. The result is written to ``out``, by default
    ``<input stem>.acimg`` beside the input. If that folder holds an earlier run, only what changed
    is computed. Any setting of docs/settings.md may be given by name, such as ``fs=30.0``; these
    override the TOML file ``settings``. ``progress(step, done, total)`` is called as work goes on.
    """
    given = make_settings(values, None if settings is None else Path(settings))
    recording = open_recording(path, planes=given.planes, channels=given.channels, axes=given.axes)
    _check_movie(recording)
    movies = [select(recording, plane, given.channel) for plane in range(recording.planes)]
    listed = listed_frames(given.bad_frames, recording.frames)
    known, runner = start_provenance(given, recording), Runner(given.workers, progress or silent)
    folder = Path(out).expanduser() if out is not None else default_folder(path, recording)
    try:
        with open_store(folder) as store:
            runners = [replace(runner, label=f", plane {n}" * (len(movies) > 1)) for n in range(len(movies))]
            stages = [
                _read_plane(store, f"plane{n}", movie, _identity(recording, movie), listed, known, runners[n])
                for n, movie in enumerate(movies)
            ]
            _settle_estimates(known, stages)
            times, first_id = frame_times(recording, known["fs"]), 0
            for n, plane in enumerate(stages):
                plane["traces"] = _traces(store, n, plane, times[:, n], first_id, known, runners[n])
                first_id += len(plane["traces"].data["dff"])
            runner.note("Writing the report")
            stored = _assemble(folder, recording, known, stages)
            store.publish(stored.manifest, render_report(stored))
            runner.note("Writing the report", 1)
    except OSError as error:
        raise unreadable(error) from None
    return Result(stored)


def default_folder(path: Source, recording: Recording) -> Path:
    paths = as_paths(path)
    first = paths[0] if len(paths) == 1 else recording.files[0]
    if first.is_dir():
        first = Path(os.path.abspath(first))
        return first.parent / f"{first.name}.acimg"
    return first.with_name(f"{first.stem.removesuffix('.ome')}.acimg")


def _check_movie(recording: Recording) -> None:
    name = recording.files[0] if recording.files else "The array"
    if recording.frames == 1:
        raise AcimgError(
            f"{name} holds a single image, not a movie. Pass the whole recording, or the folder of its files."
        )
    if recording.frames < _FEWEST_FRAMES:
        raise AcimgError(f"{name} has only {count(recording.frames, 'frame')}. Pass the whole recording.")
    if min(recording.height, recording.width) < _SMALLEST_SIDE:
        raise AcimgError(
            f"{name} has frames of {recording.height} x {recording.width} pixels, like a line scan. acimg "
            f"needs at least {_SMALLEST_SIDE} a side. If the axes were misread, name them with --axes."
        )


def _identity(recording: Recording, movie: Movie) -> str:
    """Changes when the movie does, but not when its files are moved."""
    files = [(file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in recording.files]
    some = movie[np.linspace(0, len(movie) - 1, 5).astype(int)].read()[0]
    return digest(files, hashlib.sha256(movie.numbers.tobytes() + some.tobytes()).hexdigest())


def _values(known: Provenance, group: str) -> dict[str, Any]:
    return {name: known[name] for name in Settings.model_fields if describe(name)["group"] == group}


def _read_plane(
    store: Store, name: str, movie: Movie, identity: str, listed: Array, known: Provenance, runner: Runner
) -> dict[str, Stage]:
    """The stages that need the raw frames."""
    settings, fs, pixel_size = known.settings, known["fs"], known["pixel_size"]
    bin_frames = frames_per_bin(len(movie), movie.pages.shape, settings.bin_duration * fs)
    binned: BinnedMovie | None = None

    def registering() -> dict[str, Any]:
        nonlocal binned
        stage, binned = register(movie, listed, settings, store.scratch, bin_frames, runner)
        return stage

    def segmenting() -> dict[str, Any]:
        bins = binned or bin_again(movie, registration.data, store.scratch, bin_frames, runner)
        return segment(bins, registration.data, fs, pixel_size, settings, runner)

    key = (
        identity,
        _values(known, "Registration") | {"bad_frames": np.flatnonzero(listed).tolist()},
        bin_frames,
    )
    registration = store.stage(f"{name}-registration", key, registering)
    cells = _values(known, "Cells") | {"min_score": None}
    segmentation = store.stage(f"{name}-segmentation", (registration.file, cells, fs, pixel_size), segmenting)
    store.scratch.unlink(missing_ok=True)
    if np.isfinite(estimate := segmentation.data["estimated_pixel_size"]):
        known.settle("pixel_size", float(estimate), ESTIMATED)
    sigma = settings.neuropil_sigma / (known["pixel_size"] or ASSUMED_PIXEL_SIZE)
    extracted = store.stage(
        f"{name}-extraction",
        (segmentation.file, sigma, settings.demix),
        lambda: extraction(movie, registration.data, segmentation.data, sigma, settings.demix, runner),
    )
    return {"registration": registration, "segmentation": segmentation, "extraction": extracted}


def _settle_estimates(known: Provenance, stages: list[dict[str, Stage]]) -> None:
    registrations = [plane["registration"].data for plane in stages]
    known.settle("pixel_size", ASSUMED_PIXEL_SIZE, ASSUMED)
    known.settle("line_offset", float(np.median([r["line_offset"] for r in registrations])), ESTIMATED)
    if levels := [r["dark_level"] for r in registrations if np.isfinite(r["dark_level"])]:
        known.settle("dark_level", float(np.median(levels)), ESTIMATED)
    darkest = min(float(np.percentile(r["mean_image"], 0.1)) for r in registrations)
    known.settle("dark_level", min(darkest, 0.0), ASSUMED)


def _traces(
    store: Store,
    number: int,
    plane: dict[str, Stage],
    times: Array,
    first_id: int,
    known: Provenance,
    runner: Runner,
) -> Stage:
    extracted, starts = plane["extraction"].data, block_starts(times)
    place = {
        "plane": number,
        "first_id": first_id,
        "pixel_size": known["pixel_size"],
        "min_score": known["min_score"],
    }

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
        table = roi_table(plane["segmentation"].data, found | {"crowded": extracted["crowded"]}, **place)
        extras = {
            "rois": table,
            "time_s": times,
            "block_starts": starts,
            "neuropil_found": extracted["neuropil_found"],
        }
        return {name: found[name] for name in TRACES} | extras

    timing = hashlib.sha256(times.tobytes()).hexdigest()
    key = (
        plane["extraction"].file,
        _values(known, "Traces"),
        asdict(known.model),
        known["dark_level"],
        timing,
        place,
    )
    return store.stage(f"plane{number}-traces", key, compute)


def _assemble(
    folder: Path, recording: Recording, known: Provenance, stages: list[dict[str, Stage]]
) -> Stored:
    depths = facts_of(recording).depths_um or [None] * len(stages)
    planes = [
        Plane(depth, plane["registration"].data, plane["segmentation"].data, plane["traces"].data)
        for depth, plane in zip(depths, stages, strict=True)
    ]
    names = "format", "frames", "planes", "channels", "height", "width"
    manifest = {
        "acimg_version": __version__,
        "warnings": run_warnings(recording, known, planes),
        "recording": {name: getattr(recording, name) for name in names},
        "settings": known.entries,
        "planes": [
            {"depth_um": depth, "stages": {name: stage.file for name, stage in plane.items()}}
            for depth, plane in zip(depths, stages, strict=True)
        ],
        "inputs": [{"path": os.path.abspath(file), "bytes": file.stat().st_size} for file in recording.files],
    }
    return Stored(folder, manifest, planes)
