"""A batch's table, with one row per recording."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from acimg.base.numerics import Array, robust_sd
from acimg.base.records import values_of
from acimg.checks.finding import SERIOUS, Finding, by_severity, warning_texts
from acimg.checks.stored import as_json, from_json
from acimg.figures.images import brightness, picture
from acimg.pipeline.derived.findings import findings_of
from acimg.pipeline.derived.quality import quality
from acimg.store.results import Stored

if TYPE_CHECKING:
    import pandas as pd

DONE, FAILED = "done", "failed"
_MEASURES = "cells", "motion_um", "noise", "snr"
_COLUMNS = (
    "recording",
    "status",
    "cells",
    "message",
    *_MEASURES[1:],
    "files",
    "frames",
    "bad_frames",
    "trials",
    "outliers",
    "warnings",
    "result",
    "serious",
    "codes",
    "active",
    "false_share",
    "tau_s",
)
_THUMBNAIL = 192  # px
_FAR = 3.5  # robust standard deviations
_LEAST_RATIO = 1.5
_FEWEST = 4  # recordings among which one can stand out


def described(name: str, stored: Stored, notes: tuple[str, ...]) -> dict[str, Any]:
    """A finished recording's row."""
    images, findings = stored.planes[0].registration, by_severity(findings_of(stored))
    return values_of(quality(stored)) | {
        "recording": name,
        "status": DONE,
        "message": " ".join(notes).strip(),
        "files": len(stored.manifest["inputs"]),
        "frames": len(stored.planes[0].time_s),
        "trials": len(stored.trials) if stored.trials else 0,
        "warnings": "\n".join(warning_texts(findings)),
        "findings": as_json(findings)["findings"],
        "result": f"{name}.acimg",
        "thumbnail": picture(brightness(images.mean_image, images.visible), _THUMBNAIL),
    }


def row_findings(row: dict[str, Any]) -> list[Finding]:
    """Return the findings in a row. One that version 0.5 stored has only their texts, one to a line."""
    return from_json(row | {"warnings": row.get("warnings", "").splitlines()})


def recordings_by_code(rows: list[dict[str, Any]]) -> list[tuple[Finding, list[str]]]:
    """Return one finding of each code with the recordings that have it, the serious and the common first."""
    examples, names = dict[str, Finding](), defaultdict[str, list[str]](list)
    for row in rows:
        for code, found in {found.code: found for found in row_findings(row)}.items():
            examples[code] = found
            names[code].append(row["recording"])
    common_first = sorted(examples.values(), key=lambda found: -len(names[found.code]))
    return [(found, names[found.code]) for found in by_severity(common_first)]


def summary_table(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    table, findings = pd.DataFrame(rows).reindex(columns=list(_COLUMNS)), list(map(row_findings, rows))
    table["serious"] = [sum(found.severity == SERIOUS for found in row) for row in findings]
    table["codes"] = [" ".join(dict.fromkeys(found.code for found in row)) for row in findings]
    far = {name: _outliers(table[name].to_numpy(float), 1 if name == "cells" else 1e-3) for name in _MEASURES}
    table["outliers"] = [", ".join(name for name in far if far[name][row]) for row in range(len(table))]
    table = (
        table.fillna(dict.fromkeys(("message", "warnings", "result"), ""))
        if (table.status == DONE).any()
        else table.assign(warnings="", result="")
    )
    return table.astype(
        dict.fromkeys(("cells", "active", "files", "frames", "bad_frames", "trials"), "Int64")
    )


def _outliers(values: Array, floor: float) -> Array:
    """Far from the others on a log scale, and by a ratio that matters."""
    logs = np.log(np.maximum(values, floor))
    if len(known := logs[np.isfinite(logs)]) < _FEWEST:
        return np.zeros(len(values), bool)
    return np.asarray(np.abs(logs - np.median(known)) > max(_FAR * robust_sd(known), np.log(_LEAST_RATIO)))
