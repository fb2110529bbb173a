import numpy as np
import pandas as pd
import pytest

import acimg
from acimg.pipeline.pooling.pool import pool_cells
from filming import CENTRES, FS, IMAGE, KNOWN, LABELS, firing
from pictures import grain, noisy
from truth import warned

ONSETS = np.arange(4.0, 116, 5)
DURING = ((np.arange(600)[:, None] / FS >= ONSETS) & (np.arange(600)[:, None] / FS < ONSETS + 1.5)).T
DEEPER = np.where(LABELS > 0, IMAGE, grain(np.random.default_rng(5), len(IMAGE), 11))


def processed(folder, depth=0.0, gain=1.0, response=0.0, **settings):
    """By frame: the share of another depth, the gain of all light, and what all cells add to their dF/F."""
    depth, gain = (np.reshape(own, (-1, 1, 1)) for own in (depth, gain))
    dff = np.r_[np.zeros((1, 600)), firing(frames=600)[1] + np.ones((len(CENTRES), 1)) * response]
    light = ((1 - depth) * IMAGE + depth * DEEPER + dff.T[:, LABELS] * IMAGE) * gain
    pd.DataFrame({"onset_s": ONSETS, "duration_s": 1.5, "stimulus": "s"}).to_csv(
        folder / "t.csv", index=False
    )
    return acimg.process(noisy(light, 60), folder / "out", trials=folder / "t.csv", **KNOWN | settings)


def test_bouts_show_by_frame_warn_and_can_be_excluded(tmp_path):
    moved = np.arange(len(ONSETS)) % 3 > 0
    result = processed(tmp_path, depth=0.5 * (bouts := DURING[moved].any(axis=0)))
    assert result.axial[0, bouts].mean() > 0.25 > 0.05 > abs(result.axial[0, ~bouts].mean())
    assert warned(result, "axial")
    assert any("axial" in found.text for found in pool_cells([result.folder], None, "pool").findings)
    assert ((result.trials.axial > 0.15) == moved).all()
    for kept in (
        acimg.attach_trials(result, tmp_path / "t.csv", exclude="Axial > 0.15"),
        processed(tmp_path, depth=0.5 * bouts, exclude="axial > 0.15"),
    ):
        assert (kept.trials.excluded == moved).all()
        assert not warned(kept, "axial")


@pytest.mark.parametrize(
    "change",
    [
        {"response": DURING.any(axis=0)},
        {"gain": 1 + 0.3 * DURING.any(axis=0)},
        {"gain": 1 - 0.2 * DURING.any(axis=0)},
        {"gain": np.linspace(1, 0.6, 600)},
    ],
)
@pytest.mark.usefixtures("unreported")
def test_responses_and_bleaching_are_no_axial_motion(tmp_path, change):
    result = processed(tmp_path, **change)
    assert not warned(result, "axial")
    assert abs(result.trials.axial.mean()) < 0.03
