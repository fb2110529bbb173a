"""Read a synchronisation recording, and check its pulses against the frames and the trials."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from acimg.analysis.behaviour.kinds import wrap_of
from acimg.analysis.frame_clock import Parts, Ticks, Timing, frame_starts, readings
from acimg.analysis.pulses import (
    Pulses,
    Swings,
    span_means,
    swings,
    trigger_onsets,
    unwrapped,
    without_flicker,
)
from acimg.base import numbers
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks import clocks
from acimg.checks.finding import Finding
from acimg.formats.movies.file_order import files_in
from acimg.formats.tables.hdf5_lines import is_wavesurfer, read_hdf5_lines
from acimg.formats.tables.lines import Line, Sampled, stated_rate
from acimg.formats.tables.prairie_voltage import read_voltages, series_header
from acimg.formats.tables.samples import read_columns, read_head

_WHAT = "synchronisation recording"
_FRAME_CLOCK, _TRIGGER = re.compile("frame|vsync"), re.compile("trig|photodiode|diode|stim|ttl")
_THORSYNC = re.compile(r"((di|ci)_)?frame_?(?P<role>out|counter|in)")
_TIMES = re.compile(r"t|time(stamps?)?(_\w+)?|samples?|index|unnamed.*|gctr")
_NO_CLOCK = re.compile("rate|time|period|duration|interval|drop")  # as in frame_rate
_SPARE = 0.002  # share of the frames by which the clock may differ, or else 2
_SAME_RATE = 0.02  # share by which the clock's rate and the recording's may differ
_MOST_SCANS = 256  # to a frame
_LOOKS = 8  # samples per frame, by which a line is seen to wrap round
_BOUNCE = 0.001  # s; pulses this close are one event
_LISTED = 30


@dataclass(frozen=True)
class Sync:
    onsets: Array | None  # in frames
    signals: dict[str, Array]  # one value per frame
    findings: list[Finding]
    units: dict[str, str] = field(default_factory=dict)  # of the signals; empty where the file states none


@dataclass(frozen=True)
class SyncLines:
    """The lines of a synchronisation recording other than its clocks, and where their samples are in time."""

    lines: dict[str, Line]
    findings: list[Finding]
    clocked: bool  # False if the file's start is only assumed to be the first frame's
    _parts: Parts
    _timing: Timing

    @property
    def rate(self) -> float:
        """The samples in a second of the recording's clock."""
        return self._timing.rate

    @property
    def parts(self) -> Array:
        """The first sample of each sweep or cycle."""
        return self._parts.firsts

    def seconds(self, samples: Array, *, nearest: bool = False) -> Array:
        """Return the times of samples on the recording's clock.

        A sample in a pause that the recording's times leave out gets NaN, or else the ``nearest`` time.
        """
        return self._timing.seconds(self._parts.positions(samples), nearest=nearest)

    def frames(self, samples: Array, *, nearest: bool = False) -> Array:
        """Return the times of samples as fractional frames."""
        return self._timing.frames(self.seconds(samples, nearest=nearest))

    def frame_means(self, name: str) -> Array:
        """Return a line's mean during each frame. NaN marks a frame without samples.

        A position or angle that wraps round is not averaged across its jump.
        """
        line, step = self.lines[name], max(round(self.rate * self._timing.period / _LOOKS), 1)
        wrap = wrap_of(name, line.unit, np.concatenate([block[::step].copy() for block in line.blocks()]))
        starts, stops = self._parts.samples(self._timing.starts), self._parts.samples(self._timing.stops)
        means = span_means(unwrapped(line.blocks(), wrap.period) if wrap else line.blocks(), starts, stops)
        means = wrap.low + (means - wrap.low) % wrap.period if wrap else means
        return np.pad(means, (0, len(self._timing.times) - len(means)), constant_values=np.nan)

    def pulse_times(self, name: str) -> Array | None:
        """Return the times at which a line's pulses start, or None unless it has just two levels."""
        if not (line := swings(self.lines[name].blocks)).digital:
            return None
        pulses = line.active.joined(line.active.gaps < _BOUNCE * self.rate)
        return self.seconds(pulses.starts, nearest=True)

    def _placed(self, pulses: Pulses) -> Pulses:
        return Pulses(self._parts.positions(pulses.starts), self._parts.positions(pulses.stops - 1) + 1)


def is_sync_file(path: Path) -> bool:
    """Return whether a file is a rig's own or has a frame clock, by reading only its start.

    A column that numbers the rows, or states the frame rate, is no frame clock.
    """
    with contextlib.suppress(AcimgError, OSError):
        if series_header(path) or path.is_dir():
            return bool(series_header(path) or _episodes(path))
        if h5py.is_hdf5(path):
            if path.suffix.lower() == ".nwb":
                return False
            return is_wavesurfer(path) or any(map(_is_clock_name, read_hdf5_lines(path).lines))
        head = read_head(path, _WHAT)
        for n, title in enumerate(head.titles):
            if _is_clock_name(plain_name(title)):
                cells = (row[n] for row in head.rows if row[n:])
                values = [value for cell in cells if (value := numbers.parse(cell, head.decimal)) is not None]
                if (np.diff(values) <= 0).any():
                    return True
    return False


