"""Recordings as real rigs and preparations make them."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import acimg
import planted
from acimg.pipeline.pooling.pool import pool_cells
from filming import CENTRES, FS, IMAGE, KNOWN, filmed, firing, found
from truth import correlations, warned


@pytest.mark.parametrize("deconvolution", ["linear", "nonnegative"])
def test_an_indicator_that_dims_gives_dips_and_a_rising_rate(tmp_path, deconvolution):
    spikes, calcium = firing()
    dff = -0.6 * (1 - np.exp(-calcium))
    result = acimg.process(filmed(dff), tmp_path, polarity="negative", deconvolution=deconvolution, **KNOWN)
    rois = found(result)
    assert (result.rois.found_by[rois] != "anatomy").all()
    assert np.median(np.abs(result.dff.sel(roi=rois).values - dff)) < 0.03
    assert np.median(correlations(result.rate.sel(roi=rois), spikes)) > 0.7
    assert "the indicator dims with activity" in result.report.read_text("utf-8")


@pytest.mark.parametrize("deconvolution", ["linear", "nonnegative"])
@pytest.mark.usefixtures("unrendered", "unreported")
def test_responses_of_an_indicator_that_dims_are_those_of_its_mirror(tmp_path, deconvolution):
    random = np.random.default_rng(0)
    trials, places = planted.trial_table(random, 5, 12), random.uniform(0, 100, (12, 2))
    dff = 0.2 * planted.calcium(random, trials, np.arange(12) % 4, planted.prototypes(random, 4, 5), 15.0)
    up, down = (
        planted.as_result(
            tmp_path / name, own, 15.0, places, trials, polarity=name, deconvolution=deconvolution
        )
        for name, own in (("positive", dff), ("negative", -dff))
    )
    assert down.responsiveness().responsive.tolist() == up.responsiveness().responsive.tolist()
    assert down.responsiveness().responsive.sum() >= 8
    np.testing.assert_allclose(down.amplitudes(), up.amplitudes(), rtol=0.1, atol=0.02)
    maps = [acimg.map_cells(own, own.folder.parent / "map", by="level").cells for own in (up, down)]
    assert np.median(maps[1].response / maps[0].response) == pytest.approx(1, abs=0.1)


def as_files(movie, folder, cuts):
    (folder := folder / "movie").mkdir()
    for number, part in enumerate(np.split(movie, cuts), 1):
        tifffile.imwrite(folder / f"run_{number}.tif", part, photometric="minisblack")
    return folder


@pytest.mark.parametrize("step", [0.6, 1.1, 2.0])
def test_no_baseline_or_derivative_runs_across_a_step_between_files(tmp_path, step):
    dff = firing()[1] * (np.arange(len(CENTRES)) % 2)[:, None]
    movie = filmed(dff, np.where(np.arange(500) < 251, 30, 30 * step))
    result = acimg.process(as_files(movie, tmp_path, [120, 251]), **KNOWN)
    rois = found(result)
    assert warned(result, "The brightness steps between files, at frame 251.")
    assert np.abs(result.dff.sel(roi=rois).values - dff)[:, 230:270].mean() < 0.04
    assert np.abs(result.rate.sel(roi=rois[::2]).mean("roi"))[245:255].max() < 0.25
    assert (result.rois.found_by[rois[::2]] == "anatomy").all()


@pytest.mark.parametrize("cuts", [[120, 251], range(1, 500)])
@pytest.mark.usefixtures("unreported")
def test_files_without_a_step_are_one_movie(tmp_path, cuts):
    movie = filmed(firing()[1])
    result = acimg.process(as_files(movie, tmp_path, list(cuts)), **KNOWN)
    np.testing.assert_array_equal(result.dff, acimg.process(movie, tmp_path / "whole", **KNOWN).dff)


@pytest.fixture(scope="module")
def lasting():
    """A movie in which half of the cells hold dF/F = 1 from 50 to 110 s."""
    dff = firing(frames=800)[1]
    dff[::2, 250:550] += 1
    return filmed(dff)


def held(result):
    dff = result.dff.sel(roi=found(result)[::2])
    return float(dff[:, 260:540].median() - dff[:, :240].median())


def test_a_response_that_the_baseline_swallows_is_flagged(lasting, tmp_path):
    result = acimg.process(lasting, tmp_path, **KNOWN)
    assert result.rois["flags"][found(result)].tolist() == ["baseline rises", ""] * (len(CENTRES) // 2)
    assert warned(result, "--baseline-window")
    again = acimg.process(lasting, tmp_path, baseline_window=120, **KNOWN)
    assert held(again) == pytest.approx(1, abs=0.15)
    assert not warned(again, "--baseline-window")


def test_a_long_stimulus_lengthens_the_baselines_window(lasting, tmp_path):
    (table := tmp_path / "trials.csv").write_text("onset_s,duration_s,stimulus\n50,60,drug\n")
    later = acimg.attach_trials(acimg.process(lasting, tmp_path / "out", **KNOWN), table)
    assert warned(later, "--baseline-window 90")
    result = acimg.process(lasting, tmp_path / "out", trials=table, **KNOWN)
    assert held(result) == pytest.approx(1, abs=0.15)
    assert not warned(result, "--baseline-window")


def test_a_cell_in_several_planes_counts_once(tmp_path):
    """The last plane has other cells at the same places."""
    same, other = firing()[1], firing(1)[1]
    planes = [filmed(same, 15, 1), filmed(same, 40, 2), filmed(same, 8, 3), filmed(other, 30, 4)]
    result = acimg.process(np.stack(planes, axis=1), tmp_path / "out", axes="TZYX", **KNOWN)
    ids, twins = [found(result, plane) for plane in range(4)], result.rois.duplicate_of
    assert twins[ids[0]].tolist() == twins[ids[2]].tolist() == ids[1].tolist()
    assert (twins[np.r_[ids[1], ids[3]]] == -1).all()
    assert warned(result, f"adds {2 * len(CENTRES)} accepted ROIs")
    assert sorted(pool_cells([result.folder], None, "count").cells.roi) == sorted([*ids[1], *ids[3]])
    with acimg.curate(result) as curation:
        curation.reject(ids[1][0])
    assert acimg.load(result.folder).rois.duplicate_of[[ids[0][0], ids[2][0]]].tolist() == [-1, ids[0][0]]


@pytest.mark.parametrize(("sigmas", "rank"), [((1.5, 0.8, 0.8), 30), ((3, 1.3, 1.3), 500)])
def test_a_denoised_movie_has_no_invented_cells(tmp_path, sigmas, rank):
    movie = ndimage.gaussian_filter(filmed(firing()[1], 4).astype(float), sigmas)
    change = (movie - movie.mean(axis=0)).reshape(len(movie), -1)
    basis = np.linalg.eigh(change @ change.T)[1][:, -rank:]
    result = acimg.process(
        movie.mean(axis=0) + (basis @ (basis.T @ change)).reshape(movie.shape), tmp_path, **KNOWN
    )
    assert (result.rois.found_by[found(result)] != "anatomy").mean() > 0.9


@pytest.mark.usefixtures("unreported")
def test_each_cells_response_is_timed_by_its_own_line(tmp_path):
    onsets = np.arange(3.0, 95, 3) + np.random.default_rng(0).uniform(0, 0.5, 31)
    (table := tmp_path / "trials.csv").write_text("onset_s,stimulus\n" + "".join(f"{t},s\n" for t in onsets))
    delays = CENTRES[:, 0] / len(IMAGE) / FS
    since = np.arange(500)[:, None] / FS + delays[:, None, None] - onsets - 0.25
    dff = (np.exp(-np.abs(since) / 0.5) * (since > 0)).sum(axis=2) * 0.5

    def latencies(result):
        mean = result.responses("dff", window=(-0.2, 0.8), step=0.01).sel(cell=found(result)).mean("trial")
        return mean.time.values[(mean > 0.5 * mean.max("time")).argmax("time")]

    result = acimg.process(movie := filmed(dff + 0.3 * firing()[1]), tmp_path / "out", trials=table, **KNOWN)
    np.testing.assert_allclose(result.dff.time_offset_s.sel(roi=found(result)), delays, atol=0.004)
    assert abs(np.polyfit(delays, latencies(result), 1)[0]) < 0.15
    camera = acimg.process(movie, tmp_path / "out", scan_time=0, **KNOWN)
    assert np.polyfit(delays, latencies(camera), 1)[0] == pytest.approx(-1, abs=0.15)
