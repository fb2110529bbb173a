"""Where a field lies on its animal, or an animal on another, as stored in its own folder."""

import contextlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from acimg.analysis.alignment.subject import BY_HAND
from acimg.base.errors import AcimgError
from acimg.base.files import atomic, unwritable
from acimg.base.numerics import Array

PLACEMENT = "placement.json"
_FORMAT = 1


@dataclass(frozen=True)
class Placement:
    matrix: list[list[float]]  # from its pixels to those of the target's vessel image
    method: str
    confidence: float | None
    error_um: float | None
    key: str  # of what was placed
    target: str
    target_key: str
    target_size: float  # µm per pixel of its vessel image
    folder: str  # where it was itself, so that both may move together
    points: list[list[float]] = field(default_factory=list)  # (y, x, target y, target x)

    @property
    def transform(self) -> Array:
        return np.array(self.matrix, float).reshape(3, 3)

    def targets(self, folder: Path) -> list[Path]:
        """Where the target may be now."""
        with contextlib.suppress(ValueError):  # on another drive
            beside = os.path.join(os.path.realpath(folder), os.path.relpath(self.target, self.folder))
            return [Path(os.path.normpath(beside)), Path(self.target)]
        return [Path(self.target)]


def read_placement(folder: Path) -> Placement | None:
    if not (history := _history(folder)):
        return None
    try:
        placement = Placement(**history[-1])
        if 0 < abs(np.linalg.det(placement.transform)) < np.inf:
            return placement
    except (TypeError, ValueError):
        pass
    raise _damaged(folder)


def write_placement(folder: Path, placement: Placement) -> None:
    """Earlier placements that a person made stay in the file."""
    try:
        with FileLock(folder / f".{PLACEMENT}.lock"), atomic(folder / PLACEMENT) as temporary:
            new = asdict(placement)
            kept = [entry for entry in _history(folder) if entry.get("method") == BY_HAND and entry != new]
            text = json.dumps({"format_version": _FORMAT, "placements": [*kept, new]}, indent=1)
            temporary.write_text(text, "utf-8")
    except OSError as error:
        raise unwritable(folder / PLACEMENT, error, "Copy the folder to where you may write.") from None


def _history(folder: Path) -> list[dict[str, Any]]:
    if not (folder / PLACEMENT).exists():
        return []
    try:
        content = json.loads((folder / PLACEMENT).read_bytes())
        if content["format_version"] <= _FORMAT:
            return [dict(entry) for entry in content["placements"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(folder) from None
    raise AcimgError(f"{folder / PLACEMENT} was written by a newer acimg. Upgrade to use it.")


def _damaged(folder: Path) -> AcimgError:
    return AcimgError(f"{folder / PLACEMENT} is damaged. Move it away, and run `acimg align` again.")
