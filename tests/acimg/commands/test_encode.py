"""``encode``, ``measures`` and maps of measures, on the traces of the simulated ramps."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import wavfile

import acimg
from acimg.formats.sounds import read_sounds
from acimg.simulation import ramps
from acimg.simulation.activity import fluorescence


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """Without its movie, which benchmarks/encoding.py goes through."""
    folder, truth = tmp_path_factory.mktemp("ramps"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ramps, "record", lambda scene, _, spikes: 0.25 * fluorescence(scene, spikes))
        patch.setattr(ramps, "write_movie", lambda *_: None)
        patch.setattr(ramps, "write_truth", lambda dff, _, **more: truth.update(more, dff=dff))
        ramps.write_ramps(*(folder / name for name in ramps.NAMES), seed=1)
    random, place = np.random.default_rng(0), np.arange(len(truth["dff"])) * 5.0
    dff = truth.pop("dff")
    dff += random.normal(0, 0.05, dff.shape)
    result = acimg.from_traces(
        folder / "r", fs=15, dff=dff, x=place, y=random.permutation(place), trials=folder / "trials.csv"
    )
    return SimpleNamespace(folder=folder, result=result, **truth)


@pytest.mark.usefixtures("unrendered")
def test_only_the_multilayer_model_has_the_planted_asymmetry(experiment, tmp_path):
    made = acimg.encode(experiment.result, tmp_path, stimuli=experiment.folder / "stimuli.csv")
    models, whole = pd.read_csv(tmp_path / "models.csv").set_index("model"), made.asymmetry.iloc[-1]
    assert made.best == models.unexplained.idxmin() == "multilayer"
    assert [whole.measured, whole.multilayer] == pytest.approx([experiment.ramp_asymmetry] * 2, rel=0.2)
    assert max(abs(whole.linear), abs(whole.depression)) < 0.5 * experiment.ramp_asymmetry
    loaded = acimg.load(tmp_path)
    assert loaded.responses.equals(made.responses)
    for draw in (acimg.plot.unexplained, acimg.plot.predictions, acimg.plot.kernels, acimg.plot.asymmetry):
        assert draw(loaded, ax=Figure().subplots()).has_data()


def test_clusters_and_wav_files_with_bands(experiment, tmp_path):
    (tmp_path / "wav").mkdir()
    for name, own in pd.read_csv(experiment.folder / "stimuli.csv").groupby("stimulus"):
        time = np.arange(0, own.time_s.max(), 1 / 16000)
        wave = 10 ** ((np.interp(time, own.time_s, own.level_db) - 90) / 20) * np.sin(2 * np.pi * 4000 * time)
        wavfile.write(tmp_path / f"wav/{name}.wav", 16000, np.rint(32767 * wave).astype(np.int16))
    sound = read_sounds(tmp_path / "wav", ["up 60-85 dB 2 s"], 90, 2)[0]["up 60-85 dB 2 s"]
    assert [own.at(np.array(1.005)) > 40 for own in sound.values()] == [True, False, True]
    assert [sound[hertz].at(np.array(1.005)) for hertz in (0, 4000)] == pytest.approx([72.56] * 2, abs=0.2)

    clusters = acimg.cluster(experiment.result, tmp_path / "kinds", permutations=19)
    test = ["burst 55 dB", "burst 80 dB", "up 60-85 dB 1 s", "down 85-60 dB 1 s"]
    flags = {"stimuli": tmp_path / "wav", "clusters": clusters.folder, "test": test}
    with pytest.raises(acimg.AcimgError, match="--calibration"):
        acimg.encode(experiment.result, tmp_path / "out", **flags)
    made = acimg.encode(experiment.result, tmp_path / "out", calibration=90, bands=2, **flags)
    assert made.fits.cells.tolist() == clusters.clusters.cells.tolist()
    assert sorted(made.responses.predicted.dropna("stimulus").stimulus.values) == sorted(test)
    assert (made.models.model[1], made.models.unexplained.idxmin()) == ("spectrotemporal", 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_ms;Rise\n0;60\n1000;80,0\n", None),
        ("Stimulus,Time (s),Level (dB)\nRISE,1,80\nRISE,0,60\n", None),
        ("stimulus,time_s,level_db\nrise,0,-30\nrise,1,-10\n", "dB SPL"),
        ("stimulus,time_s,level_db\nrise,0,60\n", "one for its end"),
        ("stimulus,time_s,level\nrise,0,60\nrise,1,60\n", "lacks a column"),
        ("stimulus,time_s,level_db\ndown,0,60\ndown,1,60\n", "none of the trials' stimuli"),
    ],
)
def test_tables_of_levels(tmp_path, text, message):
    (path := tmp_path / "levels.csv").write_text(text)
    if message:
        with pytest.raises(acimg.AcimgError, match=message):
            read_sounds(path, ["rise"], None, None)
    else:
        assert read_sounds(path, ["rise"], None, None)[0]["rise"][0].at(np.array([0.5, 1.5])).tolist() == [
            70,
            0,
        ]


def test_the_measures_tell_the_planted_kinds_and_can_be_mapped(experiment, tmp_path):
    table = acimg.measures(
        experiment.result, conditions="ramp=up,down", contrasts={"loud": "burst 85 dB - burst 55 dB"}
    )
    kinds = table.groupby(experiment.kinds).median(numeric_only=True)
    assert kinds.onset_offset_index["quiet on"] > 0.5 > -0.5 > kinds.onset_offset_index["loud off"]
    assert kinds.best_level_db["quiet on"] < 70 < kinds.best_level_db["loud off"]
    assert kinds.ramp_asymmetry["loud off"] > 0.8 > -0.8 > kinds.ramp_asymmetry["loud on"]
    assert kinds.loud["loud on"] > 0 > kinds.loud["quiet off"]
    assert 0 < kinds.latency_s["quiet on"] < 0.15
    assert table.excited[experiment.kinds == "loud off"].mean() > 0.7

    mapped = acimg.map_cells(experiment.result, tmp_path / "a", by="responsive", permutations=99)
    means = acimg.load(mapped.folder).grids[0]["mean"].mean("y_um").dropna("x_um")
    assert means[0] > 0.95 > 0.6 > means[-1]  # the cells that do not respond come last
    table.assign(mine=table.x_um / 1000).to_csv(tmp_path / "mine.csv", index=False)
    own = acimg.map_cells(
        experiment.result, tmp_path / "b", by="mine", values=tmp_path / "mine.csv", permutations=99
    )
    assert own.gradients.loc[0, ["slope", "direction_deg"]].tolist() == pytest.approx([1, 0], abs=1e-3)
    with pytest.raises(acimg.AcimgError, match="--contrast"):
        acimg.map_cells(experiment.result, tmp_path / "c", by="contrast")


def wide_table(folder, *rows):
    (path := folder / "levels.csv").write_text("\n".join(["time_s,a,b,remark", *rows]), "utf-8")
    return read_sounds(path, ["a", "b"], None, None)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("", "Line 3 .* no level for 'b'"), ("NaN", "Line 3 .* no level"), ("7O", "Line 3 .* '7O' as its b")],
)
def test_a_blank_or_mistyped_level_is_not_silence(tmp_path, cell, message):
    with pytest.raises(acimg.AcimgError, match=message):
        wide_table(tmp_path, "0,50,60,x", f"0.5,50,{cell},", "1,50,80,1")


def test_the_column_of_a_shorter_sound_may_end_early(tmp_path):
    sounds, findings = wide_table(tmp_path, "0,50,60,x", "0.5,50,0,", "1,50,,")
    assert (sounds["b"][0].level.tolist(), findings) == ([60, 0, 0], [])
    assert [found.code for found in wide_table(tmp_path, "0,50,60,", "1,50,,")[1]] == ["levels-blank"]
    with pytest.raises(acimg.AcimgError, match="column of 'b' is empty"):
        wide_table(tmp_path, "0,50,,", "1,50,,")


@pytest.mark.usefixtures("unrendered")
def test_a_fit_to_few_stimuli_is_bounded_and_its_failure_is_named(experiment, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.commands.encode.command.MODELS", ("linear", "ln"))
    table = pd.read_csv(experiment.folder / "stimuli.csv")
    four = ["burst 70 dB", "burst 80 dB", "up 50-85 dB 2 s", "up 60-85 dB 0.25 s"]
    table[table.stimulus.isin(four)].to_csv(tmp_path / "four.csv", index=False)
    made = acimg.encode(experiment.result, tmp_path / "out", stimuli=tmp_path / "four.csv")
    assert 1 < made.models.set_index("model").unexplained["ln"] < 30  # 260,000 without the bound
    assert "ln" in made.findings.set_index("code").text["fit-failed"]
