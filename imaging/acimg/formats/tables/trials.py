"""A trial table, under the names that acimg knows its times and stimuli by."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.quantities import split_unit
from acimg.base.text import nearest
from acimg.checks.trials import no_stimulus_column
from acimg.formats.tables import bpod
from acimg.formats.tables.columns import ONSETS, OTHER_NAMES, TIMES, Table, typed_columns
from acimg.formats.tables.guesses import missing_columns, stimulus_columns
from acimg.formats.tables.psychopy import only_trials
from acimg.formats.tables.sheets import Sheet, read_sheet
from acimg.formats.tables.variables import matlab_sheet, nwb_trials, read_matlab, sheet_of

DATA_FRAME = "the DataFrame"  # in place of a file's name
_WHAT = "trial table"
_BIDS = {"onset": "onset_s", "duration": "duration_s", "trial_type": "stimulus"}
_NWB = {"start_time": "onset_s", "stop_time": "offset_s"}
_MARKS = {"stimulus", *ONSETS, "onset_ms", "onset", "trial_type", "start_time"}


def is_trial_table(path: Path) -> bool:
    with contextlib.suppress(AcimgError):
        sheet = read_sheet(path, _WHAT, _is_header)
        return sheet is not None and bool({"stimulus", *ONSETS} & set(_known_names(sheet, path)))
    return False


def holds_trials(path: Path, mapping: str | None, *, timed: bool) -> bool:
    """Return whether a file reads as a trial table with this --columns, and names its stimuli or onsets."""
    with contextlib.suppress(AcimgError):
        table = read_table(path, mapping, timed=timed)
        guessed = any(found.code == "stimulus-column-guessed" for found in table.findings)
        return not guessed or bool(table.columns.keys() & set(ONSETS))
    return False


def read_table(path: Path, mapping: str | None = None, frame: Any = None, *, timed: bool = True) -> Table:
    """A column is numbers, with NaN for blanks, or else text. ``stimulus`` is always text.

    ``mapping`` is that of --columns. A DataFrame, if given, stands in for the file. Unless the table has
    to be ``timed``, it may lack onsets.
    """
    sources, suffix = _parsed(mapping), path.suffix.lower()

    def is_header(names: list[str]) -> bool:
        return _is_header(names) or bool(set(sources.values()) & set(names))

    if frame is not None:
        sheet = sheet_of({str(name): list(values) for name, values in frame.items()})
    elif suffix == ".nwb":
        sheet = sheet_of(nwb_trials(path))
    elif suffix == ".mat":
        if session := bpod.find_session(variables := read_matlab(path), path):
            return _bpod_table(session, sources, timed)
        sheet = matlab_sheet(variables, path, is_header)
    elif (found := read_sheet(path, _WHAT, is_header) or read_sheet(path, _WHAT, None)) is None:
        raise AcimgError(
            f"{path} has no header row. A trial table needs one with onset_s (or onset_frame) and stimulus, "
            "separated by commas, semicolons or tabs."
        )
    else:
        sheet = found
    table, sheet = _typed(sheet, sources, path)
    if timed and not table.columns.keys() & set(ONSETS):
        raise AcimgError(missing_columns(table.columns, sheet, path, sources))
    return _completed(table, path)


def _typed(sheet: Sheet, sources: dict[str, str], path: Path) -> tuple[Table, Sheet]:
    """Return the table of a sheet's trials, and the sheet with acimg's names."""
    titles = dict(zip(sheet.names, sheet.titles, strict=True))
    sheet = _mapped(sheet, sources, path)
    onset = next(
        (titles[theirs] for ours, theirs in sources.items() if ours.startswith("onset")), "the onset"
    )
    sheet, findings = only_trials(replace(sheet, names=_known_names(sheet, path)), path, onset)
    table = in_seconds(typed_columns(sheet, path, text=("stimulus",)), path)
    table.findings += findings
    return table, sheet


def _completed(table: Table, path: Path) -> Table:
    _with_durations(table.columns, path)
    if "stimulus" not in table.columns:
        table.columns["stimulus"] = _named_stimuli(table, path)
    return table


def _bpod_table(session: bpod.Session, sources: dict[str, str], timed: bool) -> Table:
    trials = bpod.trial_sheet(session, sources)
    table, sheet = _typed(trials.sheet, trials.sources, session.path)
    if timed and not table.columns.keys() & set(ONSETS):
        likely = [sources.get("stimulus")] if "stimulus" in table.columns else stimulus_columns(table.columns)
        titles = dict(zip(sheet.names, sheet.titles, strict=True))
        raise AcimgError(bpod.missing_onsets(session, titles.get(next(iter(likely), None) or "")))
    # The states come last, since their times must not be taken for what names the stimuli.
    table = _completed(table, session.path)
    states = {name: times for name, times in trials.states.items() if name not in {*table.columns, *TIMES}}
    return Table(table.columns | states, trials.findings + table.findings)


def in_seconds(table: Table, path: Path) -> Table:
    for name in ("onset", "offset", "duration"):
        if (
            f"{name}_ms" in table.columns
            and f"{name}_s" not in table.columns
            and table.columns[f"{name}_ms"].dtype.kind == "f"
        ):
            table.columns[f"{name}_s"] = table.columns.pop(f"{name}_ms") / 1000
    unitless = [
        name
        for name in ("onset", "duration")
        if name in table.columns and not {f"{name}_s", f"{name}_frame"} & table.columns.keys()
    ]
    if unitless:
        flag = ",".join(f"{name}_s={name}" for name in unitless)
        raise AcimgError(
            f"The column {' and the column '.join(unitless)} of {path} states no unit. For seconds, add _s "
            "to the "
            f'name, or give --columns "{flag}".'
        )
    return table


def _is_header(names: list[str]) -> bool:
    return any(OTHER_NAMES.get(name, name) in _MARKS for name in names)


def _parsed(mapping: str | None) -> dict[str, str]:
    """Parse the text of --columns into a mapping from acimg's column names to the table's."""
    pairs = [part.partition("=")[::2] for part in (mapping or "").split(",") if part.strip()]
    sources = {OTHER_NAMES.get(name := plain_name(ours), name): plain_name(theirs) for ours, theirs in pairs}
    if len(sources) < len(pairs) or not all(sources.values()) or sources.keys() - {*TIMES, "stimulus"}:
        raise SettingsError(
            f'--columns cannot be {mapping!r}. Write it like "onset_s=Start,offset_s=End,stimulus=Sound". '
            f"Before each =, name one of {', '.join(TIMES)} and stimulus."
        )
    return sources


def _mapped(sheet: Sheet, sources: dict[str, str], path: Path) -> Sheet:
    """Return the sheet with a copy of each column that ``sources`` names, under acimg's name for it.

    A column that had the same role before is renamed ``NAME_given``.
    """
    if absent := [name for name in sources.values() if name not in sheet.names]:
        known = [name for name in sheet.names if name]
        hints = "; ".join(f"{name!r}, and the nearest is {nearest(name, known)!r}" for name in absent)
        raise SettingsError(f"{path} has no column {hints}. Check --columns.")
    if not sources:
        return sheet
    roles = {name.partition("_")[0].replace("offset", "duration") for name in sources}
    taken = [
        (known_name := OTHER_NAMES.get(name, name)) in (*TIMES, "stimulus", "onset", "duration")
        and known_name.partition("_")[0].replace("offset", "duration") in roles
        for name in sheet.names
    ]
    names = [f"{name}_given" if gone else name for name, gone in zip(sheet.names, taken, strict=True)]
    places = [sheet.names.index(name) for name in sources.values()]
    rows = [
        (line, [*(cells[i] if i < len(cells) else "" for i in places), *cells]) for line, cells in sheet.rows
    ]
    return replace(sheet, names=[*sources, *names], titles=[*sources, *sheet.titles], rows=rows)


def _known_names(sheet: Sheet, path: Path) -> list[str]:
    """Return the sheet's column names, with the usual other spellings replaced by acimg's.

    A time without a unit in its name counts as seconds if BIDS or NWB says so, or if all its values state
    their unit.
    """
    names = [
        name if OTHER_NAMES.get(name) in sheet.names else OTHER_NAMES.get(name, name) for name in sheet.names
    ]
    timed, others = bool({*ONSETS, "onset_ms"} & set(names)), dict[str, str]()
    if not timed and "onset" in names and ("trial_type" in names or path.name.lower().endswith("events.tsv")):
        others = _BIDS
    elif not timed and _NWB.keys() <= set(names):
        others = _NWB
    for place, name in enumerate(names):
        if (
            name in ("onset", "duration")
            and sheet.rows
            and all(split_unit(cells[place])[1] for _, cells in sheet.rows if cells[place:] and cells[place])
        ):
            others = others | {name: f"{name}_s"}
    return [name if others.get(name) in names else others.get(name, name) for name in names]


def _with_durations(columns: dict[str, Array], path: Path) -> None:
    for unit in ("s", "frame"):
        onsets, offsets = columns.get(f"onset_{unit}"), columns.get(f"offset_{unit}")
        if onsets is None or offsets is None or {"duration_s", "duration_frame"} & columns.keys():
            continue
        if offsets.dtype.kind != "f" or (offsets < onsets).any():
            raise AcimgError(
                f"In {path}, offset_{unit} is not always a time at or after onset_{unit}. If it is not when "
                "each stimulus ends, rename it."
            )
        columns[f"duration_{unit}"] = np.round(columns.pop(f"offset_{unit}") - onsets, 9)


def _named_stimuli(table: Table, path: Path) -> Array:
    names, rows = stimulus_columns(table.columns), len(next(iter(table.columns.values())))
    table.findings.append(no_stimulus_column(path.name, names))
    if not names:
        return np.full(rows, "stimulus")
    texts = [
        [f"{value:.15g}" if isinstance(value, float) else value for value in table.columns[name].tolist()]
        for name in names
    ]
    return np.array(
        [
            " ".join("none" if part in ("", "nan") else part for part in parts)
            for parts in zip(*texts, strict=True)
        ]
    )
