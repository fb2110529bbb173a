"""``track --same-rows``: imported runs whose rows are the same cells."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import acimg
import planted

pytestmark = pytest.mark.usefixtures("unreported")
CELLS = 60
PLACES = np.random.default_rng(0).uniform(10, 300, (CELLS, 2))
KINDS = np.full(CELLS, 0.03), np.random.default_rng(1).random((CELLS, 6)) ** 3
NOISE = np.random.default_rng(2).uniform(0.03, 0.1, (CELLS, 1))
SLIPPED = np.r_[:20, 21:CELLS, 20]


def run(folder, seed, order=slice(None), places=None, **more):
    random = np.random.default_rng(seed)
    trials = planted.trial_table(random, 6, 8)
    dff = planted.calcium(random, trials, np.arange(CELLS), KINDS, 10.0, strength=3, noise=NOISE)[order]
    where = {} if places is None else {"y": places[order, 0], "x": places[order, 1], "pixel_size": 1}
    return acimg.from_traces(folder / str(seed), fs=10, tau=1.8, dff=dff, trials=trials, **where, **more)


@pytest.mark.parametrize("placed", [False, True])
def test_two_runs_count_once_when_that_is_stated_and_get_a_warning_otherwise(tmp_path, placed):
    first = run(tmp_path, 1, places=PLACES if placed else None, accepted=np.arange(CELLS) != 3)
    second = run(tmp_path, 2, places=1.1 * PLACES + 7 if placed else None)
    assert "--same-rows" in " ".join(acimg.measures([first, second]).attrs["warnings"])
    with pytest.raises(acimg.AcimgError, match="--same-rows"):
        acimg.track([first, second], tmp_path / "t")
    assert acimg.track([first, second], tmp_path / "t", same_rows=True).warnings == []
    table = acimg.measures([first, second], tracks=str(tmp_path / "t"))
    assert (sorted(table.roi), table.roi[table.session == 1].tolist()) == (list(range(CELLS)), [3])
    assert "--same-rows" not in " ".join(table.attrs["warnings"])
    tracking = acimg.load(tmp_path / "t")
    np.testing.assert_array_equal(tracking.traces(1), second.dff)
    assert np.flatnonzero(~tracking.traces(0).detected).tolist() == [3]
    assert "paired" in acimg.plot.overlay(tracking, ax=Figure().subplots()).texts[0].get_text()
    acimg.curate(second.folder).reject([5])
    with pytest.raises(acimg.AcimgError, match="have changed"):
        acimg.measures([first.folder, second.folder], tracks=str(tmp_path / "t"))


def test_activity_tells_of_rows_in_another_order(tmp_path):
    runs = (
        run(tmp_path, 1),
        run(tmp_path, 2, np.random.default_rng(0).permutation(CELLS)),
        run(tmp_path, 3, SLIPPED),
    )
    found = acimg.track(runs, tmp_path / "t", same_rows=True).findings
    assert found.code.tolist() == ["same-rows-unconfirmed", "same-rows-contradicted"]
    assert "1 row earlier" in found.text[1]
    assert "--same-rows" not in " ".join(acimg.measures(runs[:2]).attrs["warnings"])


def test_places_and_counts_tell_of_other_cells(tmp_path):
    first, swapped = run(tmp_path, 1, places=PLACES), run(tmp_path, 2, np.r_[1, 0, 2:CELLS], PLACES)
    found = acimg.track([first, swapped], tmp_path / "t", same_rows=True).findings
    assert (found.code.tolist(), found.value[0]) == (["same-rows-contradicted"], pytest.approx(2 / CELLS))
    for seed, order, message in (
        (3, np.s_[::-1], "partner's place"),
        (4, np.s_[1:], "59 ROIs, but there are 60"),
    ):
        with pytest.raises(acimg.AcimgError, match=message):
            acimg.track([first, run(tmp_path, seed, order, PLACES)], tmp_path / "no", same_rows=True)
    assert not (tmp_path / "no").exists()
