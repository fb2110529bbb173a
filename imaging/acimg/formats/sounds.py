"""Stimuli's levels over time, from a table or from a folder of WAV files."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name, stimulus_key
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.checks.analyses import blank_levels
from acimg.checks.finding import Finding
from acimg.formats.tables.columns import OTHER_NAMES, typed_columns
from acimg.formats.tables.sheets import read_sheet

_WINDOW = 0.01  # s over which a waveform's power is averaged
_LOUDEST = 160.0  # dB
_LOWEST_BAND = 500.0  # Hz
_LAYOUT = "It needs the columns stimulus, time_s and level_db, or time_s and a column for each stimulus."


@dataclass(frozen=True)
class Envelope:
    """A sound's level over time, linear between the points and silent before and after them."""

    time: Array  # s from the onset
    level: Array  # dB, or 0 in silence

    def at(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.time, self.level, 0, 0))


Sound = dict[float, Envelope]  # by the frequency of each band; 0 stands for the whole sound


def read_sounds(
    path: Path, names: list[str], calibration: float | None, bands: int | None
) -> tuple[dict[str, Sound], list[Finding]]:
    """Return the sound of each stimulus in ``names`` that a table or a folder of WAV files has, and findings.

    ``calibration`` is the level of a full-scale sine in dB SPL, and ``bands`` the number of frequency bands.
    Both are for WAV files only.
    """
    if path.is_dir():
        files = {file.stem: file for file in sorted(path.iterdir()) if file.suffix.lower() == ".wav"}
        if calibration is None:
            raise SettingsError(
                "WAV files state no level. Give that of a full-scale sine, in dB SPL, with --calibration."
            )
        return {
            name: _from_wav(files[stored_name], calibration, bands)
            for name, stored_name in _matched(names, list(files), path).items()
        }, []
    if calibration is not None or bands:
        raise SettingsError(
            f"--calibration and --bands are for a folder of WAV files, and {path} is none. Leave them out."
        )
    return _from_table(path, names)


def _matched(names: list[str], theirs: list[str], path: Path) -> dict[str, str]:
    keys, plain = {stimulus_key(name): name for name in theirs}, [plain_name(name) for name in names]
    pairs = {
        name: keys.get(stimulus_key(name.removesuffix(".wav")))
        or (own if own in theirs and plain.count(own) == 1 else "")
        for name, own in zip(names, plain, strict=True)
    }
    if not any(pairs.values()):
        raise AcimgError(
            f"{path} has none of the trials' stimuli, such as {names[0]!r}. Use the names of their column "
            "stimulus."
        )
    return {name: own for name, own in pairs.items() if own}


def _from_table(path: Path, names: list[str]) -> tuple[dict[str, Sound], list[Finding]]:
    sheet = read_sheet(path, "table of levels", lambda names: bool({"time_s", "time_ms"} & set(names)))
    if sheet is None or not sheet.rows:
        raise AcimgError(f"{path} is not a table of levels. {_LAYOUT}")
    clock, long = (
        "time_s" if "time_s" in sheet.names else "time_ms",
        bool({"stimulus", "level_db"} & set(sheet.names)),
    )
    if long and not {"stimulus", "level_db"} <= set(sheet.names):
        raise AcimgError(f"{path} lacks a column. {_LAYOUT}")
    # In a table with a column per stimulus, other columns, such as remarks, may hold anything.
    headers = [name for name in sheet.names if name not in (clock, *OTHER_NAMES)]
    wanted = {} if long else _matched(names, headers, path)
    columns = typed_columns(
        sheet,
        path,
        required=(clock, *["level_db"] * long),
        text=("stimulus",),
        numeric=tuple(wanted.values()),
    ).columns
    time = columns.pop(clock) / (1 if clock == "time_s" else 1000)
    if not long:
        lines = [line for line, _ in sheet.rows]
        unsure = [
            name
            for name, column in wanted.items()
            if _sound_meets_blank(time, columns[column], lines, name, path)
        ]
        sounds = {
            name: {0.0: _envelope(time, columns[column], name, path)} for name, column in wanted.items()
        }
        return sounds, list(blank_levels(path.name, unsure))
    band, found = columns.get("band_hz", np.zeros(len(time))), dict[str, Sound]()
    if band.dtype.kind != "f" or not np.isfinite(band).all():
        raise AcimgError(f"In {path}, band_hz needs a number in every row. Fill it, or remove it.")
    for name, hertz in dict.fromkeys(zip(columns["stimulus"].tolist(), band.tolist(), strict=True)):
        rows = (columns["stimulus"] == name) & (band == hertz)
        found.setdefault(name, {})[hertz] = _envelope(time[rows], columns["level_db"][rows], name, path)
    return {name: found[stored_name] for name, stored_name in _matched(names, list(found), path).items()}, []


