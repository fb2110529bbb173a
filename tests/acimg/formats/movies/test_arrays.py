"""HDF5, NWB, Zarr, .npy and arrays in memory."""

import os
from datetime import UTC, datetime

import dask.array
import h5py
import numpy as np
import pynwb
import pytest
import xarray as xr
import zarr

import acimg
from acimg.formats.movies.recording import facts_of, select
from truth import assert_same_cells

MOVIE = np.random.default_rng(0).integers(0, 60_000, (12, 32, 48), dtype=np.uint16)


def store(folder, kind, array):
    path = folder / f"movie.{kind}"
    if kind == "npy":
        np.save(path, array)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("a/b", data=array, compression="gzip")
            file["mean"] = np.zeros((32, 48))
    elif kind == "zarr":
        zarr.create_array(path, data=array, chunks=(5, *array.shape[1:]))
    else:
        return {
            "numpy": array,
            "dask": dask.array.from_array(array, chunks=[max(5, n // 4) for n in array.shape]),
        }[kind]
    return path


@pytest.mark.parametrize("kind", ["npy", "h5", "zarr", "numpy", "dask"])
@pytest.mark.parametrize("axes", [None, "YXT", "TYXC", "ZTCYX"])
def test_any_order_of_axes(tmp_path, kind, axes):
    full = np.array([[MOVIE // 2, MOVIE // 3], [MOVIE // 4, MOVIE]])  # Z, C, T, Y, X
    kept = [axis for axis in "ZCTYX" if axis in (axes or "TYX")]
    array = full[tuple(slice(None) if axis in kept else 1 for axis in "ZC")].transpose(
        [kept.index(a) for a in axes or "TYX"]
    )
    recording = acimg.open_recording(store(tmp_path, kind, array), axes=axes)
    movie = select(recording, recording.planes - 1, recording.channels - 1)
    np.testing.assert_array_equal(movie.read()[0], MOVIE)
    np.testing.assert_array_equal(movie[np.array([0, 1, 5, 7, 9, 10])].read()[0], MOVIE[[0, 1, 5, 7, 9, 10]])


@pytest.mark.parametrize("shape", [(32, 32, 100), (64, 200, 10), (6, 2, 32, 48)])
def test_axes_that_cannot_be_told_apart(tmp_path, shape):
    with pytest.raises(acimg.AcimgError, match="--axes"):
        acimg.open_recording(store(tmp_path, "npy", np.zeros(shape, np.uint8)))


def test_labelled_axes_and_attributes(tmp_path):
    labelled = xr.DataArray(MOVIE.transpose(2, 0, 1), dims=("x", "time", "y"))
    np.testing.assert_array_equal(acimg.open_recording(labelled).movie(), MOVIE)
    with h5py.File(tmp_path / "m.hdf5", "w") as file:
        file["data"] = labelled.values
        file["data"].attrs.update({"axes": "xty", "frame_rate": 7.5, "element_size_um": [5, 0.8, 0.8]})
    recording = acimg.open_recording(tmp_path)
    assert (recording.frames, recording.width, recording.fs, recording.pixel_size_um) == (12, 48, 7.5, 0.8)


def test_ome_zarr(tmp_path):
    axes = [{"name": "t", "unit": "millisecond"}, {"name": "c"}] + [
        {"name": a, "unit": "micrometer"} for a in "yx"
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [50, 1, 0.9, 0.9]}]}
    group = zarr.create_group(
        tmp_path / "m.zarr", zarr_format=2, attributes={"multiscales": [{"axes": axes, "datasets": [level]}]}
    )
    group.create_array("0", data=MOVIE.reshape(6, 2, 32, 48))
    group.create_array("1", data=MOVIE.reshape(6, 2, 32, 48)[..., ::2, ::2].copy())
    recording = acimg.open_recording(tmp_path / "m.zarr")
    np.testing.assert_array_equal(recording.movie(0, 1), MOVIE[1::2])
    assert (recording.fs, recording.pixel_size_um) == (20, 0.9)


def test_nwb_with_timestamps(tmp_path):
    nwb = pynwb.NWBFile("test", "id", datetime(2024, 1, 1, tzinfo=UTC))
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=pynwb.ophys.OpticalChannel(name="green", description="g", emission_lambda=520.0),
        description="d",
        device=nwb.create_device("scope"),
        excitation_lambda=920.0,
        indicator="GCaMP6s",
        location="A1",
        grid_spacing=[1.1e-6, 1.1e-6],
    )
    times = 50 + np.arange(12) / 4 + 20 * (np.arange(12) > 5)
    nwb.add_acquisition(
        pynwb.ophys.TwoPhotonSeries(
            name="raw", imaging_plane=plane, data=MOVIE, unit="a.u.", timestamps=times
        )
    )
    nwb.add_acquisition(pynwb.image.ImageSeries(name="eye", data=MOVIE[:, :8], unit="a.u.", rate=60.0))
    with pynwb.NWBHDF5IO(tmp_path / "m.nwb", "w") as io:
        io.write(nwb)
    recording = acimg.open_recording(tmp_path / "m.nwb")
    np.testing.assert_array_equal(recording.movie(), MOVIE)
    assert (recording.fs, recording.pixel_size_um) == pytest.approx((4, 1.1))
    np.testing.assert_allclose(facts_of(recording).times[:, 0], times - 50)


@pytest.mark.parametrize(
    ("axes", "expected"), [("TYXZ", (32, 48, 2, 0.25)), ("TXYZ", (48, 32, 0.5, 4)), ("TXY", (48, 32, 0.5, 4))]
)
def test_the_sides_of_an_nwb_pixel_follow_the_axes(tmp_path, axes, expected):
    with h5py.File(tmp_path / "m.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        series = file.create_group("acquisition/raw")
        series.attrs["neurodata_type"] = "TwoPhotonSeries"
        series["data"] = np.stack([MOVIE, MOVIE], -1) if "Z" in axes else MOVIE
        series["imaging_plane/grid_spacing"] = [0.5e-6, 2e-6, 30e-6]
    found = acimg.open_recording(tmp_path / "m.nwb", axes=axes)
    assert (found.height, found.width, found.pixel_size_um, found.pixel_aspect) == pytest.approx(expected)
    assert facts_of(found).depths_um == (pytest.approx((0, 30)) if "Z" in axes else None)


def test_several_files_several_datasets_and_interleaving(tmp_path):
    for n in (2, 10):
        with h5py.File(tmp_path / f"{n}.h5", "w") as file:
            file["raw"], file["other"] = MOVIE[:6] if n == 2 else MOVIE[6:], MOVIE[:2]
    with pytest.raises(acimg.AcimgError, match=r"other, raw\. Choose one of them with --dataset"):
        acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(
        acimg.open_recording(tmp_path, dataset="/raw", planes=4).movie(3), MOVIE[3::4]
    )


def test_a_cut_off_npy_and_a_damaged_chunk(tmp_path):
    path = store(tmp_path, "npy", MOVIE)
    os.truncate(path, path.stat().st_size - MOVIE[:2].nbytes - 5)
    assert "9 whole frames of 12; 3 more are lost" in acimg.info(path)["warnings"][0]
    with h5py.File(tmp_path / "m.h5", "w") as file:
        offset = (
            file.create_dataset("m", data=MOVIE, chunks=(2, 32, 48), compression="gzip")
            .id.get_chunk_info(2)
            .byte_offset
        )
    with (tmp_path / "m.h5").open("r+b") as file:
        file.seek(offset)
        file.write(bytes(40))
    frames, damaged = select(acimg.open_recording(tmp_path / "m.h5"), 0, 0).read()
    assert np.flatnonzero(damaged).tolist() == [4, 5]
    np.testing.assert_array_equal(frames[6:], MOVIE[6:])


def test_headers_that_claim_far_more_than_they_hold(tmp_path):
    shape = (1_000_000, 8000, 8000)
    with (tmp_path / "m.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"shape": shape, "fortran_order": False, "descr": "<u2"})
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_dataset("m", shape, "u2", chunks=(1, 500, 500))
    zarr.create_array(tmp_path / "m.zarr", shape=shape, dtype="u2")
    for path in tmp_path.iterdir():
        with pytest.raises(acimg.AcimgError, match="claims"):
            acimg.open_recording(path)


def test_a_pickled_npy_is_not_loaded(tmp_path):
    np.save(tmp_path / "m.npy", np.full((4, 20, 20), None))
    with pytest.raises(acimg.AcimgError, match="no pixels"):
        acimg.open_recording(tmp_path / "m.npy")


@pytest.mark.parametrize("kind", ["dask", "h5"])
def test_the_same_cells_as_from_the_tiff(simulation, clean, tmp_path, kind):
    source = store(tmp_path, kind, simulation.movie)
    assert_same_cells(acimg.process(source, tmp_path / "out", fs=10, pixel_size=1.3), clean, atol=1e-3)


def test_an_array_needs_a_folder_and_is_left_as_it_is(tmp_path):
    movie = MOVIE.astype(np.float32)
    movie[3, :2] = np.nan
    with pytest.raises(acimg.AcimgError, match="out="):
        acimg.process(movie)
    acimg.process(movie, tmp_path)
    assert np.isnan(movie).sum() == 96
