"""All findings of a result: those that its run stored, and those that follow from its present state."""

from collections.abc import Iterator

import numpy as np

from acimg.analysis.responses.focus import shift_with_trials
from acimg.base.rows import Rows
from acimg.checks import baselines, cells, clocks, dendrites, light, ranges, spikes, trials
from acimg.checks.finding import Finding, in_plane
from acimg.checks.stored import from_json
from acimg.pipeline.derived.quality import session_figures
from acimg.stages.spikes.familiarity import measure_traces
from acimg.stages.traces.filled_frames import filled_frames
from acimg.store.results import Plane, Stored
from acimg.store.trials import Trials

_CLEAREST = 200  # cells
# These depend on which ROIs are accepted, so what a run stored about them is outdated by curation.
_OF_ACCEPTED_CELLS = (
    "no-cells",
    "baseline-low",
    "baseline-rising",
    "cells-crowded",
    "peaks-clipped",
    "spines-without-shaft",
)


def findings_of(stored: Stored) -> list[Finding]:
    """Return the findings of a result as it is now, with its curation, trials and placement."""
    of_run = [found for found in from_json(stored.manifest) if found.code not in _OF_ACCEPTED_CELLS]
    return [
        *of_run,
        *cell_findings(stored.planes),
        *stored.review.findings,
        *cells.shared_between_planes(
            stored.rois.roi[stored.rois.duplicate_of >= 0],
            stored.crosstalk,
            depths_known=all(plane.depth_um is not None for plane in stored.planes),
        ),
        *ranges.outside_usual_range(session_figures(stored)),
        *trial_findings(stored),
        *stored.place_findings,
        *spikes.as_notes(spike_findings(stored)),
    ]


def spike_findings(stored: Stored) -> list[Finding]:
    """Return the reasons to doubt a result's spikes, with their severity for one who uses them."""
    used = stored.settings
    indicator = used.indicator if stored.is_stated("indicator") else None
    traces = measure_traces(
        Rows.joined([_measured_dff(plane, used.sign) for plane in stored.planes]), used.fs
    )
    return spikes.doubts_about_spikes(traces, used.fs, indicator, used.target, used.polarity)


def _measured_dff(plane: Plane, sign: int) -> Rows:
    """Return the accepted cells' dF/F as the spike network gets it: NaN in frames that were not measured."""
    accepted = plane.traces.dff.selected(np.flatnonzero(plane.rois.accepted))
    return accepted.mapped(lambda dff: np.where(plane.bad_frames | filled_frames(dff), np.nan, sign * dff))


def cell_findings(planes: list[Plane]) -> Iterator[Finding]:
    for number, plane in enumerate(planes):
        found = *baselines.of_accepted_cells(plane), *cells.accepted_cells(plane), *light.clipped_cells(plane)
        yield from in_plane((*found, *dendrites.without_shaft(plane)), number, len(planes))


def trial_findings(stored: Stored) -> Iterator[Finding]:
    yield from stored.trial_findings
    if (attached := stored.trials) is None:
        return
    data, shown = attached.data, attached.stimulated
    if data.by_focus and not attached.excluded.any():
        yield trials.nothing_excluded(data.settings["exclude"])
    during, before = attached.axial
    yield from trials.focus(shift_with_trials(during[shown], before[shown], data.columns["stimulus"][shown]))
    whole = len(attached.times) == len(attached.timeline.times)
    yield from trials.outside_frames(attached.outside, attached.times[-1], whole_recording=whole)
    yield from baselines.window(stored.settings.baseline_window, data.baseline_window)
    yield from clocks.onsets(
        in_seconds=data.clock == "onset_s",
        fs_origin=stored.origin("fs"),
        lag=_lag(stored, attached),
        time_offset=data.time_offset,
    )


def _lag(stored: Stored, attached: Trials) -> float:
    """Return the seconds by which the population's response misses the onsets, or 0 if it does not.

    It is measured in the clearest cells of the plane that has most.
    """
    plane = max(stored.planes, key=lambda plane: plane.rois.accepted.sum())
    usable = np.flatnonzero(plane.rois.accepted & (plane.rois.noise > 0))
    if not len(rows := np.sort(usable[np.argsort(-plane.rois.snr[usable])[:_CLEAREST]])):
        return 0.0
    from acimg.analysis.responses.lag import population_rise, suspect_lag

    dff, noise, period = plane.traces.dff[rows], plane.rois.noise[rows], 1 / stored.settings.fs
    rise = stored.settings.sign * population_rise(dff, noise, plane.traces.block_starts, period)
    times, shown = plane.time_s + stored.scan_delays(plane.rois.y[rows]).mean(), attached.stimulated
    return suspect_lag(rise, times, attached.onsets[shown], attached.data.durations[shown])
