"""Read a synchronisation recording, and check its pulses against the frames and the trials."""

import re
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from acimg.analysis.pulses import frame_means, interpolate, pulses, without_flicker
from acimg.base import numbers
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.files import read_text
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.base.text import count
from acimg.checks.clocks import frame_clock_miscounts, frame_clock_pauses, sync_channels_left_out
from acimg.checks.finding import Finding
from acimg.formats.tables.sheets import DELIMITERS

_WHAT = "synchronisation recording"
_USUAL = {"frame_clock": r"frame|vsync", "trigger": r"trig|photodiode|diode|stim|ttl"}
_CLOCKS = re.compile(r"t|time(stamps?)?(_\w+)?|samples?|index|unnamed.*|gctr")
_SPARE = 0.002  # share of the frames by which the clock may differ, or else 2


@dataclass(frozen=True)
class Sync:
    onsets: Array | None  # in frames
    signals: dict[str, Array]  # one value per frame
    findings: list[Finding]


def read_sync(
    path: Path, clock_name: str | None, trigger_name: str | None, times: Array, planes: int, trials: int
) -> Sync:
    """``times`` are those of the first plane's frames."""
    channels = _read_hdf5(path) if path.is_file() and h5py.is_hdf5(path) else _read_text(path)
    if (clock_key := _choose(channels, "frame_clock", clock_name, path)) is None:
        raise SettingsError(
            f"No channel of {path} is named like a frame clock. Choose one of {', '.join(channels)} with "
            "--frame-clock."
        )
    clock = channels.pop(clock_key)
    starts, findings = _frame_starts(_complete(clock, clock_key, path), times, planes, path)
    if other := [name for name, values in channels.items() if len(values) != len(clock)]:
        findings.append(sync_channels_left_out(path.name, other))
    channels, onsets = {name: values for name, values in channels.items() if name not in other}, None
    if key := _choose(channels, "trigger", trigger_name, path):
        edges, stops = pulses(_complete(channels.pop(key), key, path), idle="first")
        if len(edges) != trials:
            edges = without_flicker(edges, stops, np.median(np.diff(starts)) / np.median(np.diff(times)))
        if len(edges) != trials:
            raise AcimgError(
                f"The trigger {key} in {path} has {count(len(edges), 'pulse')}, but the table has "
                f"{count(trials, 'trial')}. Give the table one row per pulse, and leave out rows with "
                "--exclude."
            )
        onsets = interpolate(edges, starts, np.arange(len(starts)))
    signals = {
        name: frame_means(values, starts, len(times))
        for name, values in channels.items()
        if not _CLOCKS.fullmatch(name)
    }
    return Sync(onsets, signals, findings)


def _frame_starts(clock: Array, times: Array, planes: int, path: Path) -> tuple[Array, list[Finding]]:
    """The clock may tick once per volume or once per plane, flyback included. A counter ticks as it rises."""
    steps = np.diff(clock)
    counter = (steps >= 0).all() and np.count_nonzero(steps) > 1
    ticks, frames = np.flatnonzero(steps) + 1 if counter else pulses(clock)[0], len(times)
    if counter and len(ticks) == frames - 1:  # it was at its first value from the start
        ticks = np.r_[max(2 * ticks[0] - ticks[1], 0), ticks]
    per = round(len(ticks) / frames)
    per = per if planes > 1 and planes <= per <= 2 * planes + 2 else 1
    starts, findings = ticks[::per], []
    mismatch = (
        f"The frame clock in {path} has {count(len(ticks), 'pulse')}, but the recording has "
        f"{count(frames, 'frame')}" + f" of {planes} planes" * (planes > 1)
    )
    if abs(len(starts) - frames) > max(_SPARE * frames, 2) or len(starts) < 2:
        raise AcimgError(
            f"{mismatch}. Check --frame-clock, and that both files are whole and belong together."
        )
    if len(starts) != frames:
        findings.append(frame_clock_miscounts(mismatch, len(starts) - frames))
    starts = starts[:frames]
    pauses = np.diff(starts) > 1.6 * np.median(np.diff(starts)) + 1
    if (unknown := pauses & (np.diff(times[: len(starts)]) < 1.5 * np.median(np.diff(times)))).any():
        findings.append(frame_clock_pauses(path.name, int(np.argmax(unknown))))
    return starts, findings


