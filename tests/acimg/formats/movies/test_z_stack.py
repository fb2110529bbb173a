import h5py
import numpy as np
import pytest
import tifffile

import acimg
from acimg.base.errors import AcimgError
from acimg.base.settings import Settings
from acimg.formats.movies.z_stack import read_z_stack
from microscopes import bruker, lsm, scanimage

IMAGES = np.random.default_rng(0).integers(1, 999, (6, 3, 2, 20, 24), np.uint16)  # slice, repeat, channel


def read(path, **values):
    return read_z_stack(Settings(z_stack=path, **values))


def holds(stack, images, step):
    assert stack.depths_um == pytest.approx(step * np.arange(len(images)))
    assert stack.slice_of.tolist() == np.repeat(range(len(images)), images.shape[1]).tolist()
    assert len(stack.channels) == images.shape[2]
    for channel, movie in enumerate(stack.channels):
        assert np.array_equal(movie.read()[0], np.concatenate(images[:, :, channel]))


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize(("spacing", "unit"), [(2.5, "micron"), (-2.5, "um"), (2500, "nm")])
def test_imagej(tmp_path, repeats, spacing, unit):
    about = {"axes": "TZCYX", "spacing": spacing, "unit": unit}
    tifffile.imwrite(tmp_path / "z.tif", IMAGES[:, :repeats].swapaxes(0, 1), imagej=True, metadata=about)
    holds(read(tmp_path / "z.tif"), IMAGES[:, :repeats], 2.5)
    assert read(tmp_path / "z.tif", z_step=4).stated_step_um == 2.5
    assert read(tmp_path / "z.tif", z_step=2.5).stated_step_um is None


@pytest.mark.parametrize("axes", ["ZTCYX", "CTZYX"])
@pytest.mark.parametrize("repeats", [1, 3])
def test_ome(tmp_path, axes, repeats):
    data = IMAGES[:, :repeats].transpose(["ZTCYX".index(axis) for axis in axes])
    about = {"axes": axes, "PhysicalSizeZ": 1.5}
    tifffile.imwrite(tmp_path / "z.ome.tif", data, metadata=about, photometric="minisblack")
    holds(read(tmp_path / "z.ome.tif"), IMAGES[:, :repeats], 1.5)


@pytest.mark.parametrize(
    "stated",
    [
        {"hStackManager.zs": "[-40 -42 -44 -46 -48 -50]"},
        {"hStackManager.zs": str(np.repeat(np.arange(0, 12, 2), 3))},
        {
            "hStackManager.stackZStepSize": -2,
            "hStackManager.framesPerSlice": 12,
            "hScan2D.logAverageFactor": 4,
        },
    ],
)
def test_scanimage(tmp_path, stated):
    state = {
        "hStackManager.numSlices": 6,
        "hStackManager.framesPerSlice": 3,
        "hChannels.channelSave": "[1;2]",
    }
    scanimage(
        tmp_path, IMAGES.reshape(-1, 20, 24), state | stated, times=np.arange(36) // 2 / 30, per_file=16
    )
    holds(read(tmp_path), IMAGES, 2)
    with pytest.raises(AcimgError, match="is a z-stack"):
        acimg.open_recording(tmp_path)
    with pytest.raises(AcimgError, match="Leave out --z-repeats"):
        read(tmp_path, z_repeats=2)


def test_slices_that_are_labelled_as_channels(tmp_path):
    images = np.concatenate(IMAGES[:, :, 0])
    tifffile.imwrite(tmp_path / "z.tif", images, imagej=True, metadata={"spacing": 2, "unit": "um"})
    holds(read(tmp_path / "z.tif"), images[:, None, None], 2)


def test_hdf5_with_named_axes(tmp_path):
    with h5py.File(tmp_path / "z.h5", "w") as file:
        file["stack"] = IMAGES[:, 0]
        for axis, label in zip(file["stack"].dims, "zcyx", strict=True):
            axis.label = label
    holds(read(tmp_path / "z.h5", z_step=2), IMAGES[:, :1], 2)


def test_prairie_view(tmp_path):
    holds(read(bruker(tmp_path, IMAGES[None, :, 0])), IMAGES[:, :1], 30)


def test_zeiss(tmp_path):
    lsm(tmp_path / "z.lsm", IMAGES[None, :, 0], scan=0)
    holds(read(tmp_path / "z.lsm", z_step=2), IMAGES[:, :1], 2)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_plain_file_needs_the_step(tmp_path, imagej):
    tifffile.imwrite(path := tmp_path / "z.tif", np.concatenate(IMAGES[:, :, 0]), imagej=imagej)
    holds(read(path, z_step=3, z_repeats=3), IMAGES[:, :, :1], 3)
    for values, message in (
        ({}, "z.tif: The file does not state .* --z-step"),
        ({"z_step": 1, "z_repeats": 4}, "18 images cannot be divided"),
        ({"z_step": 1, "z_repeats": 9}, "2 slices"),
    ):
        with pytest.raises(AcimgError, match=message):
            read(path, **values)
