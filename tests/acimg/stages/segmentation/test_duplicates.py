"""Neighbours are kept apart, and one cell is not counted twice."""

from dataclasses import replace

import numpy as np
import pytest

import acimg
from acimg.base.footprints import Footprint
from acimg.pipeline.curation.ledger import open_ledger
from acimg.pipeline.derived.views import certainty
from acimg.stages.segmentation import merging
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.duplicates import without_duplicates
from pictures import agreement, noisy, picture
from truth import cells, run

Y, X = np.indices((30, 40))


def transients(seed, frames=300):
    events = np.random.default_rng(seed).random(frames) < 0.03
    return np.convolve(events, np.exp(-np.arange(30) / 8))[:frames]


def test_touching_cells_that_fire_together_stay_apart(tmp_path):
    image, centres, labels = picture("packed", 12, across=8)
    groups = np.array([np.zeros(300), *(transients(n // 2) for n in range(len(centres)))])
    result = run(noisy(image * (1 + groups.T[:, labels]), 20).astype(np.uint16), tmp_path, pixel_size=1)
    assert agreement(centres, cells(result)[["y", "x"]], 3) >= 0.97
    assert (cells(result).found_by == "both").mean() > 0.9


@pytest.mark.parametrize(("shared", "twins"), [(1.0, [False]), (0.7, [True, True]), (0.0, [False, False])])
def test_outlines_on_the_same_pixels_are_judged_by_their_time_course(shared, twins):
    discs = [np.hypot(Y - 15, X - middle) < 6 for middle in (18, 21)]
    first, own = (trace / trace.std() for trace in (transients(1), transients(2)))
    second = shared * first + np.sqrt(1 - shared**2) * own
    movie = (
        np.random.default_rng(0).normal(size=(30, 40, 300))
        + discs[0][..., None] * first
        + discs[1][..., None] * second
    )
    candidates = [
        Candidate(Footprint.from_patch((0, 0), 1.0 * disc, disc), anatomy=sure)
        for disc, sure in zip(discs, (1.9, 1.6), strict=True)
    ]
    kept = without_duplicates(candidates, movie.astype(np.float32))
    assert [c.twin for c in kept] == twins
    assert kept[0].anatomy == 1.9


def test_a_doubtful_pair_is_flagged_and_first_in_the_queue(movie_file, tmp_path, monkeypatch):
    def mark_two(candidates, _):
        surest = np.argsort([-c.anatomy for c in candidates])[:2]
        return [replace(c, twin=row in surest) for row, c in enumerate(candidates)]

    monkeypatch.setattr(merging, "without_duplicates", mark_two)
    rois = acimg.process(movie_file, tmp_path).rois
    queue = np.argsort(certainty(open_ledger(tmp_path).now.table, 0.5), kind="stable")
    assert rois["flags"].iloc[queue[:3]].str.contains("possible duplicate").tolist() == [True, True, False]
