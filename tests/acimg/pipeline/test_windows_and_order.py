"""Response windows, clocks that drift, and tests of trials that did not come in a random order."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from typer.testing import CliRunner

import acimg
from acimg import population
from acimg.analysis.responses.crowding import crowding_kinds
from acimg.analysis.responses.serial import is_patterned, serial_p
from acimg_cli.app import app

pytestmark = pytest.mark.usefixtures("unrendered")
FS = 10


def session(folder, table, answers, cells=12, fs=FS, stated_fs=None, **settings):
    """``answers`` has (cells, times in s, spikes) for each response. Each spike is 0.3 dF/F."""
    random = np.random.default_rng(0)
    spikes = random.poisson(0.05 / fs, (cells, round((table.onset_s.max() + 12) * fs)))
    for rows, times, size in answers:
        frames = (np.asarray(times) * fs).astype(int)
        spikes[rows, frames] += random.poisson(size, spikes[rows, frames].shape)
    dff = 0.3 * signal.lfilter([1], [1, -np.exp(-1 / fs)], spikes) + random.normal(0, 0.04, spikes.shape)
    return acimg.from_traces(folder, dff=dff, fs=stated_fs or fs, tau=1.0, trials=table, **settings)


def interleaved(repeats, names="ab", start=5.0, every=6.0, **columns):
    stimuli = np.random.default_rng(1).permutation(list(names) * repeats)
    return pd.DataFrame({"onset_s": start + every * np.arange(len(stimuli)), "stimulus": stimuli, **columns})


def onsets(table, name):
    return table.onset_s[table.stimulus == name].to_numpy()


def codes(result):
    return set(result.findings.code)


def value(result, code):
    return result.findings.set_index("code").value[code]


@pytest.mark.usefixtures("unreported")
def test_short_and_long_stimuli_each_keep_their_response(tmp_path):
    tones = interleaved(30, "abc", every=1.0, duration_s=0.1)
    ramps = interleaved(12, "ud", start=105.0, every=7.0, duration_s=3.0)
    answers = [(np.s_[:6], onsets(tones, "b") + 0.1, 4), (np.s_[6:], onsets(ramps, "u") + 2.7, 4)]
    result = session(tmp_path / "r", pd.concat([tones, ramps]), answers)
    tuning, amplitudes = result.tuning().response, result.amplitudes().groupby("stimulus").mean("trial")
    # Four spikes give 1.2 dF/F, which is spread over a window of 0.6 s or of 3.5 s.
    assert float(tuning.sel(stimulus="b")[:6].mean()) == pytest.approx(1.2 / 0.6, rel=0.2)
    assert float(tuning.sel(stimulus="u")[6:].mean()) == pytest.approx(1.2 / 3.5, rel=0.2)
    assert float(amplitudes.sel(stimulus="u")[6:].mean()) == pytest.approx(1.2 / 3.35, rel=0.25)
    for test in ("shift", "wilcoxon"):
        assert result.responsiveness(test).selective.all()
    assert not codes(result) & {"windows-short", "onsets-drift", "onsets-shifted"}


def test_a_response_that_outlasts_its_window_is_found_with_the_proposed_one(tmp_path):
    table = interleaved(20, every=10.0)
    late = [(np.s_[:8], onsets(table, "a") + delay, 2) for delay in (1.6, 2.1, 2.6)]
    result = session(tmp_path / "r", table, [(np.s_[:8], table.onset_s + 0.1, 2), *late])
    assert value(result, "response-outlasts-window") == pytest.approx(3, abs=0.5)
    assert result.responsiveness().selective.sum() <= 1
    table.to_csv(tmp_path / "t.csv", index=False)
    done = CliRunner().invoke(
        app, ["trials", str(result.folder), str(tmp_path / "t.csv"), "--window", "1.5", "3"]
    )
    assert done.exit_code == 0, done.output
    result = acimg.load(result.folder)
    assert "response-outlasts-window" not in codes(result)
    assert result.responsiveness().selective[:8].all()
    for sizes in (result.tuning().response, result.amplitudes().groupby("stimulus").mean("trial")):
        np.testing.assert_allclose(sizes[:8].mean("cell"), [6 * 0.3 / 1.5, 0], atol=0.2)
    assert acimg.measures(result).response[:8].mean() == pytest.approx(6 * 0.3, rel=0.2)
    assert population.modulation_index(result.responses(), "stimulus", "a", "b").modulation[:8].min() > 0.8


@pytest.mark.usefixtures("unreported")
def test_windows_that_are_wrong_or_overlap(tmp_path):
    result = session(tmp_path / "r", table := interleaved(10, every=2.0), [], window=(0, 3))
    assert "windows-overlap" in codes(result)
    for window in [(2, 1), (-1, 1), 3, "soon"]:
        with pytest.raises(acimg.AcimgError, match="window"):
            acimg.attach_trials(result, table, window=window)
    with pytest.raises(acimg.AcimgError, match=r"--only names 'c', which no trial has"):
        acimg.attach_trials(result, table, only="a,c")


@pytest.mark.usefixtures("unreported")
def test_licks_and_rewards_among_cues(tmp_path):
    cues = interleaved(15, every=10.0)
    bouts = (
        onsets(cues, "a")[:, None] + 0.3 + np.cumsum(np.random.default_rng(0).uniform(0, 0.3, (15, 8)), 1)
    ).round(1)
    log = pd.concat([cues, pd.DataFrame({"onset_s": bouts.ravel(), "stimulus": "lick"})])
    result = session(tmp_path / "r", log, [])
    assert (value(result, "rows-are-events"), set(result.trials.stimulus)) == (120, {"a", "b"})
    assert float(result.responses().time.max()) == pytest.approx(0.9)
    rewarded = pd.concat([cues, pd.DataFrame({"onset_s": onsets(cues, "a") + 0.3, "stimulus": "reward"})])
    assert value(acimg.attach_trials(result, rewarded), "windows-short") == pytest.approx(0.3)
    chosen = acimg.attach_trials(result, rewarded, only=["a"], blank="b")
    assert (len(chosen.trials), codes(chosen) & {"windows-short", "rows-are-events"}) == (30, set())


def test_steady_licks_are_actions_but_rapid_stimuli_are_not():
    cues, tones = 5 + 12.0 * np.arange(20), np.random.default_rng(0).permutation(list("abcd") * 100)
    licks = (cues[::2, None] + 1 + np.arange(25) / 7).ravel()
    assert crowding_kinds(np.r_[cues, licks], np.repeat(["cue", "lick"], [20, 250]), np.zeros(270)) == [
        "lick"
    ]
    in_a_block, in_trains = 300 + 0.25 * np.arange(400), (cues[:, None] + 4 + 0.25 * np.arange(20)).ravel()
    for times in (in_a_block, in_trains):
        assert crowding_kinds(np.r_[cues, times], np.r_[["ramp"] * 20, tones], np.zeros(420)) == []
    times = (np.arange(10)[:, None] * 120 + np.arange(50) * 0.3).ravel()
    assert crowding_kinds(times, np.where(np.arange(500) % 10 == 7, "deviant", "standard"), 0 * times) == []


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize(("true_fs", "stated"), [(10.02, 10), (9.8, 10), (7.81, 7.5), (10, 10)])
def test_a_wrong_frame_rate_is_named(tmp_path, true_fs, stated):
    table = interleaved(60, every=5.0)
    result = session(
        tmp_path / "r", table, [(np.s_[:6], table.onset_s + 0.1, 2)], fs=true_fs, stated_fs=stated
    )
    assert "onsets-shifted" not in codes(result)
    if true_fs == stated:
        assert "onsets-drift" not in codes(result)
    else:
        assert value(result, "onsets-drift") == pytest.approx(true_fs, rel=3e-4)


def test_three_trials_get_no_p_and_are_not_called_silent(tmp_path):
    table = interleaved(1, "abc", every=15.0)
    result = session(tmp_path / "r", table, [(np.s_[:4], onsets(table, "a") + 0.1, 10)])
    assert result.responsiveness().p_responsive.isna().all()
    assert "trials-few" in codes(result)
    assert "too few to test" in result.report.read_text(encoding="utf-8")
    assert acimg.measures(result).responsive.isna().all()


@pytest.mark.usefixtures("unreported")
def test_two_repeats_of_many_stimuli_call_no_cell_silent(tmp_path):
    table = interleaved(2, "abcdefgh", every=15.0)
    answers = [(np.s_[:2], onsets(table, "a") + 0.1, 10), (np.s_[2:4], table.onset_s + 0.1, 10)]
    tested = session(tmp_path / "r", table, answers).responsiveness()
    assert tested.responsive[2:4].all()
    assert not (tested.p_responsive[:2] > 0.05).any()


@pytest.mark.usefixtures("unreported")
def test_what_blanks_share_with_stimuli_of_any_length_is_no_response(tmp_path):
    table = interleaved(20, "slb", every=8.0)
    table["duration_s"] = np.where(table.stimulus == "s", 0.1, 4)
    result = session(tmp_path / "r", table, [(np.s_[:], table.onset_s + 0.1, 8)], blank="b")
    np.testing.assert_allclose(result.tuning().response.mean("cell"), 0, atol=0.25)
    assert result.responsiveness().selective.sum() <= 1


@pytest.mark.usefixtures("unreported")
def test_responses_before_and_after_a_set_window_stay_out_of_it(tmp_path):
    table = interleaved(15, "1234")
    answers = [(np.s_[:6], onsets(table, "2") + 0.1, 4), (np.s_[6:], onsets(table, "2") + 1.2, 4)]
    result = session(tmp_path / "r", table, answers, window=(0.5, 1))
    assert np.abs(result.amplitudes().groupby("stimulus").mean("trial").sel(stimulus="2")).max() < 0.25
    assert not acimg.map_cells(result, tmp_path / "m", by="stimulus", permutations=199).cells.tuned.any()
    plain = session(tmp_path / "p", table, answers, cells=13)
    assert "different response windows" in " ".join(acimg.measures([result, plain]).attrs["warnings"])
    assert population.pool([result.responses()] * 2, "stimulus").attrs["window"] == (0.5, 1)


def slow_bursts(cells, frames, seed=0):
    random = np.random.default_rng(seed)
    bursts = signal.lfilter(np.hanning(9), [1, -0.6], random.poisson(0.03, (cells, frames + 30)))[:, 30:]
    return bursts + random.normal(0, 0.1, bursts.shape)


@pytest.mark.usefixtures("unreported")
def test_a_fixed_order_makes_no_random_cell_tuned_and_keeps_the_tuned_ones(tmp_path):
    place = np.tile(np.arange(24), 10)
    dff = slow_bursts(160, 260)
    dff[:10, 10:250] += 3 * np.exp(-0.5 * ((place - 12) / 2) ** 2)
    table = pd.DataFrame({"onset_s": (10 + np.arange(240)) / 2, "stimulus": place, "place_cm": place})
    result = acimg.from_traces(tmp_path / "r", dff=dff, fs=2, tau=1.0, trials=table)
    mapped, tested = acimg.map_cells(result, tmp_path / "m", by="place_cm").cells, result.responsiveness()
    for calls, p in ((mapped.tuned, mapped.p_tuned), (tested.selective, tested.p_selective)):
        assert calls.to_numpy()[:10].all()
        assert calls.to_numpy()[10:].sum() <= 3
        assert (p.to_numpy()[10:] <= 0.05).mean() <= 0.1
    assert "order-allowed-for" in codes(result)


def test_decoding_a_fixed_order_from_slow_noise_is_at_chance():
    labels = np.tile(np.arange(12), 6)
    scores = [population.decode(slow_bursts(20, 72, seed), labels, permutations=39) for seed in range(20)]
    assert np.mean([score.p_value <= 0.05 for score in scores]) <= 0.15
    tuned = slow_bursts(12, 72) + 3 * (labels == np.arange(12)[:, None])
    assert population.decode(tuned, labels, permutations=39).p_value == 1 / 40


@pytest.mark.usefixtures("unreported")
def test_a_drug_is_found_and_a_steady_drift_is_no_drug(tmp_path):
    table = interleaved(100, "a", every=3.0, duration_s=0.2, state=np.repeat(["before", "after"], 50))
    times = table.onset_s.to_numpy() + 0.1
    stepped, fading = np.repeat([5, 1], 50), np.linspace(8, 0, 100)
    result = session(
        tmp_path / "r", table, [(np.s_[:10], times, stepped), (np.s_[10:], times, fading)], cells=30
    )
    cells = acimg.measures(result, conditions="state=after,before")
    assert (cells.p_modulation[:10] < 0.05).sum() >= 9
    assert cells.p_modulation[10:].isna().mean() >= 0.8
    assert not (cells.p_modulation > 0.05).any()
    assert "a few long blocks" in " ".join(cells.attrs["warnings"])
    assert cells.inhibited.isna().equals(cells.p_excited.isna())
    assert np.isnan(
        acimg.load(acimg.decode(result, tmp_path / "d", by="state", permutations=19).folder).p_value
    )


@pytest.mark.parametrize(
    "labels", [np.tile(np.arange(8), 5), np.repeat([0, 1], 60), np.repeat([0, 1, 0, 1], 25)]
)
def test_the_serial_test_keeps_its_level_and_its_power(labels):
    noise = np.random.default_rng(0).normal(size=(2000, len(labels)))
    assert is_patterned(labels)
    assert not is_patterned(np.random.default_rng(0).permutation(labels))
    assert np.mean(serial_p(noise + np.linspace(0, 3, len(labels)), labels) <= 0.05) == pytest.approx(
        0.05, abs=0.02
    )
    assert np.mean(serial_p(noise + 3 * (labels == 1), labels) <= 0.05) > 0.95
    slow = signal.lfilter([1], [1, -0.7], noise)
    assert np.mean(serial_p(slow, labels) <= 0.05) <= 0.1
    if labels.max() == 1:
        assert (
            np.mean(stats.ttest_ind(slow[:, labels == 0], slow[:, labels == 1], axis=1).pvalue <= 0.05) > 0.3
        )


def test_real_cues_outlast_the_default_window(real, tmp_path):
    log, columns = real / "cues/events.csv", "onset_s=time,stimulus=event"
    result = acimg.from_traces(
        tmp_path / "r", fs=5, f=np.load(real / "cues/traces.npz")["f"], trials=log, columns=columns
    )
    assert {"rows-are-events", "response-outlasts-window"} <= codes(result)
    longer = acimg.attach_trials(result, log, columns=columns, only="plus,minus", window=(0, 3))
    assert longer.responsiveness().selective.sum() >= result.responsiveness().selective.sum() + 5


@pytest.mark.usefixtures("unreported")
def test_a_wrong_frame_rate_is_named_for_a_few_real_tuned_cells(real, tmp_path):
    traces = dict(np.load(real / "gratings/traces.npz"))
    fs, table = float(traces.pop("fs")), real / "gratings/trials.csv"
    sound = acimg.from_traces(tmp_path / "a", fs=fs, trials=table, **traces)
    wrong = acimg.from_traces(
        tmp_path / "b", fs=1.005 * fs, trials=sound.trials[["onset_s", "stimulus"]], **traces
    )
    assert "onsets-drift" not in codes(sound)
    assert value(wrong, "onsets-drift") == pytest.approx(fs, rel=5e-4)
