"""Lines in HDF5 files: any file with vectors of samples, such as ThorSync's, and WaveSurfer's sweeps."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acimg.analysis.frame_clock import Parts
from acimg.base.errors import AcimgError
from acimg.base.names import plain_name, tidy
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.formats.tables.lines import Line, Sampled, by_name, joined, stated_rate

_THORSYNC_HZ = 20e6  # of the counter Global/GCtr
_SWEEP = re.compile(r"(?:sweep|trial)_(\d+)")
# The names of each fact in WaveSurfer's header, from the newest version to the oldest.
_HEADER = {
    "rate": ("AcquisitionSampleRate", "Acquisition/SampleRate"),
    "analog": ("AIChannelNames", "Acquisition/AnalogChannelNames", "Acquisition/ChannelNames"),
    "analog active": (
        "IsAIChannelActive",
        "Acquisition/IsAnalogChannelActive",
        "Acquisition/IsChannelActive",
    ),
    "units": ("AIChannelUnits", "Acquisition/AnalogChannelUnits", "Acquisition/ChannelUnits"),
    "scales": ("AIChannelScales", "Acquisition/AnalogChannelScales", "Acquisition/ChannelScales"),
    "coefficients": ("AIScalingCoefficients", "Acquisition/AnalogScalingCoefficients"),
    "digital": ("DIChannelNames", "Acquisition/DigitalChannelNames"),
    "digital active": ("IsDIChannelActive", "Acquisition/IsDigitalChannelActive"),
}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off or damaged. Copy it again.") from None


def is_wavesurfer(path: Path) -> bool:
    with _opened(path) as file:
        return "header" in file and any(map(_SWEEP.fullmatch, file))


def read_hdf5_lines(path: Path) -> Sampled:
    """Return the lines of an HDF5 file. Their samples stay in the file until they are asked for."""
    wavesurfer = is_wavesurfer(path)
    with _opened(path) as file:
        return _wavesurfer(file, path) if wavesurfer else _vectors(file, path)


def _line(
    path: Path, dataset: h5py.Dataset, title: str, unit: str, row: int, convert: Callable[[Array], Array]
) -> Line:
    """Return a line for a vector of any shape, or for one ``row`` of a matrix (if that is not negative)."""
    name, axes = dataset.name, dataset.ndim
    axis = axes - 1 if row >= 0 else int(np.argmax(dataset.shape))

    def read(start: int, stop: int) -> Array:
        with _opened(path) as file:
            index = tuple(slice(start, stop) if n == axis else max(row, 0) for n in range(axes))
            return np.asarray(convert(file[name][index]), float)

    return Line(title, unit, dataset.shape[axis], read)


def _text(value: Any) -> str:
    return tidy(value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value))


def _vectors(file: h5py.File, path: Path) -> Sampled:
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: object) -> None:
        if (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in "biuf"
            and item.shape
            and 2 < item.size == max(item.shape)
        ):
            found[name] = item

    file.visititems(visit)
    short, thorsync, lines = (
        [plain_name(name.rpartition("/")[2]) for name in found],
        "Global/GCtr" in found,
        [],
    )
    for key, (name, dataset) in zip(short, found.items(), strict=True):
        unit = dataset.attrs.get(
            "unit", dataset.attrs.get("units", "V" * (thorsync and name.startswith("AI/")))
        )
        title = name.rpartition("/")[2] if short.count(key) == 1 else name
        lines.append(_line(path, dataset, title, "".join(map(_text, np.ravel(unit))), -1, np.asarray))
    named = by_name(lines)
    if thorsync and (counter := named.get("gctr")):
        ticks = np.median(np.diff(counter.read(0, min(counter.size, 1000))))
        return Sampled(named, _THORSYNC_HZ / ticks if ticks > 0 else None)
    return Sampled(named, stated_rate(named))


def _wavesurfer(file: h5py.File, path: Path) -> Sampled:
    """Return the sweeps one after the other, with the gaps that their timestamps leave between them."""
    header = {
        fact: file["header"][found[0]][()]
        for fact, names in _HEADER.items()
        if (found := [name for name in names if name in file["header"]])
    }
    numbered = sorted((int(match[1]), name) for name in file if (match := _SWEEP.fullmatch(name)))
    try:
        rate = float(np.ravel(header["rate"])[0])
        read = [
            (file[name], [*_analog(file[name], header, path), *_digital(file[name], header, path)])
            for _, name in numbered
        ]
        sweeps, lines = zip(
            *[(sweep, lines) for sweep, lines in read if lines and lines[0].size], strict=True
        )
        whole = by_name(map(joined, zip(*map(_equally_long, lines), strict=True)))
        stamps = [np.ravel(sweep["timestamp"])[0] if "timestamp" in sweep else 0 for sweep in sweeps]
        if not 0 < rate < np.inf:
            raise ValueError
    except (KeyError, IndexError, ValueError, TypeError):
        raise AcimgError(
            f"{path} is WaveSurfer's, but it has no samples, or its header does not describe its sweeps. "
            "Copy it again."
        ) from None
    firsts = np.cumsum([0, *(min(line.size for line in sweep) for sweep in lines[:-1])])
    # The timestamps are the computer's, and so can seem to make a sweep begin before the last has ended.
    gaps = np.maximum(np.nan_to_num(np.diff(stamps) * rate - np.diff(firsts)), 0)
    return Sampled(whole, rate, Parts(firsts, firsts + np.r_[0, np.cumsum(np.rint(gaps))]))


def _equally_long(lines: list[Line]) -> list[Line]:
    """Return a sweep's lines at the length of the shortest, since they differ if it was stopped early."""
    return [replace(line, size=min(other.size for other in lines)) for line in lines]


def _active(header: dict[str, Any], kind: str) -> dict[int, str]:
    """Return the names of the analog or digital channels that were recorded, by their place in the header."""
    names = [_text(name) for name in np.ravel(header[kind])]
    active = np.ravel(header.get(f"{kind} active", np.ones(len(names))))
    return {n: name for n, name in enumerate(names) if active[n]}


def _analog(sweep: h5py.Group, header: dict[str, Any], path: Path) -> Iterator[Line]:
    """Yield the analog lines in their own units, or in counts if the header does not say how to convert."""
    if (scans := sweep.get("analogScans")) is None or not scans.size:
        return
    active = _active(header, "analog")
    if scans.ndim != 2 or len(active) != len(scans):
        raise ValueError
    for row, (n, name) in enumerate(active.items()):
        if "coefficients" not in header:
            yield _line(path, scans, name, "counts", row, np.asarray)
            continue
        polynomials = np.atleast_2d(header["coefficients"])
        scale = float(np.ravel(header["scales"])[n]) or np.nan
        polynomial = np.polynomial.Polynomial(
            polynomials[row if len(polynomials) == len(active) else n] / scale
        )
        units = np.ravel(header.get("units", []))
        yield _line(path, scans, name, _text(units[n]) if n < len(units) else "", row, polynomial)


def _digital(sweep: h5py.Group, header: dict[str, Any], path: Path) -> Iterator[Line]:
    if (scans := sweep.get("digitalScans")) is not None and scans.size:
        for bit, name in enumerate(_active(header, "digital").values()):
            yield _line(path, scans, name, "", -1, partial(_bit, bit))


def _bit(bit: int, packed: Array) -> Array:
    return np.asarray(packed.astype(np.uint32) >> bit & 1)
