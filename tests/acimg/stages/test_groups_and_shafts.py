"""Which traces are those of one axon, and how much of a spine's trace is its shaft's."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.base.rows import Rows
from acimg.stages.groups import find_groups
from acimg.stages.shafts import shaft_coefficient
from thin import FS, calcium, transients

FRAMES = 3000


def groups_of(signals, noise=0.3, neuropil=0.0, seed=0):
    rng = np.random.default_rng(seed)
    own, around = signals + noise * rng.standard_normal(signals.shape), neuropil + np.zeros(signals.shape)
    traces = map(Rows.of, (own, own + 0.7 * around, around))
    return find_groups(*traces, np.ones(signals.shape[1], bool), FS, np.arange(len(signals))).tolist()


def test_the_boutons_of_an_axon_are_a_group_however_bright_or_noisy_each_is():
    axons = transients(np.random.default_rng(0), 3, FRAMES)
    scales = np.array([[1], [3], [0.5], [1], [0.6], [1]])
    assert groups_of(axons[[0, 1, 0, 2, 1, 0]] * scales) == [0, 1, 0, 3, 1, 0]


@pytest.mark.parametrize(("spikes", "boutons"), [(3, 1), (12, 3)])
def test_axons_that_answer_one_stimulus_stay_apart(spikes, boutons):
    rng = np.random.default_rng(1)
    axons = calcium(rng.poisson(spikes * (np.arange(FRAMES) % 50 == 0), (4, FRAMES)))
    assert np.corrcoef(axons)[0, 1] > 0.65
    assert groups_of(axons.repeat(boutons, axis=0)) == (boutons * np.arange(4)).repeat(boutons).tolist()


def test_rois_with_only_noise_or_only_neuropil_are_in_no_group():
    neuropil = transients(np.random.default_rng(2), 1, FRAMES, hz=1)
    assert groups_of(np.zeros((20, FRAMES))) == list(range(20))
    assert groups_of(np.repeat(0.4 * neuropil, 4, axis=0), noise=0.1, neuropil=neuropil) == [0, 1, 2, 3]


def test_a_lone_axon_that_lights_its_own_neuropil_is_a_group():
    axon = transients(np.random.default_rng(3), 1, FRAMES)
    assert groups_of(axon.repeat(3, axis=0), neuropil=0.05 * axon) == [0, 0, 0]


def test_two_boutons_on_top_of_each_other_are_no_third_axon():
    one, other = transients(np.random.default_rng(4), 2, FRAMES)
    assert groups_of(np.array([one, one, other, other, 0.7 * one + other]), noise=0.1) == [0, 0, 2, 2, 2]


@pytest.mark.parametrize("shape", [(0, 100), (1, 100), (3, 5), (3, 100)])
def test_too_few_or_constant_traces_are_in_no_group(shape):
    assert groups_of(np.zeros(shape), noise=0) == list(range(shape[0]))


@pytest.mark.parametrize("share", [0, 0.4, 1.2])
def test_the_shafts_share_is_right_although_the_spine_often_fires_with_it(share):
    rng = np.random.default_rng(5)
    spikes = rng.poisson(0.02, FRAMES)
    shaft, own = calcium(spikes), calcium(2 * spikes * (rng.random(FRAMES) < 0.3))
    spine = share * shaft + own + transients(rng, 1, FRAMES, 0.1, 2)[0] + rng.normal(0, 0.2, FRAMES)
    shaft = shaft + rng.normal(0, 0.1, FRAMES)
    assert shaft_coefficient(spine, shaft, FS) == pytest.approx(share, abs=0.1)
    assert np.polyfit(shaft, spine, 1)[0] > share + 0.2  # so least squares would not do


def test_nothing_is_subtracted_for_a_silent_shaft():
    rng = np.random.default_rng(6)
    assert shaft_coefficient(transients(rng, 1, FRAMES)[0], rng.normal(0, 0.1, FRAMES), FS) == 0
    assert shaft_coefficient(np.zeros(50), np.zeros(50), FS) == 0


def test_events_planted_in_real_spines_hardly_change_their_share(real):
    f, rng = np.load(real / "dendrite/traces.npz")["f"], np.random.default_rng(7)
    shaft, *spines = f / np.median(ndimage.gaussian_filter1d(f, 15), axis=1, keepdims=True) - 1
    rising = np.diff(ndimage.gaussian_filter1d(shaft, 2), prepend=0) > 0.08
    changes = []
    for spine in spines:
        own = calcium(3 * (rising & (rng.random(len(shaft)) < 0.05)))
        changes.append(shaft_coefficient(spine + own, shaft, 15) / shaft_coefficient(spine, shaft, 15) - 1)
    assert np.abs(np.median(changes)) < 0.1
