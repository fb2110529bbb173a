"""Nikon .nd2, through the nd2 package."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.extras import require
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged
from acimg.checks.files import shorter_than_planned
from acimg.checks.finding import Finding
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages, ImageByImage
from acimg.formats.movies.arrays import StoredArray
from acimg.formats.movies.depths import sorted_by_depth
from acimg.formats.movies.layout import Hints, z_stack_error
from acimg.formats.movies.recording import Facts, check_page_count

_SOURCES = {"times": "ND2 frame times", "pixel_size_um": "ND2 calibration", "depths_um": "ND2 z step"}


@dataclass(frozen=True)
class _Frames:
    path: Path
    numbers: Array  # (times, planes): the file's own numbers of its frames, each of which has all channels

    @contextlib.contextmanager
    def __call__(self) -> Iterator[ImageByImage]:
        import nd2

        with nd2.ND2File(self.path) as file:

            def image(time: int, plane: int, channel: int) -> Array:
                frame = file.read_frame(int(self.numbers[time, plane]))
                return np.array(frame[channel] if frame.ndim == 3 else frame)  # a copy outlives the file

            yield ImageByImage(image)


def nd2_array(path: Path, hints: Hints) -> StoredArray:
    require("nd2", f"Reading {path.name}")
    import nd2

    path.open("rb").close()  # so that a lack of permission is named as such
    try:
        with nd2.ND2File(path) as file:
            return _described(file, path, hints)
    except AcimgError:
        raise
    except Exception as error:  # nd2 fails in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off, damaged or not a Nikon .nd2 file. Copy it again.") from None


def _described(file: Any, path: Path, hints: Hints) -> StoredArray:
    sizes = dict(file.sizes)
    if "S" in sizes:
        raise AcimgError(f"{path} holds colour pictures, not a recording. Pass the greyscale movie.")
    if not sizes.keys() <= set("TZCYX"):
        raise AcimgError(f"{path} holds several stage positions or series. Split it in NIS-Elements.")
    if "Y" not in sizes or "time" in file.metadata.channels[0].volume.axesInterpretation:
        raise AcimgError(f"{path} is a line scan, not a movie. acimg needs whole frames.")
    planned, planes = sizes.get("T", 1), sizes.get("Z", 1)
    check_page_count(planned * planes, path)
    numbers = np.arange(planned * planes).reshape(planned, planes)
    if [axis for axis in sizes if axis in "TZ"] == ["Z", "T"]:
        raise AcimgError(
            f"{path} holds one series after the other, each at its own depth. Split it in NIS-Elements."
        )
    if planned == 1 and planes > 1 and not hints.stack:
        if not hints.axes:
            raise z_stack_error(path, planes)
        numbers = numbers.T
    whole = numbers[numbers[:, -1] < file.attributes.sequenceCount]
    findings = (
        (shorter_than_planned(path.name, len(whole), len(numbers)),) if len(whole) < len(numbers) else ()
    )
    if whole.shape[1] > 1:
        with contextlib.suppress(LookupError, AttributeError, TypeError):  # some files have no positions
            places = [file.frame_metadata(n).channels[0].position for n in range(whole.size)]
            depths = np.array([place.stagePositionUm.z for place in places], float)
            whole = sorted_by_depth(whole[..., None], depths)[..., 0]
    shape = (*whole.shape, sizes.get("C", 1), sizes["Y"], sizes["X"])
    pages = ArrayPages(_Frames(path, whole), "TZCYX", shape, np.dtype(file.dtype))
    return StoredArray(pages, _facts(file, whole, findings))


def _facts(file: Any, numbers: Array, findings: tuple[Finding, ...]) -> Facts:
    channels = file.metadata.channels
    volume, times = channels[0].volume, None
    width, height, step = (
        units.microns(side) if known else None
        for side, known in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    if file.is_legacy:  # whose calibration leaves out the z step
        loops = [loop for loop in file.experiment if loop.type == "ZStackLoop"]
        step = units.microns(loops[0].parameters.stepUm) if loops else None
    size, aspect = units.pixel_size(height, width)
    with contextlib.suppress(LookupError):  # some files have no times
        stamps = [_milliseconds(file.frame_metadata(n)) for n in numbers.ravel().tolist()]
        times = np.reshape(stamps, numbers.shape) / 1000
    return Facts(
        None,
        size,
        times,
        depths_um=units.depths(step, numbers.shape[1]),
        channel_names=tuple(entry.channel.name for entry in channels) if len(channels) > 1 else None,
        sources=_SOURCES,
        findings=findings,
        pixel_aspect=aspect,
    )


def _milliseconds(frame: Any) -> float:
    """Return a frame's time from its metadata, which is a dictionary in the old, JPEG 2000 kind of file."""
    return float(frame["TimeMSec"] if isinstance(frame, dict) else frame.channels[0].time.relativeTimeMs)
