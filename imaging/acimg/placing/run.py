"""``align``: place fields on their animal, or animals on another, and show how they lie."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acimg._geometry import centre_of, moved, parts_of
from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.exports.tables import csv_bytes
from acimg.pipeline.runner import Runner
from acimg.placing.figures import FIGURES, draw_figures
from acimg.placing.fitting import RefusedError, fit_automatically, fit_points, stretch_of
from acimg.placing.settings import AlignSettings
from acimg.placing.subjects import Subject, read_subject
from acimg.progress import Progress, silent
from acimg.report.page import page_files
from acimg.results.cortex import Cortex, read_cortex
from acimg.results.locating import target_of
from acimg.results.outputs import Output, open_output, output_kind, read_record, session_path
from acimg.results.placement import BY_HAND, Placement, read_placement, write_placement
from acimg.results.result import Source, as_list, folder_of
from acimg.results.stored import REPORT
from acimg.settings import command_settings
from acimg.trials.records import read_records

_TABLE = "placements.csv"
_FILES = REPORT, _TABLE, *(f"{name}.svg" for name in FIGURES)
_COLUMNS = [
    *("session", "path", "status", "method", "confidence", "error_um"),
    *("y_um", "x_um", "rotation_deg", "stretch", "mirrored", "area", "message"),
]
PLACED, KEPT, REFUSED = "placed", "kept", "refused"
_ODD_STRETCH = 0.2

_Verdict = tuple[Placement | None, str, str]  # with a status and a message


@dataclass(frozen=True, repr=False, eq=False)
class Alignment:
    """What ``align`` wrote: see docs/alignment.md."""

    folder: Path
    report: Path
    placements: pd.DataFrame
    transforms: list[Array | None]
    """For each input, the 3 x 3 matrix from its (y, x, 1) to the vessel image's pixels, or None."""
    warnings: list[str]

    def __repr__(self) -> str:
        placed = (self.placements.status != REFUSED).sum()
        return (
            f"<acimg.Alignment: {placed} of {count(len(self.placements), 'input')} placed, in {self.folder}>"
        )


