"""The tables of PsychoPy's Builder, which have rows for routines outside the loop of trials."""

import re
from dataclasses import replace
from pathlib import Path

from acimg.base import numbers
from acimg.checks.clocks import rows_without_onset
from acimg.checks.finding import Finding
from acimg.formats.tables.sheets import Sheet

_COUNTER = re.compile(r"(\w+_)?this(n|repn|trialn)")
_MARK = re.compile(r".*\.(started|this(n|repn|trialn))|psychopyversion", re.IGNORECASE)


def only_trials(sheet: Sheet, path: Path, onset_title: str) -> tuple[Sheet, list[Finding]]:
    """Return PsychoPy's table without the rows that are no trials, and any other table as it is.

    A trial is a row with an onset. Without a column of onsets it is a row with a stimulus, or else one in
    the innermost loop. There is a finding if a row with a stimulus lacks its onset.
    """
    if not any(map(_MARK.fullmatch, sheet.titles)):
        return sheet, []

    def filled(names: list[str]) -> list[int]:
        places = [sheet.names.index(name) for name in names if name in sheet.names]
        return [
            sum(not numbers.is_missing("".join(cells[n : n + 1])) for n in places) for _, cells in sheet.rows
        ]

    if "stimulus" in sheet.names:
        place = sheet.names.index("stimulus")
        trials = [any(cells[place : place + 1]) for _, cells in sheet.rows]
    else:
        depths = filled([name for name in sheet.names if _COUNTER.fullmatch(name)])
        trials = [depth == max(depths) for depth in depths]
    timed = [number > 0 for number in filled(["onset_s", "onset_ms", "onset_frame"])]
    kept, findings = timed if any(timed) else trials, []
    known = "stimulus" in sheet.names or not all(trials)
    if known and (missing := sum(trial and not stays for trial, stays in zip(trials, kept, strict=True))):
        findings.append(rows_without_onset(path.name, onset_title, missing, sum(trials)))
    rows = [row for row, stays in zip(sheet.rows, kept, strict=True) if stays]
    return replace(sheet, rows=rows or sheet.rows), findings
