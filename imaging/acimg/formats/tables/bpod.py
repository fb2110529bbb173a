"""Bpod's session files, in which the times of states and events count from the start of each trial."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.checks.clocks import rows_without_onset, state_entered_again
from acimg.checks.finding import Finding
from acimg.formats.tables.sheets import Sheet
from acimg.formats.tables.variables import read_matlab, sheet_of, vectors

_STIMULUS = re.compile(r"stim|sound|tone|cue|play|odou?r|image|grating|deliver", re.IGNORECASE)
_WAITING = re.compile(r"wait|pre|post|delay|before|after", re.IGNORECASE)
_RAW = "RawEvents", "RawData"
_LISTED = 40


@dataclass(frozen=True)
class Session:
    """The times are in seconds on the session's clock, and each list has an entry per trial."""

    path: Path
    starts: Array
    states: dict[str, list[Array]]  # (visits, 2), with the start and the end of each visit
    events: dict[str, list[Array]]
    variables: Mapping[str, Any]  # all else in the file

    def entries(self, name: str) -> list[Array]:
        """Return the times at which a state was entered, or else those of the event of that name."""
        return [visits[:, 0] for visits in self.states[name]] if name in self.states else self.events[name]

    @property
    def entered(self) -> list[str]:
        return [name for name, trials in self.states.items() if any(map(len, trials))]


def find_session(variables: Mapping[str, Any], path: Path) -> Session | None:
    """Return the Bpod session among a MATLAB file's variables, or None if there is none."""
    for key, data in (("", variables), *variables.items()):
        if isinstance(data, Mapping) and "TrialStartTimestamp" in data and "RawEvents" in data:
            rest = {name: value for name, value in data.items() if name not in _RAW}
            try:
                return _session(data, {**variables, key: rest} if key else rest, path)
            except (KeyError, TypeError, ValueError, AttributeError):
                raise AcimgError(
                    f"{path} looks like Bpod's, but RawEvents.Trial does not hold the states and the start "
                    "of each trial. Pass the file as Bpod saved it."
                ) from None
    return None


def _session(data: Mapping[str, Any], variables: Mapping[str, Any], path: Path) -> Session:
    trials = data["RawEvents"]["Trial"]
    if isinstance(trials, Mapping):  # a single trial, or a struct array
        several = not isinstance(trials["States"], Mapping)
        trials = (
            [dict(zip(trials, row, strict=True)) for row in zip(*trials.values(), strict=True)]
            if several
            else [trials]
        )
    starts = np.ravel(data["TrialStartTimestamp"]).astype(float)[: len(trials)]
    found: dict[str, dict[str, list[Array]]] = {"States": {}, "Events": {}}
    for n, (trial, start) in enumerate(zip(trials, starts, strict=True)):
        for kind, shape in (("States", (-1, 2)), ("Events", (-1, 1))):
            members = trial.get(kind)
            for name, value in members.items() if isinstance(members, Mapping) else ():
                times = np.reshape(np.asarray(value, float), shape) + start
                column = found[kind].setdefault(name, [times[:0]] * len(starts))
                column[n] = times[np.isfinite(times[:, 0])]
    events = {name: [times[:, 0] for times in column] for name, column in found["Events"].items()}
    return Session(path, starts, found["States"], events, variables)


def is_bpod(path: Path) -> bool:
    with contextlib.suppress(AcimgError):
        return find_session(read_matlab(path), path) is not None
    return False


def read_events(path: Path) -> dict[str, Array] | None:
    """Return the times of each event and of each entry into a state, or None if the file is not Bpod's.

    The times are in seconds on the session's clock. Tup, which only says that a state's timer ran out, is
    left out.
    """
    if (session := find_session(read_matlab(path), path)) is None:
        return None
    events = {"TrialStart": session.starts}
    events |= {name: np.concatenate(trials) for name, trials in session.events.items() if name != "Tup"}
    for name in session.entered:
        events[f"{name}_state" if name in events else name] = np.concatenate(session.entries(name))
    return {name: np.sort(times) for name, times in events.items() if len(times)}


@dataclass(frozen=True)
class TrialSheet:
    sheet: Sheet
    sources: dict[str, str]  # those of --columns, with the end of the onset's state as the offset
    states: dict[str, Array]  # when each state was first entered in each of the sheet's trials, or NaN
    findings: list[Finding]


