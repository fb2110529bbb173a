import json
import shutil
from dataclasses import replace

import pytest

import acimg
from acimg.simulation.microscope import record
from truth import SCENE

FIELD = replace(SCENE, height=150, width=150, cells=55, frames=300)


def wanted(rois):
    """A taste that the automatic score does not have."""
    return rois.accepted & (rois.snr > 12)


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    root = tmp_path_factory.mktemp("classifier")
    first, second = (
        acimg.process(record(FIELD, seed=seed).movie, root / str(seed), fs=10, pixel_size=1.3)
        for seed in (3, 4)
    )
    curation, good = acimg.curate(first), wanted(first.rois)
    curation.accept(first.rois.index[good])
    curation.reject(first.rois.index[~good])
    return root / "taste.json", acimg.learn(first, root / "taste.json"), second


def test_a_taste_carries_to_another_session(taught, tmp_path):
    file, summary, other = taught
    result = acimg.classify(shutil.copytree(other.folder, tmp_path / "r"), file)
    assert summary["agreement"] > 0.8 > summary["automatic"]
    assert (result.rois.accepted == wanted(other.rois)).mean() > 0.85
    assert (other.rois.accepted == wanted(other.rois)).mean() < 0.8
    assert set(result.rois.decided_by) == {"classifier"}
    assert "a logistic classifier" in result.report.read_text("utf-8")
    acimg.curate(result).undo()
    assert acimg.load(result.folder).rois.equals(other.rois)


def test_it_never_overrides_a_person(taught, tmp_path):
    file, _, other = taught
    folder = shutil.copytree(other.folder, tmp_path / "r")
    ranked = acimg.classify(folder, file).rois.probability.sort_values().index
    curation = acimg.curate(folder)
    curation.accept(ranked[0])
    curation.reject(ranked[-1])
    assert list(acimg.classify(folder, file).rois.accepted[ranked[[0, -1]]]) == [True, False]
    curation.clear(ranked[[0, -1]])
    assert list(curation.rois.accepted[ranked[[0, -1]]]) == [False, True]


def test_nor_a_verdict_that_a_person_gave_in_suite2p(taught, tmp_path):
    file, _, other = taught
    folder = shutil.copytree(other.folder, tmp_path / "r")
    best = other.rois.query("0.5 < score < 1").snr.idxmax()
    acimg.curate(folder).reject(best)
    imported = acimg.import_suite2p(acimg.export(folder, tmp_path / "s", format="suite2p"), tmp_path / "i")
    row = acimg.classify(imported, file).rois.loc[best]
    assert (row.probability > 0.5, row.accepted, row.decided_by) == (True, False, "given")


def test_too_few_decisions_and_foreign_files_are_explained(taught, folder, tmp_path):
    acimg.curate(folder).reject(range(6))
    with pytest.raises(acimg.AcimgError, match="there are 0 and 6"):
        acimg.learn(folder, tmp_path / "c.json")
    with pytest.raises(acimg.AcimgError, match="exists, and is not a classifier"):
        acimg.learn(folder, folder / "curation/log.jsonl")
    with pytest.raises(acimg.AcimgError, match=r"not a classifier.*acimg_classifier: Field required"):
        acimg.classify(folder, folder / "acimg.json")
    model = json.loads(taught[0].read_text())
    model["terms"]["colour"] = model["terms"]["snr"]
    (tmp_path / "c.json").write_text(json.dumps(model))
    with pytest.raises(acimg.AcimgError, match="unknown feature 'colour'"):
        acimg.classify(folder, tmp_path / "c.json")
