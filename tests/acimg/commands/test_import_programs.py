"""The habits of suite2p's and CaImAn's files, and acimg's own NWB with two planes."""

import h5py
import numpy as np
import pytest
from scipy import sparse

import acimg
from truth import FACTS, warned

pytestmark = pytest.mark.usefixtures("unreported")

SHAPE, CENTRES = (30, 50), [[6, 32], [22, 12], [15, 42]]
SIGNAL = np.random.default_rng(0).exponential(20, (3, 200))
MASKS = np.array([np.pad(np.full((5, 5), 0.2), [(y - 2, 27 - y), (x - 2, 47 - x)]) for y, x in CENTRES])


def nwb_table(file, description, rois):
    file.attrs["nwb_version"] = "2.6.0"
    table = file.create_group("processing/ophys/ImageSegmentation/PlaneSegmentation")
    table.attrs["description"], table["id"] = description, np.arange(rois)
    return table


def add_series(table, name, data, rows):
    series = table.file.create_group(f"processing/ophys/{name}")
    series["data"], series["rois"], series["starting_time"] = data, rows, 0.0
    series.attrs["neurodata_type"], series["rois"].attrs["table"] = "RoiResponseSeries", table.ref
    series["starting_time"].attrs["rate"] = 10.0


@pytest.mark.parametrize("layout", ["one plane", "a series for each plane", "one series"])
def test_suite2ps_nwb(tmp_path, layout):
    planes = np.array([0, 0, 0] if layout == "one plane" else [0, 1, 1])
    f, image = 100 + SIGNAL, np.random.default_rng(0).random(SHAPE)
    f[planes == 1, -1] = 0  # the second plane ended a frame early
    with h5py.File(tmp_path / "ophys.nwb", "w") as file:
        table, file["session_description"] = nwb_table(file, "suite2p output", 3), "suite2p_proc"
        table["imaging_plane/grid_spacing"], table["iscell"] = [2.0, 2.0], [[1, 0.9], [0, 0.2], [1, 0.7]]
        table["imaging_plane/grid_spacing"].attrs["unit"] = "microns"
        pixels = [(y, x, planes[roi], 0.2) for roi, y, x in np.argwhere(MASKS)]
        pixels = np.array(pixels, [("x", "u4"), ("y", "u4"), ("z", "u4"), ("weight", "f4")])
        column = "voxel_mask" if planes.any() else "pixel_mask"
        table[column], table[f"{column}_index"] = pixels, [25, 50, 75]
        for number in np.unique(planes):
            file[f"processing/ophys/Backgrounds_{number}/meanImg"] = image + number
            file[f"processing/ophys/Backgrounds_{number}"].attrs["neurodata_type"] = "Images"
        for name, values in (("Fluorescence", f), ("Neuropil", f / 2)):
            if layout == "one series":
                add_series(table, f"{name}/{name}", values, range(3))
                continue
            for number in np.unique(planes):
                rows = np.flatnonzero(planes == number)
                add_series(table, f"{name}/plane{number}", values[rows].T, rows)
    result = acimg.import_result(tmp_path / "ophys.nwb", tmp_path / "r")
    assert result.rois[["y", "x"]].values.tolist() == CENTRES
    assert (result.rois.plane.tolist(), result.rois.accepted.tolist()) == (
        planes.tolist(),
        [True, False, True],
    )
    np.testing.assert_allclose(result.f, f[:, : 200 - planes.max()], rtol=1e-6)
    np.testing.assert_allclose(result.f_neuropil, result.f / 2, rtol=1e-6)
    np.testing.assert_allclose(result.mean_image[-1], image + planes.max(), rtol=1e-6)
    assert result.settings["pixel_size"]["origin"] == "estimated"


def test_real_suite2p_nwb_is_what_its_folder_is(real, tmp_path):
    folder = acimg.import_result(real / "formats/suite2p", tmp_path / "folder")
    for name, planes in (("one_plane", 1), ("two_planes", 2)):
        result = acimg.import_result(real / f"formats/nwb/suite2p_{name}.nwb", tmp_path / name)
        for column in ("y", "x", "accepted"):
            assert result.rois[column].tolist() == planes * folder.rois[column].tolist()
        np.testing.assert_allclose(result.mean_image, np.repeat(folder.mean_image.values, planes, 0))
        assert result.pixel_size_um == folder.pixel_size_um


