"""One recording's run: the stages that its folder lacks, and then its result."""

import contextlib
import os
from functools import partial
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from dask.base import tokenize

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.records import digest
from acimg.base.settings import FILE_SETTINGS, Settings
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.formats.frame_lists import FEWEST_FRAMES, frame_range, listed_frames
from acimg.formats.movies.recording import Recording, facts_of, select
from acimg.formats.movies.sources import HINTS, MovieLike, as_paths, open_recording, unreadable
from acimg.pipeline.planes.raw_movie import raw_paths
from acimg.pipeline.planes.segmentation import frames_to_search
from acimg.pipeline.responses.trials import assemble, stated_for_trials
from acimg.pipeline.run.final_stages import Report, file_entries, for_plane, publish
from acimg.pipeline.run.misreading import checked_facts
from acimg.pipeline.run.plane_stages import PlaneInput, plane_stages, spooled
from acimg.pipeline.run.provenance import FILE, Provenance, frame_times, start_provenance
from acimg.pipeline.run.reruns import earlier_run, replacement
from acimg.stages.segmentation.targets import TARGETS
from acimg.store.manifest import MANIFEST, Origin
from acimg.store.results import Stored
from acimg.store.stage_files import open_store
from acimg.store.trials import attached_trials

_SMALLEST_SIDE = 16


def run_stages(
    path: MovieLike,
    out: str | os.PathLike[str] | None,
    given: Settings,
    nwb: dict[str, Any],
    runner: Runner,
    report: Report,
    frame: Any = None,
) -> Stored:
    """``frame`` is a DataFrame that stands in for the file of trials."""
    paths = as_paths(path)
    if runner.cluster:  # its workers have other current folders
        paths, out = (
            [Path(os.path.abspath(item)) for item in paths],
            out and os.path.abspath(Path(out).expanduser()),
        )
    recording = open_recording(paths or path, **_hints(given))
    _check_movie(recording)
    select(recording, 0, given.channel)
    facts = facts_of(recording)
    known = start_provenance(given, facts, recording.planes, recording.channels)
    times = frame_times(recording, known.fs)
    span = frame_range(given.frames, recording.frames, "--frames")
    trials = assemble(given, times[:, 0], span, recording.planes, frame)
    folder = Path(out).expanduser() if out is not None else default_folder(paths, recording)
    try:
        files = list(recording.files)
        identity = files_identity(files) if files else str(tokenize(path))
        inputs = _plane_inputs(recording, identity, known, span)
        origin = _origin(recording, paths, folder, given, nwb)
        if (timed := trials or attached_trials(folder, origin)) and not given.preset:
            known.raise_default("baseline_window", timed.baseline_window)
        with open_store(folder, partial(_check_unchanged, files, identity)) as store:
            replacing = replacement(folder, origin, given, paths or path)
            stages = []
            for n, plane in enumerate(inputs):
                with spooled(store, plane, runner) as spool, contextlib.ExitStack() as chores:
                    if n == 0:
                        checked = chores.enter_context(
                            runner.meanwhile(partial(checked_facts, recording, spool.movie))
                        )
                    stages.append(plane_stages(store, plane, spool, known, for_plane(runner, n, len(inputs))))
            return publish(store, stages, times, checked(), known, origin, runner, report, replacing, trials)
    except OSError as error:
        raise unreadable(error) from None


def foreseen(paths: list[Path], folder: Path, given: Settings, nwb: dict[str, Any]) -> list[str]:
    """What a run would change about the result in ``folder``. It raises if the run would be refused."""
    recording = open_recording(paths, **_hints(given))
    planned = replacement(folder, _origin(recording, paths, folder, given, nwb), given, paths)
    known = start_provenance(given, facts_of(recording), recording.planes, recording.channels)
    return planned.forecast(known.entries(), stated_for_trials(given), nwb)


def _hints(given: Settings) -> dict[str, Any]:
    return {name: getattr(given, name) for name in HINTS}


def _origin(
    recording: Recording, paths: list[Path], folder: Path, given: Settings, nwb: dict[str, Any]
) -> Origin:
    span, planes = frame_range(given.frames, recording.frames, "--frames"), range(recording.planes)
    return {
        "recording": {
            "format": recording.format,
            "frames": span.stop - span.start,
            "planes": recording.planes,
            "channels": recording.channels,
            "height": recording.height,
            "width": recording.width,
        },
        "source": {
            "paths": [os.path.abspath(item) for item in paths],
            "folder": os.path.abspath(folder),
            "hints": _hints(given),
            "fingerprints": [select(recording, n, given.channel).fingerprint() for n in planes],
            "files": _named_files(given),
        },
        "nwb": nwb,
        "inputs": file_entries(list(recording.files)),
    }


