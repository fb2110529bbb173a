"""Files are written piece by piece, and what is followed is compared with what was written."""

import os
import shutil

import numpy as np
import pytest
import tifffile

import acimg
from acimg.base.errors import AcimgError
from acimg.formats.growing import follower as following
from acimg.formats.growing import tiff_file, tiffs
from acimg.formats.growing.files import open_shared
from acimg.formats.growing.follower import Follower
from acimg.formats.movies.file_order import numeric_order
from acimg.formats.movies.layout import Hints
from microscopes import scanbox, scanimage, scanimage_own_header, stack_of, thorlabs

VOLUMES = {
    "hChannels.channelSave": "[1;2]",
    "hFastZ.enable": "true",
    "hStackManager.actualNumSlices": 3,
    "hStackManager.numFramesPerVolume": 3,
    "hStackManager.numFramesPerVolumeWithFlyback": 4,
}


@pytest.fixture(autouse=True)
def _without_waiting(monkeypatch):
    monkeypatch.setattr(following, "PATIENCE_S", 0)
    monkeypatch.setattr(following, "_RIVAL_INTERVAL_S", -1)
    monkeypatch.setattr(tiffs.TiffFeed, "_listing_is_due", lambda self: True)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


def noise(*shape):
    return np.random.default_rng(0).integers(1, 60_000, (*shape, 12, 16)).astype(np.uint16)


def frames_of(follower):
    return np.array([follower.read(n) for n in range(follower.frames)])


def replay(files, folder, follower, piece=211):
    """Copy the files in pieces, and return each frame as it was when the follower first counted it."""
    frames = []
    assert follower.poll() == 0
    folder.mkdir(exist_ok=True)
    for file in files:
        data = file.read_bytes()
        with (folder / file.name).open("wb", buffering=0) as copy:
            for start in range(0, len(data), piece):
                follower.poll()
                copy.write(data[start : start + piece])
                frames += [follower.read(n) for n in range(len(frames), follower.poll())]
    return np.array(frames)


def plain(folder, **options):
    with tifffile.TiffWriter(folder / "run.tif", **options.pop("file", {})) as tiff:
        for page in noise(6):
            tiff.write(page, metadata=None, **options)


def file_per_frame(folder):
    for n, page in enumerate(noise(12)):
        tifffile.imwrite(folder / f"{5 * (n // 2) + n % 2}.TIF", page)


def restarted(folder):
    """The first acquisition stops within a volume, and the second has a file that begins within one."""
    numbers = np.repeat(np.r_[1:11, 1:21], 2)
    scanimage(folder, noise(60), VOLUMES, numbers / 30, 20, epochs=[0, 9, 9], numbers=numbers)


TIFFS = {
    "classic": plain,
    "big-endian BigTIFF in strips": lambda f: plain(
        f, file={"bigtiff": True, "byteorder": ">"}, rowsperstrip=5
    ),
    "compressed": lambda f: plain(f, compression="zlib"),
    "a file per frame": file_per_frame,
    "volumes across files": lambda f: scanimage(f, noise(40), VOLUMES, np.arange(40) // 2 / 30, per_file=14),
    "restarted": restarted,
    "repeated slices": lambda f: scanimage(
        f,
        noise(18),
        {
            "hStackManager.actualNumSlices": 3,
            "hStackManager.framesPerSlice": 2,
            "hStackManager.numVolumes": 3,
        },
    ),
    "pixels first": lambda f: scanimage_own_header(f / "a.tif", noise(6), "SI.hChannels.channelSave = [1;2]"),
}


@pytest.mark.parametrize("kind", TIFFS)
def test_tiffs_give_the_frames_of_the_offline_reader(kind, source, tmp_path):
    TIFFS[kind](source)
    follower, offline = Follower(folder := tmp_path / "live"), acimg.open_recording(source)
    np.testing.assert_array_equal(
        replay(numeric_order(source.iterdir()), folder, follower), stack_of(offline)
    )
    np.testing.assert_array_equal(stack_of(follower.recording()), stack_of(offline))
    assert follower.recording().fs == pytest.approx(offline.fs)
    assert follower.for_process() == (folder, {})


def test_planes_and_channels_can_be_given(source):
    plain(source)
    follower = Follower(source / "run.tif", Hints(planes=3, channels=2))
    assert follower.poll() == 1
    np.testing.assert_array_equal(follower.read(0), noise(3, 2))


def test_channels_in_files_of_their_own_are_paired(source):
    follower, movie = Follower(source), noise(4, 1, 2)
    for frame, channel in np.ndindex(4, 2):
        tifffile.imwrite(source / f"run_Ch{channel + 1}_{frame:03}.tif", movie[frame, 0, channel])
        assert follower.poll() <= frame + channel
    np.testing.assert_array_equal(frames_of(follower), movie)


def test_a_writer_that_links_each_page_afterwards(source):
    follower = Follower(source / "run.tif")
    for n, page in enumerate(noise(4), 1):
        tifffile.imwrite(source / "run.tif", page, append=True, metadata=None)
        assert follower.poll() == n


def test_the_frames_before_a_kill_are_those_that_process_opens(source):
    scanimage(source, noise(8), {}, per_file=4)
    last = source / "run_00001_00002.tif"
    for size in range(last.stat().st_size, -1, -97):
        os.truncate(last, size)
        (follower := Follower(source)).poll(last=True)
        offline = acimg.open_recording(follower.for_process()[0])
        np.testing.assert_array_equal(frames_of(follower), stack_of(offline))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: os.truncate(file, 900), "became shorter"),
        (lambda file: file.unlink(), "was deleted"),
        (lambda file: file.rename(file.with_suffix(".old")), "renamed"),
        (lambda file: tifffile.imwrite(file, noise(20)[::-1], photometric="minisblack"), "replaced"),
        (lambda file: shutil.copy(file, file.with_name("other.tif")), "two recordings"),
    ],
)
def test_a_change_of_the_files_is_named(source, change, message):
    plain(source)
    follower = Follower(source)
    assert follower.poll() == 6
    change(source / "run.tif")
    with pytest.raises(AcimgError, match=message):
        follower.poll()
    assert follower.for_process()[0] == ([source / "run.tif"] if "two" in message else source)


