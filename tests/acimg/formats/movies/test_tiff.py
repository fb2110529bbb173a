"""TIFF files as people really save them, and as they break."""

import os
import struct
import sys

import numpy as np
import pytest
import tifffile

import acimg
from acimg.formats.movies.recording import select

MOVIE = np.random.default_rng(0).integers(0, 60_000, (12, 32, 48), dtype=np.uint16)


def pixels(source, plane=0, channel=0, **hints):
    return acimg.open_recording(source, **hints).movie(plane, channel).compute()


def write_pages(path, frames, **options):
    """One directory before each page, as microscopes write."""
    with tifffile.TiffWriter(path) as tiff:
        for frame in frames:
            tiff.write(frame, metadata=None, **options)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"compression": "zlib", "predictor": True},
        {"compression": "lzw"},
        {"tile": (16, 16)},
        {"rowsperstrip": 5},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"truncate": True},
    ],
    ids=str,
)
def test_ways_to_store_the_same_movie(tmp_path, options):
    tifffile.imwrite(tmp_path / "m.tif", MOVIE, **options)
    np.testing.assert_array_equal(pixels(tmp_path / "m.tif"), MOVIE)
    info = acimg.info(tmp_path / "m.tif")
    assert (info["fs"], info["pixel_size_um"], info["warnings"]) == (None, None, [])


def test_the_dask_movie_reads_only_what_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.formats.movies.recording._CHUNK_BYTES", MOVIE[:4].nbytes)
    files = [write_pages(tmp_path / f"{n}.tif", MOVIE[4 * n : 4 * n + 4]) for n in range(3)]
    movie = acimg.open_recording(files).movie()
    files[0].unlink()
    np.testing.assert_array_equal(movie[5:].compute(), MOVIE[5:])


def test_a_folder_or_list_is_read_in_numeric_order(tmp_path):
    (folder := tmp_path / ("día [1]" if sys.platform == "win32" else "día [1] *")).mkdir()
    files = [
        write_pages(folder / f"run_{n + 1}.{'TIF' if n % 2 else 'tiff'}", [frame])
        for n, frame in enumerate(MOVIE)
    ]
    (folder / "._run_1.tiff").write_bytes(b"\0\5\26\7")
    write_pages(folder / "ChanA_Preview.tif", MOVIE[:1, :8])
    np.testing.assert_array_equal(pixels(folder), MOVIE)
    np.testing.assert_array_equal(pixels(sorted(files)), MOVIE)
    assert acimg.info(folder)["warnings"] == []
    files[5].unlink()
    assert "skips before run_7" in acimg.info(folder)["warnings"][0]


@pytest.mark.parametrize(
    ("options", "fs", "size"),
    [
        (
            {
                "imagej": True,
                "resolution": (0.8, 0.8),
                "metadata": {"axes": "TYX", "finterval": 0.04, "unit": "micron"},
            },
            25,
            1.25,
        ),
        (
            {
                "imagej": True,
                "resolution": (1e-3, 1e-3),
                "metadata": {"axes": "ZYX", "finterval": 50, "tunit": "ms", "unit": "nm"},
            },
            20,
            1,
        ),
        (
            {
                "ome": True,
                "metadata": {
                    "axes": "TYX",
                    "TimeIncrement": 125,
                    "TimeIncrementUnit": "ms",
                    "PhysicalSizeX": 0.7,
                },
            },
            8,
            0.7,
        ),
        (
            {"ome": True, "metadata": {"axes": "TYX", "Plane": {"DeltaT": [5 + t / 4 for t in range(12)]}}},
            4,
            None,
        ),
        ({"resolution": (5000, 5000), "resolutionunit": "CENTIMETER"}, None, 2),
        ({"resolution": (28, 28), "resolutionunit": "CENTIMETER"}, None, None),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, None, None),
    ],
)
def test_frame_rate_and_pixel_size(tmp_path, options, fs, size):
    tifffile.imwrite(tmp_path / "m.tif", MOVIE, **options)
    info = acimg.info(tmp_path / "m.tif")
    assert (info["frames"], info["fs"], info["pixel_size_um"]) == pytest.approx((12, fs, size))


@pytest.mark.parametrize(
    ("axes", "options"),
    [("TZCYX", {"imagej": True}), ("TCZYX", {"ome": True}), ("CZTYX", {"ome": True}), ("ZTCYX", {})],
)
def test_planes_and_channels_are_kept_apart(tmp_path, axes, options):
    stack = MOVIE.reshape(2, 3, 2, 32, 48)
    stored = stack.transpose(["TZCYX".index(axis) for axis in axes])
    tifffile.imwrite(tmp_path / "m.tif", stored, photometric="minisblack", metadata={"axes": axes}, **options)
    np.testing.assert_array_equal(pixels(tmp_path / "m.tif", 2, 1), stack[:, 2, 1])


def test_interleaving_that_the_user_states_runs_across_files(tmp_path):
    write_pages(tmp_path / "1.tif", MOVIE[:5])
    write_pages(tmp_path / "2.tif", MOVIE[5:11])
    np.testing.assert_array_equal(pixels(tmp_path, 1, planes=3), MOVIE[1:9:3])
    assert "incomplete" in acimg.info(tmp_path, planes=3)["warnings"][0]


def test_files_of_one_channel_that_sort_before_the_others(tmp_path):
    for n, frame in enumerate(MOVIE):
        write_pages(tmp_path / f"Chan{'AB'[n % 2]}_{n // 2}.tif", [frame])
    np.testing.assert_array_equal(pixels(tmp_path, 0, 1), MOVIE[1::2])


