"""A dendrite that crosses a cell, from the raw frames to the traces, the events and the close-ups."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import acimg
from acimg.pipeline.curation.inspection import moments_to_show
from acimg.pipeline.curation.ledger import Ledger
from acimg.pipeline.planes import binned_movie
from acimg.store.results import read_stored

pytestmark = pytest.mark.usefixtures("unreported")

FS, FRAMES, OWN, OTHER = 10, 800, [100, 300, 450, 700], [200, 600]
Y, X = np.indices((48, 64))
CELLS = [np.hypot(Y - 24, X - x) <= 5 for x in (18, 46)]


def transients(onsets):
    return signal.lfilter([1], [1, -np.exp(-1 / FS)], np.isin(np.arange(FRAMES), onsets) * 1.0)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Two cells that are each crossed by a dendrite, and a label image with only the first."""
    random, folder = np.random.default_rng(0), tmp_path_factory.mktemp("dendrites")
    grain = 20 + 12 * ndimage.gaussian_filter(random.normal(size=Y.shape), 1)
    lines = sum(np.exp(-0.5 * (X - x - 0.5 * (Y - 24)) ** 2) for x in (19, 44)) * (np.abs(Y - 24) < 12)
    cells = 20 * sum(CELLS) * (1 + transients(OWN))[:, None, None]
    light = grain + cells + 60 * lines * transients(OTHER)[:, None, None]
    tifffile.imwrite(folder / "movie.tif", random.poisson(light).astype(np.uint16), metadata=None)
    tifffile.imwrite(folder / "rois.tif", CELLS[0].astype(np.uint16))
    return folder


def processed(inputs, out, **settings):
    stated = {"fs": FS, "pixel_size": 1.1, "tau": 1, "rois": inputs / "rois.tif", "dark_level": 0}
    return acimg.process(inputs / "movie.tif", out, **stated, **settings)


def leak(dff):
    """Return the height of the dendrite's transients over that of the cell's."""
    own, other, _ = np.linalg.lstsq(np.c_[transients(OWN), transients(OTHER), np.ones(FRAMES)], dff)[0]
    return abs(other / own)


def test_given_and_drawn_cells_lose_the_dendrites_light_in_every_stretch(inputs, tmp_path, monkeypatch):
    monkeypatch.setattr(binned_movie, "MOST_BINS", 120)
    processed(inputs, tmp_path / "out")
    with acimg.curate(tmp_path / "out") as curation:
        curation.draw(CELLS[1])
    result = acimg.load(tmp_path / "out")
    assert len(result.rois) == 2
    for roi, events in result.events.groupby("roi"):
        assert leak(result.dff.sel(roi=roi).values) < 0.2
        own = np.abs(events.onset_s.to_numpy()[:, None] * FS - OWN).min(axis=1) < 3
        assert own.sum() == len(OWN)
        assert events.match[own].min() > 0.9
        assert (events.match[~own] < 0.8).all()


def test_without_demixing_the_dendrites_events_are_doubtful_and_get_close_ups(inputs, tmp_path):
    result = processed(inputs, tmp_path / "out", demix=False)
    assert leak(result.dff.values[0]) > 0.7
    doubtful = result.events[result.events.match < 0.8]
    np.testing.assert_allclose(doubtful.onset_s * FS, OTHER, atol=2)
    stored = read_stored(result.folder)
    first, *others = moments_to_show(Ledger(stored).now, stored, 0, 3)
    assert first.match is None
    assert np.abs(first.frame - np.array(OWN)).min() < 8
    assert sorted(moment.match for moment in others) == sorted(doubtful.match)
