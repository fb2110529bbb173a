"""Whatever is done to a header, the only failure is acimg's own error."""

import contextlib
import json
import os
import re

import numpy as np
import pytest
import tifffile

import acimg
import microscopes
from acimg.formats.movies.recording import select

STACK = np.random.default_rng(0).integers(0, 30_000, (3, 2, 2, 4, 6), dtype=np.uint16)
PAGES = STACK.reshape(-1, 4, 6)
WORDS = [
    b"0",
    b"-1",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-320",
    b"",
    b"7",
    b"99999",
    b"2147483647",
    b"9" * 30,
    b"[]",
    b"x",
    b"0.5",
]


def tiff(**options):
    def write(folder):
        tifffile.imwrite(folder / "m.tif", STACK, photometric="minisblack", **options)
        return folder / "m.tif"

    return write


def scanimage(folder):
    state = {"hChannels.channelSave": "[1;2]", "hFastZ.enable": "true", "hStackManager.numSlices": 2}
    state |= {
        "hStackManager.zs": "[10 20]",
        "hStackManager.framesPerSlice": 1,
        "hStackManager.numFramesPerVolumeWithFlyback": 2,
    }
    state |= {
        "hRoiManager.mroiEnable": 1,
        "objectiveResolution": 15,
        "hChannels.channelOffset": "[1 2]",
        "hChannels.channelSubtractOffset": "[0 0]",
    }
    rois = [{"zs": 0, "scanfields": {"sizeXY": [1, 1], "pixelResolutionXY": [6, 2]}}] * 2
    return next(microscopes.scanimage(folder, PAGES, state, rois=rois).iterdir())


def npy(folder):
    np.save(folder / "m.npy", PAGES.repeat(5, 1).repeat(5, 2).astype("u1")[:3])
    return folder / "m.npy"


WRITERS = {
    "tiff": tiff(metadata={"axes": "TZCYX"}, compression="zlib"),
    "bigtiff": tiff(bigtiff=True, metadata=None),
    "imagej": tiff(imagej=True, metadata={"finterval": 0.1, "unit": "um"}, resolution=(2, 2)),
    "ome": tiff(
        ome=True, metadata={"axes": "TZCYX", "PhysicalSizeZ": 3, "Plane": {"DeltaT": list(range(12))}}
    ),
    "scanimage": scanimage,
    "bruker": lambda folder: microscopes.bruker(folder, STACK) / "TSeries-001.xml",
    "thorlabs": lambda folder: microscopes.thorlabs(folder, STACK) / "Experiment.xml",
    "npy": npy,
}


def mutated(data, rng, resizable):
    kind, at = rng.integers(4), rng.integers(len(data))
    if kind == 0:
        return data[:at]
    if kind == 1:
        return (
            data[:at]
            + rng.choice([0, 1, 127, 255, rng.integers(256)], 2).astype("u1").tobytes()
            + data[at + 2 :]
        )
    numbers = [match.span() for match in re.finditer(rb"(?<=[\"= \[(;])-?[0-9][0-9.]*", data)] or [
        (at, at + 1)
    ]
    (start, stop), word = numbers[rng.integers(len(numbers))], WORDS[rng.integers(len(WORDS))]
    return data[:start] + word + data[stop if resizable else start + len(word) :]


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_headers(tmp_path, name):
    path, rng, opened = WRITERS[name](tmp_path), np.random.default_rng(0), 0
    original = path.read_bytes()
    for _ in range(int(os.environ.get("ACIMG_FUZZ_ROUNDS", 400))):
        data = original
        for _ in range(rng.integers(1, 4)):
            data = mutated(data, rng, path.suffix == ".xml") or b"I"
        path.unlink()  # ext4 would wait for the disk each time that a file is written over
        path.write_bytes(data)
        with contextlib.suppress(acimg.AcimgError):
            json.dumps(acimg.info(path), allow_nan=False)
            recording = acimg.open_recording(path)
            frames = select(recording, recording.planes - 1, 0)[:3].read()[0]
            assert frames.shape[1:] == (recording.height, recording.width)
            opened += 1
    assert opened > 10


def test_xml_that_expands_or_is_too_large(tmp_path):
    path = tmp_path / "a.xml"
    path.write_text('<!DOCTYPE PVScan [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><PVScan>&b;</PVScan>')
    with pytest.raises(acimg.AcimgError, match="entities"):
        acimg.info(path)
    with path.open("r+b") as file:
        file.truncate(2**30)
    with pytest.raises(acimg.AcimgError, match="headers of up to 256 MiB"):
        acimg.info(path)
