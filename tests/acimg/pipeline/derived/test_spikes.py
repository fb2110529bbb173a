"""Spikes per second, from a result to its responses, figures, exports and analyses.

The network's accuracy is tested with the network. Here it only has to follow the true spikes roughly.
"""

import base64
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymatreader
import pynwb
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import ndimage, signal
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

import acimg
import planted
from acimg.stages.spikes import inference
from acimg.stages.traces.filled_frames import filled_frames
from acimg_cli.app import app
from truth import FACTS, correlations

FS = 30
KINDS = planted.prototypes(np.random.default_rng(0), 3, 4)
LABELS = np.repeat([0, 1, 2], 12)


def firing(cells=4, frames=3000):
    """True spikes, and their dF/F."""
    random = np.random.default_rng(0)
    spikes = random.poisson(0.4 / FS, (cells, frames)) * random.integers(1, 4, (cells, frames))
    dff = signal.lfilter([0.25], [1, -np.exp(-1 / FS)], spikes, axis=1)
    return spikes, dff + random.normal(0, 0.05, dff.shape)


def calm(traces):
    return ndimage.gaussian_filter1d(np.asarray(traces, float), 0.2 * FS)


def nwb_of(result, folder):
    (folder / "facts.toml").write_text(FACTS)
    return pynwb.NWBHDF5IO(acimg.export(result, folder / "a.nwb", settings=folder / "facts.toml"))


def new_axes():
    return Figure().subplots()


@pytest.fixture
def calls(monkeypatch):
    """The arguments of every call of the network, which still runs."""
    made, infer = [], inference.infer_spikes
    monkeypatch.setattr(inference, "infer_spikes", lambda *given: made.append(given) or infer(*given))
    return made


def rows_in(calls):
    return sum(len(call[0]) for call in calls)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return planted.session(tmp_path_factory.mktemp("s"), 0, LABELS, KINDS, repeats=12, strength=3, noise=0.05)


@pytest.mark.usefixtures("unreported")
def test_spikes_follow_the_true_ones_with_either_polarity(tmp_path):
    true, dff = firing()
    spikes = acimg.from_traces(tmp_path / "up", dff=dff, fs=FS).spikes
    assert (spikes.dims, spikes.attrs["units"], spikes.dtype) == (("roi", "time"), "spikes/s", np.float32)
    assert spikes.min() >= 0
    assert correlations(calm(spikes), calm(true)).min() > 0.7
    assert 1 / 4 < spikes.mean() / (true.mean() * FS) < 4
    with warnings.catch_warnings(action="ignore"):  # the network was fitted on no sensor that dims
        dipping = acimg.from_traces(tmp_path / "down", dff=-dff, fs=FS, polarity="negative").spikes
    np.testing.assert_allclose(dipping, spikes, rtol=0.02, atol=0.05)


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize(
    ("settings", "named"), [({}, None), ({"tau": 0.5}, None), ({"indicator": "gcamp6f"}, "GCaMP6f")]
)
def test_the_network_is_told_of_bad_frames_and_of_a_named_indicator(tmp_path, calls, settings, named):
    dff = firing()[1]
    dff[:, 100:130] = dff[3] = np.nan
    result = acimg.from_traces(tmp_path / "r", dff=dff, fs=FS, **settings)
    calls.clear()
    assert np.isfinite(result.spikes).all("time").values.tolist() == [True, True, True, False]
    assert result.spikes[3].isnull().all()
    _, known, _, fs, indicator = calls[-1]
    assert (np.flatnonzero(~known[0]).tolist(), fs, indicator) == (list(range(100, 130)), FS, named)


@pytest.mark.usefixtures("unreported")
@pytest.mark.parametrize(("kind", "filler"), [("dff", np.nan), ("dff", 0), ("f", np.nan)])
def test_a_gap_in_one_trace_does_not_change_the_count_outside_it(tmp_path, kind, filler):
    traces = np.repeat(firing(1, 6000)[1], 2, axis=0)
    traces[1, 3200:5900] = filler
    given = {"dff": traces} if kind == "dff" else {"f": 100 * (1 + traces) * np.linspace(1, 0.8, 6000)}
    whole, gapped = acimg.from_traces(tmp_path / "r", fs=FS, **given).spikes.values[:, :3000].mean(axis=1)
    assert gapped == pytest.approx(whole, rel=0.25)


