"""The time of each frame of a video: from its stamps, from a stated rate, or from the camera's pulses."""

import re
from dataclasses import dataclass

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.settings import flag
from acimg.base.text import count, listed
from acimg.behaviour.camera_times import dropped_before, paired_with_pulses
from acimg.checks import eye
from acimg.checks.finding import Finding
from acimg.commands.pupil.settings import PupilSettings
from acimg.formats.videos import Video
from acimg.store.results import read_stored

_ASSUMED = 30.0  # Hz
_CAMERA = re.compile("cam|eye|pupil|face|video|strobe|expos")
_MANY = 0.02  # share of the frames
_SPARE = 2, 0.1  # frames, or else seconds, by which pulses and frames may differ


@dataclass(frozen=True)
class FrameTimes:
    time_s: Array  # NaN for a frame that has no place on the recording's clock
    period: float  # s
    dropped: Array  # the number of frames that are missing just before each frame
    source: str  # in words
    findings: list[Finding]


def frame_times(video: Video, given: PupilSettings) -> FrameTimes:
    stamps = np.arange(len(video)) / _ASSUMED if video.stamps is None else video.stamps
    period, dropped = (
        float(np.median(np.diff(stamps))) if len(stamps) > 1 else 1 / _ASSUMED,
        dropped_before(stamps),
    )
    if given.sync:
        return _by_pulses(video, dropped, given.sync, given)
    if stray := [name for name in ("result", "camera", "frame_clock") if getattr(given, name)]:
        raise SettingsError(
            f"{flag(stray[0])} is only used with the camera's pulses. Give their file with --sync."
        )
    if given.fs:
        if (
            dropped.sum() > _MANY * len(video)
            and abs(stamps[-1] * given.fs / (len(video) - 1) - 1) < _MANY / 4
        ):
            dropped[:] = 0  # the frames fill their time at this rate, so the gaps are those of a coarse clock
        times = (np.arange(len(video)) + np.cumsum(dropped)) / given.fs
        return FrameTimes(times, 1 / given.fs, dropped, "the rate that you gave", [])
    if video.stamps is None:
        return FrameTimes(
            stamps, period, dropped, "an assumed rate", [eye.rate_assumed(video.name, _ASSUMED)]
        )
    return FrameTimes(stamps, period, dropped, "the video's own stamps", [])


def _by_pulses(video: Video, dropped: Array, file: str, given: PupilSettings) -> FrameTimes:
    from acimg.formats.tables.sync import read_lines

    if not given.result:
        raise SettingsError(
            "--sync puts the video on the frames of a recording. Name its folder with --result."
        )
    stored, path = read_stored(user_path(given.result)), user_path(file)
    sync = read_lines(path, given.frame_clock, stored.recording_times, len(stored.planes))
    named = [
        name
        for name in sync.lines
        if (name == plain_name(given.camera) if given.camera else _CAMERA.search(name))
    ]
    trains = {
        name: times
        for name in named
        if (times := sync.pulse_times(name)) is not None and len(np.unique(times)) > 1
    }
    if len(trains) != 1:
        which = f"called {given.camera!r}" if given.camera else "named like a camera"
        raise SettingsError(
            f"{path} has {'several channels' if trains else 'no channel'} of pulses {which}. Choose one with "
            f"--camera: {listed(list(trains or sync.lines), 30) or 'there is none but the frame clock'}."
        )
    ((name, pulses),) = trains.items()
    steps = np.diff(pulses)
    period, findings = float(np.median(steps[steps > 0])), list(sync.findings)
    times, surplus = paired_with_pulses(dropped, pulses)
    counts = (
        f"The channel {name} of {path.name} has {count(len(pulses), 'pulse')}, but {video.name} has "
        f"{count(len(video), 'frame')}."
    )
    if abs(surplus) > max(_SPARE[0], _SPARE[1] / period):
        cause = "frames were dropped at unknown times" if surplus > 0 else "pulses were missed"
        raise AcimgError(
            f"{counts} Either {cause}, or the two did not start and stop together, so they cannot be "
            "paired. Check --camera, and that the files belong together. Without --sync, the video's own "
            "times are used."
        )
    if surplus:
        findings.append(eye.pulses_miscount(counts, surplus, period))
    times[np.isin(times, pulses[1:][steps <= 0])] = np.nan  # in a pause that the recording's clock leaves out
    dropped, known = np.zeros(len(times), int), np.isfinite(times)
    dropped[known] = dropped_before(times[known])
    return FrameTimes(
        times, period, dropped, f"the pulses on {name}, on the clock of {stored.folder.name}", findings
    )
