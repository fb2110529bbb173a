"""The behaviour in acimg's own exports of arrays. docs/import-export.md lists the arrays."""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from acimg.analysis.behaviour.records import Signal, Stamps, Wrap
from acimg.analysis.pulses import interpolate
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.streams import Streams

BESIDE_SUITE2P = "behaviour.npz"  # in each plane's folder of an export for suite2p
_S = TypeVar("_S", bound=Stamps)


def streams_beside(path: Path) -> Streams:
    """Return the behaviour that acimg exported into a suite2p folder, if it did.

    Such a folder keeps no frame times, so the behaviour's times are turned into frames.
    """
    if not path.is_file():
        return Streams()
    try:
        with np.load(path, allow_pickle=False) as arrays:
            if not (streams := exported_streams(arrays)):
                return streams
            frame_times = arrays["time_s"]
    except (LookupError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        raise AcimgError(f"{path} is damaged. Export it again, or remove it.") from None

    def counted(stamps: _S) -> _S:
        frames = interpolate(stamps.times, frame_times, np.arange(len(frame_times)))
        return replace(stamps, times=frames, in_frames=True)

    return Streams(
        {name: counted(signal) for name, signal in streams.signals.items()},
        {name: counted(stamps) for name, stamps in streams.events.items()},
    ).of_file(str(path.absolute()))


def exported_streams(arrays: Mapping[str, Array]) -> Streams:
    """Return the signals and events in exported arrays, with their times in seconds."""
    if "signal_name" not in arrays:
        return Streams()
    index, times, values = (arrays[f"signal_sample_{name}"] for name in ("index", "time_s", "value"))
    about = zip(*(arrays[f"signal_{name}"].tolist() for name in ("name", "unit", "wrap")), strict=True)
    signals = {
        name: Signal(
            times=times[index == row],
            values=values[index == row],
            unit=unit,
            wrap=Wrap(low, period) if period > 0 else None,
        )
        for row, (name, unit, (low, period)) in enumerate(about)
    }
    names, times = arrays["behaviour_event"], arrays["behaviour_time_s"]
    return Streams(signals, {name: Stamps(times=times[names == name]) for name in np.unique(names).tolist()})
