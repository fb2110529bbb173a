"""Batches, as real processes wherever something is to go wrong."""

import contextlib
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile

import acimg

NAMES = "m1/day1/run_001", "m1/day2/=run_001", "m2/day1/a & b"


def write_tree(root, movie):
    for name, frames in zip(NAMES, (np.s_[:200], np.s_[200:400], np.s_[400:]), strict=True):
        (path := root / f"{name}.tif").parent.mkdir(parents=True)
        parts = np.split(movie[frames], 2 if name == NAMES[0] else 1)
        for part, file in zip(parts, (path, path.with_name("run_002.tif")), strict=False):
            tifffile.imwrite(file, part, photometric="minisblack")
    (root / "acimg.toml").write_text("fs = 10\npixel_size = 1.3\ntau = 1.0")
    (root / "m2/acimg.toml").write_text("tau = 1.5")
    (root / "m1/day1/trials.csv").write_text("onset_s,stimulus\n2,a\n5,b\n8,a\n11,b\n")
    return root


@pytest.fixture
def tree(simulation, tmp_path):
    return write_tree(tmp_path / "data", simulation.movie)


@pytest.fixture(scope="module")
def unbroken(simulation, tmp_path_factory):
    top = tmp_path_factory.mktemp("unbroken")
    acimg.batch(write_tree(top / "data", simulation.movie), top / "out")
    return top / "out"


def start(tree, **options):
    command = [sys.executable, "-m", "acimg_cli", "batch", tree, "--out", tree.parent / "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, encoding="utf-8", **pipes, **options)


def finish(process):
    output = process.communicate()[0]
    assert "Traceback" not in output
    return process.returncode, output


def wait_for(process, text):
    assert any(text in line for line in process.stdout)


def assert_rerun_mends(tree, unbroken):
    out = tree.parent / "out"
    acimg.batch(tree, out)
    assert (out / "summary.csv").read_text() == (unbroken / "summary.csv").read_text()
    for name in NAMES:
        np.testing.assert_array_equal(*(acimg.load(top / f"{name}.acimg").dff for top in (out, unbroken)))
    assert not list(out.rglob(".writing-*"))


def test_settings_trials_and_summary(unbroken):
    results = [acimg.load(unbroken / f"{name}.acimg") for name in NAMES]
    table, page = pd.read_csv(unbroken / "summary.csv"), (unbroken / "index.html").read_text("utf-8")
    assert [result.settings["tau"]["value"] for result in results] == [1, 1, 1.5]
    assert list(table)[:4] == ["recording", "status", "cells", "message"]
    assert table[["recording", "status", "frames", "trials"]].to_numpy().tolist() == [
        [name, "done", 200, 4 * (name == NAMES[0])] for name in NAMES
    ]
    assert list(table.cells) == [result.rois.accepted.sum() for result in results]
    assert 'href="./m2/day1/a%20%26%20b.acimg/report.html">m2/day1/a &amp; b<' in page


def test_a_failure_stops_nothing_and_a_rerun_does_only_what_is_due(tree):
    (tree / "m1/day1/broken.tif").write_bytes(b"II*\0" + bytes(99))
    (tree / "m2/acimg.toml").write_text("tua = 1.5")
    code, output = finish(start(tree))
    out = tree.parent / "out"
    assert code == 1
    assert "nearest known one is 'tau'" in output
    assert list(pd.read_csv(out / "summary.csv").status) == ["failed", "done", "done", "failed"]
    cells = acimg.load(out / f"{NAMES[1]}.acimg").rois.accepted.sum()
    acimg.curate(out / f"{NAMES[1]}.acimg").reject(0)
    (tree / "m2/acimg.toml").unlink()
    (tree / "m1/day1/broken.tif").unlink()

    def rerun(**flags):
        rows = []
        table = acimg.batch(tree, out, finished=rows.append, **flags)
        assert table.cells[1] == cells - 1
        return [row["processed"] for row in rows], table

    assert rerun()[0] == [True, False, True]  # the first is alone again, and so gets the trials
    assert rerun(workers=1)[0] == [False] * 3
    (tree / "m1/day1/trials.csv").write_text("onset_s,stimulus\n2,a\n")
    assert rerun()[0] == [True, False, False]
    (tree / "m1/day1/trials.csv").unlink()
    processed, table = rerun(tau=0.7)
    assert table.trials[0] == 0
    assert processed == [True] * 3
    assert "--tau overrides the value 1.0" in table.message[0]


def test_an_outlier_stands_out(simulation, tmp_path):
    random = np.random.default_rng(0)
    for number in range(5):
        movie = simulation.movie[:120] + random.normal(
            0, 400 if number == 3 else 1, simulation.movie[:120].shape
        )
        tifffile.imwrite(tmp_path / f"field{number}.tif", movie.astype(np.float32), photometric="minisblack")
    table = acimg.batch(tmp_path, tmp_path, fs=10, pixel_size=1.3, dark_level=100)
    assert [bool(text) for text in table.outliers] == [False, False, False, True, False]
    assert 'class="number far"' in (tmp_path / "index.html").read_text("utf-8")


def test_kill_9_at_several_moments(tree, unbroken):
    for moment in (
        "run_001: Registering",
        "run_001: Extracting",
        "run_001: Writing the report",
        "b: Finding cells",
    ):
        with start(tree) as process:
            wait_for(process, moment)
            time.sleep(0.02)
            process.kill()
    assert_rerun_mends(tree, unbroken)


def test_a_full_disk(tree, unbroken):
    """No file may grow beyond a limit, which fails a write as a full disk does."""
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a process's files")
    for size in (100_000, 0):
        code, output = finish(
            start(tree, preexec_fn=lambda n=size: resource.setrlimit(resource.RLIMIT_FSIZE, (n, n)))
        )
        assert code == 1
        assert "cannot be written" in output
    assert_rerun_mends(tree, unbroken)


def test_an_input_that_vanishes(tree, unbroken):
    file, away = tree / "m1/day1/run_002.tif", tree.parent / "away"
    with start(tree) as process:
        wait_for(process, "day1/run_001: Building the template")
        file.rename(away)
        assert finish(process)[0] == 1
    away.rename(file)
    assert_rerun_mends(tree, unbroken)
    file.with_name("run_001.tif").rename(away)
    (tree / f"{NAMES[2]}.tif").unlink()
    table = acimg.batch(tree, tree.parent / "out").set_index("recording")
    assert "vanished" in table.message["m1/day1/run_002"]
    assert (table.status[NAMES[2]], "no longer there" in table.message[NAMES[2]]) == ("done", True)


def test_a_second_run_is_turned_away(tree, unbroken):
    with start(tree) as first:
        wait_for(first, "Registering")
        (paused := psutil.Process(first.pid)).suspend()
        with contextlib.ExitStack() as stack:
            stack.callback(paused.resume)
            code, output = finish(start(tree))
        assert (code, "Another acimg run" in output) == (1, True)
        assert finish(first)[0] == 0
    assert_rerun_mends(tree, unbroken)


def test_another_tree_does_not_replace_results(tree, unbroken, tmp_path):
    table = acimg.batch(tree, unbroken, dry_run=True)
    assert table.message.str.contains("under the same name").all()


def test_a_summary_of_the_users_own_is_kept(tree):
    (tree / "summary.csv").write_text("mine")
    with pytest.raises(acimg.AcimgError, match="did not write"):
        acimg.batch(tree, tree)
