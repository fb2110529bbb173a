"""Look for unstated pauses at the joins of a recording's files, in the raw traces of all planes."""

import numpy as np

from acimg.base.numerics import Array
from acimg.base.settings import UsedSettings
from acimg.formats.movies.joined import file_starts
from acimg.formats.movies.recording import Facts, Movie
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.stages.gaps import light_of
from acimg.stages.traces.pauses import fall_energy, fall_span, paused_joins

_MOST_ROIS = 64  # that are read, of all planes together


def unstated_pauses(movie: Movie, facts: Facts, planes: list[PlaneStages], used: UsedSettings) -> Array:
    """Return the first frame of each file that follows a pause. ``movie`` is that of the first plane."""
    if facts.times is not None or not len(joins := file_starts(movie)):
        return np.zeros(0, int)
    energy = np.zeros(len(movie))
    for plane in planes:
        if len(traces := _most_active(plane, max(_MOST_ROIS // len(planes), 8))):
            energy += fall_energy(used.sign * traces, used.fs, used.tau)
    steps = np.concatenate([plane.registration.data.steps for plane in planes])
    return paused_joins(energy, joins, steps, fall_span(used.fs, used.tau))


def _most_active(plane: PlaneStages, count: int) -> Array:
    """Return the fluorescence of a plane's most active ROIs, and their mean neuropil as one more row."""
    rows = np.sort(np.argsort(-plane.segmentation.data.rois.activity, kind="stable")[:count])
    if not len(rows):
        return rows
    extracted, good = plane.extraction.data, plane.registration.data.flags == 0
    f, neuropil = (
        light_of(raw, np.isfinite(raw) & good, np.zeros(1, int), 0.0)
        for raw in (extracted.f[rows], extracted.f_neuropil[rows])
    )
    return np.vstack([f, neuropil.mean(axis=0)])
