"""The record of one thing that a user should know about their data, and what is done with lists of them."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import TYPE_CHECKING, SupportsFloat, TypedDict

import numpy as np

from acimg.base.numerics import Array, runs

if TYPE_CHECKING:
    import pandas as pd

SERIOUS, WARNING, NOTE = SEVERITIES = "serious", "warning", "note"


@dataclass(frozen=True)
class Finding:
    """One thing that a check found. Programs go by its code, and people read its text."""

    code: str
    severity: str  # one of SEVERITIES
    text: str
    plane: int | None = None  # None if it concerns no single plane
    value: float | None = None  # what was measured; the code's explanation names its unit
    frames: str = ""  # those that it is about, written as --bad-frames takes them: "3,40-45"
    rois: str = ""  # the ids of those that it is about, separated by commas


@dataclass(frozen=True)
class Explanation:
    """The entry of one code in ``codes.toml``."""

    family: str
    severity: str
    measured: str
    matters: str
    remedy: str
    settled_by: str = ""  # the setting that removes the doubt when the user gives it


@cache
def explanations() -> dict[str, Explanation]:
    """Return the explanation of every code, in the order of the manual."""
    families = tomllib.loads(files(__package__).joinpath("codes.toml").read_text("utf-8"))
    return {
        code: Explanation(family, **entry)
        for family, entries in families.items()
        for code, entry in entries.items()
    }


def finding(code: str, text: str, value: SupportsFloat | None = None) -> Finding:
    """Return a finding with the severity that its code has."""
    return Finding(code, explanations()[code].severity, text, value=None if value is None else float(value))


def with_frames(found: Finding, frames: Array) -> Finding:
    """Return the finding as one about these frames, which count from the recording's first."""
    spans = (frames[run][[0, -1]] for run in runs(frames - np.arange(len(frames))))
    return replace(found, frames=",".join(f"{a}" if a == b else f"{a}-{b}" for a, b in spans))


def with_rois(found: Finding, ids: Array) -> Finding:
    """Return the finding as one about the ROIs with these ids."""
    return replace(found, rois=",".join(map(str, ids)))


def in_plane(findings: Iterable[Finding], plane: int, planes: int) -> list[Finding]:
    """Return the findings as those of one plane. Their texts name it if the recording has several."""
    prefix = f"Plane {plane}: " if planes > 1 else ""
    return [replace(found, plane=plane, text=prefix + found.text) for found in findings]


def in_session(findings: Iterable[Finding], session: int) -> list[Finding]:
    """Return the findings with texts that name one of several pooled sessions."""
    return [replace(found, text=f"Session {session}: {found.text}") for found in findings]


def unsettled(findings: Iterable[Finding], given: Iterable[str]) -> list[Finding]:
    """Return the findings that remain once the user has given the settings with these names."""
    names = set(given)
    return [found for found in findings if explanations()[found.code].settled_by not in names]


def warning_texts(findings: Iterable[Finding]) -> list[str]:
    """Return the texts of all findings but the notes, which is what every ``warnings`` attribute holds."""
    return [found.text for found in findings if found.severity != NOTE]


def by_severity(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings with the serious ones first and the notes last."""
    return sorted(findings, key=lambda found: SEVERITIES.index(found.severity))


@dataclass(frozen=True)
class Verdict:
    grade: str  # good, fair or poor
    sentence: str


def verdict(findings: Iterable[Finding]) -> Verdict:
    """Return the judgement of a session, which is that of its worst finding."""
    severities = {found.severity for found in findings}
    if SERIOUS in severities:
        return Verdict("poor", "Do not use these numbers yet.")
    if WARNING in severities:
        return Verdict("fair", "A usable session, once you have checked the warnings.")
    return Verdict("good", "A good session.")


def finding_table(findings: Iterable[Finding]) -> "pd.DataFrame":
    """Return the table that every ``findings`` attribute holds, with one row per finding."""
    import pandas as pd

    table = pd.DataFrame(
        map(vars, findings), columns=["code", "severity", "plane", "text", "value", "frames", "rois"]
    )
    return table.astype({"code": str, "severity": str, "plane": "Int64", "text": str, "value": float})


class HasFindings:
    """Gives a result, or another command's output, its table of ``findings``."""

    _findings: Sequence[Finding]

    @cached_property
    def findings(self) -> "pd.DataFrame":
        """What the checks found: with ``code``, ``severity``, ``plane``, ``text`` and more."""
        return finding_table(self._findings)


class FindingFields(TypedDict):
    warnings: list[str]
    _findings: Sequence[Finding]


def finding_fields(findings: Sequence[Finding]) -> FindingFields:
    """Return the keywords with which the record of a command's output takes its findings."""
    return {"warnings": warning_texts(findings), "_findings": findings}


def findings_in(holder: HasFindings) -> Sequence[Finding]:
    """Return the findings as records, for the command line and the viewer."""
    return holder._findings
