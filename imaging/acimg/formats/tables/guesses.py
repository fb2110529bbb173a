"""Which of a table's own columns may hold its onsets, its offsets and its stimuli."""

import re
from pathlib import Path

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import listed
from acimg.formats.tables.columns import TIMES
from acimg.formats.tables.sheets import Sheet

_START, _END = re.compile("start|onset|begin"), re.compile("stop|end|offset")
_TIME, _STIMULUS = re.compile("time|stamp|frame"), re.compile("stim|type|cond|tone|sound|image|odou?r")
_NO_STIMULUS = re.compile("trial|routine|fix|blank|wait|(^|_)i[ts]i|key|resp|mouse|feedback|text")
_BOOKKEEPING = re.compile(
    r"(^|_)(trials?|rep(eat|etition)?s?|block|run|index|id|n|this\w*|resp\w*|correct|choice|outcome|lick\w*|reward\w*)($|_)"
)
_SAFE = re.compile(r"[\w .()-]+")  # within a shell's double quotes


def stimulus_columns(columns: dict[str, Array]) -> list[str]:
    """Return the names of the columns that probably describe the stimulus.

    A column is taken if it tells more stimuli apart, as long as the combinations of values still recur.
    Counters and outcomes are left out.
    """
    chosen: list[str] = []
    for name in sorted(columns, key=lambda name: not _STIMULUS.search(name)):
        if (
            name in TIMES
            or name.endswith(("_given", "_started", "_stopped"))
            or (_BOOKKEEPING.search(name) and not _STIMULUS.search(name))
        ):
            continue
        values = [columns[column].astype(str).tolist() for column in (*chosen, name)]
        kinds, before = (len(set(zip(*subset, strict=True))) for subset in (values, values[:-1]))
        if max(before, 1) < kinds <= len(values[0]) / 2:
            chosen.append(name)
    return chosen


def missing_columns(columns: dict[str, Array], sheet: Sheet, path: Path, given: dict[str, str]) -> str:
    """Return the error message for a table without onsets, with the --columns that it probably needs."""
    rising = [name for name, values in columns.items() if values.dtype.kind == "f" and _rises(values)]
    starts = [name for name in rising if not _END.search(name)]
    onset = min(
        starts,
        key=lambda name: (
            not _START.search(name),
            not _STIMULUS.search(name),
            bool(_NO_STIMULUS.search(name)),
            not _TIME.search(name),
        ),
        default=None,
    )
    stimuli, flag = stimulus_columns(columns), dict(given)
    if onset:
        unit = "frame" if "frame" in onset else "ms" if re.search(r"(^|_)ms(ec)?($|_)", onset) else "s"
        ends = [name for name in rising if _END.search(name) and not (columns[name] < columns[onset]).any()]
        flag[f"onset_{unit}"] = onset
        own = [name for name in ends if _END.sub("", name).replace("ped", "ed") == _START.sub("", onset)]
        ends = own if own or onset.endswith("_started") else ends  # each of PsychoPy's components has its own
        if ends and "duration_s" not in columns:
            flag[f"offset_{unit}"] = ends[0]
    if "stimulus" not in columns and stimuli:
        flag["stimulus"] = stimuli[0]
    titles = {
        name: title if _SAFE.fullmatch(title) else name
        for name, title in zip(sheet.names, sheet.titles, strict=True)
        if name
    }
    text = f"{path} has no column onset_s or onset_frame" + ", and none named stimulus" * (
        "stimulus" not in columns
    )
    text += f". Its columns are {', '.join(list(titles.values())[:20])}{', ...' * (len(titles) > 20)}. "
    if not onset:
        return (
            text
            + 'Add onsets, name their column with --columns "onset_s=NAME", or give a trigger with --sync.'
        )
    pairs = ",".join(f"{ours}={titles.get(theirs, theirs)}" for ours, theirs in flag.items())
    text += f'If these are the right ones, give --columns "{pairs}".'
    if others := [titles.get(name, name) for name in starts if _START.search(name) and name != onset]:
        return f"{text} The stimulus could also start at {listed(others, 10)}."
    if "trial" in onset:
        return f"{text} But if the stimulus starts later than its trial, add a column with its own times."
    return text


def _rises(values: Array) -> bool:
    """Return whether a column could hold times: most rows have a value, and they rise without counting."""
    steps = np.diff(known := values[np.isfinite(values)])
    return 2 * len(known) > len(values) and bool((steps > 0).all() and not (steps == 1).all())
