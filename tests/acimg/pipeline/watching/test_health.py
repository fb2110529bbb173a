"""Each fault is reported soon after it begins, once, and by its own name. A sound recording gets nothing."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.base.settings import Settings
from acimg.pipeline.live.engine import Engine
from acimg.pipeline.live.reference import reference_from_frames
from acimg.pipeline.planes.traces import trace_recipe
from acimg.pipeline.watching.plane import WatchedPlane
from acimg.result import stored_of
from truth import SCENE

START = 300  # the frame at which a fault begins
DARK = SCENE.dark_level


def findings(movie, clean):
    settings = Settings(fs=SCENE.fs, pixel_size=SCENE.pixel_size, dark_level=DARK)
    engine = Engine([reference_from_frames(movie[:40], settings)], trace_recipe(stored_of(clean).settings))
    plane, found = WatchedPlane(engine.planes[0], settings, SCENE.fs, 5), []
    for number, frame in enumerate(movie[40:], 40):
        update = engine.push([frame]).planes[0]
        found += [(one.code, number) for one in plane.follow(number / SCENE.fs, frame, update)[0]]
    return found


FAULTS = {
    "live-light-fades": lambda frames: DARK + 0.6 * (frames - DARK),
    "live-light-clips": lambda frames: np.minimum(DARK + 3 * (frames - DARK), 1300),
    "live-field-drifts": lambda frames: np.roll(frames, 6, axis=1),
    "live-focus-drifts": lambda frames: 0.55 * frames + 0.45 * ndimage.gaussian_filter(frames, (0, 6, 6)),
    "live-frames-lost": lambda frames: np.full_like(frames, DARK),
}


@pytest.mark.parametrize("code", FAULTS)
def test_a_fault_is_reported_within_seconds(code, simulation, clean):
    movie = simulation.movie.astype(np.float32)
    movie[START:] = FAULTS[code](movie[START:])
    (found, frame), *others = findings(movie, clean)
    assert (found, others) == (code, [])
    assert START < frame < START + 12 * SCENE.fs


def test_a_sound_recording_gets_no_finding_even_if_all_of_it_brightens_for_a_while(simulation, clean):
    movie = simulation.movie.astype(np.float32)
    assert findings(movie, clean) == []
    movie[START : START + 80] += 0.5 * (movie.mean() - DARK)  # as the neuropil does when a mouse runs
    assert findings(movie, clean) == []
