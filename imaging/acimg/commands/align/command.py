"""``align``: place fields on their animal, or animals on another, and show how they lie."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg.analysis.alignment.fits import RefusedError
from acimg.analysis.alignment.subject import BY_HAND, Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.geometry import moved
from acimg.base.numerics import Array
from acimg.base.paths import kept_path, user_path
from acimg.base.progress import Progress, silent
from acimg.base.settings_files import command_settings
from acimg.base.tasks import Runner
from acimg.commands.align.output import FILES, Verdict, publish
from acimg.commands.align.placements import place_automatically, place_by_points, standing_placement
from acimg.commands.align.settings import AlignSettings
from acimg.commands.align.subjects import read_subject, read_target
from acimg.formats.tables.fixed_columns import read_records
from acimg.outcomes.alignment import KEPT, PLACED, REFUSED, Alignment
from acimg.pipeline.sessions import session_folder
from acimg.result import ResultLike, as_sessions
from acimg.store.location import target_of
from acimg.store.outputs import open_output
from acimg.store.placement import read_placement, write_placement


def align(
    results: ResultLike | Iterable[ResultLike],
    out: str | os.PathLike[str],
    *,
    to: str | os.PathLike[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Alignment:
    """Return the places of imaged fields on their animal's widefield map, or of animals on another animal.

    Each place is stored in the folder of what was placed, so that a result's ROI table gains coordinates and
    areas. A poor fit raises no error: it stores nothing, and has the status "refused".

    Parameters
    ----------
    results : Result, path, or iterable of these
        What to place: results, image files, or the widefield folders of other animals.
    out : path
        The folder to write the tables, figures and report to.
    to : path
        The widefield folder to place them on.
    settings : path, optional
        A TOML file of settings, whose [align] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/alignment.md, which override the file. Fields are placed by their vessels, unless
        ``points`` names a table of matching points.

    Returns
    -------
    Alignment
        Each input's status and transform.

    Examples
    --------
    >>> acimg.align("session.acimg", "aligned", to="cortex", points="points.csv")
    <acimg.Alignment: 1 of 1 input placed, in aligned>
    """
    given, paths = (
        command_settings(AlignSettings, "align", values, settings),
        list(map(session_folder, as_sessions(results))),
    )
    target, subjects = read_target(kept_path(to)), [read_subject(path, given) for path in paths]
    pairs = _read_pairs(given, len(paths))
    for subject in subjects:
        _check_no_circle(subject, target)
    with open_output(out, "align", FILES) as output:
        runners = (Runner(None, progress or silent, f", {n + 1} of {len(paths)}") for n in range(len(paths)))
        verdicts = [
            _place(s, target, pairs, given, runner) for s, runner in zip(subjects, runners, strict=True)
        ]
        return publish(output, target, subjects, verdicts, given)


def _read_pairs(given: AlignSettings, inputs: int) -> Array | None:
    if inputs > 1 and given.surface and len(user_path(given.surface).parts) > 1:
        raise SettingsError(
            "Each field has a surface image of its own. Align one at a time, or give --surface a bare name."
        )
    if not given.points:
        return None
    if inputs > 1:
        raise SettingsError("--points holds the pairs of one DIR. Align one at a time.")
    columns = read_records(user_path(given.points), "table of points", ("y", "x", "target_y", "target_x"))
    return np.column_stack(list(columns.values()))


def _check_no_circle(subject: Subject, target: Cortex) -> None:
    seen: list[Path] = []
    while subject.cortex and target.folder.resolve() not in seen:
        if target.folder.samefile(subject.path):
            raise SettingsError(
                f"{subject.path} is the target, or what that is aligned to. Leave it out: one animal is the "
                "reference."
            )
        seen.append(target.folder.resolve())
        try:
            target = target_of(target.folder, onward) if (onward := read_placement(target.folder)) else target
        except AcimgError:
            return


def _place(
    subject: Subject, target: Cortex, pairs: Array | None, given: AlignSettings, runner: Runner
) -> Verdict:
    standing, message = standing_placement(subject, target), ""
    try:
        if pairs is not None:
            placement = place_by_points(
                subject, target, np.c_[moved(subject.squaring, pairs[:, :2]), pairs[:, 2:]], given.mirrors
            )
        elif standing and standing.method == BY_HAND and not given.replace:
            here: Any = {"target": os.path.realpath(target.folder), "folder": os.path.realpath(subject.path)}
            placement, message = (
                replace(standing, target_size=target.vessel_size, **here),
                "A person placed it. --replace fits it anew.",
            )
        else:
            placement = place_automatically(subject, target, given, runner)
    except RefusedError as error:
        earlier = " Its earlier place still holds." * bool(subject.key and read_placement(subject.path))
        return Verdict(standing, REFUSED, f"{error}{earlier}")
    if subject.key:
        write_placement(subject.path, placement)
    return Verdict(placement, KEPT if message else PLACED, message)
