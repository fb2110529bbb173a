"""A batch's table and page, with one row per recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from acimg._numeric import Array, robust_sd
from acimg.batches.planning import Plan
from acimg.report.images import brightness, picture
from acimg.report.page import quality
from acimg.report.templating import render
from acimg.results.outputs import Output
from acimg.results.result import stored_of
from acimg.results.stored import REPORT, report_stamp

if TYPE_CHECKING:
    import pandas as pd

DONE, FAILED = "done", "failed"
FILES = "summary.csv", "index.html"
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
)
_THUMBNAIL = 192  # px
_FAR = 3.5  # robust standard deviations
_LEAST_RATIO = 1.5
_FEWEST = 4  # recordings among which one can stand out


def described(name: str, folder: Path, notes: tuple[str, ...]) -> dict[str, Any]:
    """A finished recording's row, with its curation as it now stands."""
    stored = stored_of(folder, mapped=True)
    if stored.review.stamp != report_stamp(folder):
        from acimg.curation.applying import refresh_report

        notes = *notes, refresh_report(folder)
    images = stored.planes[0].registration
    return quality(stored) | {
        "recording": name,
        "status": DONE,
        "message": " ".join(notes).strip(),
        "files": len(stored.manifest["inputs"]),
        "frames": len(stored.planes[0].time_s),
        "trials": len(stored.trials) if stored.trials else 0,
        "warnings": "\n".join(stored.warnings),
        "result": f"{name}.acimg",
        "thumbnail": picture(brightness(images["mean_image"], images["visible"]), _THUMBNAIL),
    }


def summary_table(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(rows).reindex(columns=list(_COLUMNS))
    far = {name: _outliers(table[name].to_numpy(float), 1 if name == "cells" else 1e-3) for name in _MEASURES}
    table["outliers"] = [", ".join(name for name in far if far[name][row]) for row in range(len(table))]
    table = (
        table.fillna(dict.fromkeys(("message", "warnings", "result"), ""))
        if (table.status == DONE).any()
        else table.assign(warnings="", result="")
    )
    return table.astype(dict.fromkeys(("cells", "files", "frames", "bad_frames", "trials"), "Int64"))


def _outliers(values: Array, floor: float) -> Array:
    """Far from the others on a log scale, and by a ratio that matters."""
    logs = np.log(np.maximum(values, floor))
    if len(known := logs[np.isfinite(logs)]) < _FEWEST:
        return np.zeros(len(values), bool)
    return np.asarray(np.abs(logs - np.median(known)) > max(_FAR * robust_sd(known), np.log(_LEAST_RATIO)))


def publish_summary(output: Output, plan: Plan, table: "pd.DataFrame", thumbnails: list[str | None]) -> None:
    from acimg.exports.tables import csv_bytes

    rows = [
        row
        | {
            "thumbnail": thumbnail,
            "link": "./" + quote(f"{row['result']}/{REPORT}", errors="surrogateescape"),
        }
        for row, thumbnail in zip(table.to_dict("records"), thumbnails, strict=True)
    ]
    skipped = [file.relative_to(plan.root).as_posix() for file in plan.skipped]
    page = render("batch.html", title=plan.root.name or "Batch", rows=rows, skipped=skipped)
    output.publish(dict(zip(FILES, (csv_bytes(table), page), strict=True)), {"root": str(plan.root)})
