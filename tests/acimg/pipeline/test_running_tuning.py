import numpy as np
import pytest

from acimg.pipeline.responses.running import RunningTuning
from acimg.store.trials import TrialData

FS = 10


def test_curves_fill_in_as_trials_pass_and_cells_are_added():
    stimuli = np.tile(["16 kHz", "8 kHz", "silence"], 6)
    onsets, excluded = 3 + 5.0 * np.arange(18), np.arange(18) == 3
    columns = {"stimulus": stimuli, "duration_s": np.ones(18)}
    trials = TrialData(columns, "onset_s", stimuli == "silence", excluded, {}, np.zeros(0), {})
    times, dff = np.arange(95 * FS) / FS, np.full((2, 95 * FS), 0.2)
    for onset, stimulus, left_out in zip(onsets, stimuli, excluded, strict=True):
        size = np.array([[stimulus == "8 kHz"], [0.5 * (stimulus == "16 kHz")]]) + 0.1 + 9 * left_out
        dff[:, (times >= onset) & (times < onset + 1.5)] += size
    dff[:, 7::10], dff[1, : 40 * FS] = np.nan, np.nan  # bad frames, and a cell that is found late
    running, looks = RunningTuning(), []
    for now in range(1, 96):
        span = slice(max(now - 10, 0) * FS, now * FS)
        looks.append(running.update(trials, onsets, times[span], dff[: 1 + (now > 40), span]))
    assert [looks[now - 1].measured for now in (4, 5, 10, 95)] == [0, 1, 2, 17]
    assert (looks[-1].names, looks[-1].planned) == (["8 kHz", "16 kHz"], 17)
    assert looks[-1].means.response == pytest.approx(np.array([[1, 0], [0, 0.5]]))
    assert looks[-1].means.trials.tolist() == [[6, 5], [3, 3]]
