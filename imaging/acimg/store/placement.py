"""Where a field lies on its animal, or an animal on another, as stored in its own folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from acimg.analysis.alignment.subject import BY_HAND
from acimg.base.errors import AcimgError
from acimg.base.files import atomic, moved_along, unwritable
from acimg.base.numerics import Array
from acimg.base.paths import raise_unless_damaged

PLACEMENT = "placement.json"
_FORMAT = 1


@dataclass(frozen=True)
class Placement:
    matrix: list[list[float]]  # from its pixels to those of the target's vessel image
    method: str
    confidence: float | None
    error_um: float | None
    key: str  # identifies the recording or the maps that were placed
    target: str
    target_key: str
    target_size: float  # µm per pixel of its vessel image
    folder: str  # where the placed folder was, so that it can move together with the target
    points: list[list[float]] = field(default_factory=list)  # (y, x, target y, target x)

    @property
    def transform(self) -> Array:
        return np.array(self.matrix, float).reshape(3, 3)

    def targets(self, folder: Path) -> list[Path]:
        """Return the paths at which the target may be now: moved along with ``folder``, or where it was."""
        return [moved_along(self.target, self.folder, folder), Path(self.target)]


def read_placement(folder: Path) -> Placement | None:
    if not (history := _history(folder)):
        return None
    try:
        placement = Placement(**history[-1])
        if _is_sound(placement):
            return placement
    except (TypeError, ValueError, OverflowError):
        pass
    raise _damaged(folder)


def _is_sound(placement: Placement) -> bool:
    texts = placement.method, placement.key, placement.target, placement.target_key, placement.folder
    if not all(isinstance(text, str) and text and "\0" not in text for text in texts):
        return False
    matrix, points = placement.transform, np.array(placement.points, float).reshape(-1, 4)
    return bool(
        np.isfinite(np.r_[matrix.ravel(), points.ravel()]).all()
        and np.allclose(matrix[2], (0, 0, 1))
        and 0 < abs(np.linalg.det(matrix)) * placement.target_size < np.inf
        and all(isinstance(own, int | float | None) for own in (placement.confidence, placement.error_um))
    )


def write_placement(folder: Path, placement: Placement) -> None:
    """Store a folder's placement. Earlier placements that a person made stay in the file."""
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
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise_unless_damaged(folder / PLACEMENT, error)
        raise _damaged(folder) from None
    raise AcimgError(f"{folder / PLACEMENT} was written by a newer acimg. Upgrade to use it.")


def _damaged(folder: Path) -> AcimgError:
    return AcimgError(f"{folder / PLACEMENT} is damaged. Move it away, and run `acimg align` again.")
