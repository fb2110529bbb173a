"""A camera's video, from a file that PyAV reads or from an array. Frames are grey, and read one at a time."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.extras import require
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged, user_path

_SHORT = 1500  # frames; in a video up to this long, samples are found by decoding all of it


@dataclass(frozen=True)
class ArrayVideo:
    array: Any  # (frame, y, x), or with colours as a last axis
    stamps = pixel_aspect = None
    frames_lacking = 0
    name = "the array"

    def __len__(self) -> int:
        return int(self.array.shape[0])

    def frames(self, step: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield every frame of finite numbers, after its number."""
        for number in range(step // 2, len(self), step):
            frame = np.array(self.array[number])
            frame = frame[..., :3].mean(axis=-1, dtype=np.float32) if frame.ndim == 3 else frame
            if frame.dtype.kind != "f" or np.isfinite(frame).all():
                yield number, frame

    def samples(self, count: int) -> list[Array]:
        """Return about ``count`` frames from all through the video."""
        return [frame for _, frame in self.frames(-(-len(self) // count))]


class FileVideo:
    """Opening it reads the time stamps of all frames, without decoding any."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        with self._opened() as (container, stream):
            from av.format import Flags

            widths = stream.sample_aspect_ratio  # of a pixel, in heights
            self.pixel_aspect = float(1 / widths) if widths and widths != 1 else None
            ticks = [(packet.pts, packet.is_discard) for packet in _packets(container, stream) if packet.size]
            shown = np.array(
                [np.nan if tick is None else tick for tick, hidden in ticks if not hidden], float
            )
            self._ticks = np.sort(shown)
            is_stamped = (
                np.diff(self._ticks) >= 0
            ).all() and not container.format.flags & Flags.no_timestamps.value
            is_stamped = is_stamped and len(shown) > 1 and np.median(np.diff(self._ticks)) > 0
            self.stamps = (self._ticks - self._ticks[0]) * float(stream.time_base) if is_stamped else None
            # AVI stamps frames in the order of storage, which may not be the order in which they are shown.
            is_reordered = stream.codec_context.has_b_frames and (np.diff(shown) >= 0).all()
            self._by_stamp = is_stamped and not is_reordered and np.diff(self._ticks).all()
            spanned = np.ptp(shown) / np.median(np.diff(self._ticks)) + 1 if is_stamped else 0
            self.frames_lacking = max(stream.frames - max(len(ticks), round(spanned)), 0)  # by its header
        if len(self) < 2:
            raise AcimgError(
                f"{path} holds fewer than two frames that can be read as a video. Pass a video such as an "
                ".mp4 or .avi file. In Python, a stack of images can be passed as an array."
            )

    def __len__(self) -> int:
        return len(self._ticks)

    def frames(self, step: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield every frame that can be decoded, after its number."""
        with self._opened() as (container, stream):
            number, grey = -1, _Grey(stream)
            for frame in _decoded(container, stream):
                stamped = self._by_stamp and frame.pts is not None
                number = max(number + 1, int(np.searchsorted(self._ticks, frame.pts)) if stamped else 0)
                if number < len(self) and number % step == step // 2 and not frame.is_corrupt:
                    yield number, grey(frame)

    def samples(self, count: int) -> list[Array]:
        """Return about ``count`` frames from all through the video."""
        found = []
        if len(self) > _SHORT and self.stamps is not None:
            import av

            with self._opened() as (container, stream), contextlib.suppress(av.FFmpegError, StopIteration):
                grey = _Grey(stream)
                for tick in self._ticks[len(self) // (2 * count) :: len(self) // count]:
                    container.seek(int(tick), stream=stream)
                    found.append(grey(next(_decoded(container, stream))))
        return found if len(found) >= count else [frame for _, frame in self.frames(-(-len(self) // count))]

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        import av

        try:
            # A playlist could otherwise name addresses on the network.
            options = {"protocol_whitelist": "file"}
            container = av.open(
                f"file:{os.path.abspath(self.path)}", options=options, metadata_errors="ignore"
            )
        except (av.FFmpegError, OSError) as error:
            raise_unless_damaged(self.path, error)
            raise AcimgError(
                f"{self.path} is not a video, or is damaged. An .mp4 file cannot be read if its recording "
                "or its copying was cut off. Check that it plays in a video player."
            ) from None
        with container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise AcimgError(
                    f"{self.path} holds no pictures that can be decoded. Pass the camera's video."
                )
            yield container, container.streams.video[0]


Video = ArrayVideo | FileVideo


class _Grey:
    """Turns decoded frames into grey arrays of the stream's size. More than 8 bits are kept as 16."""

    def __init__(self, stream: Any) -> None:
        from av.video.reformatter import VideoReformatter

        self._reformatter, self._size = VideoReformatter(), (stream.width, stream.height)

    def __call__(self, frame: Any) -> Array:
        kind = "gray16le" if frame.format.components[0].bits > 8 else "gray"
        return np.asarray(self._reformatter.reformat(frame, *self._size, kind).to_ndarray())


def _packets(container: Any, stream: Any) -> Iterator[Any]:
    """Yield the stream's packets, up to where the file is damaged."""
    import av

    with contextlib.suppress(av.InvalidDataError, av.EOFError):
        yield from container.demux(stream)


def _decoded(container: Any, stream: Any) -> Iterator[Any]:
    import av

    for packet in _packets(container, stream):
        with contextlib.suppress(av.FFmpegError):
            yield from packet.decode()


def open_video(video: Any) -> Video:
    """Return the video in a file, or in an array of frames that need not be in memory."""
    if isinstance(video, str | os.PathLike):
        if not (path := user_path(video)).is_file():
            problem = "is a folder" if path.is_dir() else "does not exist"
            raise AcimgError(f"The video {path} {problem}. Check the name and the current folder.")
        require("video", "Reading a video")
        return FileVideo(path)
    with contextlib.suppress(ValueError):
        video = video if hasattr(video, "shape") else np.asarray(video)
    shape = tuple(getattr(video, "shape", ()))
    is_video = len(shape) == 3 or (len(shape) == 4 and shape[3] in (1, 3, 4))
    if not is_video or np.dtype(video.dtype).kind not in "buif" or shape[0] < 1 or min(shape[1:3]) < 16:
        raise SettingsError(
            "The video must be a path, or an array of numbers as (frame, y, x) with frames of at least 16 "
            f"x 16 pixels. This {type(video).__name__} has the shape {shape}."
        )
    return ArrayVideo(video)
