"""The pipeline as a whole: reruns, determinism, provenance and failure."""

import json
import shutil

import numpy as np
import pytest
import tifffile

import acimg
from acimg.formats.frame_lists import listed_frames
from acimg.pipeline.planes import passes
from truth import assert_same_cells, run, warned


def steps_of(*arguments, **settings):
    steps = []
    result = acimg.process(*arguments, progress=lambda step, *_: steps.append(step), **settings)
    return result, set(steps) - {"Writing the report"}


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file() and path.name != ".lock")


def test_a_rerun_does_only_what_changed(movie_file, clean, tmp_path):
    out = shutil.copytree(clean.folder, tmp_path / "moved.acimg")
    assert steps_of(movie_file, out)[1] == set()
    result, steps = steps_of(movie_file, out, tau=0.5)
    assert steps == {"Deconvolving"}
    np.testing.assert_array_equal(result.dff, clean.dff)
    np.testing.assert_allclose(result.rate, acimg.deconvolve(clean.dff, 10, tau=0.5), atol=1e-4)
    tracing = {"Binning", "Comparing shapes", "Extracting traces", "Deconvolving"}
    assert steps_of(movie_file, out, neuropil_sigma=30)[1] == tracing
    assert steps_of(movie_file, out, anatomy=False)[1] == {"Finding somata", "Finding cells", *tracing}
    np.testing.assert_array_equal(acimg.process(movie_file, out).dff, clean.dff)
    assert files_in(out) == files_in(clean.folder)


@pytest.mark.usefixtures("unreported")
def test_a_changed_movie_is_processed_again(simulation, tmp_path):
    first, second = run(simulation.movie, tmp_path), run(simulation.movie[:, ::-1], tmp_path)
    np.testing.assert_allclose(
        second.mean_image[0, ::-1][5:-5, 5:-5], first.mean_image[0, 5:-5, 5:-5], rtol=0.05
    )


@pytest.mark.usefixtures("unreported")
def test_results_do_not_depend_on_workers_or_chunks(movie_file, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "_CHUNK_BYTES", 200_000)
    result = acimg.process(movie_file, tmp_path, workers=3)
    np.testing.assert_array_equal(result.shifts, clean.shifts)
    np.testing.assert_array_equal(result.dff, clean.dff)


@pytest.mark.parametrize(
    "convert",
    [
        lambda m: m + np.uint16(40_000),
        lambda m: (m.astype(int) - 3000).astype(np.int16),
        lambda m: m.astype(">u2"),
        lambda m: (m / 65535).astype(np.float32),
        lambda m: m.astype(np.int32) + 200_000,
    ],
    ids=["above 32767", "signed", "big-endian", "float", "large offset"],
)
@pytest.mark.usefixtures("unreported")
def test_the_type_and_offset_of_pixels_do_not_matter(simulation, clean, tmp_path, convert):
    assert_same_cells(run(convert(simulation.movie), tmp_path), clean)


def test_every_setting_states_its_origin(clean, simulation, tmp_path):
    origins = {name: entry["origin"] for name, entry in clean.settings.items()}
    assert [origins[name] for name in ("fs", "pixel_size", "dark_level", "tau", "max_shift")] == [
        "file",
        "file",
        "estimated",
        "indicator",
        "default",
    ]
    run(simulation.movie, tmp_path, fs=None, pixel_size=None, tau=1.0)
    stored = acimg.load(tmp_path / "movie.acimg")
    assert stored.fs == 30
    assert [stored.settings[name]["origin"] for name in ("fs", "pixel_size", "tau", "rise")] == [
        "assumed",
        "estimated",
        "given",
        "estimated",
    ]
    assert warned(stored, "30 Hz is assumed")
    assert warned(stored, "--pixel-size")


def test_a_rate_that_contradicts_the_file_is_used_with_a_warning(movie_file, tmp_path):
    result = acimg.process(movie_file, tmp_path, fs=20)
    assert result.dff.time[20] == pytest.approx(1)
    assert warned(result, "the file states 10 Hz")