def test_a_file_with_other_frames_is_a_second_recording(source):
    tifffile.imwrite(source / "1.tif", noise())
    tifffile.imwrite(source / "2.tif", noise().T)
    with pytest.raises(AcimgError, match="cannot be one recording"):
        (follower := Follower(source)).poll()
    assert (follower.frames, follower.for_process()) == (1, ([source / "1.tif"], {}))


def test_frames_that_are_lost_between_files_stop_the_follower(source):
    scanimage(source, noise(8), {}, per_file=4)
    os.truncate(first := source / "run_00001_00001.tif", first.stat().st_size - 100)
    with pytest.raises(AcimgError, match="ends within an image"):
        Follower(source).poll()


def test_a_file_that_grows_without_listing_pages_is_refused(source, monkeypatch):
    monkeypatch.setattr(tiff_file, "_MOST_UNLISTED_S", -1)
    plain(source)
    (follower := Follower(source)).poll()
    with (source / "run.tif").open("ab") as file:
        file.write(noise(20).tobytes())
    with pytest.raises(AcimgError, match="lists no image after the first 6"):
        follower.poll()


@pytest.mark.parametrize("name", ["CYCLE_000001_RAWDATA_000025", "day.mesc", "ChanA_001_001_001_001.tif"])
def test_other_formats_are_refused_with_what_to_do(source, name):
    (source / name).write_bytes(bytes(100))
    with pytest.raises(AcimgError, match=r"cannot be followed.*acimg\.Live"):
        Follower(source).poll()


@pytest.mark.parametrize("ending", ["shortened", "killed", "converted"])
def test_thorimage_fills_a_file_of_zeros(source, ending):
    movie = noise(12, 2, 2)
    movie[2:5], movie[6, ..., -1] = 0, 0  # a closed shutter, and a dark margin
    raw = thorlabs(source, movie, flyback=1) / "Image_0001_0001.raw"
    data, follower, frames = raw.read_bytes(), Follower(source), []
    raw.write_bytes(bytes(len(data)))
    volume = len(data) // 12
    with raw.open("r+b", buffering=0) as file:
        for start in range(0, 9 * volume + 500, 250):
            file.write(data[start : start + 250])
            frames += [follower.read(n) for n in range(len(frames), follower.poll())]
    np.testing.assert_array_equal(frames, movie[:9])
    assert (follower.recording().fs, follower.recording().pixel_size_um) == (10, 1.3)
    if ending == "shortened":
        os.truncate(raw, 9 * volume)
    if ending == "converted":
        tifffile.imwrite(source / "ChanA_001_001_001_001.tif", movie[0, 0, 0])
        raw.unlink()
    assert follower.poll(last=True) == 9
    expected = {"shortened": (raw, {}), "killed": (raw, {"frames": "0-8"}), "converted": (source, {})}
    assert follower.for_process() == expected[ending]


def test_scanbox_is_followed_with_a_given_shape(source, tmp_path):
    pixels = scanbox(source, movie := noise(5, 3, 2))
    follower = Follower(folder := tmp_path / "live", shape=(3, 2, 12, 16))
    np.testing.assert_array_equal(replay([pixels], folder, follower, 1001), movie)
    lazy, values = follower.for_process()
    np.testing.assert_array_equal(stack_of(acimg.open_recording(lazy, **values)), movie)
    with pytest.raises(AcimgError, match="--like"):
        Follower(folder).poll()

    (mistaken := Follower(folder, shape=(1, 1, 12, 16))).poll()
    shutil.copy(source / "run.mat", folder)
    assert (follower.poll(last=True), follower.for_process()) == (5, (folder / "run.sbx", {}))
    with pytest.raises(AcimgError, match="live traces are therefore wrong"):
        mistaken.poll(last=True)


def test_even_during_a_read_a_writer_may_do_anything(source):
    (path := source / "run.tif").write_bytes(bytes(100))
    with open_shared(path):
        with path.open("ab") as file:
            file.write(bytes(100))
        os.truncate(path, 50)
        assert path.rename(source / "renamed.tif").stat().st_size == 50
        (source / "renamed.tif").unlink()
    assert not list(source.iterdir())
