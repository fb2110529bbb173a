"""The search with few photons, coarse pixels, busy cells and long recordings, on movies of time bins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal, spatial

import acimg
from acimg.base.footprints import Footprint
from acimg.base.numerics import block_mean
from acimg.pipeline.planes import binned_movie
from acimg.simulation.microscope import record
from acimg.stages.segmentation import residual
from acimg.stages.segmentation.active_size import size_by_activity
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import judge, soma_tests
from acimg.stages.segmentation.stretches import join_stretches
from acimg.stages.segmentation.tiles import Field, Finds, join_tiles, plan_tiles, segment_tile
from truth import SCENE, cells, match, run

SIDE = 96
CENTRES = np.array([(y, x) for y in range(12, SIDE, 24) for x in range(12, SIDE, 24)]) + 0.3


def discs(centres, diameter):
    y, x = np.indices((SIDE, SIDE))
    return np.array([np.clip(diameter / 2 + 0.5 - np.hypot(y - a, x - b), 0, 1) for a, b in centres])


def activity(random, sources, bins, rate=0.03, decay=0.6):
    return signal.lfilter([1], [1, -decay], random.poisson(rate, (sources, bins)))


def light(shapes, traces):
    return 1 + np.einsum("syx,st->yxt", shapes, traces)


def binned(movie, factor):
    return movie.reshape(SIDE // factor, factor, SIDE // factor, factor, -1).mean(axis=(1, 3))


def field_of(movie, diameter, **more):
    return Field(movie.mean(axis=2), np.ones(movie.shape[:2], bool), 0.5, diameter, **more)


def reader(movie):
    return lambda box, factor: np.moveaxis(block_mean(np.moveaxis(movie[box], 2, 0), factor), 0, 2).copy()


def search(movie, diameter, **more):
    """All that is found, and the centres of the accepted ROIs."""
    (tile,) = plan_tiles(field := field_of(movie, diameter, **more))
    finds = join_tiles([tile], [segment_tile(movie.astype(np.float32), tile)], field)
    accepted = [c.footprint.centre for c in finds.candidates if judge(c, soma_tests).score >= 0.5]
    return finds, np.reshape(accepted, (-1, 2))


def hits_and_false(found, centres, near=2.5):
    close = spatial.distance.cdist(found, centres) < near
    return close.any(axis=0).sum(), (~close.any(axis=1)).sum()


def single_photons(random, expected):
    pulses = random.gamma(random.poisson(expected))
    return pulses + 0.3 * np.roll(pulses, 1, axis=1) + 0.02 * random.standard_normal(pulses.shape)


@pytest.mark.parametrize("photons", [0.02, 0.2, 1.0])
def test_single_photons_make_no_cells(photons):
    finds, found = search(single_photons(np.random.default_rng(1), np.full((64, 64, 300), photons)), 6.0)
    assert len(found) == 0
    assert len(finds.candidates) <= 5


def test_cells_are_found_among_single_photons():
    random = np.random.default_rng(2)
    movie = single_photons(random, 0.5 * light(discs(CENTRES, 7), 1 + 6 * activity(random, 16, 300)))
    hits, false = hits_and_false(search(movie, 7.0)[1], CENTRES)
    assert hits >= 15
    assert false == 0


def test_decoys_count_and_remove_the_cells_that_unforeseen_noise_makes(monkeypatch):
    movie = single_photons(np.random.default_rng(3), np.full((64, 64, 300), 1.0))
    monkeypatch.setattr(residual, "limit_flashes", lambda movie: np.zeros(movie.shape[:2], np.float32))
    controlled = search(movie, 2.0)[1]
    monkeypatch.setattr("acimg.stages.segmentation.decoys._FACTORS", np.ones(1))
    finds, false = search(movie, 2.0)
    assert len(false) >= 10
    assert len(false) / 2 < finds.expected_false < 2 * len(false)
    assert len(controlled) <= len(false) / 4


def test_cells_that_fire_in_every_bin_are_found():
    random = np.random.default_rng(4)
    movie = light(discs(CENTRES, 8), 0.3 * random.poisson(2, (16, 200)))
    assert hits_and_false(search(movie + random.normal(0, 0.1, movie.shape), 8.0)[1], CENTRES) == (16, 0)


def test_somata_as_bright_as_the_neuropil_show_by_their_own_light():
    random, own = np.random.default_rng(5), 0.4 * discs(CENTRES, 10).sum(axis=0)[..., None]
    movie = (
        own + (1 - own) * (1 + 0.15 * random.standard_normal(200)) + random.normal(0, 0.2, (SIDE, SIDE, 200))
    )
    assert len(search(movie, 10.0)[1]) == 0
    assert hits_and_false(search(movie, 10.0, hidden=True)[1], CENTRES) == (16, 0)
    still = 1 + random.normal(0, 0.2, movie.shape)
    assert len(search(still, 10.0, hidden=True)[1]) == 0


@pytest.mark.parametrize("factor", [1, 3, 4])
def test_activity_gives_the_size_and_tells_somata_from_boutons(factor):
    random = np.random.default_rng(6)
    shapes = np.concatenate([discs(CENTRES, 10), 3 * discs(CENTRES[:12] + np.array([11, 9]), 2.5)])
    movie = light(shapes, activity(random, 28, 300))
    movie = binned(movie + random.normal(0, 0.3, movie.shape), factor).astype(np.float32)
    size = size_by_activity(reader(movie), field_of(movie, 12.0), None)
    assert size.diameter == pytest.approx(10 / factor, rel=0.15)
    found = (search(movie, size.diameter)[1] + 0.5) * factor - 0.5
    assert hits_and_false(found, CENTRES, 4) == (16, 0)


def test_dendrites_give_no_size():
    random, (y, x) = np.random.default_rng(7), np.indices((SIDE, SIDE))
    shapes = np.array([np.exp(-((x - b - 0.3 * (y - a)) ** 2) / 2) * (abs(y - a) < 10) for a, b in CENTRES])
    movie = (light(shapes, 2 * activity(random, 16, 300)) + random.normal(0, 0.3, (SIDE, SIDE, 300))).astype(
        "f4"
    )
    assert size_by_activity(reader(movie), field_of(movie, 12.0), None) is None


@pytest.mark.parametrize(("pixel_size", "code"), [(None, "pixels-coarse"), (8.0, "pixels-too-coarse")])
@pytest.mark.usefixtures("unreported")
def test_coarse_pixels_are_searched_and_named(tmp_path, pixel_size, code):
    factor, scene = (
        3 if pixel_size is None else 6,
        replace(SCENE, height=120, width=120, silent=0, frames=400),
    )
    simulation, side = record(scene, seed=8), 120 // factor
    movie = simulation.movie.reshape(-1, side, factor, side, factor).mean(axis=(2, 4), dtype="f4")
    result = run(movie, tmp_path, pixel_size=pixel_size)
    found = (cells(result)[["y", "x"]].to_numpy() + 0.5) * factor - 0.5
    hits, false = hits_and_false(found, simulation.centres, 6)
    assert hits >= 0.7 * scene.cells
    assert false <= 2
    assert code in set(result.findings.code)
    assert "soma-size-unexpected" not in set(result.findings.code)


def test_the_clearest_cells_of_a_real_binned_movie_are_accepted_and_its_holes_are_not(real, tmp_path):
    result = acimg.process(real / "coarse/movie.tif", tmp_path)
    assert result.rois.nlargest(7, "snr").accepted.all()
    assert cells(result).snr.min() > 3
    assert "pixels-too-coarse" in set(result.findings.code)


def test_bins_stay_short_however_long_the_recording():
    lengths = [binned_movie.frames_per_bin(frames, (512, 512), 15) for frames in (200, 6000, 18_000, 10**6)]
    assert lengths == [5, 15, 18, 22]
    assert binned_movie.frames_per_bin(50_000, (2048, 2048), 1.5) == 4  # or the scratch file would be huge


@pytest.mark.usefixtures("unreported")
def test_a_cell_that_fires_in_one_stretch_is_found_once(simulation, movie_file, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(binned_movie, "MOST_BINS", 40)
    result = acimg.process(movie_file, tmp_path, anatomy=False)
    active = np.flatnonzero(simulation.spikes.any(axis=1))
    assert sorted(match(simulation, result)[0]) == active.tolist()
    assert len(cells(result)) == len(active)
    assert result.false_share == clean.false_share == 0


def test_the_stretches_vote_on_a_source():
    def square(corner, **measures):
        footprint = Footprint.from_patch(corner, np.ones((8, 8)), np.ones((8, 8), bool))
        return Candidate(footprint, **{"activity": 20.0, "clarity": 40.0} | measures)

    def joined(*stretches):
        parts = [Finds(list(found), np.zeros((40, 40)), expected_false=0.5) for found in stretches]
        finds = join_stretches(parts, soma_tests)
        assert finds.expected_false == 0.5 * len(parts)
        return [(c.footprint.y.min(), judge(c, soma_tests).score >= 0.5) for c in finds.candidates]

    cell, dendrite = square((0, 0)), square((1, 0), elongation=4.0)
    assert joined([cell], [square((1, 1), activity=90.0)], [square((20, 20))]) == [(1, True), (20, True)]
    assert joined([], []) == []
    assert joined([cell], [dendrite]) == [(0, True)]
    assert joined([cell], [dendrite], [dendrite], [dendrite]) == [(1, False)]
    assert joined([replace(cell, anatomy=1.5)], [dendrite], [dendrite], [dendrite]) == [(0, True)]


def test_smooth_noise_in_the_dark_makes_no_cells():
    random, lit = np.random.default_rng(9), (np.arange(160) < 110)[:, None]
    smooth = ndimage.gaussian_filter(random.standard_normal((160, 160, 150)), (1.5, 1.5, 0))
    assert len(search(lit * random.normal(10, 1, smooth.shape) + smooth, 10.0)[1]) == 0