def _choose(channels: dict[str, Array], setting: str, name: str | None, path: Path) -> str | None:
    flag = f"--{setting.replace('_', '-')}"
    if name is not None and plain_name(name) not in channels:
        raise SettingsError(f"{path} has no channel {name!r}. Give {flag} one of: {', '.join(channels)}.")
    fitting = [plain_name(name)] if name else [key for key in channels if re.search(_USUAL[setting], key)]
    if len(fitting) > 1:
        raise SettingsError(
            f"Several channels of {path} could be meant: {', '.join(fitting)}. Choose one with {flag}."
        )
    return fitting[0] if fitting else None


def _complete(values: Array, name: str, path: Path) -> Array:
    if not np.isfinite(values).all():
        raise AcimgError(
            f"The channel {name} of {path} has no number in sample {np.argmin(np.isfinite(values)) + 1}. "
            "Export it again."
        )
    return values


def _read_hdf5(path: Path) -> dict[str, Array]:
    found: dict[str, Array] = {}

    def visit(name: str, item: object) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in "biuf"
            and item.shape
            and 2 < item.size == max(item.shape)
        ):
            found[name] = np.ravel(item[()]).astype(float)

    try:
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(visit)
    except OSError as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off or damaged. Copy it again.") from None
    short = [plain_name(name.rpartition("/")[2]) for name in found]
    return {
        key if short.count(key) == 1 else plain_name(name): found[name]
        for key, name in zip(short, found, strict=True)
    }


def _read_text(path: Path) -> dict[str, Array]:
    """Return the channels of a delimited text file, by name. Its header is the last line above numbers."""
    import io

    import pandas as pd

    text = read_text(path, _WHAT, legacy=True, most=2**32)
    lines = text[:200_000].split("\n")[:400]
    body = [line for line in lines if line.strip(" ,;\t|")]
    delimiter = next(
        (mark for mark in DELIMITERS[::-1] if all(mark in line for line in body[len(body) // 2 : -1])), ","
    )
    rows = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
    numeric = [
        sum(any(numbers.parse(cell, mark) is not None for mark in ".,") for cell in row) for row in rows
    ]
    first = next(
        (i for i, n in enumerate(numeric) if n and n >= max(numeric) - 1 and 2 * n > sum(map(bool, rows[i]))),
        0,
    )
    header = next((i for i in reversed(range(first)) if any(rows[i])), None)
    if header is None:
        raise AcimgError(
            f"{path} has no header row above rows of numbers. Name each channel in its first line."
        )
    comma = delimiter != "," and "," in numbers.evident_marks(cell for row in rows[first:] for cell in row)
    try:
        source = io.StringIO(text.split("\n", header)[header].replace("−", "-"))
        table = pd.read_csv(
            source,
            sep=delimiter,
            decimal="," if comma else ".",
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
        )
    except ValueError as error:
        raise AcimgError(
            f"{path} is not a table of samples: {str(error).strip()}. Export it again."
        ) from None
    table, channels = table.dropna(how="all").dropna(how="all", axis=1), {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            values = column.to_numpy(float)
        else:
            values = _numbers(column.fillna("").astype(str).str.strip().tolist(), str(name), path)
        if np.isfinite(values).any():
            channels[plain_name(str(name))] = values
    return channels


def _numbers(texts: list[str], name: str, path: Path) -> Array:
    """Return a column's texts as numbers. A column that is mostly words is no channel, and becomes NaN."""
    mark = "," if numbers.evident_marks(texts) == {","} else "."
    known = {text: numbers.parse(text, mark) for text in set(texts)}
    values = np.array([known[text] for text in texts], float)
    unread = [row for row in np.flatnonzero(np.isnan(values)).tolist() if not numbers.is_missing(texts[row])]
    if 0 < len(unread) <= np.isfinite(values).sum():
        raise AcimgError(
            f"The channel {name} of {path} has {texts[unread[0]]!r} in sample {unread[0] + 1}, which is not "
            "a number. Correct it, or leave it empty."
        )
    return np.full(len(values), np.nan) if unread else values
