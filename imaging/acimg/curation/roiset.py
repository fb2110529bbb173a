"""A result's ROIs once people have added and removed some, and the traces that go with them."""

import contextlib
import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from acimg._files import atomic
from acimg._numeric import Array
from acimg.curation.state import Drawn
from acimg.footprints import Footprint, flatten, weight_matrix
from acimg.pipeline.roi_table import roi_table
from acimg.pipeline.runner import Runner
from acimg.results.stagefile import read_stage, write_stage
from acimg.results.store import digest
from acimg.results.stored import EDITS, PERSON, STAGES, TRACES, Plane, Stored
from acimg.segmentation.outlines import shape_measures

_UNMEASURED: dict[str, Any] = {
    **dict.fromkeys(("noise", "snr", "neuropil_coefficient"), np.nan),
    **dict.fromkeys(("low_baseline", "crowded"), False),
    "in_view": 1.0,
}
_UNLABELLED = {"structural_brightness": np.nan, "structural_contrast": np.nan, "labelled": False}
_FROM_TRACES = "flags", "noise", "snr", "neuropil_coefficient"


class TraceFiles:
    """Traces made after edits, one file per ROI. Where none can be written, they stay in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / STAGES / EDITS
        self._held: dict[str, dict[str, Any]] = {}

    def get(self, name: str) -> dict[str, Any] | None:
        if name not in self._held:
            with contextlib.suppress(OSError):
                self._held[name] = read_stage(self._folder / name)
        return self._held.get(name)

    def put(self, name: str, values: dict[str, Any]) -> None:
        self._held[name] = values
        with contextlib.suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            with atomic(self._folder / name) as temporary:
                write_stage(temporary, values)


@dataclass(frozen=True)
class EditedPlane:
    """The found ROIs that remain, and then the drawn ones."""

    stored: Stored
    number: int
    drawn: dict[int, Drawn]
    retired: frozenset[int]
    rejected: frozenset[int]  # of the drawn ones; they leave their neighbours as they were
    files: TraceFiles

    @property
    def base(self) -> Plane:
        return self.stored.planes[self.number]

    @cached_property
    def kept(self) -> Array:
        return np.flatnonzero(~np.isin(self.base.traces["rois"]["roi"], list(self.retired)))

    @cached_property
    def ids(self) -> Array:
        return np.concatenate([self.base.traces["rois"]["roi"][self.kept], np.array(list(self.drawn), int)])

    @cached_property
    def footprints(self) -> list[Footprint]:
        found = self.base.footprints
        return [found[row] for row in self.kept] + [drawn.footprint for drawn in self.drawn.values()]

    @cached_property
    def outline_pixels(self) -> tuple[Array, Array, Array]:
        """The row, y and x of every pixel inside an outline."""
        pixels = flatten(self.footprints)
        return pixels["index"][pixels["inside"]], pixels["y"][pixels["inside"]], pixels["x"][pixels["inside"]]

    @cached_property
    def renewed(self) -> dict[int, str]:
        """The rows that need traces of their own, with the file of each.

        They are the drawn ROIs, and those that are demixed from one. A file is named after the
        footprints that its weights come from, so undoing an edit finds the earlier file again.
        """
        if not self.drawn:
            return {}
        everything = np.arange(len(self.ids))
        dropped = everything[np.isin(self.ids, list(self.rejected))]
        own = (
            {row: name for row, name in self._names(everything).items() if row in dropped}
            if dropped.size
            else {}
        )
        return self._names(self._standing) | own

    @cached_property
    def _standing(self) -> Array:
        return np.flatnonzero(~np.isin(self.ids, list(self.rejected)))

    def _names(self, rows: Array) -> dict[int, str]:
        """As if the plane had only these ``rows``."""
        first, footprints = len(self.kept), [self.footprints[row] for row in rows]
        touching: dict[int, Any] = {place: [place] for place in range(first, len(rows))}
        if touching and self.stored.setting("demix"):
            weights = weight_matrix(footprints, self.base.registration["mean_image"].shape)
            near = np.union1d((weights[first:] @ weights.T).indices, list(touching))
            pairs = (weights[near] @ weights.T).tocsr()
            touching = dict(zip(near.tolist(), np.split(pairs.indices, pairs.indptr[1:-1]), strict=True))
        stage = Path(self.stored.manifest["planes"][self.number]["stages"]["traces"]).stem
        content = {place: _content(footprints[place]) for place in set().union(*touching.values())}
        return {
            int(
                rows[place]
            ): f"{stage}.{digest(content[place], sorted(content[other] for other in others))}.h5"
            for place, others in touching.items()
        }

    def waiting(self) -> list[int]:
        return [row for row, name in self.renewed.items() if self.files.get(name) is None]

    def compute(self, runner: Runner) -> None:
        """Make the traces that are missing, in one pass over the raw movie. Rejected shapes need another."""
        from acimg.pipeline.revisiting import retrace

        scores = np.r_[self.base.traces["rois"]["score"][self.kept], np.ones(len(self.drawn))]
        for among in (self._standing, np.arange(len(self.ids))):
            if (places := np.flatnonzero(np.isin(among, self.waiting()))).size:
                footprints = [self.footprints[row] for row in among]
                found = retrace(self.stored, self.number, footprints, scores[among], places, runner)
                for i, row in enumerate(among[places].tolist()):
                    self.files.put(self.renewed[row], {name: values[i] for name, values in found.items()})

    def _renewal(self, row: int) -> dict[str, Any] | None:
        return self.files.get(self.renewed[row]) if row in self.renewed else None

    def trace(self, row: int, name: str) -> Array:
        """A drawn ROI's is NaN until it has been computed."""
        if renewal := self._renewal(row):
            return np.asarray(renewal[name])
        if row < len(self.kept):
            return np.asarray(self.base.traces[name][self.kept[row]])
        return np.full(len(self.base.time_s), np.nan, np.float32)

    def table(self) -> dict[str, Array]:
        """The ROI table before anyone's verdicts."""
        columns, first = {name: column[self.kept] for name, column in self.base.rois.items()}, len(self.kept)
        if not (rows := np.array(sorted(self.renewed), int)).size:
            return columns
        fresh, added = self._rows(rows), rows >= first
        fresh |= {
            "roi": self.ids[rows],
            "decided_by": np.full(len(rows), PERSON),
            "name": np.full(len(rows), ""),
        }
        table = {name: np.concatenate([column, fresh[name][added]]) for name, column in columns.items()}
        table["reason"] = np.array([*columns["reason"], *(drawn.how for drawn in self.drawn.values())])
        measured = np.isfinite(fresh["noise"])
        for name in _FROM_TRACES:
            table[name][rows[measured]] = fresh[name][measured]
        return table

    def _rows(self, rows: Array) -> dict[str, Array]:
        footprints, ones = [self.footprints[row] for row in rows], np.ones(len(rows))
        blank = _UNMEASURED | (_UNLABELLED if self.base.structural else {})
        renewals = [self._renewal(row) or blank for row in rows]
        elongation, regularity = np.array([shape_measures(footprint) for footprint in footprints]).T
        found = {"score": ones, "elongation": elongation, "regularity": regularity}
        found |= dict.fromkeys(("activity", "anatomy"), ones * np.nan)
        found |= dict.fromkeys(("doubt", "found_by"), np.full(len(rows), "drawn"))
        return roi_table(
            {"pixels": flatten(footprints), "rois": found},
            {name: np.array([renewal[name] for renewal in renewals]) for name in blank},
            plane=self.number,
            first_id=0,
            pixel_size=self.stored.setting("pixel_size"),
            min_score=0,
        )

    def whole(self, table: dict[str, Array]) -> Plane:
        """A plane with these ROIs, and this table of them."""
        if not self.drawn and not self.retired:
            return replace(self.base, traces=self.base.traces | {"rois": table})
        rows, shape = range(len(self.ids)), (len(self.ids), len(self.base.time_s))
        traces = {name: np.array([self.trace(row, name) for row in rows]).reshape(shape) for name in TRACES}
        return replace(
            self.base,
            segmentation=self.base.segmentation | {"pixels": flatten(self.footprints)},
            traces=self.base.traces | traces | {"rois": table},
        )


def _content(footprint: Footprint) -> str:
    columns = flatten([footprint]).values()
    return hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()
