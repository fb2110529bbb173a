"""Decisions that were made in suite2p's combined view of several planes.

suite2p's window saves them in the folder ``combined`` alone, and those of a single plane's view in that
plane's folder alone. So the two copies of ``iscell.npy`` or ``redcell.npy`` may disagree.
"""

import contextlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.cells import combined_view_unmatched, views_disagree
from acimg.checks.finding import Finding
from acimg.formats.movies.suite2p import load_part, numbered_planes

_SAVED_TOGETHER = 2.0  # s within which files count as written, or copied, in one go


def with_combined_view(path: Path, table: Array, stats: list[Any]) -> tuple[Array, list[Finding]]:
    """Return a plane's table of decisions with those of the combined view, and findings about the choice.

    ``table`` was read from ``path``, and ``stats`` describes the plane's ROIs.
    """
    folder = Path(os.path.abspath(path)).parent
    planes, other = numbered_planes(folder.parent), folder.parent / "combined" / path.name
    if folder not in planes or not other.is_file():
        return table, []
    combined = load_part(other)
    if not isinstance(combined, np.ndarray) or combined.dtype.kind not in "biuf" or combined.ndim != 2:
        raise AcimgError(f"{other} is not a table of decisions. Copy it again, or move its folder away.")
    rows, unmatched = _rows_in_combined(other, len(combined), planes, planes.index(folder), stats)
    findings = [combined_view_unmatched(folder.name, unmatched)] if unmatched else []
    merged = table.astype(float)
    merged[rows >= 0, 0], merged[rows >= 0, -1] = combined[rows[rows >= 0]][:, [0, -1]].T
    if not (differing := int(((merged[:, 0] > 0) != (table[:, 0] > 0)).sum())):
        return table, findings
    use_plane = _is_untouched(merged, table) or _was_saved_last(path, other)
    findings.append(views_disagree(folder.name, path.name, differing, plane_used=use_plane))
    return table if use_plane else merged, findings


def _rows_in_combined(
    path: Path, length: int, planes: list[Path], number: int, stats: list[Any]
) -> tuple[Array, int]:
    """Return the combined view's row of each of a plane's ROIs or -1, and how many ROIs only one view has.

    The combined view lists the planes' ROIs in order, until ROIs are merged or drawn in either view. They
    are then recognised by their pixels' weights.
    """
    counts = [len(load_part(file)) if (file := plane / path.name).is_file() else 0 for plane in planes]
    if sum(counts) == length:
        return sum(counts[:number]) + np.arange(len(stats)), 0
    listed: dict[bytes, int] = {}
    with contextlib.suppress(AcimgError, LookupError, TypeError, ValueError, AttributeError):
        if len(everything := load_part(path.with_name("stat.npy"))) == length:
            listed = {_key(stat): row for row, stat in enumerate(everything) if stat.get("iplane") == number}
    rows = np.array([listed.get(_key(stat), -1) for stat in stats], int)
    return rows, len(listed) + len(stats) - 2 * int((rows >= 0).sum())


def _key(stat: dict[str, Any]) -> bytes:
    return np.asarray(stat["lam"], np.float32).tobytes()


def _is_untouched(combined: Array, plane: Array) -> bool:
    """Return whether the combined view still holds the verdicts of the classifier that scored the plane."""
    return np.array_equal(combined[:, -1], plane[:, -1]) and np.array_equal(
        combined[:, 0] > 0, plane[:, -1] > 0.5
    )


def _was_saved_last(path: Path, combined: Path) -> bool:
    """Return whether a plane's decisions are newer than the combined view's.

    They must also be newer than the plane's other files, or else the folder may merely have been copied.
    """
    beside = [file for name in ("stat.npy", "F.npy") if (file := path.with_name(name)).is_file()]
    return path.stat().st_mtime > max(file.stat().st_mtime for file in (combined, *beside)) + _SAVED_TOGETHER
