"""The table, the findings and the page of an alignment."""

import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.geometry import centre_of, moved, parts_of
from acimg.base.names import short_names
from acimg.base.paths import user_path
from acimg.checks import alignment
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import as_json
from acimg.commands.align.settings import AlignSettings
from acimg.figures.alignment import FIGURES, AlignDrawing
from acimg.figures.pages import page_files
from acimg.outcomes.alignment import REFUSED, Alignment
from acimg.store.drawings import DRAWING
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import Output
from acimg.store.placement import Placement

_TABLE = "placements.csv"
FILES = REPORT, _TABLE, DRAWING, *(f"{name}.svg" for name in FIGURES)
_COLUMNS = [
    *("session", "path", "status", "method", "confidence", "error_um"),
    *("y_um", "x_um", "rotation_deg", "stretch", "mirrored", "area", "message"),
]


class Verdict(NamedTuple):
    placement: Placement | None  # after a refusal, the one that still stands
    status: str  # PLACED, KEPT or REFUSED
    message: str


def _row(subject: Subject, target: Cortex, placement: Placement | None) -> dict[str, Any]:
    if placement is None:
        return {"method": "", "area": ""}
    centre = target.vessel_size * moved(placement.transform, centre_of(subject.shape or subject.image.shape))
    degrees, _, mirrored = parts_of(placement.transform)
    return {
        **{name: getattr(placement, name) for name in ("method", "confidence", "error_um")},
        **{"y_um": centre[0], "x_um": centre[1], "rotation_deg": degrees, "mirrored": mirrored},
        "stretch": subject.stretch(placement.transform, target),
        "area": "" if subject.cortex else str(target.areas_at(centre[None])[0]),
    }


def _findings(
    table: pd.DataFrame, subjects: list[Subject], verdicts: list[Verdict], given: AlignSettings
) -> Iterator[Finding]:
    for row, subject, (placement, _, _) in zip(table.to_dict("records"), subjects, verdicts, strict=True):
        if row["status"] == REFUSED or not placement:
            yield alignment.refused(row["path"], row["message"])
            continue
        yield from alignment.stretch_to_target(row["path"], row["stretch"])
        if placement.points:
            in_target = np.array(placement.points)[:, 2:]
            yield from alignment.pairs(row["path"], in_target, row["error_um"], placement.target_size)
        if subject.cortex and row["mirrored"] and given.mirror == "auto":
            yield alignment.animal_mirrored(row["path"])
    if table.mirrored.nunique() > 1 and not any(subject.cortex for subject in subjects):
        yield alignment.some_fields_mirrored()


def publish(
    output: Output, target: Cortex, subjects: list[Subject], verdicts: list[Verdict], given: AlignSettings
) -> Alignment:
    rows: list[dict[str, Any]] = [
        {"session": number, "path": str(subject.path), "status": status, "message": message}
        | _row(subject, target, None if status == REFUSED else placement)
        for number, (subject, (placement, status, message)) in enumerate(zip(subjects, verdicts, strict=True))
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"confidence": float, "error_um": float})
    findings = list(_findings(table, subjects, verdicts, given))
    transforms = [own.transform if own and status != REFUSED else None for own, status, _ in verdicts]
    placed = {n: (subjects[n], own.placement) for n, own in enumerate(verdicts) if own.placement}
    drawing = AlignDrawing.of(target, placed)
    outcome = Alignment(
        output.folder, output.report, table, transforms, **finding_fields(findings), _drawing=drawing
    )
    paths, used = [subject.path for subject in subjects], given.model_dump()
    if given.surface and len(Path(given.surface).parts) > 1:
        used["surface"] = os.path.abspath(user_path(given.surface))
    shown = {
        "title": f"Alignment to {target.folder.absolute().name}",
        "outcome": outcome,
        "paths": paths,
        "names": short_names(paths),
        "settings": used,
    }
    files = page_files("align.html", drawing.figures, **shown)
    files[_TABLE], files[DRAWING] = table, hdf5_bytes(drawing)
    about = {
        "settings": used,
        **as_json(findings),
        "verdicts": [(own and asdict(own), *rest) for own, *rest in verdicts],
    }
    output.publish(files, [*paths, target.folder], about)
    return outcome
