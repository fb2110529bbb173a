"""Gather a result's stimuli, events and signals as the causes of a regression, and choose among them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from acimg.analysis.behaviour.kinds import BRIEF_S, pulses_of
from acimg.analysis.regression.causes import EVENT, PLACE, SIGNAL, STIMULUS, Cause, Sampled, Timed, Train
from acimg.analysis.responses.design import gaps_after
from acimg.base.errors import SettingsError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.formats.streams import meant_by
from acimg.pipeline.responses.measured import Responses
from acimg.store.results import Stored

ALL_STIMULI = "stimulus"  # the name of the cause that holds all stimuli together
MOST_STIMULI = 16  # that are causes of their own by default
_PLACE_NAME = re.compile("(^|_)([xy]?pos(ition)?[xy]?|location|place)($|_)")
_SAME_EVENTS = (
    0.9  # share of a stimulus's onsets at which an event of its name lies, if that is the same thing
)


@dataclass(frozen=True)
class Offered:
    """All that one session offers as causes, under names that are unique in it."""

    stimuli: dict[str, Train]
    behaviour: dict[str, Cause]
    excluded: Array  # (trials, 2): the start and the end in seconds of the time that excluded trials take


def offered_by(stored: Stored, before: float, after: float) -> Offered:
    """Return a session's possible causes. Kernels of behaviour reach so many seconds before and after it."""
    stimuli, excluded = _stimuli(stored, after) if stored.trials else ({}, np.zeros((0, 2)))
    known, found = stored.behaviour, dict[str, Cause]()
    middles = stored.planes[0].time_s + known.period / 2
    for name, times in known.events.items():
        twin = next((train for key, train in stimuli.items() if same_name(key) == same_name(name)), None)
        if not (name in known.signals and _is_state(stored, name)) and not _repeats(
            twin, times, known.period
        ):
            found[name] = Timed(name=name, kind=EVENT, trains=[Train(name, times, after)], before=before)
    # Beside a diameter, x and y are the centre of the pupil.
    plane = {"x", "y"} if known.signals.keys() & {"x", "y", "diameter"} == {"x", "y"} else set()
    for name, signal in known.signals.items():
        kind = PLACE if signal.wrap or name in plane or _PLACE_NAME.search(name) else SIGNAL
        if name not in known.events or _is_state(stored, name):
            found[name] = Sampled(
                name=name, kind=kind, times=middles, **vars(signal), before=before, after=after
            )
    taken, behaviour = {same_name(name) for name in [*stimuli, *[ALL_STIMULI] * bool(stimuli)]}, {}
    for name, cause in found.items():
        while same_name(name) in taken:
            name += f"_{EVENT if isinstance(cause, Timed) else SIGNAL}"
        taken.add(same_name(name))
        behaviour[name] = replace(cause, name=name)
    return Offered(stimuli, behaviour, excluded)


def same_name(name: str) -> str:
    """Return the text by which the spellings of one cause in several sessions are recognised."""
    return stimulus_key(name).replace(" ", "_")


def names_in(text: str | None, known: Collection[str], flag: str) -> list[str]:
    """Return the known names that a list stands for. A comma separates two, unless it is part of a name."""
    pieces, names = text.split(",") if text else [], []
    while pieces:
        for count in range(len(pieces), 0, -1):
            name = ",".join(pieces[:count]).strip()
            alike = meant_by(name, known) or [key for key in known if same_name(key) == same_name(name)]
            if len(alike) == 1:
                names.append(alike[0])
                break
        else:
            if name:
                raise SettingsError(
                    f"{flag} names {name!r}, which these results do not have. Choose from: "
                    f"{listed(list(known), 30)}."
                )
        pieces = pieces[count:]
    return list(dict.fromkeys(names))


def chosen_from(
    offered: Offered, names: list[str], places: list[str] | None, apart: list[str]
) -> list[Cause]:
    """Return those of the named causes that a session has, with the names spelt as given.

    The cause "stimulus" holds all stimuli that are not named in ``apart``. If ``places`` are named, they and
    the signals that wrap round enter as places, and no others.
    """
    stimuli = {same_name(name): train for name, train in offered.stimuli.items()}
    behaviour = {same_name(name): cause for name, cause in offered.behaviour.items()}
    single, causes = set(map(same_name, apart)) - {ALL_STIMULI}, list[Cause]()
    for name in names:
        if (key := same_name(name)) == ALL_STIMULI and stimuli:
            if rest := [train for key, train in stimuli.items() if key not in single]:
                causes.append(Timed(name=name, kind=STIMULUS, trains=rest))
        elif key in stimuli:
            causes.append(Timed(name=name, kind=STIMULUS, trains=[stimuli[key]]))
        elif isinstance(cause := behaviour.get(key), Sampled) and places is not None:
            causes.append(replace(cause, name=name, kind=PLACE if cause.wrap or name in places else SIGNAL))
        elif cause:
            causes.append(replace(cause, name=name))
    return causes


def _stimuli(stored: Stored, after: float) -> tuple[dict[str, Train], Array]:
    """Return each stimulus's train, and the stretches of time that excluded trials take.

    Unless the user has set the window, a kernel runs on for up to ``after`` seconds beyond the stimulus, but
    leaves half of the pause free. Excluded trials stay in the trains, since their transients outlast them.
    """
    responses = Responses(stored)
    trials, design, trains = responses.trials, responses.design, {}
    keys = np.array([stimulus_key(name) for name in trials.columns["stimulus"].tolist()])
    lengths = np.nan_to_num(design.usual_durations)
    roomy = lengths + np.minimum(after, (design.interval - lengths) / 2)
    ends = design.wanted if design.window else np.maximum(design.wanted, roomy)
    reach = np.fmax(trials.data.durations, ends.max())
    for name, end in zip(design.names, ends.tolist(), strict=True):
        rows = (keys == stimulus_key(name)) & ~trials.data.blank
        trains[name], reach[rows] = Train(name, trials.onsets[rows], end, trials.data.durations[rows]), end
    reach = np.minimum(
        np.fmax(reach, trials.data.durations) + 2 * stored.settings.tau, gaps_after(trials.onsets)
    )
    return trains, np.c_[trials.onsets, trials.onsets + reach][trials.excluded]


def _is_state(stored: Stored, name: str) -> bool:
    """Return whether a line that is both a signal and events is better described by the signal."""
    signal = stored.behaviour.streams.signals[name]
    if (pulses := pulses_of(name, signal.values[np.isfinite(signal.values)])) is None:
        return True
    step = np.median(np.diff(signal.seconds(stored.recording_times)))
    return bool(np.median(pulses.widths) * step > BRIEF_S)


def _repeats(stimulus: Train | None, times: Array, period: float) -> bool:
    """Return whether some events are a stimulus's onsets again, as when one log was attached both ways."""
    if stimulus is None:
        return False
    firsts, lasts = (np.searchsorted(times, stimulus.onsets + slack) for slack in (-period, period))
    return bool(np.mean(lasts > firsts) >= _SAME_EVENTS)
