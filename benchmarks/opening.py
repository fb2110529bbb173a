"""Time opening folders of single-frame TIFF files. It should grow in proportion to their number."""

import io
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from harness import print_row

import acimg


def main() -> None:
    tifffile.imwrite(image := io.BytesIO(), np.zeros((32, 32), np.uint16))
    open_recording, written = acimg.open_recording, 0
    print_row("files", "seconds", "µs per file")
    with tempfile.TemporaryDirectory() as folder:
        for files in (5_000, 50_000):
            for number in range(written, files):
                Path(folder, f"frame_{number}.tif").write_bytes(image.getvalue())
            written, start = files, time.perf_counter()
            frames = open_recording(folder).frames
            seconds = time.perf_counter() - start
            print_row(frames, seconds, round(1e6 * seconds / frames))


if __name__ == "__main__":
    main()
