"""Replace the default indicator's decay time where a sample of the cells clearly contradicts it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED
from acimg.base.settings import UsedSettings
from acimg.pipeline.planes.traces import rois_per_task, trace_recipe
from acimg.pipeline.run.provenance import Provenance
from acimg.pipeline.run.stage_inputs import PlaneStages
from acimg.pipeline.run.trace_stage import frames_and_blocks
from acimg.stages.traces.recording_decay import recording_decay
from acimg.stages.traces.signals import derive_signals
from acimg.stages.traces.time_lapse import SLOWEST_FS

_SHORTER = 2.5  # times, from which the default gives way
_BATCH = 16  # ROIs that are measured before each look at the answer
_ENOUGH = 40  # cells with a decay time, whose median is then used
_MOST_ROIS = 256


def with_measured_decay(
    known: Provenance, planes: list[PlaneStages], times: Array, pauses: Array | None = None
) -> Provenance:
    """Return the settings with the cells' decay time, if it is clearly shorter than an assumed one.

    A longer one is never taken, since slow changes in firing look the same. The arguments are those of
    ``trace_stages``.
    """
    used, found = known.used, np.zeros(0)
    if known.origins["indicator"] != ASSUMED or used.preset or used.fs < SLOWEST_FS:
        return known
    limit, decay = used.tau / _SHORTER, recording_decay(found)
    for batch in _sampled_decays(planes, times, pauses, used):
        decay = recording_decay(found := np.r_[found, batch])
        if decay.at_least >= limit or (decay.at_most < limit and decay.cells >= _ENOUGH):
            break
    return known.with_estimated_tau(float(f"{decay.tau:.2g}")) if decay.at_most < limit else known


def _sampled_decays(
    planes: list[PlaneStages], times: Array, pauses: Array | None, used: UsedSettings
) -> Iterator[Array]:
    """Yield the decay times of active cells from all planes, a batch at a time, in a fixed random order."""
    found = [plane.segmentation.data.rois for plane in planes]
    active = [np.flatnonzero(rois.passes(used.min_score) & (rois.found_by != "anatomy")) for rois in found]
    numbers, rows = np.repeat(np.arange(len(planes)), list(map(len, active))), np.concatenate(active)
    order = np.random.default_rng(0).permutation(len(rows))[:_MOST_ROIS]
    recipe = replace(trace_recipe(used), deconvolution="linear")  # the rate is not needed

    def measured(number: int, chosen: Array) -> Iterator[Array]:
        extracted, registration = planes[number].extraction.data, planes[number].registration.data
        _, starts = frames_and_blocks(times[:, number], registration, pauses, used)
        size, good = rois_per_task(len(registration.flags)), registration.flags == 0
        for first in range(0, len(chosen), size):
            raw = np.array(
                [light[chosen[first : first + size]] for light in (extracted.f, extracted.f_neuropil)]
            )
            yield derive_signals(raw, good, starts, replace(recipe, relative=extracted.relative)).tau_s

    for first in range(0, len(order), _BATCH):
        batch = np.sort(order[first : first + _BATCH])
        parts = (measured(number, rows[batch[numbers[batch] == number]]) for number in range(len(planes)))
        yield np.concatenate([taus for part in parts for taus in part])
