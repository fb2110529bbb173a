"""Recordings as real rigs and preparations make them."""

import numpy as np
import pytest
from scipy import signal, spatial

import acimg
import planted
from pictures import noisy, picture
from truth import cells, correlations

FS, TAU = 5.0, 1.0
IMAGE, CENTRES, LABELS = picture("rings", 11, across=8)
KNOWN = {"fs": FS, "pixel_size": 1.1, "tau": TAU, "dark_level": 0}


def firing(seed=0, frames=500):
    """Each soma's spikes and dF/F."""
    spikes = np.random.default_rng(seed).poisson(0.1 / FS, (len(CENTRES), frames))
    return spikes, 0.5 * signal.lfilter([1], [1, -np.exp(-1 / (TAU * FS))], spikes)


def filmed(dff, photons=30, seed=0):
    """The neuropil lies over the somata too, by the usual 0.7."""
    own = np.r_[np.zeros((1, dff.shape[1])), dff].T[:, LABELS] * IMAGE
    light = IMAGE + 0.7 * (LABELS > 0) + own
    return noisy(light * np.reshape(photons, (-1, 1, 1)), 1, seed).astype(np.uint16)


def found(result, plane=0):
    """The id of each soma's ROI."""
    rois = cells(result).query(f"plane == {plane}")
    distance, nearest = spatial.KDTree(rois[["y", "x"]]).query(CENTRES)
    assert distance.max() < 3
    assert len(rois) == len(CENTRES)
    return rois.index[nearest]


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
    np.testing.assert_allclose(maps[1].response, maps[0].response, rtol=0.1)
