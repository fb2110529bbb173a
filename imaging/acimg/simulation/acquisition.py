"""Play a microscope: write a simulated movie in real time, in numbered files like ScanImage's."""

import struct
import time
from pathlib import Path

from acimg.base.numerics import Array
from acimg.simulation.scene import Scene

FRAMES_PER_FILE = 200
_TEXT, _SHORT, _LONG = 2, 3, 4
_TAGS = 11
_LINK = 2 + 12 * _TAGS  # where a directory holds the offset of the next


def acquire(movie: Array, scene: Scene, folder: Path) -> None:
    """Write each frame when it is due. If this is interrupted, the current file is closed properly."""
    settings, start = _settings(scene), time.monotonic()
    for number, first in enumerate(range(0, len(movie), FRAMES_PER_FILE), 1):
        with (folder / f"{folder.name}_{number:05}.tif").open("xb", buffering=0) as file:
            file.write(b"II*\0" + struct.pack("<I", 8))
            last = 0
            try:
                for n, frame in enumerate(movie[first : first + FRAMES_PER_FILE], first):
                    time.sleep(max(start + (n + 1) / scene.fs - time.monotonic(), 0))
                    stamp = f"frameNumbers = {n + 1}\nframeTimestamps_sec = {n / scene.fs:.6f}\n"
                    file.write(_page(frame, stamp, settings, offset := file.tell()))
                    last = offset
            finally:
                if last:
                    file.seek(last + _LINK)
                    file.write(bytes(4))


def _settings(scene: Scene) -> str:
    x, y = scene.width * scene.pixel_size / 2, scene.height * scene.pixel_size / 2
    entries = {
        "hChannels.channelSave": 1,
        "hRoiManager.scanFrameRate": scene.fs,
        "hRoiManager.linesPerFrame": scene.height,
        "hRoiManager.pixelsPerLine": scene.width,
        "hRoiManager.imagingFovUm": f"[{-x:g} {-y:g};{x:g} {-y:g};{x:g} {y:g};{-x:g} {y:g}]",
    }
    return "".join(f"SI.{name} = {value}\n" for name, value in entries.items())


def _page(frame: Array, stamp: str, settings: str, offset: int) -> bytes:
    """Return a directory, its texts and its pixels. It links to the next directory before that exists."""
    description, software = (text.encode() + bytes(2 - len(text) % 2) for text in (stamp, settings))
    pixels, texts = frame.astype("<i2").tobytes(), offset + _LINK + 4
    start = texts + len(description) + len(software)
    tags = [
        (256, _SHORT, 1, frame.shape[1]),
        (257, _SHORT, 1, frame.shape[0]),
        (258, _SHORT, 1, 16),  # bits
        (259, _SHORT, 1, 1),  # not compressed
        (262, _SHORT, 1, 1),  # black is zero
        (270, _TEXT, len(description), texts),
        (273, _LONG, 1, start),
        (278, _SHORT, 1, frame.shape[0]),  # lines in the one strip
        (279, _LONG, 1, len(pixels)),
        (305, _TEXT, len(software), texts + len(description)),
        (339, _SHORT, 1, 2),  # signed
    ]
    directory = struct.pack("<H", _TAGS) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
    return directory + struct.pack("<I", start + len(pixels)) + description + software + pixels
