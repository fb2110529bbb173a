"""Prairie View's voltage recordings: a CSV file for each cycle, which the series' XML file puts in time."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

import numpy as np

from acimg.analysis.frame_clock import Parts
from acimg.base import numbers
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.clocks import voltages_not_started_by_scan
from acimg.formats.movies.bruker import read_sequences
from acimg.formats.movies.file_order import files_in
from acimg.formats.movies.headers import damaged_header, read_xml, xml_starts_with
from acimg.formats.tables.lines import Line, Sampled, joined, seconds_in
from acimg.formats.tables.samples import read_columns

_ROUNDING = 1e-3  # s by which a saved time may be off
_BY_SCAN = re.compile(r"next scan|PFI0", re.IGNORECASE)


@dataclass(frozen=True)
class _Cycle:
    file: Path
    start: float  # s, on the clock of the frames' times
    by_scan: bool  # whether the scan started it
    scans: Array  # the times of its sequence's frames


def series_header(path: Path) -> Path | None:
    """Return the XML file of the series that a folder holds, or that a voltage recording belongs to."""
    if path.is_dir():
        headers = [file for file in files_in(path, (".xml",)) if xml_starts_with(file, "PVScan")]
        if len(headers) > 1:
            raise AcimgError(f"{path} holds {len(headers)} series of Prairie View. Pass the XML file of one.")
        return next(iter(headers), None)
    if not path.is_file():
        return None
    if path.suffix.lower() == ".xml" and xml_starts_with(path, "PVScan"):
        return path
    if "voltagerecording" not in path.name.casefold():
        return None
    headers = [file for file in files_in(path.parent, (".xml",)) if xml_starts_with(file, "PVScan")]
    listing = (file for file in headers if path.stem in [data.stem for data in _data_files(file)])
    return next(listing, None)


def _data_files(header: Path) -> list[Path]:
    return [_data_file(entry, header) for entry in read_xml(header).iter("VoltageRecording")]


def _data_file(entry: Element, header: Path) -> Path:
    name = PureWindowsPath(entry.get("dataFile", "")).name
    return header.parent / (name if name.lower().endswith(".csv") else f"{name}.csv")


def read_voltages(header: Path, given: Path, frames: int) -> Sampled:
    """Return the lines of all cycles, with the times of the scans.

    If the file that was ``given`` is one cycle's, and the recording has just that cycle's frames, the other
    cycles are left out.
    """
    cycles, scans = _cycles(header)
    own = [cycle for cycle in cycles if cycle.file.stem == given.stem]
    if own and len(own[0].scans) == frames < len(scans):
        cycles, scans = own, own[0].scans
    columns, times = zip(*(_read_cycle(cycle.file) for cycle in cycles), strict=True)
    rate = times[0][1]
    for cycle, lines, (_, cycle_rate) in zip(cycles, columns, times, strict=True):
        if lines.keys() != columns[0].keys() or abs(cycle_rate / rate - 1) > 1e-3:
            raise AcimgError(
                f"{cycle.file} has other channels or another sampling rate than {cycles[0].file.name}. "
                "Process those cycles separately."
            )
    places = np.array([cycle.start + first for cycle, (first, _) in zip(cycles, times, strict=True)]) * rate
    room = np.ceil(np.diff(places, append=np.inf) - 1e-6)
    sizes = [
        int(min(next(iter(lines.values())).size, most)) for lines, most in zip(columns, room, strict=True)
    ]
    if min(sizes) < 1:
        raise damaged_header(header, "its voltage recordings do not follow each other in time")
    lines = {
        name: joined([replace(lines[name], size=size) for lines, size in zip(columns, sizes, strict=True)])
        for name in columns[0]
    }
    doubts = () if all(cycle.by_scan for cycle in cycles) else (voltages_not_started_by_scan(header.name),)
    return Sampled(lines, rate, Parts(np.cumsum([0, *sizes[:-1]]), places), scans * rate, doubts)


def _cycles(header: Path) -> tuple[list[_Cycle], Array]:
    """Return the voltage recordings of a series, and the times of all its frames."""
    root = read_xml(header)
    sequences = {frames[0].sequence: frames for frames in read_sequences(root, None) if frames}
    scans = np.array([frame.time for frames in sequences.values() for frame in frames])
    if len(scans) < 2 or not (np.diff(scans) > 0).all():
        raise damaged_header(header, "its frames have no times that follow each other")
    cycles = []
    for sequence in root.findall("Sequence"):
        frames = sequences.get(sequence, [])
        first = (frames or next(iter(sequences.values())))[0]
        for entry in sequence.iter("VoltageRecording"):
            by_scan = bool(frames and _BY_SCAN.search(entry.get("triggerMode", "")))
            # The computer notes absoluteTime when it arms the recording, which may be well before the scan.
            key = "absoluteTime" if not by_scan and "absoluteTime" in entry.attrib else "relativeTime"
            times = [numbers.parse(element.get(key, "0"), ".") for element in (entry, first.element)]
            if times[0] is None or times[1] is None:
                raise damaged_header(header, "a voltage recording has no time")
            start = first.time + (max(times[0] - times[1], 0) if by_scan else times[0] - times[1])
            cycles.append(
                _Cycle(_data_file(entry, header), start, by_scan, np.array([f.time for f in frames]))
            )
    if not cycles:
        raise AcimgError(
            f"{header} lists no voltage recording. Pass the file that has the trigger or signals."
        )
    return cycles, scans


def _read_cycle(file: Path) -> tuple[dict[str, Line], tuple[float, float]]:
    """Return a cycle's lines, with the time of its first sample in seconds and its sampling rate."""
    if not file.is_file():
        raise AcimgError(
            f"The voltage recording {file} is missing. Copy it from the microscope. If it is there without "
            ".csv, convert it with Prairie View's Image-Block Ripping Utility first."
        )
    lines = read_columns(file, "voltage recording")
    clock = lines.pop(next(iter(lines))) if len(lines) > 1 else None
    if clock is None or (unit := seconds_in(clock)) is None or clock.size < 2:
        raise AcimgError(f"{file} needs Time(ms) as its first column, and samples beside it. Copy it again.")
    first, last = (float(clock.read(n, n + 1)[0]) for n in (0, clock.size - 1))
    step = (last - first) / (clock.size - 1)
    if not (0 < step < np.inf and _is_even(clock, first, step, max(2 * step, _ROUNDING / unit))):
        raise AcimgError(f"The times in {file} are not evenly spaced, so some are missing. Copy it again.")
    units = _units(file.with_suffix(".xml"))
    if len(units) == len(lines):
        lines = {name: replace(lines[name], unit=unit) for name, unit in zip(lines, units, strict=True)}
    return lines, (first * unit, 1 / (step * unit))


def _is_even(clock: Line, first: float, step: float, tolerance: float) -> bool:
    for block in clock.blocks():
        if not (np.abs(block - first - step * np.arange(len(block))) <= tolerance).all():
            return False
        first += step * len(block)
    return True


def _units(file: Path) -> list[str]:
    """Return the units that a cycle's own XML file states. A channel that it rescales gets none."""
    if not file.is_file() or not xml_starts_with(file, "VRecSessionEntry"):
        return []
    return [
        signal.findtext("Unit/UnitName", "").strip()
        * (signal.findtext("Unit/Multiplier") == signal.findtext("Unit/Divisor"))
        for signal in read_xml(file).iter("VRecSignal")
        if signal.findtext("Enabled", "").strip().casefold() == "true"
    ]
