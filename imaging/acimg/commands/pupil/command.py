"""``pupil``: the pupil's centre and diameter, and the motion of the face, in each frame of a video."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.behaviour.eye_search import find_eyes, rival_of
from acimg.behaviour.pupil_fit import DOUBTS, UNREAD
from acimg.behaviour.pupil_trace import PupilTrace, repeated_frames, trace_pupil, without_strays
from acimg.checks import eye
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import as_json
from acimg.commands.pupil.settings import PupilSettings
from acimg.commands.pupil.times import FrameTimes, frame_times
from acimg.figures.pages import page_files
from acimg.figures.pupil import FIGURES, draw_figures, gallery
from acimg.formats.videos import FileVideo, Video, open_video
from acimg.outcomes.pupil import FRAMES, TABLE, Pupil, StoredFrames
from acimg.result import Result
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import open_output

_FILES = (REPORT, TABLE, FRAMES, *(f"{name}.svg" for name in FIGURES))
_SAMPLES = 9  # frames in which the eye is sought


def pupil(
    video: str | os.PathLike[str] | ArrayLike,
    out: str | os.PathLike[str],
    *,
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Pupil:
    """Return the pupil's centre and diameter in each frame of a video, and write a table and a report.

    The video may show an eye or a whole face, and the pupil may be dark or bright. A frame in which the pupil
    is hidden or doubtful gets NaN. ``attach_behaviour`` takes the table.

    Parameters
    ----------
    video : path or array
        A video file, which needs acimg's extra ``video``, or an array of the shape (frame, y, x). Either is
        read one frame at a time.
    out : path
        The folder to write the table and the report to.
    settings : path, optional
        A TOML file of settings, whose [pupil] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/pupil.md, which override the file. ``box=(x, y, width, height)`` says where the
        eye is, and ``fs`` gives the frames per second of an array.

    Returns
    -------
    Pupil
        The values for each frame, and the path of the table.

    Examples
    --------
    >>> y, x = np.indices((90, 120))
    >>> eye = np.where(np.hypot((x - 60) / 48, (y - 45) / 30) < 1, 100, 180)
    >>> eye[np.hypot(x - 65, y - 42) < 15] = 20
    >>> found = acimg.pupil(np.random.default_rng(0).normal(eye, 2, (10, 90, 120)), "eye", fs=25)
    >>> found.frames[["x", "y", "diameter"]].median().round().tolist()
    [65.0, 42.0, 30.0]
    """
    if isinstance(result := values.get("result"), Result):
        values["result"] = result.folder
    given, tell = command_settings(PupilSettings, "pupil", values, settings), progress or silent
    source = open_video(video)
    times, is_aspect_given = frame_times(source, given), bool(given.pixel_aspect)
    given = given.model_copy(update={"pixel_aspect": given.pixel_aspect or source.pixel_aspect})
    with open_output(out, "pupil", _FILES) as output:
        tell("Finding the eye", 0, 1)
        if not (samples := source.samples(_SAMPLES)):
            raise AcimgError(
                f"The frames of {source.name} cannot be read, or have missing values. Check the video."
            )
        box, face = (given.part(name, samples[0].shape) for name in ("box", "motion_box"))
        eyes = find_eyes([frame[box] for frame in samples])
        tell("Finding the eye", 1, 1)
        trace, examples = trace_pupil(
            _told(source, tell), len(source), box, eyes[0].square, face, given.pixel_aspect or 1
        )
        trace, repeated = (
            without_strays(trace, times.period),
            repeated_frames(trace.motion_energy, trace.doubt),
        )
        trace.motion_energy[repeated | (times.dropped > 0)] = np.nan
        findings = [*_findings(source, times, trace, repeated), *[eye.no_scale()] * (not given.pixel_size)]
        if not is_aspect_given:
            findings += eye.pupil_oblong(trace.roundness)
        if not given.box and (rival := rival_of(eyes)) is not None:
            findings.append(eye.another_eye(*rival))
        frames = _frames(times, trace, given)
        outcome = Pupil(
            output.folder, output.report, output.folder / TABLE, frames, **finding_fields(findings)
        )
        inputs, used = [source.path] if isinstance(source, FileVideo) else [], given.model_dump()
        files = page_files(
            "pupil.html",
            partial(draw_figures, frames, samples[len(samples) // 2], box, eyes[0].square, face),
            title=f"The pupil in {source.name}",
            findings=findings,
            frames=frames,
            times=times,
            is_bright=2 * trace.is_bright[np.isfinite(trace.x)].sum() > frames.x.count(),
            gallery=gallery(examples, trace, times.time_s),
            inputs=inputs or [source.name],
            settings=used,
        )
        files[TABLE] = _as_behaviour(frames)
        files[FRAMES] = hdf5_bytes(StoredFrames({str(name): one.to_numpy() for name, one in frames.items()}))
        output.publish(files, inputs, {"settings": used, **as_json(findings)})
    return outcome


def _told(video: Video, tell: Progress) -> Iterator[tuple[int, Array]]:
    """Yield the video's frames after their numbers, and report the progress."""
    for number, frame in video.frames():
        if number % 25 == 0:
            tell("Fitting the pupil", number, len(video))
        yield number, frame
    tell("Fitting the pupil", len(video), len(video))


def _findings(video: Video, times: FrameTimes, trace: PupilTrace, repeated: Array) -> Iterator[Finding]:
    doubts = {reason: int(np.sum(trace.doubt == number)) for number, reason in enumerate(DOUBTS)}
    yield from times.findings
    yield from eye.video_damaged(video.name, doubts[UNREAD], video.frames_lacking)
    yield from eye.frames_dropped(times.dropped, times.time_s)
    yield from eye.frames_repeated(repeated)
    yield from eye.pupil_unseen(doubts, len(video))
    yield from eye.pupil_small(trace.diameter)


def _frames(times: FrameTimes, trace: PupilTrace, given: PupilSettings) -> pd.DataFrame:
    names = "x", "y", "diameter", "motion_energy"
    frames = pd.DataFrame({"time_s": times.time_s} | {name: getattr(trace, name) for name in names})
    if given.pixel_size:
        for name, size in (("x", given.pixel_size), ("y", given.pixel_size * (given.pixel_aspect or 1))):
            usual = frames[name].median() if frames[name].count() else np.nan
            frames[f"{name}_deg"] = np.degrees((frames[name] - usual) * size / given.eye_radius)
    return frames


def _as_behaviour(frames: pd.DataFrame) -> pd.DataFrame:
    """Return the table for ``attach_behaviour``, with names that no other signal is likely to have."""
    unit, ending = ("deg", "_deg") if "x_deg" in frames else ("px", "")
    table = {"time_s": frames.time_s.round(6), "pupil_diameter (px)": frames.diameter.round(3)}
    table |= {f"pupil_{name} ({unit})": frames[name + ending].round(3) for name in "xy"}
    table["motion_energy"] = frames.motion_energy.astype(np.float32)
    return pd.DataFrame(table).dropna(subset="time_s")
