"""``process``: run the stages that a result folder lacks, and publish the result."""

import os
from functools import partial
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from dask.base import tokenize

from acimg._text import count
from acimg.configuring import NWB, make_settings, read_section
from acimg.errors import AcimgError, SettingsError
from acimg.pipeline.frame_lists import listed_frames
from acimg.pipeline.plane import PlaneInput, read_plane
from acimg.pipeline.provenance import Provenance, frame_times, start_provenance
from acimg.pipeline.publishing import file_entries, for_plane, publish
from acimg.pipeline.runner import Runner, start_runner
from acimg.progress import Progress, silent
from acimg.reading.opening import HINTS, Source, as_paths, open_recording, unreadable
from acimg.reading.recording import Recording, facts_of, select
from acimg.results.result import Result
from acimg.results.store import digest, open_store
from acimg.results.stored import Stored
from acimg.settings import Settings
from acimg.trials.assembling import assemble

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
    given, nwb = make_settings(values, settings), read_section(settings, NWB)
    with start_runner(given, settings, progress or silent) as runner:
        return Result(run_stages(path, out, given, nwb, runner))


def run_stages(
    path: Source, out: str | os.PathLike[str] | None, given: Settings, nwb: dict[str, Any], runner: Runner
) -> Stored:
    hints, paths = {name: getattr(given, name) for name in HINTS}, as_paths(path)
    if runner.cluster:  # its workers have other current folders
        paths, out = (
            [Path(os.path.abspath(item)) for item in paths],
            out and os.path.abspath(Path(out).expanduser()),
        )
    recording = open_recording(paths or path, **hints)
    _check_movie(recording)
    select(recording, 0, given.channel)
    facts = facts_of(recording)
    known = start_provenance(given, facts, recording.planes, recording.channels)
    times = frame_times(recording, known["fs"])
    trials = assemble(given, times[:, 0], recording.planes)
    folder = Path(out).expanduser() if out is not None else default_folder(paths, recording)
    try:
        files = list(recording.files)
        identity = files_identity(files) if files else str(tokenize(path))
        inputs = _plane_inputs(recording, identity, known)
        about = {
            "recording": {
                name: getattr(recording, name)
                for name in ("format", "frames", "planes", "channels", "height", "width")
            },
            "source": {
                "paths": [os.path.abspath(item) for item in paths],
                "folder": os.path.abspath(folder),
                "hints": hints,
                "fingerprints": [plane.movie.fingerprint() for plane in inputs],
            },
            "nwb": nwb,
            "inputs": file_entries(files),
        }
        with open_store(folder, partial(_check_unchanged, files, identity)) as store:
            stages = [
                read_plane(store, plane, known, for_plane(runner, n, len(inputs)))
                for n, plane in enumerate(inputs)
            ]
            return publish(store, stages, times, facts, known, about, runner, trials)
    except OSError as error:
        raise unreadable(error) from None


def default_folder(paths: list[Path], recording: Recording) -> Path:
    if not paths:
        raise SettingsError("An array has no folder beside it. Say where the result goes with out=.")
    first = paths[0] if len(paths) == 1 else recording.files[0]
    if first.is_dir():
        first = Path(os.path.abspath(first))
        return first.parent / f"{first.name.removesuffix('.zarr')}.acimg"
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


def files_identity(paths: list[Path]) -> str:
    """It changes when the files do, but not when they are moved."""
    found = []
    for path in paths:  # with one look at each file, since there may be a file per frame
        own = path.stat()
        found += [(f, f.stat()) for f in sorted(path.rglob("*"))] if S_ISDIR(own.st_mode) else [(path, own)]
    return digest([(file.name, own.st_size, own.st_mtime_ns) for file, own in found])


def _check_unchanged(files: list[Path], identity: str) -> None:
    """What a reader took for damaged frames may have been a file that went away. That must not be kept."""
    if files and files_identity(files) != identity:
        raise AcimgError(
            f"{files[0]} changed while it was read. Wait until it is fully copied, and run again."
        )


def _plane_inputs(recording: Recording, identity: str, known: Provenance) -> list[PlaneInput]:
    channel, other = known["channel"], known["structural_channel"]
    if other == channel:
        raise SettingsError(
            f"Channel {channel} cannot be both the functional and the structural one. Check --channel."
        )
    if other is None and known["register_on"] == "structural":
        raise SettingsError(
            "--register-on structural needs a structural channel. Name one with --structural-channel."
        )
    listed, rois = listed_frames(known["bad_frames"], recording.frames), None
    if known["rois"]:
        from acimg.rois.sources import read_rois

        rois = read_rois(
            Path(known["rois"]).expanduser(), (recording.height, recording.width), recording.planes
        )
    return [
        PlaneInput(
            f"plane{n}",
            identity,
            select(recording, n, channel),
            None if other is None else select(recording, n, other),
            listed,
            rois[n] if rois else None,
        )
        for n in range(recording.planes)
    ]
