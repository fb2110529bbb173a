"""``process``: run the stages that a result folder lacks, and publish the result."""

import os
from pathlib import Path
from typing import Any

from dask.base import tokenize

from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.pipeline.frame_lists import listed_frames
from acimg.pipeline.plane import PlaneInput, read_plane
from acimg.pipeline.provenance import Provenance, frame_times, start_provenance
from acimg.pipeline.publishing import file_entries, for_plane, publish
from acimg.pipeline.runner import Runner
from acimg.progress import Progress, silent
from acimg.reading.opening import HINTS, Source, as_paths, open_recording, unreadable
from acimg.reading.recording import Recording, facts_of, select
from acimg.results.result import Result
from acimg.results.store import digest, open_store
from acimg.settings import make_settings, session_facts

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
    given = make_settings(values, settings)
    hints = {name: getattr(given, name) for name in HINTS}
    paths = as_paths(path)
    recording = open_recording(paths or path, **hints)
    _check_movie(recording)
    select(recording, 0, given.channel)
    facts, runner = facts_of(recording), Runner(given.workers, progress or silent)
    known = start_provenance(given, facts, recording.planes, recording.channels)
    folder = Path(out).expanduser() if out is not None else default_folder(paths, recording)
    try:
        inputs = _plane_inputs(recording, _identity(path, recording), known)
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
            "nwb": session_facts(settings),
            "inputs": file_entries(list(recording.files)),
        }
        with open_store(folder) as store:
            stages = [
                read_plane(store, plane, known, for_plane(runner, n, len(inputs)))
                for n, plane in enumerate(inputs)
            ]
            return Result(
                publish(store, stages, frame_times(recording, known["fs"]), facts, known, about, runner)
            )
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


def _identity(source: Source, recording: Recording) -> str:
    if not recording.files:
        return str(tokenize(source))
    files = [
        item for file in recording.files for item in (sorted(file.rglob("*")) if file.is_dir() else [file])
    ]
    return digest([(file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files])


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