def test_filled_frames_are_found_only_amid_noise():
    spikes, dff = firing(3)
    dff[1, 500:900] = np.linspace(dff[1, 499], dff[1, 900], 402)[1:-1]
    dff[2] = signal.lfilter([0.25], [1, -0.9], spikes[2])
    assert [np.flatnonzero(row).tolist() for row in filled_frames(dff)] == [[], list(range(500, 900)), []]


@pytest.mark.usefixtures("unreported")
def test_of_a_large_result_only_the_selected_cells_are_inferred(tmp_path, calls, monkeypatch):
    result = acimg.from_traces(tmp_path / "r", dff=firing(30)[1], fs=FS)
    whole = result.spikes.values  # which is large enough for several threads
    monkeypatch.setattr("acimg.store.results._SMALL", 0)
    spikes = acimg.load(result.folder).spikes
    calls.clear()
    np.testing.assert_allclose(spikes.sel(roi=[3, 28]), whole[[3, 28]], rtol=1e-3, atol=1e-3)
    assert rows_in(calls) == 2


@pytest.mark.parametrize("name", ["format-1.acimg", "format-2.acimg"])
def test_results_of_earlier_releases_have_spikes(name, tmp_path):
    result = acimg.load(shutil.copytree(Path(__file__).parents[2] / "store" / name, tmp_path / name))
    np.testing.assert_array_equal(np.isfinite(result.spikes), np.isfinite(result.dff))
    assert result.spikes.max() > 0


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"dff": firing()[1], "fs": 0.2}, "5 s apart"),
        ({"dff": 100 * firing()[1], "fs": FS}, "Divide percentages by 100"),
        ({"f": firing()[1], "fs": FS}, "baseline near zero"),
    ],
)
def test_where_spikes_would_be_meaningless_there_is_a_reason_and_no_number(tmp_path, given, reason):
    result = acimg.from_traces(tmp_path / "r", **given)
    with pytest.warns(UserWarning, match=reason):
        assert result.spikes.isnull().all()
    assert reason in result.report.read_text("utf-8")
    with np.load(acimg.export(result, tmp_path / "a.npz")) as arrays:
        assert np.isnan(arrays["spikes"]).all()
        assert reason in arrays["spikes_warnings"][0]
    with nwb_of(result, tmp_path) as io:
        assert reason in (nwb := io.read()).notes
        assert "SpikeRate" not in nwb.processing["ophys"]["Fluorescence"].roi_response_series
    assert not list(acimg.export(result, tmp_path / "s2p", format="suite2p").glob("*/spikes*"))
    for refused in (
        lambda: acimg.export(result, tmp_path / "a.csv", format="spikes"),
        lambda: acimg.plot.traces(result, signal="spikes"),
        lambda: result.tuning(signal="spikes"),
    ):
        with pytest.raises(acimg.AcimgError, match=reason):
            refused()


@pytest.mark.usefixtures("unreported", "unrendered")
def test_doubts_about_spikes_are_raised_only_where_spikes_are_used(tmp_path):
    random = np.random.default_rng(0)
    trials = planted.trial_table(random, 4, 6, interval=6.0)
    dff = planted.calcium(random, trials, LABELS, KINDS, 1.2)
    result = planted.as_result(tmp_path, dff, 1.2, random.uniform(0, 99, (len(dff), 2)), trials)
    with pytest.warns(UserWarning, match="Hz") as caught:
        result.responses("spikes")
    assert caught[0].filename == __file__
    assert (text := str(caught[0].message)) not in result.warnings
    for command, options in ((acimg.decode, {"by": "stimulus"}), (acimg.cluster, {})):
        for name in ("rate", "spikes"):
            found = command(result, tmp_path / command.__name__, signal=name, permutations=19, **options)
            assert (text in " ".join(found.warnings)) == (name == "spikes")
    done = CliRunner().invoke(app, ["export", str(result.folder), str(tmp_path / "a.csv"), "--format=spikes"])
    assert f"Warning: {text}" in done.output
    with nwb_of(result, tmp_path) as io:
        assert text in io.read().processing["ophys"]["Fluorescence"]["SpikeRate"].comments


