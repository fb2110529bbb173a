"""The microscopes' own formats: files made from their descriptions, and real ones."""

import gzip
import json
import os
import shutil

import numpy as np
import pytest
import tifffile

import acimg
import microscopes
from acimg.formats.movies.recording import facts_of, select
from microscopes import stack_of

STACK = np.random.default_rng(0).integers(0, 30_000, (6, 3, 2, 20, 24), dtype=np.uint16)
VOLUME = {
    "hChannels.channelSave": "[1;3]",
    "hStackManager.enable": "true",
    "hFastZ.enable": "true",
    "hStackManager.numSlices": 9,
    "hStackManager.actualNumSlices": 3,
    "hStackManager.framesPerSlice": 1,
    "hStackManager.numFramesPerVolume": 3,
    "hStackManager.numFramesPerVolumeWithFlyback": 5,
    "hStackManager.zs": "[100 130 160]",
    "hRoiManager.imagingFovUm": "[-15.6 -13;15.6 -13;15.6 13;-15.6 13]",
    "hRoiManager.pixelsPerLine": 24,
    "hRoiManager.linesPerFrame": 20,
}


def scanimage_volumes(folder, stack):
    pages = np.pad(stack, [(0, 0), (0, 2), (0, 0), (0, 0), (0, 0)]).reshape(-1, 20, 24)
    return microscopes.scanimage(folder, pages, VOLUME, np.arange(len(pages)) // 2 / 30, per_file=7)


@pytest.mark.parametrize(
    ("write", "fs", "depths"),
    [
        (scanimage_volumes, 6, [100, 130, 160]),
        (microscopes.bruker, 20 / 3, [100, 130, 160]),
        (microscopes.thorlabs, 6, [0, 30, 60]),
        (microscopes.scanbox, 32 / 3, None),
    ],
)
def test_planes_channels_rate_and_scale(tmp_path, write, fs, depths):
    source = write(tmp_path, STACK)
    for path in {source, tmp_path}:
        np.testing.assert_array_equal(stack_of(acimg.open_recording(path)), STACK)
        info = acimg.info(path)
        assert (info["fs"], info["pixel_size_um"]) == pytest.approx((fs, 1.3))
        assert (info["depths_um"], info["warnings"]) == (depths, [])
        assert set(info["sources"]) >= {"fs", "pixel_size_um"}


def test_scanimage_single_plane_with_a_bare_channel_and_an_offset(tmp_path):
    state = {"hChannels.channelSave": 2, "hScan2D.logAverageFactor": 3, "hStackManager.enable": "false"}
    state |= {"hStackManager.numSlices": 21, "hStackManager.framesPerSlice": "Inf"}
    state |= {"hChannels.channelOffset": "[-9 -80]", "hChannels.channelSubtractOffset": "[true false]"}
    recording = acimg.open_recording(
        microscopes.scanimage(tmp_path, STACK[:, 0, 0], state, np.arange(6) / 10)
    )
    assert (recording.frames, recording.planes, recording.channels, recording.fs) == (6, 1, 1, 10)
    assert facts_of(recording).dark_levels == (-80,)


def test_scanimage_settings_outside_the_tags(tmp_path):
    text = "SI.hChannels.channelSave = [1;2]\nSI.hRoiManager.scanFrameRate = 15.5\n"
    recording = acimg.open_recording(
        microscopes.scanimage_own_header(tmp_path / "a.tif", STACK[:, 0].reshape(-1, 20, 24), text)
    )
    np.testing.assert_array_equal(stack_of(recording), STACK[:, :1])
    assert recording.fs == 15.5


def test_scanimage_incomplete_last_volume(tmp_path):
    *_, before, last = sorted(scanimage_volumes(tmp_path, STACK).iterdir())
    last.unlink()
    assert acimg.info(tmp_path)["frames"] == 6  # only flyback is missing
    before.unlink()
    np.testing.assert_array_equal(stack_of(recording := acimg.open_recording(tmp_path)), STACK[:5])
    microscopes.scanimage(tmp_path, np.zeros((54, 20, 24), np.uint16), VOLUME, per_file=7)
    assert (recording.warnings, "incomplete" in acimg.info(tmp_path)["warnings"][0]) == ((), True)


def test_scanimage_strips_become_planes(tmp_path):
    field = {"sizeXY": [2.4, 2], "pixelResolutionXY": [24, 20]}
    pages = (
        np.pad(STACK, [(0, 0), (0, 0), (0, 0), (0, 5), (0, 0)])
        .transpose(0, 2, 1, 3, 4)
        .reshape(12, 75, 24)[:, :70]
    )
    state = {"hChannels.channelSave": "[1;2]", "hRoiManager.mroiEnable": "true", "objectiveResolution": 13}
    state["hRoiManager.linePeriod"] = 1e-4
    microscopes.scanimage(
        tmp_path, pages, state, np.arange(12) // 2 / 30, rois=[{"zs": 0, "scanfields": field}] * 3
    )
    recording = acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(stack_of(recording), STACK)
    assert recording.pixel_size_um == pytest.approx(1.3)
    np.testing.assert_allclose(facts_of(recording).times[0], [0, 0.0025, 0.005])


@pytest.mark.parametrize(("repeats", "frames"), [(2, 2), (160, 320)])
def test_scanimage_repeats_of_a_slice_are_averaged_or_become_blocks(tmp_path, repeats, frames):
    state = VOLUME | {"hChannels.channelSave": 1, "hStackManager.framesPerSlice": repeats}
    state |= {
        "hStackManager.numFramesPerVolume": 3 * repeats,
        "hStackManager.numFramesPerVolumeWithFlyback": 3 * repeats,
    }
    microscopes.scanimage(tmp_path, STACK[:2, :, 0].reshape(6, 20, 24).repeat(repeats, axis=0), state)
    np.testing.assert_array_equal(
        stack_of(acimg.open_recording(tmp_path)), STACK[:2, :, :1].repeat(frames // 2, axis=0)
    )
    info = acimg.info(tmp_path)
    assert (info["fs"], info["blocks"]) == (
        pytest.approx(5 if repeats == 2 else 30),
        1 if repeats == 2 else 2,
    )


@pytest.mark.parametrize(("epochs", "start"), [([10, 40], 30), (None, 0.4)])
def test_scanimage_acquisitions_keep_their_real_times(tmp_path, epochs, start):
    microscopes.scanimage(tmp_path, STACK[:, 0, 0], {}, np.arange(6) % 3 / 30, per_file=3, epochs=epochs)
    recording = acimg.open_recording(tmp_path)
    assert facts_of(recording).times[3, 0] == pytest.approx(start)
    assert any("pause is unknown" in warning for warning in recording.warnings) == (epochs is None)


def test_bruker_blocks_missing_files_and_subsets(tmp_path):
    times = np.array([[0, 0.1, 0.2, 9, 9.1, 9.2]]).T
    microscopes.bruker(tmp_path, STACK[:, :1], times, block=3)
    np.testing.assert_allclose(facts_of(acimg.open_recording(tmp_path)).times, times)
    second = acimg.open_recording(list(tmp_path.glob("*Ch2*")))
    np.testing.assert_array_equal(stack_of(second), STACK[:, :1, 1:])
    assert second.fs == pytest.approx(10)
    (tmp_path / "TSeries-001_Cycle00001_Ch1_000002.ome.tif").unlink()
    recording = acimg.open_recording(next(tmp_path.glob("*.tif")))
    assert np.flatnonzero(select(recording, 0, 0).read()[1]).tolist() == [1]
    assert "1 file cannot be found" in recording.warnings[0]


def test_a_stopped_thorimage_run(tmp_path):
    raw = microscopes.thorlabs(tmp_path, STACK) / "Image_0001_0001.raw"
    os.truncate(raw, raw.stat().st_size * 7 // 10 + 3)
    recording = acimg.open_recording(raw)
    np.testing.assert_array_equal(stack_of(recording), STACK[:4])
    assert "21 whole frames of the 30" in recording.warnings[-1]


def test_mesc_is_converted_and_its_z_stacks_are_passed_over(tmp_path):
    recording = acimg.open_recording(microscopes.mesc(tmp_path, STACK, ("µm", "ms")))
    np.testing.assert_array_equal(stack_of(recording), STACK[:, :1])
    assert (recording.fs, recording.pixel_size_um) == (25, 1.3)
    with pytest.raises(acimg.AcimgError, match="z-stack"):
        acimg.open_recording(microscopes.mesc(tmp_path, STACK, ("µm",)))
    with pytest.raises(acimg.AcimgError, match=r"MUnit_0, MSession_0/MUnit_1.*--dataset"):
        acimg.open_recording(microscopes.mesc(tmp_path, STACK, ("ms", "ms")))
    assert acimg.open_recording(tmp_path / "day.mesc", dataset="MUnit_1").frames == 6


def test_an_ome_set_is_placed_by_its_metadata(tmp_path):
    blocks = "".join(
        f'<TiffData FirstZ="{z}" FirstT="{t}" IFD="{t}" PlaneCount="1">'
        f'<UUID FileName="{name}.ome.tif">x</UUID></TiffData>'
        for z, name in enumerate("cab")
        for t in range(6)
    )
    (tmp_path / "set.companion.ome").write_text(
        f'<OME xmlns="ome"><Image><Pixels DimensionOrder="XYCZT" SizeT="6" SizeZ="3" SizeC="1">'
        f"{blocks}</Pixels></Image></OME>"
    )
    pointer = '<OME xmlns="ome"><BinaryOnly MetadataFile="set.companion.ome"/></OME>'
    for z, name in enumerate("cab"):
        tifffile.imwrite(
            tmp_path / f"{name}.ome.tif", STACK[:, z, 0], description=pointer, metadata=None, ome=False
        )
    for source in (tmp_path, tmp_path / "b.ome.tif"):
        np.testing.assert_array_equal(stack_of(acimg.open_recording(source)), STACK[:, :, :1])


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("bruker/TSeries-01252019-1046-1394.xml", (162, 1, 2, 256, 256, 1.002, 1.179)),
        ("bruker/TSeries-10232020-1129-1771.xml", (1378, 1, 1, 512, 512, 1.530, 0.589)),
        ("bruker/TSeries-03022023-1227-2098.xml", (23, 67, 2, 256, 256, 0.013, 1.179)),
        ("thorlabs/raw", (5, 1, 2, 256, 256, 1.426, 2.345)),
        ("thorlabs/tiff", (3, 3, 2, 128, 128, 0.507, 0.593)),
        ("scanimage/Blank-IPA_1s_16r_032.tif", (30, 1, 1, 64, 64, 8.138, None)),
        ("imagej/TSeries-03022023-1227-2098-2ch.tif", (24, 1, 2, 95, 102, 1, 1.179)),
    ],
)
def test_real_files(real, path, expected):
    info = acimg.info(real / "formats" / path)
    names = "frames", "planes", "channels", "height", "width", "fs", "pixel_size_um"
    assert tuple(info[name] for name in names) == pytest.approx(expected, abs=1e-3)


def test_real_pixels_agree_with_tifffile(real):
    folder = real / "formats"
    for path, place, expected in (
        (
            "thorlabs/tiff",
            np.s_[2, 1, 1],
            tifffile.imread(folder / "thorlabs/tiff/ChanB_0001_0001_0002_0003.tif", is_ome=False),
        ),
        (name := "scanimage/Blank-IPA_1s_16r_032.tif", np.s_[:, 0, 0], tifffile.imread(folder / name)),
        (name := "imagej/TSeries-03022023-1227-2098-2ch.tif", np.s_[:, 0], tifffile.imread(folder / name)),
    ):
        np.testing.assert_array_equal(stack_of(acimg.open_recording(folder / path))[place], expected)
    np.testing.assert_array_equal(
        acimg.open_recording(real / "sima/example.h5", axes="YXT").movie(),
        tifffile.imread(real / "sima/example.tif"),
    )


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("bruker/LineScan-07132018-1141-2505.xml", "line scan"),
        ("bruker/ZSeries-09252014-1411-508.xml", "z-stack of 4"),
        ("bruker/ZSeries-09092022-1241-1659_Cycle00001_Ch1_000001.ome.tif", "z-stack of 39"),
        ("bruker/TSeries-01252019-1046-1394.xml", "image files .* are not beside"),
        ("scanbox/2d_sbx_bidi.mat", "2d_sbx_bidi.sbx"),
        ("nwb/caiman_cnmf.nwb", "refers to .*test.tif"),
        ("../sima/example.h5", "--axes"),
    ],
)
def test_real_refusals(real, tmp_path, path, cause):
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.process(real / "formats" / path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "planes", "fs"), [("2d_sbx", 1, 15.625), ("2d_sbx_bidi", 1, 31.25), ("3d_sbx_1", 4, 3.90625)]
)
def test_real_scanbox_headers(real, tmp_path, name, planes, fs):
    shutil.copyfile(real / f"formats/scanbox/{name}.mat", tmp_path / "run.mat")
    (tmp_path / "run.sbx").write_bytes(bytes(8 * 512 * 796 * 2))
    recording = acimg.open_recording(tmp_path)
    assert (recording.frames, recording.planes, recording.channels, recording.fs) == (
        8 // planes,
        planes,
        1,
        fs,
    )
    assert (recording.height, recording.width) == (512, 796)