def test_caimans_nwb(tmp_path):
    with h5py.File(tmp_path / "c.nwb", "w") as file:
        table = nwb_table(file, "CNMF_ROIs", 4)
        table["image_mask"] = [mask.ravel("F").reshape(SHAPE) for mask in (*MASKS, np.ones(SHAPE))]
        table["keep"], table["accepted"], table["rejected"] = np.array(
            [[1, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]], bool
        )
        add_series(table, "Fluorescence/RoiResponseSeries", 0.75 * SIGNAL.T, range(3))
        add_series(table, "Fluorescence/Background_Fluorescence_Response", np.full((200, 1), 100.0), [3])
        file["processing/ophys/residuals/data"] = 0.25 * SIGNAL.T
    result = acimg.import_result(tmp_path / "c.nwb", tmp_path / "r")
    assert result.rois[["y", "x"]].values.tolist() == CENTRES
    assert result.rois.accepted.tolist() == [True, False, True]
    np.testing.assert_allclose(result.f, 500 + SIGNAL, rtol=1e-5)
    assert result.mean_image.shape == (1, *SHAPE)


def test_real_caiman_nwb(real, tmp_path):
    result = acimg.import_result(real / "formats/nwb/caiman_wide.nwb", tmp_path)
    assert (result.rois.accepted.sum(), result.mean_image.shape) == (20, (1, 60, 80))
    assert result.rois.regularity.median() > 0.75
    assert 1 < result.dff.max() < 10


def caiman_file(path, **estimates):
    matrix = sparse.csc_array(np.array([mask.ravel("F") for mask in MASKS]).T)
    background = {"b": np.ones((1500, 1)), "f": np.full((1, 200), 100.0)}
    with h5py.File(path, "w") as file:
        file["dims"], file["params/data/fr"] = SHAPE, 10
        for name in ("data", "indices", "indptr", "shape"):
            file[f"estimates/A/{name}"] = getattr(matrix, name)
        for name, values in ({"C": SIGNAL} | background | estimates).items():
            file[f"estimates/{name}"] = values
    return path


def test_decisions_in_caimans_viewer_count(tmp_path):
    path = caiman_file(tmp_path / "c.hdf5", idx_components=[0, 1], accepted_list=[2], rejected_list=[0])
    assert acimg.import_result(path, tmp_path / "r").rois.accepted.tolist() == [False, True, True]


@pytest.mark.parametrize("estimates", [{}, {"b": "NoneType", "f": "NoneType", "b0": np.full(1500, 100.0)}])
def test_caimans_detrended_counts_are_not_taken_for_dff(tmp_path, estimates):
    result = acimg.import_result(caiman_file(tmp_path / "c.hdf5", F_dff=SIGNAL, **estimates), tmp_path / "r")
    np.testing.assert_allclose(result.f, 500 + SIGNAL, rtol=1e-5)
    assert result.dff.max() < 1


@pytest.mark.parametrize("maps", ["NoneType", np.zeros((1500, 0))])
def test_caiman_without_any_background_is_refused(tmp_path, maps):
    with pytest.raises(acimg.AcimgError, match="no resting light"):
        acimg.import_result(
            caiman_file(tmp_path / "c.hdf5", F_dff=SIGNAL / 100, b=maps, f="NoneType"), tmp_path / "r"
        )


def test_our_nwb_with_two_planes_comes_back(clean, tmp_path):
    folder = acimg.export(clean, tmp_path / "suite2p")
    (folder / "plane1").mkdir()
    for file in (folder / "plane0").iterdir():
        values = np.load(file, allow_pickle=True)
        if file.name == "ops.npy":
            values.item()["meanImg"] += 7
            values.item()["badframes"][9] = True
        np.save(folder / "plane1" / file.name, values)
    first = acimg.import_result(folder, tmp_path / "first", pixel_size=1.3)
    (tmp_path / "facts.toml").write_text(FACTS)
    path = acimg.export(first, tmp_path / "a.nwb", settings=tmp_path / "facts.toml")
    again = acimg.import_result(path, tmp_path / "again")
    for name in ("mean_image", "covariance_image", "shifts", "bad_frames"):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name))
    measured = np.arange(first.dff.shape[1]) != 9  # the bad frame is interpolated anew, now in dF/F
    np.testing.assert_allclose(again.dff[:, measured], first.dff[:, measured], atol=1e-5)
    np.testing.assert_allclose(again.dff.time_offset_s, first.dff.time_offset_s, atol=1e-3)
    assert not warned(again, "pixel size")
