"""``Recording``, and the pages and facts that every reader supplies to it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array, runs
from acimg.base.text import count
from acimg.checks.finding import Finding, HasFindings, warning_texts
from acimg.stages.registration.extreme_pixels import mark_extreme_pixels

if TYPE_CHECKING:
    import dask.array

MAX_SIDE = 16_384  # pixels
MAX_PAGES = 20_000_000
MAX_HEADER_BYTES = 256 * 2**20
MISSING = -1  # in place of a page number
_BATCH_BYTES = 8 * 2**20
_CHUNK_BYTES = 64 * 2**20
_AGREEMENT = 0.05
_MICROSCOPES = "Prairie View", "ScanImage", "ThorImage", "Scanbox", "LSM", "ND2", "MESc"  # as in ``sources``
_GAP = 2.5  # frame periods


class Pages(Protocol):
    """Numbered two-dimensional images of one size. It holds paths and offsets, never pixels."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def run(self) -> int:
        """How many frames are stored together, so that reading fewer costs as much."""

    def read(self, numbers: Array, out: Array) -> Array:
        """Fill ``out`` with the pages, in its own type, and mark those that could not be read."""


@dataclass(frozen=True)
class Facts:
    """What a file says about its recording. None is for what it does not say."""

    fs: float | None = None
    pixel_size_um: float | None = None  # a pixel's width
    times: Array | None = None  # (frames, planes), seconds
    flyback: int = 0  # frames that pass between volumes
    depths_um: tuple[float, ...] | None = None
    dark_levels: tuple[float, ...] | None = None  # per channel
    channel_names: tuple[str, ...] | None = None
    sources: dict[str, str] = field(default_factory=dict)  # where each fact was found
    findings: tuple[Finding, ...] = ()  # what the reader found amiss
    pixel_aspect: float | None = None  # a pixel's height over its width
    scan_s: float | None = None  # from the first line of a frame to its last

    @property
    def calibrated(self) -> bool:
        """Whether the pixel size is from a microscope's own header, and is not a stock value."""
        stock = any(found.code == "pixel-size-uncalibrated" for found in self.findings)
        return self.sources.get("pixel_size_um", "").startswith(_MICROSCOPES) and not stock

    def with_findings(self, *more: Finding) -> "Facts":
        return replace(self, findings=(*self.findings, *more))


