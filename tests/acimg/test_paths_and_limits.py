"""Paths, names and limits of the system that must neither mislead acimg nor end in a traceback."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile
from matplotlib.figure import Figure

import acimg
from acimg.checks.history import not_drawn
from acimg.store import open_files

MATH = r"$\q$" if os.name != "nt" else "$_$"  # neither is valid mathematics; Windows allows no backslash


def traced(folder, seed=0, names=("a", "b", "c", "d")):
    """A result of 12 cells, each of which answers one of the stimuli."""
    random, stimuli = np.random.default_rng(seed), np.random.default_rng(0).permutation(np.arange(32) % 4)
    dff = random.normal(0, 0.05, (12, 680))
    for trial, stimulus in enumerate(stimuli):
        dff[stimulus::4, 20 + 20 * trial :][:, :8] += np.exp(-np.arange(8) / 4)
    trials = pd.DataFrame({"onset_s": 4.0 + 4 * np.arange(32), "stimulus": np.array(names)[stimuli]})
    y, x = random.uniform(0, 100, (2, 12))
    return acimg.from_traces(folder, fs=5, dff=dff, y=y, x=x, pixel_size=1, trials=trials)


@pytest.mark.usefixtures("unreported", "unrendered")
def test_what_was_opened_in_one_folder_stays_there_after_a_change_of_folder(tmp_path, monkeypatch):
    for seed, day in enumerate(("day1", "day2")):
        (tmp_path / day).mkdir()
        monkeypatch.chdir(tmp_path / day)
        traced("made.acimg", seed)
        tifffile.imwrite("movie.tif", np.full((20, 16, 16), seed, np.uint16), photometric="minisblack")
    monkeypatch.chdir(tmp_path / "day1")
    results = acimg.load("made.acimg"), traced("new.acimg")
    recording, decoded = (
        acimg.open_recording("movie.tif"),
        acimg.decode("made.acimg", "out", by="stimulus", permutations=19),
    )
    outputs = decoded, acimg.load("out")
    monkeypatch.chdir(tmp_path / "day2")
    before = {path: path.read_bytes() for path in (tmp_path / "day2").rglob("*.*") if path.is_file()}
    for result in results:
        with acimg.curate(result) as curation:
            curation.reject([3])
        acimg.attach_trials(result, pd.DataFrame({"onset_s": [5.0, 9.0], "stimulus": ["x", "y"]}))
        again = acimg.load(tmp_path / "day1" / result.folder.name)
        assert (again.rois.accepted[3], len(again.trials)) == (False, 2)
    assert recording.movie().compute().max() == 0
    assert [output.report for output in outputs] == [tmp_path / "day1/out/report.html"] * 2
    assert before == {path: path.read_bytes() for path in (tmp_path / "day2").rglob("*.*") if path.is_file()}


@pytest.mark.usefixtures("unreported", "unrendered")
def test_pooling_many_results_keeps_few_files_open(tmp_path):
    first, most = traced(tmp_path / "0").folder, [0]
    folders = [first, *(shutil.copytree(first, tmp_path / str(n)) for n in range(1, 14))]

    def count(*_):
        mine = [file for file in psutil.Process().open_files() if Path(file.path).is_relative_to(tmp_path)]
        most[0] = max(most[0], len(mine))

    assert (
        acimg.decode(folders, tmp_path / "out", by="stimulus", permutations=19, progress=count).accuracy > 0.9
    )
    assert 0 < most[0] <= 14  # each result has two files of traces


@pytest.mark.usefixtures("unreported")
def test_loaded_results_beyond_the_limit_of_open_files_are_opened_again(tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.store.results._SMALL", 0)
    monkeypatch.setattr(open_files, "most_open_files", lambda: 0)
    expected = traced(tmp_path / "0").dff.values
    results = [acimg.load(shutil.copytree(tmp_path / "0", tmp_path / str(n))) for n in range(1, 10)]
    shutil.rmtree(results[1].folder)
    np.testing.assert_array_equal(results[0].dff, expected)
    with pytest.raises(acimg.AcimgError, match="load the result again"):
        results[1].dff.to_numpy()


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize("name", ["trials.h5", "acimg.json", "plane0-traces"])
@pytest.mark.parametrize(
    ("number", "advice"), [(errno.EMFILE, "ulimit"), (errno.EACCES, "permissions"), (errno.EIO, "drive")]
)
def test_a_sound_file_is_not_called_damaged(tmp_path, monkeypatch, name, number, advice):
    folder = traced(tmp_path / "r").folder

    def refusing(function):
        def call(path, *arguments, **options):
            if name in str(path):
                raise OSError(number, os.strerror(number))
            return function(path, *arguments, **options)

        return call

    monkeypatch.setattr(open_files.h5py, "File", refusing(h5py.File))
    monkeypatch.setattr(Path, "read_bytes", refusing(Path.read_bytes))
    with pytest.raises(acimg.AcimgError, match=advice) as raised:
        acimg.load(folder)
    assert "damaged" not in str(raised.value).replace(str(tmp_path), "")


def test_a_name_that_is_too_long_is_refused_in_words(clean, movie_file, tmp_path):
    long = tmp_path / ("x" * 300)
    for call in (
        lambda: acimg.process(movie_file, long),
        lambda: acimg.process(long),
        lambda: acimg.load(long),
        lambda: acimg.export(clean, long.with_suffix(".npz")),
        lambda: acimg.batch(movie_file.parent, long / "out"),
        lambda: acimg.track([clean, clean.folder], long),
        lambda: acimg.simulate(long),
        lambda: acimg.from_traces(long, fs=5, dff=np.ones((2, 9))),
    ):
        with pytest.raises(acimg.AcimgError, match="too long"):
            call()


def test_names_are_never_read_as_mathematics(tmp_path):
    result = traced(tmp_path / f"day {MATH}.acimg", names=(r"$\q$", "$a_$", "c", "d"))
    clusters = acimg.cluster(
        [result, traced(tmp_path / "other", 1, (r"$\q$", "$a_$", "c", "d"))],
        tmp_path / "kinds",
        permutations=19,
        clusters=4,
    )
    assert MATH in "".join(path.read_text("utf-8") for path in clusters.folder.glob("*.svg"))
    decoded = acimg.decode(result, tmp_path / "decoded", by="stimulus", permutations=19)
    plot = acimg.plot
    for source, plots in (
        (result, (plot.responses, plot.trial_averages)),
        (clusters, (plot.cluster_map,)),
        (decoded, (plot.confusion, plot.similarity, plot.trajectories)),
    ):
        for draw in plots:
            draw(source, ax=Figure().subplots()).figure.draw_without_rendering()


@pytest.mark.usefixtures("unrendered")
def test_figures_that_cannot_be_drawn_cost_no_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.checks.history.not_drawn", not_drawn)
    for name in ("report.charts.raster_chart", "decoding.DecodeDrawing.figures"):
        monkeypatch.setattr(f"acimg.figures.{name}", lambda *_: 1 / 0)
    for result in (traced(tmp_path / "r"), acimg.load(tmp_path / "r")):
        assert (result.dff.shape, "figures-failed" in result.findings.code.tolist()) == ((12, 680), True)
    assert "ZeroDivisionError" in result.report.read_text("utf-8")
    with pytest.warns(UserWarning, match="could not be drawn"):
        acimg.decode(result, tmp_path / "out", by="stimulus", permutations=19)
    assert acimg.load(tmp_path / "out").accuracy > 0.9
