"""Where not all neighbours can be demixed, those that --min-score accepts are."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import acimg
from acimg.base.footprints import Footprint, flatten
from acimg.pipeline.planes import segmentation
from acimg.stages.segmentation.given import GivenRois, given_segmentation, unsought_evidence
from acimg.stages.traces.weights import RankedRois

SIDE, FRAMES = 48, 300
Y, X = np.mgrid[:SIDE, :SIDE]
# A cell, a neighbour that overlaps it a little, and a doubtful ROI that covers most of it.
DISCS = np.array([np.hypot(Y - 24, X - centre) < 6 for centre in (22, 29, 18)])
FOOTPRINTS = [Footprint.from_patch(np.zeros(2, int), disc.astype(np.float32), disc) for disc in DISCS]
SCORES = np.array([0.9, 0.4, 0.2])


@pytest.fixture
def crowd(tmp_path, monkeypatch):
    """A movie of the first two discs, and their courses. The search finds all three, with ``SCORES``."""
    random = np.random.default_rng(0)
    spikes = random.random((2, FRAMES)) < 0.03
    courses = np.array([np.convolve(row, 0.9 ** np.arange(40))[:FRAMES] for row in spikes])
    light = 100 + 80 * random.random((SIDE, SIDE)) + np.tensordot(100 * (1 + courses), DISCS[:2], (0, 0))
    tifffile.imwrite(
        tmp_path / "movie.tif", random.poisson(light).astype(np.uint16), photometric="minisblack"
    )
    evidence = replace(unsought_evidence(FOOTPRINTS, "activity", 1), score=SCORES)
    monkeypatch.setattr(segmentation, "flatten", lambda _: flatten(FOOTPRINTS))
    monkeypatch.setattr(segmentation, "evidence_for", lambda *_: evidence)
    return tmp_path / "movie.tif", courses


def process(movie, min_score):
    return acimg.process(movie, fs=10, pixel_size=1, register=False, min_score=min_score)


def leak(result, courses):
    """The neighbour's share in the first ROI's trace, relative to that ROI's own time course."""
    slopes = np.linalg.lstsq(np.c_[courses.T, np.ones(FRAMES)], result.f[0].values)[0]
    return slopes[1] / slopes[0]


def test_a_neighbour_is_cancelled_once_it_is_accepted(crowd):
    movie, courses = crowd
    strict = process(movie, 0.5)
    assert strict.rois.accepted.tolist() == [True, False, False]
    assert leak(strict, courses) > 0.2
    lenient = process(movie, 0.3)  # into the same folder, so the extraction must not be reused
    assert lenient.rois.accepted.tolist() == [True, True, False]
    assert abs(leak(lenient, courses)) < 0.02


def test_edits_follow_the_min_score_and_outlast_a_change_of_it(crowd):
    movie, courses = crowd
    with acimg.curate(first := process(movie, 0.5)) as curation:
        curation.accept(2)
        drawn = curation.draw(np.hypot(Y - 16, X - 22) < 4)  # it touches the first ROI, which is traced anew
    assert leak(acimg.load(first.folder), courses) > 0.2
    again = process(movie, 0.3)
    assert again.rois.accepted.to_dict() == {0: True, 1: True, 2: True, drawn: True}
    assert again.rois.decided_by.tolist() == ["automatic", "automatic", "person", "person"]
    assert abs(leak(again, courses)) < 0.02


def test_a_files_verdict_counts_before_its_score():
    given = GivenRois(FOOTPRINTS, list("abc"), accepted=np.array([False, True, False]), scores=SCORES)
    rois = RankedRois.of(given_segmentation(given, np.zeros((SIDE, SIDE)), 1), min_score=0.5)
    assert rois.accepted.tolist() == [False, True, False]