def test_every_export_has_the_spikes_with_their_unit(clean, tmp_path):
    def same(values, expected=clean.spikes):
        np.testing.assert_allclose(values, expected, rtol=1e-3, atol=1e-3)

    with np.load(acimg.export(clean, tmp_path / "a.npz")) as npz:
        for arrays in (npz, pymatreader.read_mat(acimg.export(clean, tmp_path / "a.mat"))):
            same(arrays["spikes"])
            assert (arrays["spikes_unit"], arrays["rate_unit"]) == ("spikes/s", "dF/F per s")
    cells = clean.spikes[clean.spikes.accepted]
    table = pd.read_csv(acimg.export(clean, tmp_path / "a.csv", format="spikes"))
    same(table[[f"roi_{roi}_spikes_per_s" for roi in cells.roi.values]].T, cells)
    folder = acimg.export(clean, tmp_path / "s2p", format="suite2p") / "plane0"
    same(np.load(folder / "spikes_per_s.npy"))
    same(np.load(folder / "spks.npy"), clean.rate)
    with nwb_of(clean, tmp_path) as io:
        series = io.read().processing["ophys"]["Fluorescence"]
        same(series["SpikeRate"].data[:].T)
        assert (series["SpikeRate"].unit, series["Deconvolved"].unit) == ("spikes/s", "1/s")
        assert "not a firing rate" in series["Deconvolved"].description


def test_the_report_shows_the_spikes_of_its_examples(clean):
    chart = re.search(r'base64,([^"]+)" alt="[^"]*examples"', clean.report.read_text("utf-8"))[1]
    labels = re.findall(r">(\(.*?\))</tspan>", base64.b64decode(chart).decode())
    assert labels == ["(ΔF/F per s)", "(spikes/s)"]


@pytest.mark.parametrize(("name", "unit"), [("rate", "ΔF/F per s"), ("spikes", "spikes/s")])
def test_axes_and_scale_bars_state_the_unit(session, name, unit):
    for plot in (acimg.plot.traces, acimg.plot.responses):
        ax = plot(session, [0, 20], signal=name, ax=new_axes())
        assert f"({unit})" in ax.get_ylabel()
        assert any(re.fullmatch(rf"[\d.]+ {unit}", text.get_text()) for text in ax.texts)


def test_the_raster_shows_spikes(session):
    image = acimg.plot.raster(session, signal="spikes", order="roi", ax=new_axes()).images[0]
    np.testing.assert_allclose(image.get_array().mean(axis=1), session.spikes.mean("time"), rtol=0.02)
    assert any("spikes/s" in text.get_text() for text in image.figure.findobj(Text))


def test_responses_in_spikes_per_second(session):
    responses, spikes = session.responses("spikes", window=(-0.4, 1.2)), session.spikes
    onset = session.trials.onset_s[5]
    np.testing.assert_allclose(responses[:, 5, 6:], spikes.interp(time=onset + responses.time[6:]), atol=0.01)
    amplitudes = session.amplitudes((0.2, 1.0), signal="spikes")
    during = responses.sel(time=slice(0.19, 0.99)).mean("time")
    rest = (during - amplitudes).values  # one number for each cell
    np.testing.assert_allclose(rest, np.broadcast_to(rest[:, :1], rest.shape), atol=0.01)
    tuning = session.tuning(signal="spikes").response
    assert (tuning.argmax("stimulus") == KINDS[1].argmax(axis=1)[LABELS]).mean() > 0.8
    assert not np.allclose(tuning, session.tuning().response, rtol=0.05)
    assert {array.attrs["units"] for array in (responses, amplitudes, tuning)} == {"spikes/s"}
    with pytest.raises(acimg.AcimgError, match="Choose rate or spikes"):
        session.amplitudes(signal="dff")


@pytest.mark.usefixtures("unrendered")
def test_decode_and_cluster_infer_each_cells_spikes_once(session, tmp_path, calls):
    decoded = acimg.decode(session, tmp_path / "d", by="stimulus", signal="spikes", permutations=19)
    assert decoded.accuracy > 0.7
    assert rows_in(calls) == len(LABELS)
    calls.clear()
    acimg.cluster(session, tmp_path / "w", signal="spikes", form="ward", permutations=19)
    assert rows_in(calls) == len(LABELS)
    acimg.cluster(session, tmp_path / "c", signal="spikes", min_size=5, permutations=19)
    found = acimg.load(tmp_path / "c")
    assert adjusted_rand_score(LABELS, found.cells.cluster) > 0.8
    assert found.responses.mean_response.attrs["units"] == "spikes/s"
    assert "spikes/s" in acimg.plot.responses(found, ax=new_axes()).get_ylabel()