def _is_clock_name(name: str) -> bool:
    return bool(_FRAME_CLOCK.search(name)) and not _NO_CLOCK.search(name)


def read_lines(path: Path, clock_name: str | None, times: Array, planes: int) -> SyncLines:
    """Return a file's lines, placed on the frames. ``times`` are those of the first plane's frames.

    A file that has no frame clock but states its sampling rate is taken to start with the first frame.
    """
    sampled = _open(path, len(times))
    if not sampled.lines:
        raise AcimgError(f"{path} holds no channel of samples. Pass the file that has the frame clock.")
    if len(times) < 2:
        raise AcimgError(f"The recording has a single frame, so {path} cannot be put on its frames.")
    clock, timing, findings = _clock(sampled, clock_name, times, planes, path)
    sizes = [line.size for line in sampled.lines.values()]
    size = sampled.lines[clock].size if clock else max(sizes, key=sizes.count)
    twins = bool(clock and _THORSYNC.fullmatch(clock))
    lines = {
        name: line
        for name, line in sampled.lines.items()
        if name != clock and not _TIMES.fullmatch(name) and not (twins and _THORSYNC.fullmatch(name))
    }
    if other := [name for name, line in lines.items() if line.size != size]:
        findings.append(clocks.sync_channels_left_out(path.name, other))
    lines = {name: line for name, line in lines.items() if name not in other}
    return SyncLines(lines, findings, bool(clock) or sampled.scans is not None, sampled.parts, timing)


def read_sync(
    path: Path, clock_name: str | None, trigger_name: str | None, times: Array, planes: int, trials: int
) -> Sync:
    """Return the onsets that a file's trigger marks, if it has one, and its other lines on the frames."""
    sync = read_lines(path, clock_name, times, planes)
    if not sync.clocked:
        raise _no_clock(sync.lines, path)
    triggers = _named(sync.lines, trigger_name, "--trigger", path) or [*filter(_TRIGGER.search, sync.lines)]
    if len(triggers) > 1:
        raise _several(triggers, "--trigger", path)
    onsets, findings = _onsets(sync, triggers[0], trials, path) if triggers else (None, [])
    names = [name for name in sync.lines if name not in triggers]
    signals = {name: sync.frame_means(name) for name in names}
    return Sync(onsets, signals, sync.findings + findings, {name: sync.lines[name].unit for name in names})


def _onsets(sync: SyncLines, name: str, trials: int, path: Path) -> tuple[Array, list[Finding]]:
    pulses = _complete(swings(sync.lines[name].blocks), name, path).active
    if (found := trigger_onsets(placed := sync._placed(pulses), trials, sync.rate)) is None:
        counted = count(len(without_flicker(placed, sync.rate)), "pulse")
        raise AcimgError(
            f"The trigger {name} in {path} has {counted}, but the table has {count(trials, 'trial')}. Give "
            "the table one row per pulse, and leave out rows with --exclude."
        )
    findings = []
    if found.spikes or found.dropouts:
        findings.append(clocks.trigger_repaired(name, path.name, found.spikes, found.dropouts))
    if found.doubtful:
        findings.append(clocks.trigger_irregular(name, path.name, found.doubtful))
    return sync.frames(pulses.starts[np.searchsorted(placed.starts, found.starts)], nearest=True), findings


def _episodes(folder: Path) -> list[Path]:
    return [file for file in files_in(folder, (".h5",)) if file.name.casefold().startswith("episode")]


def _open(path: Path, frames: int) -> Sampled:
    if header := series_header(path):
        return read_voltages(header, path, frames)
    if path.is_dir():
        if len(episodes := _episodes(path)) != 1:
            raise AcimgError(
                f"{path} is a folder, but holds neither a series of Prairie View nor one episode of "
                "ThorSync. Pass the file that has the frame clock."
            )
        path = episodes[0]
    if path.is_file() and h5py.is_hdf5(path):
        return read_hdf5_lines(path)
    return Sampled(lines := read_columns(path, _WHAT), stated_rate(lines))


def _named(lines: dict[str, Line], name: str | None, flag: str, path: Path) -> list[str]:
    """Return the line that the user named, as a list, which is empty if none was named."""
    if name is not None and plain_name(name) not in lines:
        remedy = f"Give {flag} one of: {listed(list(lines), _LISTED)}." if lines else f"Leave out {flag}."
        raise SettingsError(f"{path} has no channel {name!r} that {flag} could name. {remedy}")
    return [] if name is None else [plain_name(name)]


def _several(names: list[str], flag: str, path: Path) -> SettingsError:
    return SettingsError(
        f"Several channels of {path} could be meant: {listed(names, _LISTED)}. Choose one with {flag}."
    )


def _no_clock(names: Iterable[str], path: Path) -> SettingsError:
    choices = listed([name for name in names if not _TIMES.fullmatch(name)], _LISTED)
    remedy = f"Choose one of {choices} with --frame-clock." if choices else "Pass the file that has one."
    if "voltagerecording" in path.name.casefold():
        remedy += " Prairie View's files need none if the series' XML file, which lists them, is beside them."
    return SettingsError(f"No channel of {path} is named like a frame clock. {remedy}")


