from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from acimg.base.footprints import Footprint
from acimg.checks.finding import finding
from acimg.pipeline.watching.state import PlaneState, Recent, WatchState
from acimg.store.trials import TrialData
from hands import click, on_canvas, settle, wait


class Replay:
    """Stands in for a watch, and shows the truth of a simulation up to some frame."""

    def __init__(self, simulation, folder):
        self.simulation, self.state, self.ending = simulation, WatchState(folder=folder), Future()

    def start(self):
        return self.ending

    def stop(self):
        self.state = replace(self.state, phase="processing")

    def reach(self, frames, cells):
        truth, ids, fs = self.simulation, 5 + np.arange(cells), self.simulation.scene.fs
        shapes = tuple(Footprint.from_patch((0, 0), 1.0 * mask, mask) for mask in truth.outlines[:cells])
        image = truth.movie[frames - 3 : frames].mean(axis=0, dtype=np.float32)
        plane = PlaneState(image=image, footprints=shapes, ids=ids, depth_um=12.0, offset_um=(3.0, -8.0))
        plane = replace(plane, offset_z_um=-2.0)
        rows = tuple(
            {
                "dff": truth.dff[:cells, t],
                "shift": truth.shifts[[t]],
                "bad": [t == 9],
                "focus": [1],
                "depth_um": [12],
            }
            for t in range(frames)
        )
        onsets, none = np.arange(2.0, 80, 4), np.zeros(20, bool)
        trials = TrialData(
            {"stimulus": np.tile(["<b>", "2", "8", "16"], 5)}, "onset_s", none, none, {}, none, {}
        )
        self.state = replace(
            self.state,
            phase="following",
            frames=frames,
            cells=cells,
            planes=(plane,),
            recent=Recent(rows, 0, fs, ids),
            findings=(finding("axial-drift", "The focus <i>drifts</i>."),),
            trials=trials,
            onsets=onsets,
        )


def test_the_window_follows_a_watch(viewer, simulation, tmp_path):
    from acimg_napari.live.window import LiveWindow

    window = LiveWindow(viewer, watch := Replay(simulation, tmp_path))
    wait(lambda: "Waiting" in window.status.text())
    fs, (cells, frames) = simulation.scene.fs, simulation.dff.shape
    for now, known in ((5, 0), (int(20 * fs), 3), (frames, cells)):
        watch.reach(now, known)
        wait(lambda now=now: f"{now:,} frames" in window.status.text())
    assert "3.0 µm lower and 8.0 µm further left" in window.status.text()
    assert "2.0 µm nearer to the stack's first slice" in window.status.text()
    assert window.findings.text() == "The focus <i>drifts</i>."
    assert np.array_equal(viewer.layers["movie"].data, watch.state.planes[0].image)
    assert np.allclose(window.motion.depth.getData()[1], 12)
    assert window.tuning.image.image.shape == (cells, 4)
    assert f"from {int(frames / fs - 3) // 4 + 1} of 20 trials" in window.trials.text()
    brightest = window.field.lines.segments[window.field.lines.colours[:, :3].sum(axis=1).argmax(), 0]
    firing = simulation.dff[:, -round(0.2 * fs) :].mean(axis=1).argmax()
    assert np.hypot(*(brightest - simulation.centres[firing])) < 8

    settle(0.3)
    quiet = int(simulation.dff.max(axis=1).argmin())
    click(*on_canvas(viewer, *simulation.centres[quiet]))
    wait(lambda: window.clicked == [5 + quiet])
    wait(lambda: np.allclose(window.traces.curves[0].getData()[1], simulation.dff[quiet], atol=1e-5))
    click(window.stop)
    wait(lambda: "Writing the result" in window.status.text())
    assert not window.stop.isEnabled()
