"""The responses of several results as one pseudo-population, with each trial's class."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import plain_name, stimulus_key
from acimg.base.numerics import Array
from acimg.base.progress import Progress
from acimg.base.quantities import typed_value
from acimg.checks.finding import Finding, in_session
from acimg.checks.pooling import trials_paired
from acimg.checks.trials import fixed_order
from acimg.commands.decode.settings import DecodeSettings
from acimg.pipeline.pooling.pool import Pool
from acimg.pipeline.responses.arrays import amplitudes_and_courses
from acimg.pipeline.responses.measured import Responses
from acimg.pipeline.sessions import opened
from acimg.population.accuracy import FEWEST_TRIALS
from acimg.population.inputs import DIMS, has_label, trials_of
from acimg.population.pseudo_populations import CELL_COLUMNS, pool

_MOST_BINS = 30


@dataclass(frozen=True)
class Gathered:
    amplitudes: xr.DataArray  # (cell, trial)
    courses: xr.DataArray  # (cell, trial, time)
    column: str
    findings: list[Finding]


def gather(pooled: Pool, by: str, given: DecodeSettings, progress: Progress) -> Gathered:
    column = plain_name(by)
    column += "_given" * (column in (*DIMS, *CELL_COLUMNS))
    sessions = [Responses(opened(session), signal=given.signal) for session in pooled.sessions]
    labels = _labels(sessions, by, given.classes)
    start = -min(own.design.baseline for own in sessions)
    designs = [own.design for own in sessions]
    stop = max(given.window or 0, min(max(d.response, min(1.5 * d.response, d.interval)) for d in designs))
    step = max((stop - start) / _MOST_BINS, *(own.period for own in sessions))
    amplitudes, courses = [], []
    for number, (own, names, kept) in enumerate(zip(sessions, labels, pooled.kept, strict=True)):
        progress("Cutting trials", number, len(sessions))
        if kept.any():
            window, grid = (0, given.window) if given.window else None, own.grid((start, stop), step)
            amplitude, course = (values[kept] for values in amplitudes_and_courses(own, window, grid))
            if amplitude.isnull().all():
                raise AcimgError(
                    f"No trial of {own.stored.folder} has frames all through its response. Shorten --window."
                )
            seen = {column: ("trial", np.where(amplitude.notnull().mean("cell") > 0.5, names, ""))}
            amplitudes.append(_checked(amplitude.assign_coords(seen), column, labels, own))
            courses.append(course.assign_coords(seen))
    progress("Cutting trials", len(sessions), len(sessions))
    findings = list(pooled.findings)
    for number, (session, names) in enumerate(zip(sessions, labels, strict=True)):
        in_order = names[names != ""][np.argsort(session.design.onsets[names != ""])]
        findings += in_session(fixed_order(in_order), number)
    joined, most = pool(amplitudes, column), max(int(has_label(names).sum()) for names in labels)
    findings += trials_paired(joined.sizes["trial"], most)
    return Gathered(joined, pool(courses, column), column, findings)


def _labels(sessions: list[Responses], by: str, classes: str | None) -> list[Array]:
    """Return each session's trial labels as text, with one spelling for each value across sessions.

    A label is empty for a trial that is not decoded: one outside ``classes`` or, without those, a blank.
    """
    spellings: dict[str, str] = {}
    listed, labels = [name.strip() for name in (classes or "").split(",")], []
    if sessions[0].column(by).dtype.kind == "f":
        listed = [
            name if (value := typed_value(name, plain_name(by))) is None else f"{value:.15g}"
            for name in listed
        ]
    wanted = set(map(stimulus_key, listed)) - {""}
    for session in sessions:
        values = session.column(by)
        texts = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in values.tolist()]
        shown = has_label(values) & ((session.design.codes >= 0) | bool(wanted))
        keys = [stimulus_key(text) if on else "" for text, on in zip(texts, shown, strict=True)]
        pairs = zip(keys, texts, strict=True)
        labels.append(
            np.array(
                [spellings.setdefault(k, t) if k and (k in wanted or not wanted) else "" for k, t in pairs]
            )
        )
    if missing := sorted(wanted - spellings.keys()):
        raise SettingsError(f"No trial has the {by} {missing[0]!r}. Check --classes.")
    return labels


def _checked(amplitude: xr.DataArray, column: str, labels: list[Array], session: Responses) -> xr.DataArray:
    """Return a session's amplitudes, or raise an error if it has too few trials of any class."""
    try:
        trials_of(amplitude, column).require(FEWEST_TRIALS, remedy="Choose values with --classes")
    except AcimgError as error:
        raise AcimgError(f"{session.stored.folder}: {error}") from None
    if missing := sorted(set(np.concatenate(labels).tolist()) - {"", *amplitude[column].to_numpy().tolist()}):
        raise AcimgError(
            f"Too few trials: {session.stored.folder} has none with the {column} {missing[0]!r}. Choose "
            "values that every session has with --classes."
        )
    return amplitude
