"""A result's spikes per second. They are inferred from its dF/F when they are asked for, and never stored."""

from functools import partial

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.base.tasks import Runner
from acimg.checks.stored import from_json
from acimg.stages.roi_table import LOW_BASELINE
from acimg.stages.traces.time_lapse import SLOWEST_FS
from acimg.store.results import Plane, Stored

SPIKES_UNIT = "spikes/s"
RATE_UNIT = "dF/F per s"  # that of the deconvolved rate, written so that nobody takes it for the above
_NOT_A_FRACTION = "dff-too-large", "baseline-subtracted"  # the codes of findings about imported traces
_WORTH_A_THREAD = 2**15  # samples


def why_no_spikes(stored: Stored) -> str | None:
    """Return the reason why a result's spikes per second would be meaningless, or None if there is none."""
    start = "Spikes per second cannot be inferred"
    if (fs := stored.settings.fs) < SLOWEST_FS:
        return (
            f"{start} from frames that are {1 / fs:.3g} s apart, since a spike's transient can pass unseen "
            "between them. Use dF/F instead."
        )
    for found in from_json(stored.manifest):
        if found.code in _NOT_A_FRACTION:
            return f"{start}, since the traces are not dF/F as a fraction. {found.text}"
    low = np.char.find(stored.rois.flags[stored.rois.accepted], LOW_BASELINE) >= 0
    if 2 * low.sum() > len(low):
        return (
            f"{start}, since most cells have a baseline near zero, so that their dF/F has no meaningful "
            "size. Check the dark level, or give traces that are dF/F already as dff=."
        )
    return None


def require_spikes(stored: Stored) -> None:
    """Raise an error that gives the reason, if the result has no spikes per second."""
    if reason := why_no_spikes(stored):
        raise AcimgError(f"{stored.folder}: {reason}")


def spike_rows(stored: Stored, plane: Plane) -> Rows:
    """Return the spikes per second of a plane's ROIs as lazy (ROIs, frames), or NaN if there are none."""
    if why_no_spikes(stored):
        return Rows.filled(plane.traces.dff.shape, np.nan)
    return plane.traces.dff.mapped(partial(spikes_of, stored, plane))


def spikes_of(stored: Stored, plane: Plane, dff: Array, runner: Runner | None = None) -> Array:
    """Return the spikes per second (ROIs, frames) behind whole traces of a plane's dF/F.

    The row of an ROI without a trace is NaN. The rows are shared among the ``runner``'s threads, by default
    one for each core.
    """
    from acimg.stages.spikes.inference import infer_spikes
    from acimg.stages.traces.filled_frames import filled_frames

    used, runner = stored.settings, runner or Runner()
    indicator = used.indicator if stored.is_stated("indicator") else None
    spikes, good = np.full(dff.shape, np.nan, np.float32), ~plane.bad_frames

    def fill(rows: Array) -> None:
        rising = used.sign * dff[rows]
        known = good & ~filled_frames(rising)  # or a long gap would make the trace seem free of noise
        spikes[rows] = infer_spikes(rising, known, plane.traces.block_starts, used.fs, indicator)

    traced = np.flatnonzero(_has_trace(dff))
    if len(traced):  # even one task goes through the runner, which keeps BLAS to one thread
        parts = max(min(runner.threads, len(traced), dff.size // _WORTH_A_THREAD), 1)
        Runner(parts).quietly([partial(fill, rows) for rows in np.array_split(traced, parts)])
    return spikes


def _has_trace(dff: Array) -> Array:
    """Return which rows were measured.

    A drawn ROI is NaN until it is traced. An imported trace without values has no light, so its dF/F is -1.
    """
    return np.asarray(np.isfinite(dff).all(axis=1) & (dff != -1).any(axis=1))
