import pytest

import acimg
from hands import click, on_canvas, opened, press
from thin import BOUTONS, KNOWN, boutons, ids_at


@pytest.mark.usefixtures("unreported")
def test_groups_are_shown_joined_and_split(viewer, tmp_path):
    result = acimg.process(boutons(), tmp_path / "axons.acimg", target="processes", pixel_size=0.4, **KNOWN)
    review, ids = opened(viewer, result.folder), ids_at(result, BOUTONS).tolist()

    def groups():
        return acimg.curate(result).rois.group.nunique()

    click(*on_canvas(viewer, *BOUTONS[0]))
    assert sorted(review.session.relatives) == sorted(ids[1:3])
    assert f"group {min(ids[:3])} (3 ROIs)" in review.cell.title.text()
    press("x")
    assert groups() == 4
    click(*on_canvas(viewer, *BOUTONS[3]), holding="shift")
    press("j", "w")
    assert sorted(review.session.selection) == sorted([ids[0], *ids[3:5]])
    press("j")
    assert "at least two groups" in review.message.text()
    press("ctrl+z")
    assert groups() == 4
