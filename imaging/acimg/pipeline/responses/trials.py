"""From the trial settings to checked trials for one recording."""

from pathlib import Path
from typing import Any

import numpy as np

from acimg.analysis.responses.crowding import crowding_kinds
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import stimulus_key
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.settings import TRIAL_SETTINGS, Settings, flag, window_of
from acimg.base.text import count
from acimg.behaviour.reactions import REACTION_COLUMNS, TASK_COLUMNS
from acimg.checks.clocks import trigger_against_table
from acimg.checks.finding import Finding, warning_texts
from acimg.checks.trials import first_frame_unused, nothing_excluded
from acimg.checks.windows import rows_are_events
from acimg.formats.tables.columns import ONSETS
from acimg.formats.tables.trials import DATA_FRAME, read_table
from acimg.store.trials import Timeline, TrialData, Trials, measures_in, meeting, onset_seconds


def without_frame(values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The settings with a name in place of a DataFrame of trials, and that DataFrame or None."""
    frame = values.get("trials")
    return (values | {"trials": DATA_FRAME}, frame) if hasattr(frame, "items") else (values, None)


def stated_for_trials(settings: Settings) -> dict[str, str]:
    """The settings about trials that were given, with files by their names alone."""
    given = {name: str(value) for name in TRIAL_SETTINGS if (value := getattr(settings, name)) is not None}
    return given | {name: Path(given[name]).name for name in ("trials", "sync") if name in given}


def assemble(
    settings: Settings, times: Array, span: slice, planes: int, frame: Any = None
) -> TrialData | None:
    """What is stored, or None if no table is given. ``times`` are those of all the first plane's frames."""
    given = stated_for_trials(settings)
    if settings.trials is None:
        if given:
            raise SettingsError(
                f"{flag(next(iter(given)))} needs a trial table. Give one with --trials, also if it is "
                "attached already."
            )
        return None
    path = user_path(settings.trials)
    table = read_table(path, settings.columns, frame, timed=not settings.sync)
    columns, signals, units, offset = table.columns, {}, {}, settings.time_offset or 0.0
    if (clock := next((name for name in ONSETS if name in columns), None)) == "onset_frame":
        columns[clock] = columns[clock] - (settings.first_frame or 0)
    elif settings.first_frame:
        table.findings.append(first_frame_unused(path.name))
    if "duration_frame" in columns:
        columns.setdefault("duration_s", columns["duration_frame"] * np.median(np.diff(times)))
    if settings.sync:
        from acimg.formats.tables.sync import read_sync

        names = settings.frame_clock, settings.trigger
        sync = read_sync(user_path(settings.sync), *names, times, planes, len(columns["stimulus"]))
        signals, units, table.findings = sync.signals, sync.units, table.findings + sync.findings
        if sync.onsets is not None:
            _check_order(columns, clock, path)
            if clock:
                pulses = onset_seconds({"onset_frame": sync.onsets}, "onset_frame", times)
                table.findings += trigger_against_table(
                    path.name, onset_seconds(columns, clock, times), pulses
                )
            columns["onset_frame"], clock = sync.onsets, "onset_frame"
    elif settings.trigger or settings.frame_clock:
        raise SettingsError("--trigger and --frame-clock name channels of a file. Give it with --sync.")
    if clock is None:
        raise AcimgError(
            f"{path} has no column onset_s or onset_frame. Add one, or give a trigger's recording with "
            "--sync."
        )
    onsets = onset_seconds(columns, clock, times) + offset
    rows = _rows_of_trials(onsets, columns, settings, path, table.findings)
    onsets, columns = onsets[rows], {name: column[rows] for name, column in columns.items()}
    _check_times(onsets, columns, clock, times, path)
    blank = _named("--blank", settings.blank, columns["stimulus"])
    _check_reaction(settings, columns, onsets)
    excluded = meeting(settings.exclude, columns, onsets, {}) if settings.exclude else np.zeros_like(blank)
    if settings.exclude and not excluded.any() and not measures_in(settings.exclude, columns):
        table.findings.append(nothing_excluded(settings.exclude))
    if repeats := len(onsets) - len(np.unique(onsets)):
        raise AcimgError(
            f"In {path}, {count(repeats, 'row')} repeat the onset of another. Give each trial one row, or "
            "name the stimuli that are trials with --only."
        )
    stored = TrialData(
        columns,
        clock,
        blank,
        excluded,
        signals,
        np.array(warning_texts(table.findings), str),
        given,
        time_offset=offset,
        findings=table.findings,
        signal_units=units,
        go=None if settings.go is None else _go(_named("--go", settings.go, columns["stimulus"]), blank),
    )
    if not Trials(stored, Timeline(times, span, np.full((1, len(times[span])), np.nan))).stimulated.any():
        raise SettingsError(
            "No trial is left that is neither blank nor excluded. Check --blank and --exclude."
            + " Or widen --frames." * (len(times[span]) < len(times))
        )
    return stored


def _go(named: Array, blank: Array) -> Array:
    """Return 1 for go trials and 0 for no-go trials. Blanks are neither, unless nothing else is no-go."""
    return np.where(blank & ~named & (~blank & ~named).any(), np.nan, named)


def _check_reaction(settings: Settings, columns: dict[str, Array], onsets: Array) -> None:
    named = [name for name in measures_in(settings.exclude or "", columns) if name in REACTION_COLUMNS]
    if settings.go is None and (of_task := [name for name in named if name in TASK_COLUMNS]):
        raise SettingsError(
            f"The trials have no column {of_task[0]!r}. To work it out from the licks, name the rewarded "
            "stimuli with --go, and give --reaction-window."
        )
    needing = [flag(name) for name in ("go", "reaction") if getattr(settings, name) is not None]
    needing += [f"The column {name!r} in --exclude" for name in named]
    if (window := window_of(settings.reaction_window)) is None:
        if needing:
            raise SettingsError(
                f"{needing[0]} needs the time after each onset in which the animal's reaction counts. Give "
                "it in seconds, as in --reaction-window 0.5 2."
            )
    elif len(onsets) > 1 and window[1] > 1.001 * (usual := np.median(np.diff(np.sort(onsets)))):
        raise SettingsError(
            f"--reaction-window ends at {window[1]:g} s, but the next trial usually starts after {usual:.3g} "
            "s. Give a window that ends before that, in seconds."
        )


def _check_order(columns: dict[str, Array], clock: str | None, path: Path) -> None:
    if clock and (np.diff(columns[clock]) < 0).any():
        raise AcimgError(
            f"The rows of {path} are not in the order of time, so they cannot be paired with pulses. Sort "
            "them."
        )


def _check_times(onsets: Array, columns: dict[str, Array], clock: str, times: Array, path: Path) -> None:
    end, period = times[-1], float(np.median(np.diff(times)))
    outside, values = (onsets < -period) | (onsets > end + period), columns[clock]
    if outside.mean() > 0.5:
        text = (
            f"{outside.sum():,} of the {len(onsets):,} onsets in {path} lie outside the recording: {clock} "
            f"runs from {values.min():g} to {values.max():g}, but its {len(times):,} frames last {end:.4g} s."
        )
        if clock == "onset_s" and 0 < np.ptp(values) < end and values.min() > max(2 * end, len(times)):
            raise AcimgError(
                f"{text} They look like another clock, such as the time of day. Give minus its reading at "
                f"the first frame with --time-offset: {-values.min():.15g} would put the first trial there."
            )
        if clock == "onset_s" and 0.3 * len(times) < values.max() <= len(times):
            raise AcimgError(f"{text} They may be frames: if so, name the column onset_frame. Or check --fs.")
        if 0.05 * end < values.max() / 1000 < 2 * end:
            raise AcimgError(f"{text} They are probably in milliseconds: if so, name the column onset_ms.")
        raise AcimgError(f"{text} Time 0 is the first frame. Check that, --time-offset and --fs.")
    durations = columns.get("duration_s", np.zeros(1))
    if (durations < 0).any():
        raise AcimgError(f"{path} has a negative duration_s. Correct it.")
    interval = np.median(np.diff(np.sort(onsets))) if len(onsets) > 1 else end
    if np.median(np.nan_to_num(durations)) > 3 * interval > 0:
        raise AcimgError(
            f"The durations in {path} are far longer than the {interval:.3g} s between onsets. They are "
            "probably in milliseconds: if so, name the column duration_ms."
        )


def _rows_of_trials(
    onsets: Array, columns: dict[str, Array], settings: Settings, path: Path, findings: list[Finding]
) -> Array:
    """Return a mask of the rows that are trials, adding to ``findings`` if acimg itself leaves some out."""
    stimuli, durations = columns["stimulus"], columns.get("duration_s", np.zeros(len(onsets)))
    blank = _named("--blank", settings.blank, stimuli)
    if settings.only is not None:
        return np.asarray(_named("--only", settings.only, stimuli) | blank)
    events = np.isin(stimuli, kinds := crowding_kinds(onsets, stimuli, durations))
    if (events & blank).any() or not kinds:
        return np.ones(len(onsets), bool)
    findings.append(rows_are_events(path.name, kinds, int(events.sum())))
    return ~events


def _named(option: str, names: str | None, stimuli: Array) -> Array:
    """Return a mask of the rows whose stimulus is among the ``names`` that an ``option`` lists."""
    keys = np.array([stimulus_key(name) for name in stimuli])
    wanted = (
        []
        if names is None
        else [names]
        if stimulus_key(names) in keys
        else [n.strip() for n in names.split(",")]
    )
    for name in wanted:
        if stimulus_key(name) not in keys:
            listed = ", ".join(list(dict.fromkeys(stimuli.tolist()))[:12])
            raise SettingsError(
                f"{option} names {name!r}, which no trial has. The stimuli include: {listed}."
            )
    return np.isin(keys, [stimulus_key(name) for name in wanted])
