"""Events whose light does not have the cell's shape, in the close-ups and over the traces."""

import pytest

from acimg.figures.colours import DOUBTFUL_EVENT, EVENT
from hands import click, on_canvas, opened, wait


def test_doubtful_events_get_close_ups_and_another_colour(viewer, folder, clean, monkeypatch):
    roi = clean.events.roi.mode()[0]
    events = clean.events[clean.events.roi == roi]
    limit = events.match.nsmallest(2).mean()  # which makes the worst event doubtful
    for module in ("acimg.pipeline.curation.inspection", "acimg_napari.traces"):
        monkeypatch.setattr(f"{module}.DOUBTFUL_MATCH", limit)
    review = opened(viewer, folder)
    click(*on_canvas(viewer, *clean.rois.loc[roi, ["y", "x"]]))
    close_ups, marks = review.cell.close_ups, review.cell.traces.events
    wait(lambda: len(close_ups.frames) == 3 and len(marks.points()) == len(events))
    worst = events.loc[events.match.idxmin()]
    assert close_ups.doubts == {5: worst.match}
    assert close_ups.frames[2] / clean.fs == pytest.approx(worst.peak_s, abs=0.11)
    colours = [point.brush().color().name() for point in marks.points()]
    assert colours == [DOUBTFUL_EVENT if match < limit else EVENT for match in events.match]