def test_unlabelled_axes_need_the_flag(tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", MOVIE.reshape(6, 2, 32, 48))
    with pytest.raises(acimg.AcimgError, match="--axes"):
        acimg.open_recording(tmp_path / "m.tif")
    np.testing.assert_array_equal(pixels(tmp_path / "m.tif", 0, 1, axes="tcyx"), MOVIE[1::2])


@pytest.mark.parametrize("style", ["pages", "compressed", "contiguous", "imagej"])
def test_a_file_cut_off_keeps_its_whole_frames(tmp_path, style):
    path = tmp_path / "m.tif"
    if style in ("pages", "compressed"):
        write_pages(path, MOVIE, compression="zlib" if style == "compressed" else None)
    else:
        tifffile.imwrite(
            path, MOVIE, imagej=style == "imagej", metadata={"axes": "TYX"} if style == "imagej" else None
        )
    with tifffile.TiffFile(path) as tiff:
        cut = tiff.pages[9].dataoffsets[0] + 100
    os.truncate(path, cut)
    np.testing.assert_array_equal(pixels(path), MOVIE[:9])
    assert "cut off after 9 whole images" in acimg.info(path)["warnings"][0]


@pytest.mark.parametrize("part", ["directory", "pixels"])
def test_a_damaged_page_in_the_middle_keeps_the_timing(tmp_path, part):
    path = write_pages(tmp_path / "m.tif", MOVIE, compression="zlib" if part == "pixels" else None)
    with tifffile.TiffFile(path) as tiff:
        offset = tiff.pages[6].offset if part == "directory" else tiff.pages[6].dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 60)
    frames, damaged = select(acimg.open_recording(path), 0, 0).read()
    assert np.flatnonzero(damaged).tolist() == [6]
    np.testing.assert_array_equal(frames[~damaged], np.delete(MOVIE, 6, axis=0))


def test_an_empty_file_in_a_series_keeps_the_timing(tmp_path):
    for n in range(4):
        write_pages(tmp_path / f"{n}.tif", MOVIE[3 * n : 3 * n + 3])
    (tmp_path / "1.tif").write_bytes(b"")
    frames, damaged = select(acimg.open_recording(tmp_path), 0, 0).read()
    assert np.flatnonzero(damaged).tolist() == [3, 4, 5]
    np.testing.assert_array_equal(frames[6:], MOVIE[6:])


def claim_size(path, side):
    write_pages(path, MOVIE[:1])
    with tifffile.TiffFile(path) as tiff:
        offsets = [tiff.pages[0].tags[name].valueoffset for name in ("ImageWidth", "ImageLength")]
    with path.open("r+b") as file:
        for offset in offsets:
            file.seek(offset)
            file.write(struct.pack("<I", side))


REFUSALS = {
    "does not exist": lambda path: None,
    "is empty": lambda path: path.write_bytes(b""),
    "not a TIFF": lambda path: path.write_text("frame,value\n" * 10),
    "before its first image": lambda path: path.write_bytes(b"II*\0" + b"\xff" * 99),
    "holds no recording": lambda path: path.mkdir(),
    "single image": lambda path: tifffile.imwrite(path, MOVIE[0]),
    "RGB": lambda path: tifffile.imwrite(path, np.zeros((32, 48, 3), np.uint8)),
    "line scan": lambda path: tifffile.imwrite(path, MOVIE[:, :1]),
    "z-stack of 12": lambda path: tifffile.imwrite(
        path, MOVIE, imagej=True, metadata={"axes": "ZYX", "spacing": 2}
    ),
    "z-stack": lambda path: tifffile.imwrite(path, MOVIE, ome=True, metadata={"axes": "ZYX"}),
    "mixes frame sizes": lambda path: write_pages(path, [*MOVIE, MOVIE[0, :20]]),
    "do not hold one": lambda path: claim_size(path, 16_000),
    "up to 16,384": lambda path: claim_size(path, 2_000_000_000),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_cause_and_leaves_no_folder(tmp_path, cause):
    REFUSALS[cause](tmp_path / "m.tif")
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.process(tmp_path / "m.tif")
    assert not list(tmp_path.glob("*.acimg"))


def test_files_of_different_sizes_are_refused(tmp_path):
    write_pages(tmp_path / "run_1.tif", MOVIE)
    write_pages(tmp_path / "run_2.tif", MOVIE[:, :16])
    with pytest.raises(acimg.AcimgError, match=r"run_2.tif has 16 x 48 frames, but run_1.tif has 32 x 48"):
        acimg.open_recording(tmp_path)


@pytest.mark.parametrize("odd", [{"compression": "zlib"}, {"rowsperstrip": 7}, {"description": "a note"}])
def test_one_page_that_is_stored_otherwise_among_alike_ones(tmp_path, odd):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number, frame in enumerate(MOVIE):
            tiff.write(frame, metadata=None, **odd if number == 6 else {})
    np.testing.assert_array_equal(pixels(tmp_path / "a.tif"), MOVIE)


@pytest.mark.parametrize("system", ["whole", "a little at a time", "page by page"])
@pytest.mark.parametrize("chosen", [range(12), [0, 3, 4, 11], [5, 5, 2], [7]])
def test_pages_are_the_same_however_the_system_reads(tmp_path, monkeypatch, system, chosen):
    movie = select(acimg.open_recording(write_pages(tmp_path / "a.tif", MOVIE)), 0, 0)
    if system == "page by page":
        monkeypatch.delattr(os, "preadv", raising=False)
    elif system == "a little at a time" and (read := getattr(os, "preadv", None)):
        monkeypatch.setattr(os, "preadv", lambda file, parts, start: read(file, parts[:3], start))
    frames, damaged = movie[np.array(chosen)].read(np.zeros_like(MOVIE))
    np.testing.assert_array_equal(frames, MOVIE[chosen])
    assert not damaged.any()
