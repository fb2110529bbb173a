"""Lay all planes of all sessions over each other, and refuse or leave out those that do not fit."""

from dataclasses import dataclass, replace

import numpy as np

from acimg.analysis.tracking.field_fits import CLEAR, MOST_DEGREES, Fit
from acimg.analysis.tracking.stretch import MOST_STRETCH
from acimg.analysis.tracking.tracks import fit_plane, out_of_view
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.tasks import Runner
from acimg.checks.alignment import session_left_out, stretch_between_days
from acimg.checks.finding import Finding
from acimg.commands.track.sessions import Day


@dataclass(frozen=True)
class Layout:
    sessions: list[Day]  # one that is skipped keeps its place, and has no cells
    fits: list[list[Fit]]  # by plane and session
    skipped: list[int]
    findings: list[Finding]


def lay_out(sessions: list[Day], skip: bool, runner: Runner) -> Layout:
    kept, left_out = list(range(len(sessions))), dict[int, str]()
    while True:
        fits = _fits([sessions[n] for n in kept], runner)
        if not (unfit := _unfit(sessions, kept, fits)):
            break
        if not skip or len(kept) == 2:
            way_on = " Leave it out, or add --skip-unfit to go on without it." * (len(kept) > 2)
            raise AcimgError("\n".join([*left_out.values(), *(text + way_on for text in unfit.values())]))
        if len(unfit) == len(kept) - 1:  # the first is the odd one
            unfit = {kept[0]: f"No other session matches the field of {sessions[kept[0]].path}."}
        kept, left_out = [n for n in kept if n not in unfit], left_out | unfit
    first = sessions[kept[0]]
    empty = [replace(own, ids=own.ids[:0], footprints=[], recorded=None) for own in first.fields]
    findings = [session_left_out(n, reason) for n, reason in sorted(left_out.items())]
    for n, fit in zip(kept, fits[0], strict=True):
        findings += stretch_between_days(n, first.path, _stretch(sessions[n], first, fit))
    return Layout(
        [own if n in kept else Day(own.path, empty, None) for n, own in enumerate(sessions)],
        [
            [plane[kept.index(n)] if n in kept else out_of_view(field, n + 1) for n in range(len(sessions))]
            for plane, field in zip(fits, empty, strict=True)
        ],
        sorted(left_out),
        findings,
    )


def _fits(sessions: list[Day], runner: Runner) -> list[list[Fit]]:
    planes, found = len(sessions[0].fields), []
    for plane in range(planes):
        runner.note("Aligning", plane, planes)
        found.append(fit_plane([session.fields[plane] for session in sessions], alone=planes == 1))
    runner.note("Aligning", planes, planes)
    return found


def _unfit(sessions: list[Day], kept: list[int], fits: list[list[Fit]]) -> dict[int, str]:
    """Return the reason why each unfit session does not match, by its number, from its first unfit plane."""
    found: dict[int, str] = {}
    for plane, plane_fits in enumerate(fits):
        for number, fit in zip(kept, plane_fits, strict=True):
            if not fit.good:
                text = f"{sessions[number].path} does not match the field of {sessions[kept[0]].path}."
                found.setdefault(number, f"Plane {plane}: " * (len(fits) > 1) + f"{text} {_why(fit)}")
    return found


def _why(fit: Fit) -> str:
    if fit.mirrored:
        return "It would fit if it were mirrored or upside down: check how it was scanned and saved."
    if fit.clarity >= CLEAR:
        return "The images fit, but the cells do not, as at another depth."
    return (
        f"No shift with a turn of up to {MOST_DEGREES:g}° and a stretch of up to {MOST_STRETCH:.0%} fits "
        "clearly better than chance."
    )


def _stretch(session: Day, first: Day, fit: Fit) -> Array:
    """Return the field's height and width in a session, relative to the first, beyond what is stated."""
    sizes = session.fields[0].pixel_size, first.fields[0].pixel_size
    stated = sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1
    return np.asarray(stated / np.linalg.norm(fit.warp.matrix, axis=0))
