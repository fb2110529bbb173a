"""Nothing shows before its cause, and nothing hangs on a millisecond."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import acimg
from planted import as_result
from truth import warned

pytestmark = pytest.mark.usefixtures("unrendered", "unreported")
CELLS = 24


def experiment(folder, fs, tau, *, on_frames=True, noise=0.05, jitter=0.0, **settings):
    """Half of the cells answer one stimulus's onset, in the very first frame, and half its offset."""
    random, codes = np.random.default_rng(0), np.random.default_rng(1).permutation(np.arange(60) % 3)
    onsets = 6 + 4 * np.arange(60) + random.uniform(0, jitter, 60)
    onsets = np.rint(onsets * fs) / fs if on_frames else onsets + random.uniform(0, 1 / fs, 60)
    spikes = random.poisson(0.03 / fs, (CELLS, round(255 * fs))).astype(float)
    for cell, train in enumerate(spikes):
        train[np.ceil((onsets[codes == cell % 3] + cell % 2) * fs - 1e-6).astype(int)] += random.poisson(
            2, 20
        )
    dff = signal.lfilter([0.2], [1, -np.exp(-1 / fs / tau)], spikes) + random.normal(0, noise, spikes.shape)
    table = pd.DataFrame({"onset_s": onsets, "duration_s": 1.0, "stimulus": codes, "level": codes})
    places = random.uniform(0, 100, (CELLS, 2))
    return as_result(folder, dff, fs, places, table, tau=tau, **settings), table


def moved(result, table, seconds):
    table.assign(onset_s=table.onset_s + seconds).to_csv(
        path := result.folder.parent / "moved.csv", index=False
    )
    return acimg.attach_trials(result, path)


@pytest.mark.parametrize("fs", [3, 30, 100])
def test_the_linear_rate_uses_no_later_frame(fs):
    rate = acimg.deconvolve(np.arange(200) >= 100, fs, indicator="GCaMP6s")
    assert not rate[:100].any()
    assert rate.argmax() == 100
    assert rate[150] == pytest.approx(1 / 2)


@pytest.mark.parametrize("on_frames", [True, False])
@pytest.mark.parametrize(("fs", "tau"), [(3, 0.3), (3, 2), (6, 0.25), (15, 2), (30, 0.3), (30, 2)])
def test_results_change_smoothly_with_the_onsets(tmp_path, fs, tau, on_frames):
    result, table = experiment(tmp_path, fs, tau, on_frames=on_frames)
    best = np.arange(CELLS), np.arange(CELLS) % 3

    def measures(own):
        amplitudes = own.amplitudes().groupby("level").mean().values
        return own.responsiveness().responsive, own.tuning("level").response.values[best], amplitudes[best]

    responsive, *sizes = measures(result)
    assert responsive.mean() > 0.9
    for frames in (-1, -0.5, -0.01, 0.01, 0.5, 1):
        still, *others = measures(late := moved(result, table, frames / fs))
        assert still[responsive].mean() >= (1 if abs(frames) < 0.1 else 0.8)
        assert (np.array(others) > 0).all()
        assert not warned(late, "clock")
        if abs(frames) < 0.1:
            np.testing.assert_allclose(others, sizes, rtol=0.03)


@pytest.mark.parametrize("step", [None, 0.02, 0.3])
def test_no_average_or_decoder_knows_a_stimulus_before_it_starts(tmp_path, step):
    result, _ = experiment(tmp_path, 8, 1.0, on_frames=step is None, noise=0.02)
    responses = result.responses(window=(-0.7, 0.7), step=step)
    means = responses[::6].groupby("level").mean().sel(level=0).mean("cell")
    assert np.abs(means[means.time < 0]).max() < 0.08 * means.max()
    accuracy = acimg.population.decode_over_time(responses, "level", smoothing=0.1)
    assert accuracy[accuracy.time < 0].max() < 0.6 < 0.8 < accuracy.max()


@pytest.mark.parametrize(("fs", "frames"), [(4, 0), (8, 0.5), (15, 1), (30, -1)])
def test_onset_and_offset_cells_are_called_so(tmp_path, fs, frames):
    result, table = experiment(tmp_path, fs, 1.5)
    cells = acimg.map_cells(
        moved(result, table, frames / fs), tmp_path / "map", by="level", permutations=199
    ).cells
    assert cells.window.tolist() == ["onset", "offset"] * (CELLS // 2)


def test_the_published_test_finds_offset_responses(tmp_path):
    result, table = experiment(tmp_path, 10, 1.0)
    result = moved(result, table.assign(duration_s=3.0), -2)
    assert result.responsiveness("wilcoxon").responsive[1::2].mean() > 0.8


@pytest.mark.parametrize(("seconds", "jitter"), [(1, 0), (-1.6, 0), (0.5, 1), (-9, 2)])
def test_another_clock_is_named_with_its_offset(tmp_path, seconds, jitter):
    result, table = experiment(tmp_path, 10, 1.0, jitter=jitter)
    assert not warned(result, "clock")
    (text,) = [text for text in moved(result, table, seconds).warnings if "clock" in text]
    assert float(text.split("--time-offset")[1].rstrip(".").lstrip("= ")) == pytest.approx(-seconds, abs=0.15)
