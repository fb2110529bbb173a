"""A stage's file is named after its declared inputs, so its computation must not read any others."""

import numpy as np

import acimg
from acimg.base.settings import Settings
from acimg.pipeline.run import plane_stages, trace_stage, workspace


def test_each_stage_declares_the_settings_that_it_reads(simulation, tmp_path, monkeypatch):
    read, undeclared = set(), {}

    def noting(settings, name):
        read.add(name)
        return object.__getattribute__(settings, name)

    def watched(store, plane, inputs, compute):
        read.clear()
        stage = workspace.stage_of(store, plane, inputs, compute)
        undeclared[inputs.NAME] = read & Settings.model_fields.keys() - set(inputs.SETTINGS)
        return stage

    monkeypatch.setattr(Settings, "__getattribute__", noting, raising=False)
    for module in (plane_stages, trace_stage):
        monkeypatch.setattr(module, "stage_of", watched)
    movie = np.stack([simulation.movie[:100, :64, :64]] * 2, axis=1)
    acimg.process(movie, tmp_path / "result", axes="TCYX", fs=8, detect_frames="10-", workers=1)
    # --memory enters the first two keys as the size of the sample and of the tiles.
    assert undeclared == {
        "registration": {"memory"},
        "segmentation": {"memory"},
        "extraction": set(),
        "structural": set(),
        "traces": set(),
    }