def test_real_scanimage_headers(real, tmp_path):
    text = gzip.decompress((real / "formats/scanimage/example_metadata.txt.gz").read_bytes()).decode()
    info = acimg.info(
        microscopes.scanimage_own_header(tmp_path / "a.tif", np.zeros((4, 512, 512), "u2"), text)
    )
    assert (info["frames"], info["planes"], info["fs"], info["pixel_size_um"]) == (4, 1, 30.0119, 270 / 512)
    (tmp_path / "a.tif").unlink()
    state, groups = json.loads((real / "formats/scanimage/example_timeseries_meta.json").read_text())[:2]
    state = {key.removeprefix("SI."): json.dumps(value) for key, value in state.items()}
    rois = groups["RoiGroups"]["imagingRoiGroup"]["rois"]
    microscopes.scanimage(
        tmp_path, np.zeros((24, 512, 512), "u2"), state, np.arange(24) // 2 / 37.9059, rois=rois
    )
    info = acimg.info(tmp_path)
    assert (info["frames"], info["planes"], info["channels"], info["depths_um"]) == (
        3,
        4,
        2,
        [195, 207, 167, 183],
    )
    assert (info["fs"], info["pixel_size_um"], info["warnings"]) == (
        9.47647,
        pytest.approx(0.78, abs=0.01),
        [],
    )