def trial_sheet(session: Session, sources: dict[str, str]) -> TrialSheet:
    """Return a row for each trial, with the states and events that ``sources`` names among its columns.

    A trial in which the onset's state or event did not occur is left out.
    """
    columns = _per_trial(session, sources.values())
    given, sources = {plain_name(title): title for title in columns}, dict(sources)
    timed = {plain_name(name): name for name in (*session.events, *session.states)}
    onset = None if sources.get("onset_s") in given else timed.get(sources.get("onset_s", ""))
    lasting = any(name.startswith(("offset_", "duration_")) for name in (*sources, *given))
    if onset in session.states and (not lasting or sources.get("offset_s") == sources["onset_s"]):
        sources["offset_s"] = f"{sources['onset_s']}_end"
    for role, source in list(sources.items()):
        if source in given:
            continue
        if (name := timed.get(source) or timed.get(source.removesuffix("_end"))) is None:
            raise SettingsError(
                f"{session.path} has no state, event or column {source!r}. {_states(session)} Its columns "
                f"are {listed(list(given.values()), _LISTED)}. Check --columns."
            )
        sources[role] = f"{source}_duration" if role == "duration_s" else source
        columns[sources[role]] = _times(session, name, role, end=source not in timed).tolist()
    kept, findings = _with_onset(session, onset) if onset else (np.arange(len(session.starts)), [])
    sheet = sheet_of({name: [values[n] for n in kept.tolist()] for name, values in columns.items()})
    states = {plain_name(name): _firsts(session.entries(name))[kept] for name in session.states}
    return TrialSheet(sheet, sources, states, findings)


def _times(session: Session, name: str, role: str, *, end: bool) -> Array:
    """Return the first time of a state or event in each trial, or that visit's ``end`` or duration."""
    entries = _firsts(session.entries(name))
    if role in ("onset_s", "offset_s") and not end:
        return entries
    if role not in ("onset_s", "offset_s", "duration_s") or name not in session.states:
        raise SettingsError(
            f"{name} in {session.path} is a time in seconds. Give it by that name, as onset_s or offset_s."
        )
    ends = _firsts([visits[:, 1] for visits in session.states[name]])
    return np.round(ends - entries, 9) if role == "duration_s" else ends


def _with_onset(session: Session, onset: str) -> tuple[Array, list[Finding]]:
    """Return the numbers of the trials in which the state or event ``onset`` occurred."""
    times, findings = np.array([len(entries) for entries in session.entries(onset)]), []
    if not times.any():
        raise SettingsError(
            f"No trial of {session.path} entered {onset}. {_states(session)} Check --columns."
        )
    if never := int((times == 0).sum()):
        findings.append(rows_without_onset(session.path.name, onset, never, len(times)))
    if again := int((times > 1).sum()):
        findings.append(state_entered_again(session.path.name, onset, again))
    return np.flatnonzero(times), findings


def _firsts(times: list[Array]) -> Array:
    return np.array([round(float(trial[0]), 9) if len(trial) else np.nan for trial in times])


def _per_trial(session: Session, wanted: Iterable[str]) -> dict[str, Sequence[Any]]:
    """Return the variables that have a value per trial.

    Protocols often save their trial types for more trials than were run, and their settings in a struct per
    trial. Those are taken only if they are ``wanted``.
    """
    trials, names, columns = len(session.starts), {*wanted, "trialtypes"}, dict[str, Sequence[Any]]()
    for name, values in vectors(session.variables, ""):
        short = name.rpartition(".")[2]
        if len(values) == trials or (len(values) == 1 and plain_name(short) in ("duration_s", "duration_ms")):
            columns[name if short in columns else short] = list(values) * (trials // len(values))
    for name, values in vectors(session.variables, "", deep=True):
        short = name.rpartition(".")[2]
        if len(values) >= trials and plain_name(short) in names - set(map(plain_name, columns)):
            columns[short] = values[:trials]
    return {"TrialStartTimestamp": list(session.starts)} | columns


def _states(session: Session) -> str:
    if session.entered:
        return f"Its states are {listed(session.entered, _LISTED)}."
    return "No state was entered in any of its trials."


def missing_onsets(session: Session, stimulus: str | None) -> str:
    """Return the error message for a session whose onsets were not named, with the states to choose from.

    ``stimulus`` is the column that probably names the stimuli.
    """
    likely = [name for name in session.entered if _STIMULUS.search(name) and not _WAITING.search(name)]
    flag = f"onset_s={likely[0] if likely else 'STATE'}" + f",stimulus={stimulus}" * bool(stimulus)
    return (
        f"{session.path} is a Bpod session, which does not say in which state the stimulus starts. "
        f"{_states(session)} "
        + (f"If it is {likely[0]}, give" if likely else "Put that state, or an event, in place of STATE in")
        + f' --columns "{flag}".'
    )
