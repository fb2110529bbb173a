"""Zeiss, Nikon, MATLAB and suite2p, and the files that acimg names but does not read."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import acimg
import microscopes
from acimg.formats.movies.recording import facts_of
from microscopes import stack_of

STACK = np.random.default_rng(0).integers(0, 30_000, (6, 3, 2, 36, 40), dtype=np.uint16)
MOVIE = STACK[:, 0, 0]


@pytest.mark.parametrize("shape", [(3, 2), (1, 2), (3, 1), (1, 1)])
@pytest.mark.parametrize("kind", ["lsm", "nd2"])
def test_planes_channels_scale_and_rate(tmp_path, kind, shape):
    stack = STACK[:, : shape[0], : shape[1]]
    getattr(microscopes, kind)(tmp_path / f"run.{kind}", stack)
    recording = acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(stack_of(recording), stack)
    assert recording.fs == pytest.approx(4 if kind == "lsm" else 20 / shape[0])
    assert (recording.pixel_size_um, recording.warnings) == (pytest.approx(1.3), ())


@pytest.mark.parametrize("channels", [1, 2])
def test_an_old_nd2(tmp_path, channels):
    recording = acimg.open_recording(microscopes.old_nd2(tmp_path / "old.nd2", STACK[:, :, :channels]))
    np.testing.assert_array_equal(stack_of(recording), STACK[:, :, :channels])
    assert (recording.fs, recording.pixel_size_um) == pytest.approx((20 / 3, 0.8))
    assert facts_of(recording).depths_um == (0, 15, 30)


def test_a_run_that_was_stopped_early_keeps_its_frames(tmp_path):
    for path in (
        microscopes.lsm(tmp_path / "a.lsm", STACK, stated=9),
        microscopes.nd2(tmp_path / "a.nd2", STACK, 9),
    ):
        recording = acimg.open_recording(path)
        np.testing.assert_array_equal(stack_of(recording), STACK)
        assert "6 whole frames of the 9" in recording.warnings[0]


@pytest.mark.parametrize("kind", ["lsm", "nd2"])
def test_a_z_stack_and_a_cut_file_are_refused(tmp_path, kind):
    path = getattr(microscopes, kind)(tmp_path / f"run.{kind}", STACK[:1])
    with pytest.raises(acimg.AcimgError, match="stack"):
        acimg.open_recording(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(acimg.AcimgError, match="cut off"):
        acimg.open_recording(path)


def test_a_zeiss_line_scan_is_refused(tmp_path):
    with pytest.raises(acimg.AcimgError, match="line scan"):
        acimg.open_recording(microscopes.lsm(tmp_path / "run.lsm", STACK[:, :1], scan=2))


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_5(tmp_path, compressed):
    path = tmp_path / "run.mat"
    savemat(path, {"Y": MOVIE.transpose(1, 2, 0), "fs": 7.5, "notes": "awake"}, do_compression=compressed)
    recording = acimg.open_recording(tmp_path)
    np.testing.assert_array_equal(recording.movie(), MOVIE)
    assert recording.fs == 7.5
    savemat(path, {"green": MOVIE, "red": MOVIE[::-1]})
    with pytest.raises(acimg.AcimgError, match="--dataset"):
        acimg.open_recording(path)
    np.testing.assert_array_equal(acimg.open_recording(path, dataset="red", axes="TYX").movie(), MOVIE[::-1])


def test_matlab_73_has_rows_and_columns_as_matlab_shows_them(tmp_path):
    with h5py.File(tmp_path / "run.mat", "w", userblock_size=512) as file:
        file["Y"] = MOVIE.transpose(0, 2, 1)
        file["Y"].attrs["MATLAB_class"] = np.bytes_("uint16")
    with (tmp_path / "run.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(acimg.open_recording(tmp_path / "run.mat").movie(), MOVIE)


def test_suite2p_binaries(tmp_path):
    recording = acimg.open_recording(microscopes.suite2p_binaries(tmp_path, STACK))
    np.testing.assert_array_equal(stack_of(recording), STACK)
    assert recording.fs == 7.5
    one = tmp_path / "suite2p/plane1/data.bin"
    one.write_bytes(one.read_bytes()[:-10])
    recording = acimg.open_recording(one)
    np.testing.assert_array_equal(stack_of(recording), STACK[:5, 1:2])
    assert "5 whole frames of 6" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "start", "said"),
    [
        ("run.czi", b"ZISRAWFILE", "Zeiss.*Bio-Formats"),
        ("renamed.tif", b"ZISRAWFILE", "Zeiss"),
        ("run.LIF", b"p", "Leica"),
        ("run.oir", b"OLYMPUSRAWFORMAT", "Olympus"),
        ("run.isxd", b"x", "Inscopix.*TIFF"),
        ("run.avi", b"RIFF", "video"),
        ("data.bin", b"x", "ops.npy"),
        ("run.xyz", b"x", "nor of another kind"),
    ],
)
def test_other_makers_are_named_and_not_called_damaged(tmp_path, name, start, said):
    (tmp_path / name).write_bytes(start + bytes(4000))
    with pytest.raises(acimg.AcimgError, match=said) as error:
        acimg.open_recording(tmp_path / name)
    assert "damaged" not in str(error.value).replace(str(tmp_path), "")