def _complete(line: Swings, name: str, path: Path) -> Swings:
    if line.first_missing is not None:
        raise AcimgError(
            f"The channel {name} of {path} has no number in sample {line.first_missing + 1}. Export it again."
        )
    return line


def _clock(
    sampled: Sampled, name: str | None, times: Array, planes: int, path: Path
) -> tuple[str | None, Timing, list[Finding]]:
    """Return the line that is the frame clock, or None if the file's own times stand in for one.

    Of several lines that are named like one, it is the one that fits the frames. ThorSync's FrameOut and
    FrameCounter count the same scans, so the counter is used only where it has fewer faults.
    """
    names = _named(sampled.lines, name, "--frame-clock", path) or [
        *filter(_FRAME_CLOCK.search, sampled.lines)
    ]
    roles = {found["role"]: key for key in names if (found := _THORSYNC.fullmatch(key))}
    twins = [roles[role] for role in ("out", "counter") if role in roles]
    fitting, errors = [], []
    for key in twins or names:
        try:
            line = _complete(swings(sampled.lines[key].blocks, _MOST_SCANS * len(times)), key, path)
            options = readings(line, sampled.parts, len(times), planes)
            fitting.append((key, *_timing(options, sampled.rate, times, planes, path, "frame clock")))
        except _Misfit as error:
            errors.append(error)
        if twins and fitting and not fitting[0][2]:
            break
    if len(fitting) > 1 and not twins:
        raise _several([key for key, _, _ in fitting], "--frame-clock", path)
    if fitting:
        return min(fitting, key=lambda found: len(found[2]))
    if sampled.scans is not None and name is None:
        timing, findings = _timing([Ticks(sampled.scans)], sampled.rate, times, planes, path, "series")
        return None, timing, [*sampled.scan_findings, *findings]
    if errors:
        raise AcimgError(str(errors[0]))
    if not sampled.rate:
        raise _no_clock(sampled.lines, path)
    return None, Timing((times - times[0]) * sampled.rate, times), [clocks.sync_without_clock(path.name)]


class _Misfit(AcimgError):
    """A clock does not count the recording's frames."""


def _timing(
    options: list[Ticks], rate: float | None, times: Array, planes: int, path: Path, source: str
) -> tuple[Timing, list[Finding]]:
    """Return the frames' starts by the first reading of a clock that can be believed.

    A clock may tick once per frame, or once per plane and flyback. Any other number of ticks per frame, as
    with averaged scans, must agree with the frame rate, or else be exact and without a pause.
    """
    frames, rates = len(times), ""
    for ticks in options:
        per, surplus = ticks.per_frame(frames), ticks.surplus(frames)
        if abs(surplus) > max(_SPARE * frames, 2) or len(starts := frame_starts(ticks, times, planes)) < 2:
            continue
        timing, findings = Timing(starts, times), []
        ratio = rate / timing.rate if rate else 1
        if per > 1 and not (planes > 1 and planes <= per <= 2 * planes + 2):
            if abs(ratio - 1) > 2 * _SAME_RATE:
                rates = (
                    f" At {per} to a frame, the frame rate (--fs) would be {ratio / timing.period:.4g} Hz."
                )
                continue
            if not rate and (surplus or len(timing.unstated_pauses)):
                continue
            findings += [clocks.several_pulses_per_frame(path.name, per)] * (not rate)
        if abs(ratio - 1) > _SAME_RATE:
            findings.append(clocks.rate_of_frame_clock(path.name, ratio / timing.period, 1 / timing.period))
        if ticks.glitches or ticks.strays or ticks.added:
            repairs = ticks.glitches, ticks.strays, ticks.added
            fits = not surplus and not len(timing.unstated_pauses)
            findings.append(clocks.frame_clock_repaired(path.name, *repairs, fits=fits))
        if ticks.irregular:
            findings.append(clocks.frame_clock_irregular(path.name, ticks.irregular))
        if surplus:
            findings.append(
                clocks.frame_clock_miscounts(_counts(ticks, frames, planes, path, source), surplus)
            )
        if len(timing.unstated_pauses):
            findings.append(clocks.frame_clock_pauses(path.name, int(timing.unstated_pauses[0])))
        return timing, findings
    whole = max(options, key=lambda ticks: (ticks.glitches, not ticks.added, not ticks.strays))
    raise _Misfit(
        f"{_counts(whole, frames, planes, path, source)}.{rates} Check "
        f"{'--frame-clock, and ' * (source == 'frame clock')}that both files are whole and belong together."
    )


def _counts(ticks: Ticks, frames: int, planes: int, path: Path, source: str) -> str:
    counted = count(len(ticks.positions), "pulse" if source == "frame clock" else "scan")
    return (
        f"The {source} in {path} has {counted}"
        + f" apart from {ticks.glitches:,} short or irregular ones" * (ticks.glitches > 0)
        + f", but the recording has {count(frames, 'frame')}"
        + f" of {planes} planes" * (planes > 1)
    )