@pytest.mark.parametrize(
    "stop", ["Building the template", "Registering", "Extracting traces", "Writing the report"]
)
def test_an_interrupted_run_leaves_only_whole_files_and_continues(movie_file, clean, tmp_path, stop):
    def interrupt(step, done, total):
        if step == stop and (done or total == 1):
            raise KeyboardInterrupt

    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        acimg.process(movie_file, out, progress=interrupt)
    assert set(files_in(out)) < set(files_in(clean.folder))
    with pytest.raises(acimg.AcimgError, match=r"did not finish|does not exist"):
        acimg.load(out)
    np.testing.assert_array_equal(acimg.process(movie_file, out).dff, clean.dff)


def test_an_interrupted_rerun_keeps_the_earlier_result(movie_file, clean, tmp_path):
    def interrupt(step, done, total):
        if step == "Writing the report":
            raise KeyboardInterrupt

    out = shutil.copytree(clean.folder, tmp_path / "out")
    with pytest.raises(KeyboardInterrupt):
        acimg.process(movie_file, out, progress=interrupt, tau=0.3)
    np.testing.assert_array_equal(acimg.load(out).rate, clean.rate)


def test_two_runs_cannot_write_to_one_folder(movie_file, tmp_path):
    def start_another(step, done, total):
        acimg.process(movie_file, tmp_path)

    with pytest.raises(acimg.AcimgError, match="Another acimg run"):
        acimg.process(movie_file, tmp_path, progress=start_another)


def test_folders_that_must_not_be_written(movie_file, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for out, message in (
        (tmp_path, "did not write"),
        (movie_file, "is a file"),
        (movie_file / "below", "--out"),
    ):
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.process(movie_file, out)
    (tmp_path / "acimg.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(acimg.AcimgError, match="newer"):
        acimg.process(movie_file, tmp_path)
    assert (tmp_path / "report.html").read_text("utf-8") == "mine"


@pytest.mark.parametrize("frames", [3, 10, 30])
def test_very_short_recordings(simulation, tmp_path, frames):
    result = run(simulation.movie[:frames], tmp_path, deconvolution="nonnegative")
    assert np.isfinite(result.rate).all()
    assert warned(result, "too short") == (frames < 16)


def test_a_folder_gets_its_result_beside_it(simulation, tmp_path):
    (folder := tmp_path / "day 1.5 [é]").mkdir()
    tifffile.imwrite(folder / "a.tif", simulation.movie[:40])
    assert acimg.process(folder).folder == tmp_path / "day 1.5 [é].acimg"


@pytest.mark.parametrize("text", ["2,5-7", "2; 5 - 7", "[2, 5, 6, 7]", "2.0 5\N{EN DASH}7"])
def test_lists_of_frames(text, tmp_path):
    (file := tmp_path / "bad.csv").write_text(f"frame\r\n{text} # shutter\r\n", "utf-16")
    for source in (text, str(file)):
        assert np.flatnonzero(listed_frames(source, 10)).tolist() == [2, 5, 6, 7]


@pytest.mark.parametrize("text", ["10", "-1", "7-5", "2.5", "1,002", "missing.txt"])
def test_wrong_lists_of_frames(text):
    with pytest.raises(acimg.AcimgError, match=r"frame"):
        listed_frames(text, 10)


@pytest.mark.parametrize("text", ["frame,strength\n2,7\n", "frame\nn/a\n3\n", "frame\n#DIV/0!\n3\n"])
def test_a_table_of_frames_is_not_half_understood(text, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(acimg.AcimgError, match=r"several columns|no frame number"):
        listed_frames(str(tmp_path / "bad.csv"), 10)


def test_a_doubt_about_the_files_frame_rate_ends_when_one_is_given(simulation, tmp_path):
    metadata = {"axes": "TYX", "fps": 60}
    tifffile.imwrite(path := tmp_path / "played.tif", simulation.movie[:30], imagej=True, metadata=metadata)
    assert warned(acimg.process(path), "Pass --fs")
    assert not warned(acimg.process(path, fs=10), "Pass --fs")
