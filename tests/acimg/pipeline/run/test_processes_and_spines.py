"""Groups and spines from a movie to the curation, the pooled tables, the exports and the report."""

import shutil

import numpy as np
import pytest
import tifffile

import acimg
from acimg.pipeline.pooling.grouped_rois import Grouped
from thin import AXONS, BOUTONS, KNOWN, alike, band, boutons, filmed, ids_at, spots, transients
from truth import circle

HEADS = [(18, 10), (30, 24), (19, 38), (30, 52)]
SHARES = np.array([0.4, 1.0, 0.7, 0.8])


@pytest.fixture(scope="module")
def axons(tmp_path_factory):
    tifffile.imwrite(path := tmp_path_factory.mktemp("axons") / "movie.tif", boutons())
    return acimg.process(path, target="processes", pixel_size=0.4, **KNOWN)


@pytest.fixture
def copy(axons, tmp_path):
    return shutil.copytree(axons.folder, tmp_path / "copy.acimg")


def partition(rois, ids):
    """Each ROI's group, as the place in ``ids`` of its first member."""
    groups = rois.group[ids].tolist()
    return [groups.index(group) for group in groups]


def test_the_boutons_of_an_axon_share_a_group_in_the_table_the_exports_and_the_report(axons, tmp_path):
    ids = ids_at(axons, BOUTONS)
    assert len(axons.rois) == len(BOUTONS)
    assert axons.rois.group[ids].tolist() == [ids[axon == AXONS].min() for axon in AXONS]
    acimg.export(axons, tmp_path / "axons.npz")
    assert np.load(tmp_path / "axons.npz")["group"].tolist() == axons.rois.group.tolist()
    report = axons.report.read_text("utf-8")
    assert "The accepted ROIs form 3 groups." in report
    assert report.count(f'data-group="{ids[:3].min()}"') == 3


def test_groups_are_joined_split_and_undone_and_outlast_edits(axons, copy):
    ids = ids_at(axons, BOUTONS)
    with acimg.curate(copy) as curation:
        curation.join_groups(ids[[0, 3]])
        assert partition(curation.rois, ids) == [0, 0, 0, 0, 0, 5]
        curation.split_group(ids[[1, 4]])
        assert partition(curation.rois, ids) == [0, 1, 0, 0, 1, 5]
        curation.undo()
        curation.undo()
        curation.split_group(ids[2])
        for change, rois in ((curation.join_groups, ids[:2]), (curation.split_group, ids[:2])):
            with pytest.raises(acimg.AcimgError, match="needs"):
                change(rois)
        ids[0] = curation.redraw(ids[0], circle(*BOUTONS[0], 3))
        ids = [*ids, curation.draw(circle(40, 40, 3))]
    result = acimg.load(copy)
    assert partition(result.rois, ids) == [0, 0, 2, 3, 3, 5, 6]
    assert "after a person changed the groups" in result.report.read_text("utf-8")


@pytest.mark.usefixtures("unreported")
def test_a_joined_group_is_carried_over_to_other_rois(axons, copy):
    acimg.curate(copy).join_groups(ids_at(axons, BOUTONS)[[3, 5]])
    again = acimg.process(axons.folder.with_name("movie.tif"), copy, again=True, bin_duration=0.8)
    assert partition(again.rois, ids_at(again, BOUTONS)) == [0, 0, 0, 3, 3, 3]


def test_somata_have_no_groups(folder):
    assert "group" not in acimg.load(folder).rois
    with pytest.raises(acimg.AcimgError, match="--target processes"):
        acimg.curate(folder).join_groups([0, 1])


@pytest.mark.usefixtures("unreported")
def test_pooling_counts_an_axon_once_or_says_that_it_does_not(copy, tmp_path):
    rows = "".join(f"{3 * n},{'ab'[n % 2]}\n" for n in range(1, 19))
    (tmp_path / "trials.csv").write_text("onset_s,stimulus\n" + rows)
    result = acimg.attach_trials(copy, tmp_path / "trials.csv")
    every, once = acimg.measures(result), acimg.measures(result, once_per_group=True)
    assert len(every) == 6
    assert "--once-per-group" in "".join(every.attrs["warnings"])
    assert sorted(once.roi) == sorted(result.rois.groupby("group").snr.idxmax())
    assert not once.attrs["warnings"]


