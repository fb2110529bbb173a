import numpy as np
import pytest
from scipy import ndimage, signal, stats

from acimg.stages.traces import decay
from acimg.stages.traces.recording_decay import recording_decay


def transients(tau, fs, rate=0.15, noise=0.15, seconds=200):
    """Twelve cells that fire in bursts. ``rate`` is in Hz, and may be a function of time."""
    rng, time = np.random.default_rng(0), np.arange(round(seconds * fs)) / fs
    expected = np.broadcast_to(rate(time) if callable(rate) else rate, (12, len(time))) / fs
    spikes = rng.poisson(expected) * rng.geometric(0.5, expected.shape)
    return signal.lfilter([1], [1, -np.exp(-1 / (tau * fs))], spikes) + rng.normal(0, noise, spikes.shape)


def measured(traces, fs, known=True, starts=(0,)):
    return decay.decay_times(traces, np.broadcast_to(known, traces.shape), np.array(starts), fs)


@pytest.mark.parametrize(("tau", "fs"), [(0.1, 100), (0.2, 30), (0.3, 5), (0.7, 15), (2, 30), (2, 2)])
@pytest.mark.parametrize("offset", [0, -3])
def test_every_cell_gets_its_decay_time_wherever_its_baseline_lies(tau, fs, offset):
    found = measured(transients(tau, fs) + offset, fs)
    assert np.median(found) == pytest.approx(tau, rel=0.1)
    np.testing.assert_allclose(found, tau, rtol=0.35)


@pytest.mark.parametrize("rate", [2.0, lambda t: 10 * (t % 20 < 6), lambda t: 10 * np.sin(t / 5) ** 4])
def test_dense_or_sustained_firing_misleads_by_less_than_twofold(rate):
    assert 0.4 < np.nanmedian(measured(transients(0.5, 30, rate), 30)) < 1


def test_no_decay_time_without_transients_that_the_frames_resolve():
    noise = np.random.default_rng(0).standard_normal((20, 6000))
    jolts = ndimage.gaussian_filter1d(noise[0], 2) * (np.arange(6000) % 600 < 100)
    for traces, fs in (
        (noise, 30),
        (ndimage.gaussian_filter1d(noise, 4), 30),
        (0.1 * noise + jolts, 30),
        (-transients(1, 30), 30),
        (0 * noise, 30),
        (noise[:, :3], 30),
        (transients(0.1, 2, noise=0.01), 2),
        (transients(20, 0.5, rate=0.01, seconds=4000), 0.5),
    ):
        assert np.isnan(measured(traces, fs)).all()
    assert np.isnan(measured(transients(1, 30), 30, known=False)).all()
    assert measured(noise[:0], 30).shape == (0,)


def test_falls_across_joins_and_in_bad_frames_do_not_count():
    time = np.arange(6000) % 300 / 30
    slow = np.exp(-(time - 2) / 2) * (time >= 2) + np.random.default_rng(0).normal(0, 0.02, (4, 6000))
    bad = (time > 8) & (time < 9)
    spoilt = slow + 5 * bad * np.exp(-(time - 8) / 0.1 * bad)
    assert np.median(measured(spoilt, 30)) < 0.5
    np.testing.assert_allclose(measured(spoilt, 30, known=~bad), 2, rtol=0.2)
    joins = np.r_[0, np.flatnonzero(bad)]  # the same fall, but made of one-frame blocks
    np.testing.assert_allclose(measured(spoilt, 30, starts=joins), 2, rtol=0.2)


def test_kernels_agree_with_a_slow_version():
    traces = transients(0.4, 15, seconds=60)[:3].astype(np.float32)
    known, opens = np.random.default_rng(1).random(traces.shape) > 0.01, np.arange(901) % 250 == 0
    widths, noise, rest = np.array([1, 4, 9]), np.full((3, 3), 0.1), np.full((3, 3), 0.02)
    found = decay.measure_falls(*decay.running_sums(traces, known, opens), widths, noise, rest)
    for row, column in np.ndindex(3, 3):
        width, stride = widths[column], -(-widths[column] // 3)
        means = np.array(
            [
                traces[row, t : t + 4 * width].reshape(4, -1).mean(axis=1) - 0.02
                if known[row, t : t + 4 * width].all() and not opens[t + 1 : t + 4 * width].any()
                else np.full(4, np.nan)
                for t in range(0, 901 - 4 * width, stride)
            ]
        )
        falls = np.nan_to_num(means[:, 0] - means[:, 3])
        steepest = falls == ndimage.maximum_filter1d(falls, 2 * (2 * width // stride) + 1)
        clear = steepest & (falls > 0.6) & (means[:, 0] > falls / 2)
        shares, sizes = np.clip(means[:, 2] / means[:, 1] * (means[:, 1] > 0.2), 0, 1)[clear], falls[clear]
        order = np.argsort(shares)
        median = shares[order][np.searchsorted(np.cumsum(sizes[order]), sizes.sum() / 2)]
        rise, ends = np.nanmax(means[:, 1] - means[:, 0]), np.nanquantile(means[:, 0], [0, 1]) + 0.02
        expected = median, sizes.max(), np.linalg.norm(sizes), rise, *ends
        np.testing.assert_allclose(found[:, row, column], expected, atol=1e-3)


@pytest.mark.parametrize("cells", [5, 8, 20, 101])
def test_the_bounds_of_the_median_are_those_of_the_sign_test(cells):
    found = recording_decay(np.r_[np.nan, np.arange(1.0, cells + 1)[::-1]])
    assert (found.tau, found.cells, found.at_least + found.at_most) == ((cells + 1) / 2, cells, cells + 1)
    assert (
        stats.binom.cdf(found.at_least - 1, cells, 0.5) <= 0.05 < stats.binom.cdf(found.at_least, cells, 0.5)
    )


def test_four_cells_bound_nothing():
    found = recording_decay(np.ones(4))
    assert (found.at_least, found.tau, found.at_most) == (0, 1, np.inf)
