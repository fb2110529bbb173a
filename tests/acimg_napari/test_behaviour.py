import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest

import acimg
from hands import opened


@pytest.mark.usefixtures("unreported")
def test_behaviour_is_under_the_raster_and_a_click_on_it_moves_the_movie(viewer, folder):
    time = np.arange(2, 50, 0.02)
    wheel = pd.DataFrame({"time_s": time, "speed": np.sin(time), "position": 30 * time % 200})
    acimg.attach_behaviour(
        folder, [wheel, pd.DataFrame({"event": ["lick", "reward"] * 2, "time": [5, 9, 20, 24]})]
    )
    review = opened(viewer, folder)
    review.cell.tabs.setCurrentWidget(raster := review.cell.raster)
    QTest.qWait(50)
    below = raster.plots[1]
    assert [name for _, name in below.getAxis("left")._tickLevels[0]] == [
        "speed",
        "position",
        "lick",
        "reward",
    ]
    speed, _, licks, _ = (curve.getData() for curve in below.listDataItems())
    known = np.isfinite(speed[1])
    assert speed[0][known][[0, -1]] == pytest.approx([2, 50], abs=0.2)
    assert np.corrcoef(np.sin(speed[0][known]), speed[1][known])[0, 1] > 0.99
    assert licks[0].tolist() == [5, 5, 20, 20]
    place = raster.mapFromScene(below.vb.mapViewToScene(QPointF(20, -1)))
    QTest.mouseClick(raster.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert raster.cursors[0].value() == pytest.approx(20, abs=0.3)
