"""The side process's jobs other than the search: reading the trials and the z-stack."""

from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.settings import Settings
from acimg.checks import depth
from acimg.checks.finding import Finding
from acimg.formats.movies.z_stack import read_z_stack
from acimg.pipeline.behaviour.attaching import for_trials
from acimg.pipeline.planes.depth import gauge_for
from acimg.pipeline.responses.trials import assemble
from acimg.stages.depth.gauge import DepthGauge
from acimg.store.trials import TrialData, onset_seconds

_LONGEST = 12 * 3600  # s; the trials are checked against a recording of this length


def read_trials(
    settings: Settings, table: Any, fs: float, planes: int, _: dict[Any, Any]
) -> tuple[TrialData, Array] | str:
    """Return the trials and their onsets in seconds, or else the reason why the table makes no sense.

    That is usual for a table that is still being written.
    """
    times = np.arange(round(_LONGEST * fs)) / fs
    try:
        trials = assemble(for_trials(settings), times, slice(0, len(times)), planes, table)
    except AcimgError as error:
        return str(error)
    if trials is None:
        return ""
    return trials, onset_seconds(trials.columns, trials.clock, times) + trials.time_offset


def depth_gauge(settings: Settings, image: Array, _: dict[Any, Any]) -> tuple[DepthGauge, list[Finding]]:
    """Return the gauge for frames that are registered to ``image``, and any doubt about the stack."""
    gauge = gauge_for(read_z_stack(settings), [image])
    return gauge, list(depth.placement(gauge.fit))
