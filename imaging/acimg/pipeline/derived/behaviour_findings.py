"""The findings about a result's behaviour. They follow its present frame times, so few of them are stored."""

from collections.abc import Iterator
from pathlib import PureWindowsPath

import numpy as np

from acimg.base.origins import ASSUMED
from acimg.checks import behaviour as checks
from acimg.checks.finding import Finding
from acimg.store.results import Stored


def behaviour_findings(stored: Stored) -> Iterator[Finding]:
    for findings in stored.attached.findings.values():
        yield from findings
    behaviour = stored.behaviour
    for file in stored.attached.files:
        times, name = behaviour.frame_times, PureWindowsPath(file).name
        ends = float(times[0]), float(times[-1] + behaviour.period)
        signals = {key: one for key, one in stored.attached.signals.items() if one.file == file}
        events = {key: one for key, one in stored.attached.events.items() if one.file == file}
        if stored.origin("fs") == ASSUMED and not all(one.in_frames for one in (signals | events).values()):
            yield checks.on_assumed_rate(name)
        if timed := [one.times[[0, -1]] + one.offset_s for one in signals.values() if not one.in_frames]:
            yield from checks.signal_times(name, float(np.min(timed)), float(np.max(timed)), *ends)
        elif events:
            yield from checks.event_times(
                name, np.concatenate([behaviour.events[key] for key in events]), *ends
            )
        yield from checks.missing_values(
            name, {key: np.isnan(behaviour.signals[key].values) for key in signals}
        )
        yield from (
            checks.wraps(key, one.wrap.low, one.wrap.period) for key, one in signals.items() if one.wrap
        )
