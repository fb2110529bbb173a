import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import acimg
from acimg.simulation.microscope import record
from truth import SCENE, cells, circle, correlations, free_spot, warned


def nearest(result, place):
    distance = np.hypot(result.rois.y - place.y, result.rois.x - place.x)
    assert distance.min() < 2
    return result.rois.loc[distance.idxmin()]


def test_other_trace_settings_keep_the_ids_and_renew_drawn_traces(movie_file, folder, clean):
    with acimg.curate(folder) as curation:
        curation.reject(1)
        new = curation.redraw(0, circle(*clean.rois.loc[0, ["y", "x"]], 4))
    before, files = acimg.load(folder), set(folder.glob("stages/edits/*"))
    after = acimg.process(movie_file, folder, tau=0.5)
    pd.testing.assert_frame_equal(after.rois, before.rois)
    gained = after.rate.sel(roi=new) - before.rate.sel(roi=new)
    assert correlations([gained], [after.dff.sel(roi=new)]) > 0.95  # (1/0.5 - 1/2) dF/F
    assert files
    assert not files & set(folder.glob("stages/edits/*"))


def test_decisions_follow_their_cells_and_return_with_the_old_rois(movie_file, folder, clean):
    silent = cells(clean).query("found_by == 'anatomy'").index[0]
    first, second = cells(clean).query("found_by != 'anatomy'").index[[3, 6]]
    with acimg.curate(folder) as curation:
        curation.reject([silent, first])
        curation.redraw(second, circle(*clean.rois.loc[second, ["y", "x"]], 4.5))
        curation.draw(circle(*free_spot(clean), 3))
    before = acimg.load(folder)
    after = acimg.process(movie_file, folder, anatomy=False, bin_duration=0.8)
    assert nearest(after, clean.rois.loc[first]).reason == "rejected in review"
    assert list(after.rois.query("decided_by == 'person' and accepted").reason) == ["redrawn", "drawn"]
    assert (np.hypot(after.rois.y - clean.rois.y[second], after.rois.x - clean.rois.x[second]) < 2).sum() == 1
    assert correlations(after.dff[-2:], before.dff[-2:]).min() > 0.95
    assert acimg.curate(folder).not_carried[["roi", "decision"]].to_numpy().tolist() == [[silent, "rejected"]]
    assert warned(after, "1 decision could not be carried")
    assert "were not carried over" in after.report.read_text("utf-8")
    back = acimg.process(movie_file, folder)
    pd.testing.assert_frame_equal(back.rois, before.rois, rtol=0.02)
    assert not warned(back, "carried")


def test_a_drawn_cell_moves_with_the_template_and_displaces_its_double(simulation, clean, tmp_path):
    labels = np.zeros(clean.mean_image.shape[1:], np.uint8)
    labels[free_spot(clean)] = 1
    tifffile.imwrite(tmp_path / "labels.tif", labels)
    facts = {"out": tmp_path / "r", "fs": SCENE.fs, "pixel_size": SCENE.pixel_size}
    halves, path = np.r_[simulation.movie, np.roll(simulation.movie, (3, -5), (1, 2))], tmp_path / "a.tif"
    tifffile.imwrite(path, halves, photometric="minisblack")
    place = cells(clean).query("15 < y < 60 and 15 < x < 75").nlargest(1, "snr").iloc[0]
    before = acimg.process(path, rois=tmp_path / "labels.tif", frames=range(len(halves) // 2), **facts)
    with acimg.curate(before) as curation:
        curation.draw(circle(place.y, place.x, 4.5))
    after = acimg.process(path, frames=f"{len(halves) // 2}-", **facts)
    here = after.rois[np.hypot(after.rois.y - place.y - 3, after.rois.x - place.x + 5) < 1.5]
    assert list(here.reason) == ["drawn"]
    assert correlations(after.dff.sel(roi=here.index), clean.dff.sel(roi=[place.name]).values) > 0.95
    acimg.curate(after).undo()
    assert "drawn" not in list(acimg.load(after.folder).rois.reason)


@pytest.mark.usefixtures("unreported")
def test_another_field_of_the_same_file_does_not_replace_a_curated_result(simulation, tmp_path):
    both = np.stack([simulation.movie, record(SCENE, seed=2).movie], axis=1)
    facts = {"fs": 10, "pixel_size": 1.3, "axes": "TCYX"}
    acimg.curate(acimg.process(both, tmp_path, **facts)).reject(0)
    before = acimg.load(tmp_path)
    with pytest.raises(acimg.AcimgError, match=r"does not match.*--replace"):
        acimg.process(both, tmp_path, channel=1, **facts)
    pd.testing.assert_frame_equal(acimg.load(tmp_path).rois, before.rois)
    assert "person" not in set(
        acimg.process(both, tmp_path, channel=1, replace=True, **facts).rois.decided_by
    )


def test_a_stored_curation_of_format_1_opens_whole():
    """It was curated, processed again, classified and curated further. It must never be regenerated."""
    folder = Path(__file__).with_name("format-1.acimg")
    result, expected = acimg.load(folder), json.loads(folder.with_suffix(".json").read_text())
    assert result.rois.reset_index()[list(expected["rois"])].to_dict("list") == expected["rois"]
    assert result.dff.values.sum(axis=1, dtype=float).tolist() == pytest.approx(expected["dff"])
    assert acimg.curate(folder).not_carried.roi.tolist() == expected["not_carried"]


def test_only_shapes_that_still_stand_displace_newly_found_cells(movie_file, clean, tmp_path):
    first, second = (clean.rois.loc[roi] for roi in cells(clean).query("found_by == 'anatomy'").index[:2])
    with acimg.curate(acimg.process(movie_file, tmp_path / "r", anatomy=False)) as curation:
        curation.redraw(curation.draw(circle(first.y, first.x, 8)), circle(*free_spot(clean), 3))
        curation.reject(curation.draw(circle(second.y, second.x, 9)))
    after = acimg.process(movie_file, tmp_path / "r")
    assert list(after.rois.accepted[[first.name, second.name]]) == [True, True]
