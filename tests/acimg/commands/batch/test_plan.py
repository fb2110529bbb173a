import contextlib
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import savemat

import acimg
from acimg.simulation.microscope import record
from truth import SCENE


def linked(link, target):
    """Make a symbolic link if the system allows it, and return whether it did."""
    with contextlib.suppress(OSError):
        link.symlink_to(target)
    return link.is_symlink()


def touch(root, *names, frames=4, side=16):
    for name in names:
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".tif":
            tifffile.imwrite(path, np.zeros((frames, side, side), np.uint16), photometric="minisblack")
        else:
            path.write_text("onset_s,stimulus\n1,a\n")


def plan(root, **flags):
    return acimg.batch(root, root / "out", dry_run=True, **flags).set_index("recording")


@pytest.mark.parametrize(
    "groups",
    [
        [["run_00001.tif", "run_00002.tif", "run_00010.tif"]],
        [["1.tif", "2.tif", "10.tif"]],
        [["f_00001_00001.tif", "f_00001_00002.tif"], ["f_00002_00001.tif"]],
        [["field1.tif"], ["field2.tif"]],
        [["m3_2026-01-05.tif"], ["m3_2026-01-06.tif"]],
        [["L23_150um.tif"], ["L23_250um.tif"]],
        [["P14.tif"], ["P21.tif"]],
        [["post_10min.tif"], ["post_60min.tif"]],
        [["after.tif"], ["before.tif"]],
        [["a_Ch1_001.tif", "a_Ch1_002.tif", "a_Ch2_001.tif", "a_Ch2_002.tif"]],
        [["Ch1/a.tif", "Ch2/a.tif"]],
        [["m1/d1/a.tif"], ["m1/d2/a.tif"], ["m2/d1/a.tif"]],
    ],
)
def test_files_are_joined_by_their_names(tmp_path, groups):
    touch(tmp_path, *(name for group in groups for name in group))
    assert [
        [file.relative_to(tmp_path).as_posix() for file in files] for files in plan(tmp_path).files
    ] == groups
    assert not (tmp_path / "out").exists()


def test_a_series_is_cut_where_its_frames_or_its_tissue_change(simulation, tmp_path):
    movies = *np.split(simulation.movie, 3), record(SCENE, seed=2).movie[:100], simulation.movie[:100, :64]
    for number, movie in enumerate(movies):
        tifffile.imwrite(tmp_path / f"run_{number:05d}.tif", movie, photometric="minisblack")
    assert plan(tmp_path).files.map(len).to_dict() == {"run_00000": 3, "run_00003": 1, "run_00004": 1}


def test_what_is_no_recording_is_passed_over(clean, tmp_path):
    touch(tmp_path, "a/movie.tif", "a/._movie.tif", "a/suite2p/plane0/reg_tif/file000.tif", "out/x.tif")
    touch(tmp_path, "a/vessels.tif", frames=1)
    shutil.copytree(clean.folder, tmp_path / "a/old")
    linked(tmp_path / "a/loop", tmp_path)
    with h5py.File(tmp_path / "a/sync.h5", "w") as file:
        file["clock"] = np.zeros(100)
    (tmp_path / "a/broken.tif").write_bytes(b"II*\0")
    assert plan(tmp_path).status.to_dict() == {
        "a/broken": "new",
        "a/movie": "new",
        "a/vessels.tif": "skipped",
        "a/sync.h5": "skipped",
    }


def test_each_recording_gets_its_own_trials_or_none(tmp_path):
    touch(tmp_path, "a/x_001.tif", "a/x_002.tif", "a/Trials.csv", "a/running.csv")
    touch(tmp_path, "b/field1.tif", "b/field1_trials.tsv", "b/field10.tif", "b/field10.csv", "b/field2.tif")
    touch(tmp_path, "c/p.tif", "c/q.tif", "c/trials.csv")
    table = plan(tmp_path)
    assert [path and Path(path).relative_to(tmp_path).as_posix() for path in table.trials] == [
        "a/Trials.csv",
        "b/field1_trials.tsv",
        None,
        "b/field10.csv",
        None,
        None,
    ]
    assert "p_trials.csv" in table.message["c/p"]


def test_a_table_never_goes_to_another_recording(tmp_path):
    touch(
        tmp_path, "a/m1.tif", "a/m1_stim.tif", "a/m1_stim_trials.csv", "b/field2.tif", "b/field1_trials.csv"
    )
    touch(
        tmp_path,
        "c/x.tif",
        "c/motion_estimates.csv",
        *(f"d/run_{n}{end}" for n in (1, 2) for end in (".tif", "_trials.csv")),
    )
    table = plan(tmp_path)
    assert {name: Path(path).name for name, path in table.trials.items() if path} == {
        "a/m1_stim": "m1_stim_trials.csv",
        "d/run_1": "run_1_trials.csv",
        "d/run_2": "run_2_trials.csv",
    }


def test_matlab_and_bids_tables_are_found_by_their_names_and_content(tmp_path):
    runs = [f"bids/sub-01_task-tones_run-{n}" for n in (1, 2)]
    touch(tmp_path, *(f"{run}_2PE.tif" for run in runs), "other/sub-01_run-1_2PE.tif", "both/x.tif")
    touch(tmp_path, "mat/p.tif", "mat/q.tif", "lone/x.tif", "junk/x.tif", "both/trials.csv", "bpod/x.tif")
    for name in (*runs, "other/sub-01_run-2"):
        (tmp_path / f"{name}_events.tsv").write_text("onset\tduration\ttrial_type\n1\t1\ta\n")
    for name in ("mat/p_trials", "mat/q", "lone/log", "both/trials"):
        savemat(tmp_path / f"{name}.mat", {"onset_s": [1.0, 2.0], "stimulus": [1, 2]})
    for name in ("junk/stim", "junk/x", "lone/wheel"):
        savemat(tmp_path / f"{name}.mat", {"speed": [1.0, 2.0, 4.0]})
    session = {"TrialStartTimestamp": 1.0, "RawEvents": {"Trial": {"States": {"Tone": [1.0, 2.0]}}}}
    savemat(tmp_path / "bpod/m1_Go_20260105.mat", {"SessionData": session})
    table = plan(tmp_path)
    assert {name: Path(path).name for name, path in table.trials.items() if path} == {
        **{f"{run}_2PE": f"{Path(run).name}_events.tsv" for run in runs},
        **{"mat/p": "p_trials.mat", "mat/q": "q.mat", "lone/x": "log.mat", "both/x": "trials.csv"},
    }
    assert "stim.mat" in table.message["junk/x"]
    assert "--columns" in table.message["bpod/x"]
    (tmp_path / "bpod/acimg.toml").write_text('columns = "onset_s=Tone"')
    assert Path(plan(tmp_path).trials["bpod/x"]).name == "m1_Go_20260105.mat"


def test_a_link_to_a_missing_drive_fails(tmp_path):
    touch(tmp_path, "a/movie.tif")
    if not linked(tmp_path / "e", tmp_path / "unmounted"):
        pytest.skip("Windows makes symbolic links only for administrators, and Wine makes none")
    assert plan(tmp_path).status["e"] == "failed"


def test_an_empty_tree_is_an_error(tmp_path):
    with pytest.raises(acimg.AcimgError, match="No recording was found"):
        acimg.batch(tmp_path, tmp_path / "out")