@dataclass(frozen=True)
class Movie:
    """One plane and channel of a recording, or a run of its frames."""

    pages: Pages
    numbers: Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, frames: slice | Array) -> "Movie":
        return Movie(self.pages, self.numbers[frames])

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which frames are processed. Only three are used, so that few kernels are compiled."""
        stored = self.pages.dtype
        if stored.kind in "iub" and stored.itemsize <= 2:
            return np.dtype(np.int16 if stored.kind == "i" else np.uint16)
        return np.dtype(np.float32)

    def read(self, out: Array | None = None) -> tuple[Array, Array]:
        """Return all frames as (time, y, x), and a mask of the damaged ones, which are filled with zeros."""
        frames = np.empty((len(self), *self.pages.shape), self.dtype) if out is None else out[: len(self)]
        damaged = self.numbers == MISSING
        for run in runs(damaged):
            if not damaged[run.start]:
                damaged[run] = self.pages.read(self.numbers[run], frames[run])
        frames[damaged] = 0
        return frames, damaged

    def read_marked(self, out: Array | None = None) -> tuple[Array, Array]:
        """Return what ``read`` does, with +infinity in place of values that are too extreme to be light."""
        frames, damaged = self.read(out)
        mark_extreme_pixels(frames)
        return frames, damaged

    @property
    def batch_frames(self) -> int:
        size = int(np.clip(_BATCH_BYTES // self.frame_bytes, 1, 64))
        return max(size, min(self.pages.run, 2 * _CHUNK_BYTES // self.frame_bytes))

    def batches(self, size: int | None = None) -> Iterator[tuple[int, Array, Array]]:
        """Yield the first frame's number, the frames and the mask of damaged ones, for each batch.

        The frames are in a buffer that the next batch overwrites. Their extreme pixels are marked. A batch
        has ``size`` frames, or by default ``batch_frames``.
        """
        size = size or self.batch_frames
        buffer = np.empty((min(size, len(self)), *self.pages.shape), self.dtype)
        for start in range(0, len(self), size):
            yield start, *self[start : start + size].read_marked(buffer)

    def fingerprint(self) -> str:
        """A hash of the page numbers and of a few frames."""
        some = self[np.linspace(0, len(self) - 1, 5).astype(int)].read()[0]
        return hashlib.sha256(self.numbers.astype("<i8").tobytes() + some.tobytes()).hexdigest()[:16]

    @property
    def frame_bytes(self) -> int:
        return self.pages.shape[0] * self.pages.shape[1] * self.dtype.itemsize


class Recording(HasFindings):
    """A recording whose pixels are read only when they are asked for, as ``open_recording`` returns it.

    Attributes
    ----------
    format : str
        The name of the file format.
    files : tuple of Path
        The files in the order in which they are read. It is empty for an array.
    frames : int
        The number of frames of each plane and channel.
    planes, channels : int
        The numbers of planes and of channels.
    height, width : int
        The size of a frame, in pixels.
    fs : float or None
        The frame rate of each plane in Hz, if the file states it.
    pixel_size_um : float or None
        A pixel's width in µm, if the file states it.
    pixel_aspect : float or None
        A pixel's height over its width, if the file states it.
    findings : pandas.DataFrame
        What was doubtful or damaged in the files.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : tuple of str
        The texts of all findings but the notes.
    """

    def __init__(self, format_name: str, files: list[Path], pages: Pages, order: Array, facts: Facts) -> None:
        """``order`` holds the page number of each image, with shape (frames, planes, channels)."""
        check_frame_size(pages.shape, files[0] if files else "The array")
        self.format, self.files = format_name, tuple(files)
        self._pages, self._order, self._facts = pages, order, facts
        self.frames, self.planes, self.channels = (int(n) for n in order.shape)
        self.height, self.width = (int(n) for n in pages.shape)
        self.fs, self.pixel_size_um, self.pixel_aspect = facts.fs, facts.pixel_size_um, facts.pixel_aspect
        self._findings = facts.findings
        self.warnings: tuple[str, ...] = tuple(warning_texts(facts.findings))

    def __repr__(self) -> str:
        parts = count(self.frames, "frame"), count(self.planes, "plane"), count(self.channels, "channel")
        return f"<acimg.Recording: {self.format}, {self.height} x {self.width} pixels, {', '.join(parts)}>"

    def movie(self, plane: int = 0, channel: int = 0) -> "dask.array.Array":
        """Return the raw frames of one plane and channel as a lazy array.

        Parameters
        ----------
        plane, channel : int
            The plane and the channel, both numbered from 0.

        Returns
        -------
        dask.array.Array
            Shape (time, y, x), with the values as they were recorded. Damaged frames are zero.

        Examples
        --------
        >>> movie = acimg.open_recording("session.tif").movie()
        >>> movie[:10].mean(axis=0).compute().shape
        (80, 80)
        """
        import dask.array

        movie = select(self, plane, channel)
        dtype = movie.pages.dtype.newbyteorder("=")

        def load(numbers: Array) -> Array:
            return Movie(movie.pages, numbers).read(np.empty((len(numbers), *movie.pages.shape), dtype))[0]

        numbers = dask.array.from_array(movie.numbers, chunks=max(_CHUNK_BYTES // movie.frame_bytes, 1))
        chunks = (numbers.chunks[0], (self.height,), (self.width,))
        lazy: dask.array.Array = numbers.map_blocks(
            load, new_axis=(1, 2), chunks=chunks, meta=np.empty((0, 0, 0), dtype)
        )
        return lazy


def select(recording: Recording, plane: int, channel: int) -> Movie:
    for name, index, size in (("plane", plane, recording.planes), ("channel", channel, recording.channels)):
        if not 0 <= index < size:
            raise SettingsError(
                f"There is no {name} {index}: the recording has {count(size, name)}, numbered from 0. "
                f"If it interleaves more, say how many with --{name}s."
            )
    numbers = recording._order[:, plane, channel]
    if (numbers == MISSING).all():
        raise AcimgError(
            f"The image files of plane {plane}, channel {channel} are not beside {recording.files[0]}. "
            "Copy the whole folder."
        )
    return Movie(recording._pages, numbers)


def pages_of(recording: Recording) -> Pages:
    return recording._pages


def facts_of(recording: Recording) -> Facts:
    return recording._facts


def block_starts(times: Array) -> Array:
    """Return the index of each block's first frame. A block is a run of frames with no gap in ``times``.

    If the focus runs down and up again, short and long steps take turns in a plane. The long ones are no
    gaps, so the usual step is taken from a little above the median.
    """
    if not len(steps := np.diff(times)):
        return np.zeros(1, int)
    return np.append(0, 1 + np.flatnonzero(steps > _GAP * np.quantile(steps, 0.6, method="lower")))


def differ(one: float | None, other: float | None) -> bool:
    """Return whether two rates or scales are both known, and more than 5% apart."""
    return bool(one and other and abs(one / other - 1) > _AGREEMENT)


def check_agreement(files: list[Path], facts: list[Facts]) -> None:
    """Raise an error if the files state different frame rates or scales, and so are not one recording."""
    for name, unit in (
        ("fs", "Hz"),
        ("pixel_size_um", "µm per pixel"),
        ("pixel_aspect", "times as high pixels as wide"),
    ):
        stated = [
            (file, value) for file, known in zip(files, facts, strict=True) if (value := getattr(known, name))
        ]
        for file, value in stated:
            if differ(value, stated[0][1]):
                raise AcimgError(
                    f"{file} was recorded at {value:.4g} {unit}, but {stated[0][0].name} at "
                    f"{stated[0][1]:.4g}. They cannot be one recording. Pass them separately."
                )


def check_frame_size(shape: tuple[int, ...], name: Path | str) -> None:
    if not 0 < min(shape) <= max(shape) <= MAX_SIDE:
        raise AcimgError(
            f"{name} claims frames of {shape[0]:,} x {shape[1]:,} pixels, and acimg reads frames of up to "
            f"{MAX_SIDE:,} pixels a side. Its header is probably damaged: copy the file again."
        )


def check_page_count(pages: int, name: Path) -> None:
    if pages > MAX_PAGES:
        raise AcimgError(
            f"{name} claims {pages:,} images, and acimg reads up to {MAX_PAGES:,}. "
            "Its header is probably damaged: copy the file again."
        )


def positive(value: Any) -> float | None:
    """Return a header's value as a number, or None unless it is finite and above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < np.inf else None
