"""Results from arrays, from NWB and from CaImAn."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse

import acimg
import planted
from truth import FACTS, warned


@pytest.fixture(scope="module")
def study():
    random, labels = np.random.default_rng(0), np.repeat([0, 1, 2], 14)
    trials = planted.trial_table(random, 4, 16)
    return (
        planted.calcium(random, trials, labels, planted.prototypes(random, 3, 4), 10, strength=3),
        trials,
        labels,
    )


@pytest.fixture(scope="module")
def other_cells(study):
    random = np.random.default_rng(1)
    return planted.calcium(random, study[1], study[2], planted.prototypes(random, 3, 4), 10, strength=3)


def test_dff_and_places_are_kept(study, tmp_path):
    dff, (y, x) = study[0] + 0.5, np.random.default_rng(0).uniform(-50, 200, (2, 42))
    dff[:, 100], dff[3, 200] = np.nan, np.nan
    acimg.from_traces(tmp_path, fs=10, dff=dff, y=y, x=x, pixel_size=2, accepted=np.arange(42) > 0)
    result = acimg.load(tmp_path)
    np.testing.assert_allclose(result.dff.values[np.isfinite(dff)], dff[np.isfinite(dff)], atol=1e-6)
    np.testing.assert_allclose(result.rois[["y_um", "x_um"]].T, [2 * y, 2 * x])
    assert np.flatnonzero(result.bad_frames).tolist() == [100]
    assert result.rois.accepted.tolist() == [False] + [True] * 41
    assert not result.dff.time_offset_s.any()
    assert "suite2p" not in result.report.read_text("utf-8")


def test_fluorescence_loses_its_neuropil(study, tmp_path):
    neuropil = 200 + 30 * np.sin(np.arange(study[0].shape[1]) / 9) * np.ones((42, 1))
    f = 100 * (1 + study[0]) + 0.7 * neuropil
    result = acimg.from_traces(tmp_path, fs=10, f=f, f_neuropil=neuropil, neuropil_coefficient=0.7)
    assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(result.dff, study[0], strict=True)) > 0.9
    assert not result.warnings


@pytest.mark.parametrize("beside", [False, True])
def test_cells_without_places_are_analysed_but_not_mapped(study, other_cells, tmp_path, beside):
    dff, trials, labels = study
    results = [acimg.from_traces(tmp_path / "r", fs=10, dff=dff, trials=trials)]
    if beside:
        y, x = np.random.default_rng(0).uniform(0, 100, (2, 42))
        results.append(
            acimg.from_traces(tmp_path / "s", fs=10, dff=other_cells, y=y, x=x, pixel_size=1, trials=trials)
        )
    assert results[0].rois[["y", "x", "y_um", "diameter_um"]].isna().all(axis=None)
    mapped = acimg.map_cells(results, tmp_path / "map", by="level", permutations=99)
    assert mapped.cells.tuned.mean() > 0.6
    assert len(mapped.grids) == len(mapped.gradients) == beside
    clusters = acimg.cluster(results, tmp_path / "clusters", permutations=19)
    assert pd.crosstab(clusters.cells.cluster[:42], labels).max().sum() >= 40
    assert clusters.clusters.p_homogeneity.notna().any() == beside
    assert warned(mapped, "no coordinates")
    assert warned(clusters, "no coordinates")
    assert acimg.decode(results, tmp_path / "decoded", by="level", permutations=19).accuracy > 0.7


def test_trials_do_not_pass_to_other_traces(study, tmp_path):
    acimg.from_traces(tmp_path, fs=10, dff=study[0], trials=study[1])
    assert acimg.from_traces(tmp_path, fs=10, dff=study[0], tau=1).trials is not None
    assert acimg.from_traces(tmp_path, fs=10, dff=study[0][::-1]).trials is None


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, "either dff"),
        ({"dff": [[1, 2], [1]]}, "one length"),
        ({"dff": np.ones((50, 4)), "y": range(4), "x": range(4)}, "each of the 50 traces"),
        ({"f": np.ones((4, 50)), "f_neuropil": np.ones(50)}, "one trace per cell"),
        ({"dff": np.ones((4, 50)), "y": range(4)}, "both y"),
        ({"dff": np.full((4, 50), np.nan)}, "no number"),
    ],
)
def test_arrays_that_do_not_fit_are_named(tmp_path, arrays, cause):
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.from_traces(tmp_path, fs=10, **arrays)


def test_selectivity_for_direction_and_orientation(tmp_path):
    """One cell answers one direction, one both ways along an axis, and one as 1 + cos."""
    angles = np.random.default_rng(0).permutation(np.arange(80) % 8 * 45)
    spikes = np.zeros((3, 3300))
    spikes[:, 31 + 40 * np.arange(80)] = [angles == 90, angles % 180 == 45, 1 + np.cos(np.radians(angles))]
    dff = signal.lfilter([1], [1, -np.exp(-0.2)], spikes) + np.random.default_rng(1).normal(
        0, 0.02, spikes.shape
    )
    trials = pd.DataFrame(
        {"onset_s": 3 + 4 * np.arange(80), "duration_s": 1, "direction": angles, "orientation": angles % 180}
    )
    result = acimg.from_traces(tmp_path / "r", fs=10, dff=dff, tau=0.5, trials=trials)
    cells = acimg.map_cells(result, tmp_path / "map", by="direction", permutations=99).cells
    np.testing.assert_allclose(cells[["dsi", "osi"]], [[1, 1], [0, 1], [0.5, 0]], atol=0.08)
    cells = acimg.map_cells(result, tmp_path / "map", by="orientation", permutations=99).cells
    assert cells.dsi.isna().all()
    np.testing.assert_allclose(cells.osi[:2], [1, 1], atol=0.08)


def test_an_exported_nwb_file_comes_back(clean, tmp_path):
    (tmp_path / "facts.toml").write_text(FACTS)
    again = acimg.import_result(
        acimg.export(clean, tmp_path / "a.nwb", settings=tmp_path / "facts.toml"), tmp_path / "r"
    )
    np.testing.assert_allclose(again.dff, clean.dff, atol=1e-5)
    np.testing.assert_allclose(again.rois[["y_um", "x_um"]], clean.rois[["y_um", "x_um"]], atol=1)
    np.testing.assert_allclose(again.mean_image, clean.mean_image)
    assert again.rois.accepted.tolist() == clean.rois.accepted.tolist()
    assert again.fs == pytest.approx(clean.fs)


def test_a_real_nwb_file_without_its_background_components(real, tmp_path):
    result = acimg.import_result(real / "formats/nwb/caiman_cnmf.nwb", tmp_path)
    assert (result.dff.shape, result.fs) == ((4, 1000), 30)
    assert warned(result, "state no rate")


@pytest.mark.parametrize("relative", [True, False])
def test_caimans_hdf5(study, tmp_path, relative):
    masks, dff = np.zeros((2, 30, 50)), study[0][:2]
    masks[0, 4:9, 30:35], masks[1, 20:25, 10:15] = 0.2, 0.2
    matrix = sparse.csc_array(np.array([mask.ravel("F") for mask in masks]).T)
    with h5py.File(tmp_path / "c.hdf5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"estimates/A/{name}"] = getattr(matrix, name)
        file["dims"], file["params/data/fr"], file["estimates/idx_components"] = (30, 50), 10, [1]
        file["estimates/C"], file["estimates/YrA"] = 400 * dff, 100 * dff
        file["estimates/b"], file["estimates/f"] = np.ones((1500, 1)), np.full((1, dff.shape[1]), 100.0)
        file["estimates/F_dff"] = dff if relative else "NoneType"
    result = acimg.import_result(tmp_path / "c.hdf5", tmp_path / "r")
    assert result.rois[["y", "x", "accepted"]].values.tolist() == [[6, 32, False], [22, 12, True]]
    np.testing.assert_allclose(result.dff if relative else result.f / 500 - 1, dff, atol=1e-4)
    with h5py.File(tmp_path / "c.hdf5", "r+") as file:
        file["estimates/A/indices"][0] = 10**6
    with pytest.raises(acimg.AcimgError, match="damaged"):
        acimg.import_result(tmp_path / "c.hdf5", tmp_path / "r")


@pytest.mark.parametrize("name", ["gratings", "retina"])
@pytest.mark.usefixtures("unreported")
def test_real_traces_keep_the_tests_level_at_random_onsets(real, tmp_path, name):
    result, table = (
        acimg.from_traces(tmp_path, **np.load(real / name / "traces.npz")),
        pd.read_csv(real / name / "trials.csv"),
    )
    p, end = [], float(result.dff.time[-1])
    for seed in range(6):
        random = np.random.default_rng(seed)
        onsets = np.sort(random.permutation(np.arange(8, end - 5, 2.0))[:40]) + random.uniform(0, 1, 40)
        own = pd.DataFrame(
            {"onset_s": onsets, "duration_s": 0.5, "stimulus": random.permutation(table.stimulus[:40])}
        )
        p.append(
            (attached := acimg.attach_trials(result, own)).responsiveness()[["p_responsive", "p_selective"]]
        )
        assert not warned(attached, "clock")
    assert (pd.concat(p) <= 0.05).mean().max() < 0.09
