"""A batch's table, with one row per recording."""

from typing import TYPE_CHECKING, Any

import numpy as np

from acimg.base.numerics import Array, robust_sd
from acimg.base.records import values_of
from acimg.figures.images import brightness, picture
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
)
_THUMBNAIL = 192  # px
_FAR = 3.5  # robust standard deviations
_LEAST_RATIO = 1.5
_FEWEST = 4  # recordings among which one can stand out


def described(name: str, stored: Stored, notes: tuple[str, ...]) -> dict[str, Any]:
    """A finished recording's row."""
    images = stored.planes[0].registration
    return values_of(quality(stored)) | {
        "recording": name,
        "status": DONE,
        "message": " ".join(notes).strip(),
        "files": len(stored.manifest["inputs"]),
        "frames": len(stored.planes[0].time_s),
        "trials": len(stored.trials) if stored.trials else 0,
        "warnings": "\n".join(stored.warnings),
        "result": f"{name}.acimg",
        "thumbnail": picture(brightness(images.mean_image, images.visible), _THUMBNAIL),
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
