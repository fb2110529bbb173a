"""Several files that are, or only seem to be, one recording."""

import numpy as np
import pytest
import tifffile

import acimg
import microscopes

MOVIE = np.random.default_rng(0).integers(0, 30_000, (6, 20, 24), dtype=np.uint16)
VOLUMES = {
    "hFastZ.enable": "true",
    "hStackManager.numSlices": 3,
    "hStackManager.numFramesPerVolumeWithFlyback": 4,
}


def save(path, movie, **metadata):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, movie)
    else:
        tifffile.imwrite(path, movie, imagej=bool(metadata), metadata=metadata or None)
    return path


def planes_of(source):
    recording = acimg.open_recording(source)
    return [recording.movie(z)[:, 0, 0].compute().tolist() for z in range(3)]


def volumes(folder, numbers, times):
    """Each page holds its frame's number."""
    pages = np.broadcast_to(np.array(numbers, np.uint16)[:, None, None], (len(numbers), 20, 24))
    return sorted(
        microscopes.scanimage(folder, pages, VOLUMES, np.array(times), 6, numbers=numbers).iterdir()
    )


def test_an_acquisition_that_stops_within_a_volume(tmp_path):
    volumes(tmp_path, [*range(1, 7), *range(1, 13)], [*np.arange(6) / 30, *(60 + np.arange(12) / 30)])
    assert planes_of(tmp_path) == [[1, 1, 5, 9], [2, 2, 6, 10], [3, 3, 7, 11]]
    assert "1 incomplete volume" in acimg.info(tmp_path)["warnings"][0]


def test_scanimage_files_that_are_missing_from_a_series(tmp_path):
    files = volumes(tmp_path, range(1, 25), np.arange(24) / 30)
    assert planes_of(files[1:3]) == [[9, 13], [10, 14], [11, 15]]
    assert planes_of([files[0], *files[2:]]) == [[1, 13, 17, 21], [2, 14, 18, 22], [3, 15, 19, 23]]


@pytest.mark.parametrize(
    "names",
    [
        ("m_Ch1.npy", "m_Ch2.npy"),
        ("C1-m.tif", "C2-m.tif"),
        ("m_t1_c1.tif", "m_t1_c2.tif"),
        ("Ch1/m.tif", "Ch2/m.tif"),
        ("Ch1_red.tif", "Ch2_red.tif"),
        ("m_green.tif", "m_red.tif"),
    ],
)
def test_channels_in_files_of_their_own(tmp_path, names):
    recording = acimg.open_recording([save(tmp_path / name, MOVIE + n) for n, name in enumerate(names)])
    np.testing.assert_array_equal(recording.movie(0, 1), MOVIE + 1)


def test_names_that_do_not_pair_up_are_no_channels_and_keep_the_order_given(tmp_path):
    recording = acimg.open_recording(
        [save(tmp_path / "pre_red.tif", MOVIE), save(tmp_path / "post_green.tif", MOVIE + 1)]
    )
    np.testing.assert_array_equal(recording.movie(), [*MOVIE, *(MOVIE + 1)])
    assert "in the order pre_red.tif, post_green.tif" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "movie", "metadata", "message"),
    [
        ("plane1_2.tif", MOVIE, {"axes": "TYX", "finterval": 0.5}, "at 2 Hz, but plane1_1.tif at 10"),
        ("plane1_2.tif", MOVIE.reshape(3, 2, 20, 24), {"axes": "TCYX"}, "2 channels, but"),
        ("plane2_1.tif", MOVIE, {"axes": "TYX"}, "different planes"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, name, movie, metadata, message):
    save(tmp_path / "plane1_1.tif", MOVIE, axes="TYX", finterval=0.1)
    save(tmp_path / name, movie, **metadata)
    with pytest.raises(acimg.AcimgError, match=message):
        acimg.open_recording(tmp_path)


def test_ome_files_keep_their_own_times(tmp_path):
    for n in (0, 1):
        times = (60 * n + np.arange(6) / 10).tolist()
        tifffile.imwrite(
            tmp_path / f"{n}.ome.tif", MOVIE, metadata={"axes": "TYX", "Plane": {"DeltaT": times}}
        )
    assert (acimg.info(tmp_path)["fs"], acimg.info(tmp_path)["blocks"]) == (pytest.approx(10), 2)


def test_a_count_of_planes_does_not_scramble_an_array(tmp_path):
    tifffile.imwrite(tmp_path / "m.tif", np.array([MOVIE, MOVIE]))
    with pytest.raises(acimg.AcimgError, match="--axes"):
        acimg.open_recording(tmp_path / "m.tif", planes=2)


def test_a_folder_of_several_kinds_means_the_largest(tmp_path):
    save(tmp_path / "mean.tif", MOVIE[0])
    assert acimg.open_recording(save(tmp_path / "m.npy", MOVIE).parent).frames == 6