def test_a_group_counts_by_its_shaft_and_not_again_on_a_later_day():
    grouped = Grouped(np.array([0, 0, 1, 1]), np.array([True, False, False, False]), np.array([9, 5, 3, 4]))
    tracked = np.array([False, False, True, False])
    assert grouped.clearest(~tracked, tracked).tolist() == [False, True, False, False]


@pytest.fixture(scope="module")
def dendrite(tmp_path_factory):
    """A movie of a shaft with four spines, of which the last is silent; and their true dF/F."""
    rng, shape = np.random.default_rng(0), (48, 64)
    shaft, own = transients(rng, 1, 600), transients(rng, 4, 600, 0.15, 1.5) * [[1], [1], [1], [0]]
    images = np.r_[[band(shape, (24, 0), 0, 1.6)], 0.7 * spots(shape, HEADS, 1.3)]
    movie = filmed(rng, images, np.r_[shaft, own + SHARES[:, None] * shaft], 20, 0.02)
    tifffile.imwrite(path := tmp_path_factory.mktemp("spines") / "movie.tif", movie)
    return path, shaft[0], own, images


def check_spines(result, ids, shaft, own):
    rois, dff = result.rois.loc[ids], result.dff.sel(roi=ids).values
    assert rois.parent.nunique() == rois.group.nunique() == 1
    assert alike(result.dff.sel(roi=rois.parent.iloc[0]), shaft) > 0.98
    np.testing.assert_allclose(rois.shaft_coefficient, SHARES, atol=0.12)
    assert min(map(alike, dff[:3], own)) > 0.93
    assert abs(np.polyfit(shaft, dff[3], 1)[0]) < 0.08
    assert alike(result.rate.sel(roi=ids[3]), shaft) < 0.3
    f0 = result.f0.sel(roi=ids).values
    assert (np.ptp(f0, axis=1) / f0.mean(axis=1)).max() < 0.3


@pytest.mark.usefixtures("unreported")
def test_found_and_redrawn_spines_lose_the_share_of_their_shaft(dendrite, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.commands.curate.refresh_report", lambda _: None)
    path, shaft, own, _ = dendrite
    result = acimg.process(
        path, tmp_path, target="spines", pixel_size=0.25, deconvolution="nonnegative", **KNOWN
    )
    assert len(result.rois) == 5
    check_spines(result, ids := ids_at(result, HEADS), shaft, own)
    with acimg.curate(result) as curation:
        ids[3] = curation.redraw(ids[3], circle(*HEADS[3], 2.2))
        with pytest.raises(acimg.AcimgError, match="is a shaft"):
            curation.split(result.rois.parent[ids[0]], [(0, 32), (47, 32)])
        with pytest.raises(acimg.AcimgError, match="is a spine"):
            curation.split_group(ids[0])
    check_spines(acimg.load(tmp_path), ids, shaft, own)


@pytest.mark.usefixtures("unreported")
def test_given_spines_get_their_shaft_or_a_warning(dendrite, tmp_path):
    path, shaft, own, images = dendrite
    labels = (images.argmax(axis=0) + 1) * (images.max(axis=0) > 0.35)
    labels[44:47, 5:8] = 6
    np.save(tmp_path / "labels.npy", labels)
    settings = KNOWN | {"target": "spines", "rois": tmp_path / "labels.npy"}
    with pytest.raises(acimg.AcimgError, match="Give --pixel-size"):
        acimg.process(path, tmp_path / "out", **settings)
    result = acimg.process(path, tmp_path / "out", pixel_size=0.25, **settings)
    check_spines(result, ids_at(result, HEADS), shaft, own)
    assert result.rois["flags"].str.contains("no shaft").tolist() == [False] * 5 + [True]
    assert "spines-without-shaft" in result.findings.code.tolist()


@pytest.mark.usefixtures("unreported")
def test_live_spines_lose_the_share_of_a_shaft_that_was_rejected(dendrite, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.commands.curate.refresh_report", lambda _: None)
    path, shaft, own, _ = dendrite
    result = acimg.process(path, tmp_path, target="spines", pixel_size=0.25, **KNOWN)
    ids = ids_at(result, HEADS)
    with acimg.curate(result) as curation:
        curation.reject(result.rois.parent[ids[0]])
    live = acimg.Live(tmp_path)
    dff = np.transpose([live.push(frame).dff for frame in tifffile.imread(path)])
    assert len(dff) == 4
    dff = dff[live.rois.index.get_indexer(ids)]
    assert min(map(alike, dff[:3], own)) > 0.9
    assert abs(np.polyfit(shaft, dff[3], 1)[0]) < 0.1
