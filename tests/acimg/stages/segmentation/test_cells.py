"""Which cells are found, against known truth."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, spatial

import acimg
from acimg.simulation.microscope import record
from truth import SCENE, cells, f1, match, run, warned


def test_active_and_silent_somata_are_found_and_told_apart(simulation, clean):
    true, rois = match(simulation, clean)
    assert len(true) == SCENE.cells >= len(cells(clean)) - 1
    assert (cells(clean).drop(rois).score < clean.rois.score[rois].min()).all()
    silent = ~simulation.spikes[true].any(axis=1)
    np.testing.assert_array_equal(clean.rois.found_by[rois] == "anatomy", silent)
    assert (clean.rois.found_by[rois] == "both").sum() >= 10


def test_outlines_cover_the_soma_with_its_nucleus(simulation, clean):
    for cell, roi in zip(*match(simulation, clean), strict=True):
        pixels = clean.footprints.query(f"roi == {roi}")
        common = simulation.outlines[cell][pixels.y, pixels.x].sum()
        assert common / (len(pixels) + simulation.outlines[cell].sum() - common) > 0.6


def test_dendrites_are_listed_with_a_reason_and_a_low_score(clean):
    rejected = clean.rois[~clean.rois.accepted]
    assert (rejected.elongation > 3).any()
    assert not rejected.reason.str.startswith("found").any()
    assert rejected.score.max() < 0.5 < cells(clean).score.min()


def test_without_anatomy_only_active_cells_are_found(movie_file, tmp_path):
    assert cells(acimg.process(movie_file, tmp_path, anatomy=False)).found_by.tolist() == ["activity"] * 13


def test_processes_can_be_kept_instead(movie_file, tmp_path):
    kept = cells(acimg.process(movie_file, tmp_path, target="processes"))
    assert len(kept) >= 2
    assert (kept.elongation > 2).all()


@pytest.mark.usefixtures("unreported")
def test_overlapping_cells_are_separated(tmp_path):
    simulation = record(
        replace(SCENE, height=64, width=64, cells=22, silent=0, spacing=0.6, frames=1200), seed=4
    )
    result = run(simulation.movie, tmp_path)
    assert (simulation.outlines.sum(axis=0) > 1).sum() > 50
    assert f1(simulation, result) >= 0.93


@pytest.mark.usefixtures("unreported")
def test_cells_on_the_seams_of_tiles_are_found_once(tmp_path):
    simulation = record(replace(SCENE, height=48, width=400, cells=70, frames=400), seed=5)
    assert f1(simulation, run(simulation.movie, tmp_path)) >= 0.96


def test_a_field_without_somata_has_no_cells(tmp_path):
    result = run(record(replace(SCENE, cells=0, silent=0), seed=6).movie, tmp_path)
    assert len(cells(result)) == 0
    assert warned(result, "No cells")


@pytest.mark.parametrize(("pixel_size", "side"), [(2.0, 64), (1.1, 112), (0.5, 200)])
@pytest.mark.usefixtures("unreported")
def test_the_scale_is_estimated_from_the_cells(tmp_path, pixel_size, side):
    scene = replace(
        SCENE, pixel_size=pixel_size, height=side, width=side, frames=300, photons=4 * pixel_size**2
    )
    simulation = record(scene, seed=7)
    result = run(simulation.movie, tmp_path, pixel_size=None)
    assert result.pixel_size_um == pytest.approx(pixel_size, rel=0.2)
    assert result.settings["pixel_size"]["origin"] == "estimated"
    assert f1(simulation, result) >= 0.9


def test_labelled_somata_of_a_real_recording(real, tmp_path):
    result = acimg.process(real / "neurofinder/movie.tif", tmp_path, fs=7, pixel_size=1.15)
    regions = json.loads((real / "neurofinder/regions.json").read_text())
    labelled = [np.mean(region["coordinates"], axis=0) for region in regions]
    near = spatial.distance.cdist(labelled, cells(result)[["y", "x"]]) < 5
    hits = near[optimize.linear_sum_assignment(near, maximize=True)].sum()
    assert 2 * hits / sum(near.shape) >= 0.55


def test_patches_of_real_neuropil_are_not_cells_and_its_transients_are_no_stripes(real, tmp_path):
    result = acimg.process(real / "cortex/movie.tif", tmp_path, fs=10)
    unseen = cells(result).query("found_by == 'activity'")
    assert 13 <= len(cells(result)) <= 24
    assert (unseen.snr < 4).sum() <= 2
    assert not result.bad_frames.any()
