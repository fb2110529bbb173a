"""The findings that follow from a result's trials and its cells' responses to them."""

from collections.abc import Iterator

import numpy as np

from acimg.analysis.responses.crowding import crowding_kinds
from acimg.analysis.responses.design import Design, gaps_after
from acimg.analysis.responses.drift import clock_drift
from acimg.analysis.responses.extent import outlasting_end
from acimg.analysis.responses.focus import shift_with_trials
from acimg.analysis.responses.lag import population_rise, suspect_lag
from acimg.analysis.responses.serial import is_patterned
from acimg.base.numerics import Array
from acimg.behaviour.reactions import REACTION_COLUMNS, STARTLE
from acimg.checks import baselines, clocks, eye, reactions, trials, windows
from acimg.checks.finding import Finding
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored
from acimg.store.trials import AXIAL, EYE_COLUMNS, EYE_MOVEMENT, Trials

_CLEAREST = 200  # cells


def findings_about_trials(stored: Stored, attached: Trials) -> Iterator[Finding]:
    data, shown, responses = attached.data, attached.stimulated, Responses(stored)
    yield from _of_condition(attached)
    yield from _of_reaction(attached)
    during, before = attached.axial
    yield from trials.focus(shift_with_trials(during[shown], before[shown], data.columns["stimulus"][shown]))
    whole = len(attached.times) == len(attached.timeline.times)
    yield from trials.outside_frames(attached.outside, attached.times[-1], whole_recording=whole)
    yield from baselines.window(stored.settings.baseline_window, data.baseline_window)
    design, planned = responses.design, _windows(responses)
    yield from windows.cut_short(
        planned, crowding_kinds(attached.onsets, data.columns["stimulus"], data.durations)
    )
    reach, codes = responses.can_tell(), design.codes[design.codes >= 0]
    yield from trials.too_few(reach.responsive, reach.selective, reach.unresponsive, codes)
    if is_patterned(in_time := _in_time(design)):
        changes = int(np.count_nonzero(np.diff(in_time)))
        yield trials.order_allowed_for(one_block_each=changes < len(design.names))
    yield from _of_timing(responses, planned)


def _of_condition(attached: Trials) -> Iterator[Finding]:
    """Yield what is doubtful about a condition of --exclude that names measured columns."""
    named, measured = attached.data.measures_named, attached.measured
    movements = [name for name in measured if name.startswith(EYE_MOVEMENT)]
    lacking = [name for name in named if name != AXIAL and name not in measured]
    if of_eye := [name for name in lacking if name in EYE_COLUMNS]:
        yield eye.condition_waits(of_eye[0], movements)
    elif lacking and attached.reaction:
        yield reactions.other_kind(lacking[0], is_signal=STARTLE in measured)
    elif named and not lacking and not attached.excluded.any():
        yield trials.nothing_excluded(attached.data.settings["exclude"])
    for name in set(movements) & set(named):
        yield from eye.trials_unjudged(np.isnan(measured[name]) & attached.used)


def _of_reaction(attached: Trials) -> Iterator[Finding]:
    """Yield what is doubtful about the columns that follow from the licks or the startle."""
    data, timeline, measured = attached.data, attached.timeline, attached.measured
    if (window := data.reaction_window) is None:
        return
    if attached.reaction is None:
        signals = list(timeline.signals) if data.go is None else []
        yield reactions.waits(data.settings.get("reaction"), list(timeline.events), signals)
    elif STARTLE in measured:
        yield from reactions.startle_unmeasured(np.isnan(measured[STARTLE]) & attached.used)
    else:
        licks, onsets = attached.reaction.seconds(timeline.times), attached.onsets[attached.used]
        yield from reactions.trials_beyond_licks(licks, onsets, window[1])
    yield from reactions.own_columns([n for n in REACTION_COLUMNS if n in measured and n in data.columns])


def _windows(responses: Responses) -> windows.Windows:
    design = responses.design
    return windows.Windows(
        names=design.names,
        start=design.start,
        ends=design.stimulus_ends,
        wanted=design.wanted,
        durations=design.usual_durations,
        is_set=design.window is not None,
        interval=design.interval,
        pauses=_pauses(responses),
        period=design.period,
    )


def _pauses(responses: Responses) -> Array:
    """Return, for each stimulus, the longer of the times that often pass after its trials and before them."""
    onsets, codes = responses.trials.onsets, responses.design.codes
    after, before = (np.minimum(gaps_after(sign * onsets), 1e9)[responses.rows] for sign in (1, -1))
    own = (codes == code for code in range(len(responses.design.names)))
    return np.array(
        [max(np.percentile(after[rows], 75, method="lower"), np.median(before[rows])) for rows in own]
    )


def _in_time(design: Design) -> Array:
    codes = design.codes[np.argsort(design.onsets, kind="stable")]
    return np.asarray(codes[codes >= 0])


def _of_timing(responses: Responses, planned: windows.Windows) -> Iterator[Finding]:
    """Yield the first that holds: the responses drift from the onsets, miss them, or outlast their window.

    They are measured in the clearest cells of the plane that has most.
    """
    stored, attached, design = responses.stored, responses.trials, responses.design
    data, used, shown = attached.data, stored.settings, design.codes >= 0
    plane = max(stored.planes, key=lambda plane: plane.rois.accepted.sum())
    usable = np.flatnonzero(plane.rois.accepted & (plane.rois.noise > 0))
    drift = lag = end = 0.0
    if len(rows := np.sort(usable[np.argsort(-plane.rois.snr[usable])[:_CLEAREST]])):
        clock = responses.clock(plane, float(np.nan_to_num(plane.rois.y[rows]).mean()))
        rate = responses.linear_rate(plane, dff := plane.traces.dff[rows])
        if not (drift := clock_drift(rate[np.argsort(-plane.rois.snr[rows])], clock, design)):
            rise = used.sign * population_rise(
                dff, plane.rois.noise[rows], clock.starts, 1 / used.fs, used.tau
            )
            lag = suspect_lag(rise, clock.times, design.onsets[shown], design.durations[shown], design.start)
            during = 0 < lag < np.nan_to_num(design.durations[shown]).max()
            end = outlasting_end(rate, clock, design) if during or not lag else 0.0
            # A slow ramp does that, whereas a wrong clock moves the response's end too.
            if during and not end:
                yield windows.late_in_stimulus(lag)
                lag = 0.0
    in_seconds = data.clock == "onset_s"
    yield from clocks.onsets(
        in_seconds=in_seconds, fs_origin=stored.origin("fs"), lag=lag, time_offset=data.time_offset
    )
    yield from windows.drifting(drift, float(np.ptp(design.onsets)), used.fs, in_seconds=in_seconds)
    yield from windows.outlasted(0.0 if lag else end, planned)
