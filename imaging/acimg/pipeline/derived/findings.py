"""All findings of a result: those that its run stored, and those that follow from its present state."""

from collections.abc import Iterator

import numpy as np

from acimg.base.rows import Rows
from acimg.checks import baselines, cells, dendrites, light, ranges, spikes
from acimg.checks.finding import Finding, in_plane
from acimg.checks.stored import from_json
from acimg.pipeline.derived.behaviour_findings import behaviour_findings
from acimg.pipeline.derived.quality import session_figures
from acimg.stages.spikes.familiarity import measure_traces
from acimg.stages.traces.filled_frames import filled_frames
from acimg.store.results import Plane, Stored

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
    if "findings" not in stored.derived:
        stored.derived["findings"] = _findings(stored)
    return list(stored.derived["findings"])


def _findings(stored: Stored) -> list[Finding]:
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
        *behaviour_findings(stored),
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
    if stored.trials is not None:
        from acimg.pipeline.responses.findings import findings_about_trials

        yield from findings_about_trials(stored, stored.trials)
