"""Where given ROIs belong, and what the somata tell about the scan."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import acimg
from acimg.analysis.tracking.given_rois import View, from_earlier_result, onto_somata
from acimg.base.footprints import Footprint, flatten
from acimg.checks import geometry
from acimg.formats.movies.recording import Facts
from acimg.stages.segmentation.given import EarlierRois, GivenRois
from acimg.stages.segmentation.scan_speed import fit_swing, outline_shapes
from truth import run

Y, X = np.indices((100, 100))


def field(seed):
    """An image of 25 ring-shaped somata, and their centres."""
    rng, centres = np.random.default_rng(seed), []
    for point in rng.uniform(12, 88, (500, 2)):
        if len(centres) < 25 and all(np.hypot(*(point - other)) > 12 for other in centres):
            centres.append(point)
    rings = sum(np.exp(-((np.hypot(Y - y, X - x) - 3.5) ** 2) / 3) for y, x in centres)
    return (1 + rings + 0.05 * rng.standard_normal(Y.shape)).astype("f4"), np.array(centres)


def rois(outlines):
    footprints = [Footprint.from_patch((0, 0), outline.astype("f4"), outline) for outline in outlines]
    return GivenRois(footprints, [str(n) for n in range(len(footprints))])


def discs(centres):
    return rois([np.hypot(Y - y, X - x) < 5 for y, x in centres])


def view(image):
    return View(image, np.ones(image.shape, bool), None, 1.0)


def places(given):
    return np.array([footprint.centre for footprint in given.footprints])


@pytest.mark.parametrize("shift", [(0, 0), (2, -2), (-6, 5)])
def test_labels_are_moved_onto_the_somata(shift):
    image, centres = field(0)
    placed = onto_somata(discs(centres + shift), view(image))
    np.testing.assert_allclose(places(placed), centres, atol=0.5)
    assert (placed.placement is None) == (shift == (0, 0))


def test_labels_of_another_field_stay_and_are_said_to_miss():
    placed = onto_somata(given := discs(field(1)[1]), view(field(0)[0]))
    assert placed.footprints is given.footprints
    assert placed.placement.on_somata < 0.3


@pytest.mark.parametrize(("height", "width"), [(4.5, 4.5), (1.2, 10)])
def test_squares_and_dendrites_stay_put(height, width):
    image, centres = field(0)
    given = rois([(abs(Y - y) < height) & (abs(X - x) < width) for y, x in centres + 5])
    assert onto_somata(given, view(image)) is given


def test_a_result_s_rois_follow_a_warp_and_are_rejected_beyond_the_field():
    image, centres = field(0)
    earlier = EarlierRois(**vars(discs(centres)), shape=(100, 100), pixel_size=None, aspect=1.0)
    later = ndimage.map_coordinates(image, (Y + 20 + 3 * np.sin(X / 25), X - 3), order=1, mode="nearest")
    placed = from_earlier_result(replace(earlier, image=image, accepted=np.ones(25, bool)), view(later))
    true = np.c_[centres[:, 0] - 20 - 3 * np.sin((centres[:, 1] + 3) / 25), centres[:, 1] + 3]
    np.testing.assert_allclose(places(placed)[true[:, 0] > 5], true[true[:, 0] > 5], atol=1)
    assert placed.accepted[true[:, 0] > 1].all()
    assert placed.accepted[true[:, 0] < -2].tolist() == [False] * max((true[:, 0] < -2).sum(), 1)


def test_a_run_keeps_the_names_and_curation_of_a_result(simulation, folder, tmp_path, unreported):
    with acimg.curate(folder) as curation:
        curation.reject(int(acimg.load(folder).rois.query("accepted").index[0]))
    earlier = acimg.load(folder).rois
    result = run(np.roll(simulation.movie[:150], (2, -3), axis=(1, 2)), tmp_path, rois=folder)
    assert result.rois.name.tolist() == earlier.index.astype(str).tolist()
    assert result.rois.accepted.tolist() == earlier.accepted.tolist()
    moves = result.rois[["y", "x"]].to_numpy() - earlier[["y", "x"]].to_numpy()
    np.testing.assert_allclose(np.median(moves, axis=0), (2, -3), atol=1)
    assert "rois-from-result" in result.findings.code.tolist()


def test_a_result_of_another_field_is_refused(clean, tmp_path):
    movie = np.random.default_rng(0).poisson(20 * field(0)[0][:48, :48], (40, 48, 48)).astype("u2")
    with pytest.raises(acimg.AcimgError, match="shows another field"):
        run(movie, tmp_path, rois=clean.folder)


def test_the_swing_of_a_resonant_scan_is_measured_and_a_lens_is_not_taken_for_one():
    rng = np.random.default_rng(0)
    centres, sides = rng.uniform(0, 255, (200, 2)), 10 * rng.lognormal(0, 0.08, (200, 2))
    v, u = (centres / 127.5 - 1).T
    swing = fit_swing(centres, sides / np.c_[np.ones(200), np.cos(u * np.arcsin(0.9))], (256, 256))
    assert swing.fill == pytest.approx(0.9, abs=0.04)
    assert swing.error == pytest.approx(12.3, abs=2)
    assert swing.clarity > 10
    for sound in (sides, sides * np.exp(0.4 * np.c_[v, u] ** 2)):
        assert fit_swing(centres, sound, (256, 256)).widening < 1.15


def test_outlines_that_an_edge_cuts_tell_no_shape():
    pixels = flatten(discs([(50, 40), (50, 1)]).footprints)
    centres, sides = outline_shapes(pixels, np.ones(2, bool), np.ones((100, 100), bool))
    np.testing.assert_allclose([*centres, *sides], [(50, 40), (9.5, 9.5)], atol=0.3)


@pytest.mark.parametrize(
    ("source", "stock", "pixel_size", "code"),
    [
        ("Prairie View micronsPerPixel", False, 0.44, "soma-size-measured"),
        ("Prairie View micronsPerPixel", False, 0.1, "soma-size-unexpected"),
        ("TIFF resolution", False, 0.44, "soma-size-unexpected"),
        ("ScanImage imagingFovUm", True, 0.44, "soma-size-unexpected"),
    ],
)
def test_small_somata_are_only_noted_if_the_microscope_is_calibrated(source, stock, pixel_size, code):
    facts = Facts(sources={"pixel_size_um": source}, findings=(geometry.stock_calibration(),) * stock)
    used = SimpleNamespace(aspect=1, pixel_size=pixel_size, cell_diameter=12)
    assumed = SimpleNamespace(used=used, origins={"pixel_size": "file", "pixel_aspect": "default"})
    found = SimpleNamespace(soma_diameter=11.7, soma_stretch=np.nan)
    assert [one.code for one in geometry.somata(assumed, found, calibrated=facts.calibrated)] == [code]
