"""Settings of the microscopes that change what their files mean."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import loadmat, savemat

import acimg
import microscopes
from microscopes import stack_of

STACK = np.random.default_rng(0).integers(0, 30_000, (6, 4, 2, 20, 24), dtype=np.uint16)
MOVIE = STACK[:, 0, 0]
FIELD = {"hRoiManager.imagingFovUm": "[-12 -10;12 -10;12 10;-12 10]"}
FIELD |= {"hRoiManager.pixelsPerLine": 24, "hRoiManager.linesPerFrame": 20}


def edited(header, *pairs):
    text = header.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    header.write_text(text)


@pytest.mark.parametrize("stale", [1, 2, 11])
def test_scanimage_with_a_list_of_depths(tmp_path, stale):
    state = {"hFastZ.enable": "true", "hFastZ.useArbitraryZs": "true", "hStackManager.numSlices": stale}
    state |= {"hStackManager.zs": "[0 40 90 200]"}
    recording = acimg.open_recording(
        microscopes.scanimage(tmp_path, STACK[:, :, 0].reshape(-1, 20, 24), state)
    )
    np.testing.assert_array_equal(stack_of(recording), STACK[:, :, :1])
    assert recording.fs == pytest.approx(7.5)


@pytest.mark.parametrize(("resolution", "doubted"), [(15, True), (52.3, False)])
def test_scanimage_with_the_stock_objective(tmp_path, resolution, doubted):
    microscopes.scanimage(tmp_path, MOVIE, FIELD | {"objectiveResolution": resolution})
    assert any("--pixel-size" in text for text in acimg.info(tmp_path)["warnings"]) == doubted


def test_scanimage_with_a_json_header(tmp_path):
    state = {"hChannels": {"channelSave": [1, 3]}, "hRoiManager": {"scanFrameRate": 20}}
    state |= {"hFastZ": {"enable": True}, "hStackManager": {"enable": True, "actualNumSlices": 4}}
    with tifffile.TiffWriter(tmp_path / "run.tif") as tiff:
        for n, page in enumerate(STACK.reshape(-1, 20, 24)):
            stamp = json.dumps({"frameTimestamps_sec": n // 2 / 20})
            tiff.write(page, description=stamp, software=json.dumps({"SI": state}, indent=1), metadata=None)
    recording = acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(stack_of(recording), STACK)
    assert recording.fs == pytest.approx(5)


def test_scanimage_with_a_file_per_channel(tmp_path):
    for c in (0, 1):
        microscopes.scanimage(tmp_path, STACK[:, 0, c], {"hChannels.channelSave": "[1;2]"})
        (tmp_path / "run_00001_00001.tif").rename(tmp_path / f"run_00001_chn{c + 1}.tif")
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), STACK[:, :1])
    alone = acimg.open_recording(tmp_path / "run_00001_chn2.tif")
    np.testing.assert_array_equal(stack_of(alone), STACK[:, :1, 1:])
    assert alone.fs == pytest.approx(30)


def test_timestamps_that_contradict_the_header_are_reported(tmp_path):
    recording = acimg.open_recording(microscopes.scanimage(tmp_path, MOVIE, {}, times=np.arange(6) / 10))
    assert recording.fs == pytest.approx(10)
    assert "give 30 Hz, but the timestamps give 10 Hz" in recording.warnings[0]


def test_thorimage_with_room_for_disabled_channels(tmp_path):
    microscopes.thorlabs(tmp_path, STACK, flyback=0)
    edited(tmp_path / "Experiment.xml", ("<ZStage", '<RawData onlyEnabledChannels="0"/><ZStage'))
    np.pad(STACK, [(0, 0), (0, 0), (0, 2), (0, 0), (0, 0)]).tofile(tmp_path / "Image_0001_0001.raw")
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), STACK)


def test_thorimage_averages_only_without_fast_z(tmp_path):
    assert acimg.info(microscopes.thorlabs(tmp_path, STACK, flyback=1))["fs"] == pytest.approx(6)
    microscopes.thorlabs(tmp_path, STACK[:, :1], flyback=0)
    edited(tmp_path / "Experiment.xml", ('zFastEnable="1"', 'zFastEnable="0"'))
    assert acimg.info(tmp_path)["fs"] == pytest.approx(15)


def test_thorimage_ignores_the_steps_of_a_stage_that_is_off(tmp_path):
    microscopes.thorlabs(tmp_path, STACK[:, :1], flyback=0)
    edited(
        tmp_path / "Experiment.xml",
        ('steps="1"', 'steps="3" enable="0"'),
        ('zFastEnable="1"', 'zFastEnable="0"'),
    )
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), STACK[:, :1])


def test_thorimage_tiffs_state_their_times(tmp_path):
    microscopes.thorlabs(tmp_path, STACK[:, :, :1])
    edited(tmp_path / "Experiment.xml", ('Streaming enable="1"', 'Streaming enable="0"'))
    (tmp_path / "Image_0001_0001.raw").unlink()
    for t, z in np.ndindex(6, 4):
        plane = f'<Plane DeltaT="{3 + 2.5 * t + 0.2 * z}" TheC="0" TheZ="{z}" TheT="{t}"/>'
        text = f'<?xml version="1.0"?><OME><Image><Pixels>{plane}</Pixels></Image></OME>'
        name = f"ChanA_0001_0001_{z + 1:04}_{t + 1:04}.tif"
        tifffile.imwrite(tmp_path / name, STACK[t, z, 0], description=text, metadata=None)
    recording = acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(stack_of(recording), STACK[:, :, :1])
    assert recording.fs == pytest.approx(0.4)


@pytest.mark.parametrize("mode", [2, 3])
def test_thorimage_line_scans_are_refused(tmp_path, mode):
    edited(microscopes.thorlabs(tmp_path, STACK) / "Experiment.xml", ("<LSM", f'<LSM areaMode="{mode}"'))
    with pytest.raises(acimg.AcimgError, match="line scan"):
        acimg.open_recording(tmp_path)


def test_scanbox_with_folded_lines(tmp_path):
    path = microscopes.scanbox(tmp_path, STACK[:, :1])
    whole = acimg.open_recording(path).fs
    info = loadmat(tmp_path / "run.mat", simplify_cells=True)["info"]
    info |= {"fold_lines": 10, "volscan": 0, "config": {"lines": 500}}
    del info["calibration"]
    savemat(tmp_path / "run.mat", {"info": info})
    recording = acimg.open_recording(path)
    np.testing.assert_array_equal(recording.movie(channel=1), STACK[:, 0, 1].reshape(12, 10, 24))
    assert recording.fs > 1.9 * whole


def test_mesc_with_layers(tmp_path):
    path = microscopes.mesc(tmp_path, STACK.reshape(24, 1, 2, 20, 24))
    with h5py.File(path, "r+") as file:
        file["MSession_0/MUnit_0"].attrs["Slices"] = 4
    recording = acimg.open_recording(path)
    np.testing.assert_array_equal(stack_of(recording), STACK)
    assert recording.fs == pytest.approx(25 / 4)


@pytest.mark.parametrize(("step", "refused"), [(0.3, False), (500, True)])
def test_bruker_at_several_stage_positions(tmp_path, step, refused):
    header = microscopes.bruker(tmp_path, STACK[:, :1], block=3) / "TSeries-001.xml"
    key = '<PVStateValue key="positionCurrent">'
    place = key + '<SubindexedValues index="YAxis"><SubindexedValue value="{}"/></SubindexedValues>'
    parts = header.read_text().split("</Sequence>")
    header.write_text("</Sequence>".join(p.replace(key, place.format(n * step)) for n, p in enumerate(parts)))
    if refused:
        with pytest.raises(acimg.AcimgError, match="position"):
            acimg.open_recording(tmp_path)
    else:
        assert acimg.open_recording(tmp_path).frames == 6


def test_bruker_before_ripping(tmp_path):
    for image in microscopes.bruker(tmp_path, STACK[:, :1]).glob("*.tif"):
        image.unlink()
    (tmp_path / "CYCLE_000001_RAWDATA_000025").write_bytes(bytes(100))
    with pytest.raises(acimg.AcimgError, match="Ripping Utility"):
        acimg.process(tmp_path, tmp_path / "out")


def test_imagej_gives_signed_values_back(tmp_path):
    signed = MOVIE.astype(int) - 500
    text = "ImageJ=1.53t\nimages=6\nframes=6\ncf=0\nc0=-32768.0\nc1=1.0\nvunit=Gray Value\n"
    tifffile.imwrite(
        tmp_path / "run.tif", (signed + 32768).astype(np.uint16), description=text, metadata=None
    )
    np.testing.assert_array_equal(acimg.open_recording(tmp_path).movie(), signed)
