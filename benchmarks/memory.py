"""Measure the memory that from_traces adds to its input, and the peak memory of each export.

Neither should grow with the size of the traces. The default size needs 15 GB of disk.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import acimg, print_row, run

MAKE = """
import numpy as np
dff = np.random.default_rng(0).standard_normal(({cells}, {frames}), np.float32)
dff *= 0.05
"""
IMPORT = "import acimg; acimg.from_traces({folder!r}, fs=30, dff=dff)"
FACTS = """[nwb]
session_description = "Noise"
session_start_time = 2025-01-01T00:00:00Z
subject_id = "none"
species = "Mus musculus"
sex = "U"
age = "P90D"
location = "AUDp"
indicator = "GCaMP6s"
device = "None"
excitation_wavelength = 920
emission_wavelength = 520
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=3000)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--formats", nargs="*", default=["npz", "mat", "suite2p", "nwb", "csv"])
    arguments = parser.parse_args()
    make = MAKE.format(cells=arguments.cells, frames=arguments.frames)
    print_row("step", "GB", "CPU seconds")
    with tempfile.TemporaryDirectory() as scratch:
        folder, facts = Path(scratch, "result.acimg"), Path(scratch, "facts.toml")
        facts.write_text(FACTS)
        alone = run(sys.executable, "-c", make)
        whole = run(sys.executable, "-c", make + IMPORT.format(folder=str(folder)))
        print_row("the input", alone.gigabytes, alone.cpu_seconds)
        print_row(
            "added by from_traces", whole.gigabytes - alone.gigabytes, whole.cpu_seconds - alone.cpu_seconds
        )
        for name in arguments.formats:
            with tempfile.TemporaryDirectory(dir=scratch) as out:
                done = acimg("export", folder, Path(out, "export"), "--format", name, "--settings", facts)
            print_row(f"export to {name}", done.gigabytes, done.cpu_seconds)


if __name__ == "__main__":
    main()