def align(
    results: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    to: str | os.PathLike[str],
    settings: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Alignment:
    """Place results, images or other animals' widefield folders on the widefield folder ``to``.

    Each place is stored in its own folder. A poor fit raises nothing: it stores nothing, and has the
    status "refused". The settings of docs/alignment.md may be given by name, and override the [align]
    section of the TOML file ``settings``.
    """
    given, paths = (
        command_settings(AlignSettings, "align", values, settings),
        list(map(folder_of, as_list(results))),
    )
    target, subjects = read_target(Path(to).expanduser()), [read_subject(path, given) for path in paths]
    pairs = _read_pairs(given, len(paths))
    for subject in subjects:
        _check_no_circle(subject, target)
    with open_output(Path(out).expanduser(), "align", _FILES) as output:
        runners = (Runner(None, progress or silent, f", {n + 1} of {len(paths)}") for n in range(len(paths)))
        verdicts = [
            _place(s, target, pairs, given, runner) for s, runner in zip(subjects, runners, strict=True)
        ]
        return _publish(output, target, subjects, verdicts, given)


def read_target(folder: Path) -> Cortex:
    if output_kind(folder) != "widefield":
        raise AcimgError(
            f"--to takes a folder that `acimg widefield` wrote, and {folder} is none. For a vessel image "
            "alone, make one with `acimg widefield import --vessels IMAGE`."
        )
    return read_cortex(folder)


def _read_pairs(given: AlignSettings, inputs: int) -> Array | None:
    if inputs > 1 and given.surface and len(Path(given.surface).expanduser().parts) > 1:
        raise SettingsError(
            "Each field has a surface image of its own. Align one at a time, or give --surface a bare name."
        )
    if not given.points:
        return None
    if inputs > 1:
        raise SettingsError("--points holds the pairs of one DIR. Align one at a time.")
    columns = read_records(
        Path(given.points).expanduser(), "table of points", ("y", "x", "target_y", "target_x")
    )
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


def standing_placement(subject: Subject, target: Cortex) -> Placement | None:
    """The one that is stored, if it is of this subject and on this target as they are now."""
    stored = read_placement(subject.path) if subject.key else None
    current = (
        stored and stored.key == subject.key and stored.target_key in (target.vessel_key, target.map_key)
    )
    return stored if current else None


def _place(
    subject: Subject, target: Cortex, pairs: Array | None, given: AlignSettings, runner: Runner
) -> _Verdict:
    standing, message = standing_placement(subject, target), ""
    try:
        if pairs is not None:
            placement = fit_points(subject, target, pairs, given.mirrors)
        elif standing and standing.method == BY_HAND and not given.replace:
            here: Any = {"target": os.path.realpath(target.folder), "folder": os.path.realpath(subject.path)}
            placement, message = replace(standing, **here), "A person placed it. --replace fits it anew."
        else:
            placement = fit_automatically(subject, target, given, runner)
    except RefusedError as error:
        earlier = " Its earlier place still holds." * bool(subject.key and read_placement(subject.path))
        return standing, REFUSED, f"{error}{earlier}"
    if subject.key:
        write_placement(subject.path, placement)
    return placement, KEPT if message else PLACED, message


def _row(subject: Subject, target: Cortex, placement: Placement | None) -> dict[str, Any]:
    if placement is None:
        return {"method": "", "area": ""}
    centre = target.vessel_size * moved(placement.transform, centre_of(subject.shape or subject.image.shape))
    degrees, _, mirrored = parts_of(placement.transform)
    return {
        **{name: getattr(placement, name) for name in ("method", "confidence", "error_um")},
        **{"y_um": centre[0], "x_um": centre[1], "rotation_deg": degrees, "mirrored": mirrored},
        "stretch": stretch_of(subject, target, placement),
        "area": "" if subject.cortex else str(target.columns_at(centre[None])["area"][0]),
    }


def _publish(
    output: Output, target: Cortex, subjects: list[Subject], verdicts: list[_Verdict], given: AlignSettings
) -> Alignment:
    rows: list[dict[str, Any]] = [
        {"session": number, "path": str(subject.path), "status": status, "message": message}
        | _row(subject, target, placement)
        for number, (subject, (placement, status, message)) in enumerate(zip(subjects, verdicts, strict=True))
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"confidence": float, "error_um": float})
    warnings = [f"{row['path']} was refused. {row['message']}" for row in rows if row["status"] == REFUSED]
    warnings += [
        f"{row['path']} fits at {row['stretch']:.2f} times its stated size. Check the overlay and the pixel "
        "sizes."
        for row in rows
        if abs(row.get("stretch", 1) - 1) > _ODD_STRETCH
    ]
    if table[table.method.isin(["vessels", BY_HAND])].mirrored.nunique() > 1 and not any(
        s.cortex for s in subjects
    ):
        warnings.append(
            "Some fields are mirrored and some are not, which one microscope does not do. Check the overlays."
        )
    transforms = [placement.transform if placement else None for placement, _, _ in verdicts]
    outcome = Alignment(output.folder, output.folder / REPORT, table, transforms, warnings)
    placed = {number: (subjects[number], verdict[0]) for number, verdict in enumerate(verdicts) if verdict[0]}
    paths, used = [subject.path for subject in subjects], given.model_dump()
    if given.surface and len(Path(given.surface).parts) > 1:
        used["surface"] = os.path.abspath(Path(given.surface).expanduser())
    shown = {
        "title": f"Alignment to {target.folder.absolute().name}",
        "outcome": outcome,
        "paths": paths,
        "settings": used,
    }
    files = page_files("align.html", draw_figures(target, placed), **shown) | {_TABLE: csv_bytes(table)}
    about = {"settings": used, "verdicts": [verdict[1:] for verdict in verdicts]}
    output.replace(files, [*paths, target.folder], about)
    return outcome


@dataclass(frozen=True)
class Revision:
    """An output of ``align``, opened so that a person can place its inputs."""

    folder: Path
    target: Cortex
    subjects: list[Subject]
    settings: AlignSettings

    @classmethod
    def open(cls, folder: Path) -> "Revision":
        record = read_record(folder, "align")
        *paths, target = (session_path(folder, record, number) for number in range(len(record["sessions"])))
        given = AlignSettings(**record["settings"])
        return cls(folder, read_target(target), [read_subject(path, given) for path in paths], given)

    def save(self, number: int, placement: Placement) -> Alignment:
        """Store the placement, and write the page again."""
        if (own := self.subjects[number]).key:
            write_placement(own.path, placement)
        verdicts: list[_Verdict] = [
            (standing_placement(subject, self.target), status, message)
            for subject, (status, message) in zip(
                self.subjects, read_record(self.folder, "align")["verdicts"], strict=True
            )
        ]
        verdicts[number] = placement, PLACED, ""
        with open_output(self.folder, "align", _FILES) as output:
            return _publish(output, self.target, self.subjects, verdicts, self.settings)
