import numpy as np
import pytest
from scipy import stats

import acimg
from acimg.analysis.responses.averages import Averager
from acimg.analysis.responses.design import Clock, Design
from acimg.analysis.responses.samplers import sampler
from acimg.analysis.responses.significance import Tester as ResponseTester
from acimg.analysis.responses.significance import _differences, _signed_rank
from acimg.base.indicators import Kinetics
from acimg.stages.traces.deconvolution import infer_rate
from planted import as_result, calcium, prototypes, session, trial_table


def test_sampling_follows_real_timestamps_and_stops_at_gaps():
    times = np.r_[0:10:0.1, 13:20:0.1] + np.random.default_rng(0).normal(0, 1e-4, 170)
    clock = Clock(times, np.arange(170) != 52, np.array([0, 100]))
    onsets, grid = np.array([0.23, 5.0, 9.5, 13.17]), np.arange(-5, 8) / 10
    sample, wanted = sampler(clock, onsets, grid), onsets[:, None] + grid
    missing = (wanted < -0.05) | (np.abs(wanted - 5.2) < 0.05) | ((wanted > 9.95) & (wanted < 12.95))
    np.testing.assert_array_equal(sample.valid, ~missing)
    inner = ~missing & (np.abs(wanted - 12.97) > 0.01)
    np.testing.assert_allclose(sample(times[None])[..., 0][inner], wanted[inner], atol=1e-3)
    assert not sampler(clock, onsets, grid, sigma=2.0).matrix[2 * 13 : 3 * 13, 100:].nnz


def test_averages_and_reliability_against_their_definitions():
    random = np.random.default_rng(0)
    codes, firsts = np.tile([0, 1, -1], 5), 20 + 30 * np.arange(15)
    clock, traces = (
        Clock(np.arange(500) / 10, np.ones(500, bool), np.zeros(1, int)),
        random.normal(size=(3, 500)),
    )
    found = Averager(
        clock, Design(firsts / 10, codes, np.full(15, 0.5), ["a", "b"], 3.0), np.arange(10) / 10, 0
    )(traces)
    trials = np.array(
        [traces[:, k : k + 10] - traces[:, k - 12 : k - 2].mean(axis=1, keepdims=True) for k in firsts]
    )
    for code in (0, 1):
        expected = trials[codes == code].mean(axis=0) - trials[codes == -1].mean(axis=0)
        np.testing.assert_allclose(found.mean[:, code], expected, atol=1e-5)
    products = sum(np.einsum("ict,jct->cij", trials[codes == code], trials[codes == code]) for code in (0, 1))
    own = np.trace(products, axis1=1, axis2=2)
    np.testing.assert_allclose(
        found.reliability, (products.sum(axis=(1, 2)) - own) / 20 / (own / 5), atol=1e-5
    )


def test_the_published_tests_are_scipys():
    values, codes = np.random.default_rng(0).normal(0.3, 1, (4, 60)).round(1) + 0.05, np.arange(60) % 3
    np.testing.assert_allclose(_signed_rank(values), stats.wilcoxon(values, axis=1, method="approx").pvalue)
    expected = stats.kruskal(*(values[:, codes == code] for code in range(3)), axis=1).pvalue
    np.testing.assert_allclose(_differences(stats.rankdata(values, axis=1), codes), expected)


@pytest.mark.parametrize(
    ("fs", "tau", "interval", "repeats"), [(15, 1.8, 2.0, 20), (30, 0.4, 1.0, 5), (4, 4.0, 3.1, 40)]
)
def test_calcium_unrelated_to_the_trials_is_rejected_at_the_stated_level(fs, tau, interval, repeats):
    """Also if the decay time is far from the one assumed."""
    p = []
    for seed in range(30):
        random = np.random.default_rng(seed)
        table = trial_table(random, 6, repeats, interval)
        dff = calcium(random, table, np.full(60, -1), None, fs, tau=tau, noise=0.05)
        clock = Clock(np.arange(dff.shape[1]) / fs, np.ones(dff.shape[1], bool), np.zeros(1, int))
        design = Design(
            *(table[name].to_numpy() for name in ("onset_s", "level", "duration_s")), list("abcdef"), interval
        )
        found = ResponseTester(clock, design)(infer_rate(dff, fs, Kinetics(2.0, 0.07), "linear"))
        p.append([found.p_responsive[:, 0], found.p_selective[:, 0]])
    for level in (0.05, 0.005):
        rates = (np.array(p) <= level).mean(axis=2)
        assert (rates.mean(axis=0) <= level + 2 * rates.std(axis=0) / np.sqrt(len(rates))).all()


def test_planted_responses_are_found_with_their_tuning(tmp_path):
    kinds, labels = prototypes(np.random.default_rng(0), 3, 6), np.repeat([0, 1, 2, -1], 15)
    result = session(tmp_path, 1, labels, kinds, strength=3)
    acimg.curate(result).reject(59)
    result, labels = acimg.load(result.folder), labels[:-1]
    table, tuning, responses = (
        result.responsiveness(),
        result.tuning("Level"),
        result.responses("dff", window=(-1, 1)),
    )
    assert table[["responsive", "selective"]][labels >= 0].mean().min() > 0.95
    assert table.responsive[labels < 0].sum() <= 1
    assert table.reliability[labels >= 0].min() > table.reliability[labels < 0].max()
    assert (tuning.response.idxmax("level")[:45] == kinds[1].argmax(axis=1)[labels[:45]]).mean() > 0.85
    assert (responses.dims, responses.shape) == (("cell", "trial", "time"), (59, 120, 30))
    np.testing.assert_allclose(responses.sel(trial=1, time=0), result.dff[:59].sel(time=5.0), atol=1e-5)
    assert list(responses.stimulus) == list(result.trials.stimulus)
    assert f"{table.responsive.sum()} of 59 cells are responsive" in result.report.read_text("utf-8")


def test_statistics_do_not_depend_on_the_deconvolution(tmp_path):
    random = np.random.default_rng(0)
    trials = trial_table(random, 3, 6)
    dff, places = calcium(random, trials, np.zeros(4, int), prototypes(random, 1, 3), 10), np.full((4, 2), 20)
    a, b = (
        as_result(tmp_path / kind, dff, 10, places, trials, deconvolution=kind)
        for kind in ("linear", "nonnegative")
    )
    np.testing.assert_allclose(a.tuning().response, b.tuning().response, atol=1e-4)


def test_the_published_test_keeps_its_level_when_windows_fill_the_interval():
    random, table = np.random.default_rng(0), trial_table(np.random.default_rng(0), 6, 10, 2.0)
    dff = calcium(random, table, np.full(4000, -1), None, 15, noise=0.4)
    clock = Clock(np.arange(dff.shape[1]) / 15, np.ones(dff.shape[1], bool), np.zeros(1, int))
    design = Design(
        *(table[name].to_numpy() for name in ("onset_s", "level", "duration_s")), list("abcdef"), 2.0
    )
    found = ResponseTester(clock, design, wilcoxon=True)(infer_rate(dff, 15, Kinetics(2.0, 0.07), "linear"))
    assert (found.p_responsive[:, 0] <= 0.05).mean() < 0.06