def default_folder(paths: list[Path], recording: Recording) -> Path:
    if not paths:
        raise SettingsError("An array has no folder beside it. Say where the result goes with out=.")
    return _beside(paths[0] if len(paths) == 1 else recording.files[0])


def _beside(first: Path) -> Path:
    if first.is_dir():
        first = Path(os.path.abspath(first))
        return first.parent / f"{first.name.removesuffix('.zarr')}.acimg"
    return first.with_name(f"{first.stem.removesuffix('.ome')}.acimg")


def as_before(
    path: MovieLike, out: str | os.PathLike[str] | None, given: Settings, nwb: dict[str, Any]
) -> tuple[MovieLike, Path, Settings, dict[str, Any]]:
    """The same arguments on top of those of the earlier run, whose folder may stand for its recording."""
    paths = as_paths(path)
    own = [item for item in paths[:1] if (item / MANIFEST).is_file()]
    folders = own or ([Path(out).expanduser()] if out is not None else list(map(_beside, paths)))
    if not (earlier := next(filter(None, map(earlier_run, folders)), None)):
        raise SettingsError(
            f"--again starts from an earlier run, but {folders[0] if folders else 'out='} holds none that "
            "can be read. Name its folder with --out, or leave out --again."
        )
    values = earlier.stated(with_trials=bool(given.trials)) | given.model_dump(exclude_unset=True)
    return (
        raw_paths(earlier.folder, earlier.manifest) if own else path,
        earlier.folder if out is None else Path(out).expanduser(),
        make_settings(values),
        earlier.manifest["nwb"] | nwb,
    )


def _named_files(given: Settings) -> dict[str, str]:
    named = {name: os.path.expanduser(getattr(given, name) or "") for name in FILE_SETTINGS}
    return {name: os.path.abspath(path) for name, path in named.items() if os.path.exists(path)}


def _check_movie(recording: Recording) -> None:
    name = recording.files[0] if recording.files else "The array"
    if recording.frames == 1:
        raise AcimgError(
            f"{name} holds a single image, not a movie. Pass the whole recording, or the folder of its files."
        )
    if recording.frames < FEWEST_FRAMES:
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


def _check_together(known: Provenance) -> None:
    channel, other = known.settings.channel, known.settings.structural_channel
    if known.settings.nonrigid and not known.settings.register:
        raise SettingsError(
            "--nonrigid is a way to register, and --no-register turns that off. Leave out one."
        )
    if other == channel:
        raise SettingsError(
            f"Channel {channel} cannot be both the functional and the structural one. Check --channel."
        )
    for name, value in (
        ("--register-on", known.settings.register_on),
        ("--detect-on", known.settings.detect_on),
    ):
        if other is None and value == "structural":
            raise SettingsError(
                f"{name} structural needs a structural channel. Name one with --structural-channel."
            )
    if known.settings.detect_on == "structural" and not (
        known.settings.anatomy and TARGETS[known.settings.target].is_cell_body
    ):
        raise SettingsError(
            "--detect-on structural seeks somata in an image. Leave out --no-anatomy and --target."
        )


def _plane_inputs(recording: Recording, identity: str, known: Provenance, span: slice) -> list[PlaneInput]:
    _check_together(known)
    channel, other, mask = known.settings.channel, known.settings.structural_channel, None
    listed, rois = listed_frames(known.settings.bad_frames, recording.frames)[span], None
    if known.settings.mask:
        from acimg.formats.masks import read_mask

        mask = read_mask(Path(known.settings.mask).expanduser(), (recording.height, recording.width))
    dark = known.settings.dark_level
    if (
        other is not None
        and known.origins["dark_level"] == FILE
        and (levels := facts_of(recording).dark_levels)
    ):
        dark = levels[min(other, len(levels) - 1)]
    if known.settings.rois:
        from acimg.formats.rois.sources import read_rois

        rois = read_rois(
            Path(known.settings.rois).expanduser(), (recording.height, recording.width), recording.planes
        )
    return [
        PlaneInput(
            f"plane{n}",
            identity,
            select(recording, n, channel)[span],
            None if other is None else select(recording, n, other)[span],
            listed,
            rois[n] if rois else None,
            frames_to_search(known.settings, span, recording.frames),
            mask,
            dark,
            disk=recording.files[0].stat().st_dev if recording.files else None,
        )
        for n in range(recording.planes)
    ]