def _sound_meets_blank(time: Array, level: Array, lines: list[int], name: str, path: Path) -> bool:
    """Return whether a column starts or ends in blanks next to a sound, as that of a shorter sound may.

    A blank between two levels is an error, since it could mean silence, or that the sound goes on.
    """
    order = np.argsort(time, kind="stable")
    if not len(known := np.flatnonzero(np.isfinite(level := level[order]))):
        raise AcimgError(f"In {path}, the column of {name!r} is empty. Fill in its levels, or remove it.")
    gaps = (np.diff(known) > 1) & ((level[known[:-1]] != 0) | (level[known[1:]] != 0))
    if gaps.any():
        raise AcimgError(
            f"Line {lines[order[known[gaps.argmax()] + 1]]} of {path} has no level for {name!r}. Write its "
            "level in dB, or 0 for silence."
        )
    return bool((known[0] > 0 and level[known[0]]) or (known[-1] < len(level) - 1 and level[known[-1]]))


def _envelope(time: Array, level: Array, name: str, path: Path) -> Envelope:
    order, level = np.argsort(time, kind="stable"), np.nan_to_num(level)
    if np.ptp(time) == 0 or time.min() < 0:
        raise AcimgError(
            f"In {path}, {name!r} needs a row for its start and one for its end, in seconds from its onset."
        )
    if level.min() < 0 or level.max() > _LOUDEST:
        raise AcimgError(
            f"In {path}, {name!r} has levels from {level.min():g} to {level.max():g}. Give them in dB SPL, "
            "with 0 for silence."
        )
    return Envelope(time[order], level[order])


def _from_wav(path: Path, calibration: float, bands: int | None) -> Sound:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):  # of chunks that hold no sound
            rate, stored = wavfile.read(path)
    except Exception as error:  # SciPy's reader fails in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is damaged or compressed. Save it as an uncompressed WAV file.") from None
    if not stored.size:
        raise AcimgError(f"{path} holds no sound. Save it again.")
    full = 1.0 if stored.dtype.kind == "f" else 2.0 ** (8 * stored.itemsize - 1)
    waves = (stored.reshape(len(stored), -1) - full * (stored.dtype.kind == "u")) / full
    wave, size = (
        waves[:, (waves**2).sum(axis=0).argmax()],
        max(round(_WINDOW * rate), 2),
    )  # the loudest channel
    pieces = np.pad(wave, (0, -len(wave) % size)).reshape(-1, size)
    powers = {0.0: (pieces**2).mean(axis=1)}
    if bands:
        spectrum, edges = (
            2 * np.abs(np.fft.rfft(pieces * np.hanning(size))) ** 2 / (0.375 * size**2),
            np.geomspace(_LOWEST_BAND, rate / 2, bands + 1),
        )
        which = np.digitize(np.fft.rfftfreq(size, 1 / rate), edges) - 1
        powers |= {
            float(np.sqrt(edges[n] * edges[n + 1]).round()): spectrum[:, which == n].sum(axis=1)
            for n in range(bands)
        }
    time = np.arange(len(pieces) + 1).repeat(2)[1:-1] * size / rate
    return {
        hertz: Envelope(time, np.maximum(calibration + 10 * np.log10(2 * own + 1e-30), 0).repeat(2))
        for hertz, own in powers.items()
    }
