"""A result's ROIs once people have added and removed some, and the traces that go with them."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.footprints import Footprint, flatten, weight_matrix
from acimg.base.numerics import Array
from acimg.base.records import columns, concatenate, digest, stack, take, values_of
from acimg.base.rows import Rows
from acimg.base.tasks import Runner
from acimg.pipeline.curation.state import Drawn
from acimg.stages.outputs import TRACES, Labels, Measured
from acimg.stages.roi_table import PERSON, RoiTable, roi_table
from acimg.stages.segmentation.given import unsought_evidence
from acimg.stages.traces.weights import RankedRois
from acimg.store.edited_traces import TraceFiles
from acimg.store.results import Plane, Stored


@dataclass(frozen=True)
class EditedPlane:
    """One plane after people's edits. Its rows are the detected ROIs that remain, then the drawn ones."""

    stored: Stored
    number: int
    drawn: dict[int, Drawn]
    retired: frozenset[int]
    rejected: frozenset[int]  # drawn ROIs that were rejected; they do not affect their neighbours' traces
    files: TraceFiles

    @property
    def base(self) -> Plane:
        return self.stored.planes[self.number]

    @cached_property
    def kept(self) -> Array:
        return np.flatnonzero(~np.isin(self.base.rois.roi, list(self.retired)))

    @cached_property
    def ids(self) -> Array:
        return np.concatenate([self.base.rois.roi[self.kept], np.array(list(self.drawn), int)])

    @cached_property
    def footprints(self) -> list[Footprint]:
        found = self.base.footprints
        return [found[row] for row in self.kept] + [drawn.footprint for drawn in self.drawn.values()]

    @cached_property
    def outline_pixels(self) -> tuple[Array, Array, Array]:
        """The row, y and x of every pixel inside an outline."""
        pixels = flatten(self.footprints)
        return pixels.index[pixels.inside], pixels.y[pixels.inside], pixels.x[pixels.inside]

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
        """Return the trace file's name for each row that needs one, if the plane had only these ``rows``."""
        first, footprints = len(self.kept), [self.footprints[row] for row in rows]
        touching: dict[int, Any] = {place: [place] for place in range(first, len(rows))}
        if touching and self.stored.settings.demix:
            weights = weight_matrix(footprints, self.base.shape)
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
        from acimg.pipeline.curation.edited_rois import retrace

        scores = np.r_[self.base.rois.score[self.kept], np.ones(len(self.drawn))]
        passed = self.base.segmentation.rois.passes(self.stored.settings.min_score)
        accepted = np.r_[passed[self.kept], np.ones(len(self.drawn), bool)]
        for among in (self._standing, np.arange(len(self.ids))):
            if (places := np.flatnonzero(np.isin(among, self.waiting()))).size:
                rois = RankedRois([self.footprints[row] for row in among], scores[among], accepted[among])
                found = retrace(self.stored, self.number, rois, places, runner)
                for i, row in enumerate(among[places].tolist()):
                    self.files.put(self.renewed[row], take(found, i))

    def _renewal(self, row: int) -> Measured | None:
        return self.files.get(self.renewed[row]) if row in self.renewed else None

    def trace(self, row: int, name: str) -> Array:
        """Return one ROI's trace of this ``name``. That of a drawn ROI is NaN until it is computed."""
        if renewal := self._renewal(row):
            return renewal.named(name)
        if row < len(self.kept):
            return np.asarray(self.base.traces.named(name)[self.kept[row]])
        return np.full(len(self.base.time_s), np.nan, np.float32)

    def match(self, row: int) -> Array:
        """Return how well one ROI's light has its shape in each frame, or NaN where that is not known."""
        if (renewal := self._renewal(row)) and renewal.match is not None:
            return renewal.match
        if row < len(self.kept) and not renewal:
            return np.asarray(self.base.traces.match[self.kept[row]])
        return np.full(len(self.base.time_s), np.nan, np.float32)

    def _structural(self, row: int, found: Rows) -> Array:
        if (renewal := self._renewal(row)) and renewal.f_structural is not None:
            return renewal.f_structural
        return np.asarray(
            found[self.kept[row]] if row < len(self.kept) else np.full(found.shape[1], np.nan, np.float32)
        )

    def table(self) -> RoiTable:
        """The ROI table before anyone's verdicts."""
        found = take(self.base.rois, self.kept)
        if not (rows := np.array(sorted(self.renewed), int)).size:
            return found
        fresh = self._rows(rows)
        table = concatenate([found, take(fresh, rows >= len(self.kept))])
        measured = np.isfinite(fresh.noise)
        for own, new in zip(
            *((t.flags, t.noise, t.snr, t.neuropil_coefficient) for t in (table, fresh)), strict=True
        ):
            own[rows[measured]] = new[measured]
        for own, new in zip(*((t.tau_s, t.parent, t.shaft_coefficient) for t in (table, fresh)), strict=True):
            if own is not None and new is not None:
                own[rows[measured]] = new[measured]
        return replace(table, reason=np.array([*found.reason, *(drawn.how for drawn in self.drawn.values())]))

    def _rows(self, rows: Array) -> RoiTable:
        footprints = [self.footprints[row] for row in rows]
        untraced: dict[str, Any] = dict.fromkeys((*TRACES, "f_structural", "match"), np.zeros(0))
        measured = stack([replace(self._renewal(row) or _unmeasured(self.base), **untraced) for row in rows])
        used = self.stored.settings
        evidence = replace(unsought_evidence(footprints, "drawn", used.aspect), name=np.full(len(rows), ""))
        table = roi_table(
            footprints,
            evidence,
            measured,
            plane=self.number,
            first_id=0,
            pixel_sides=used.pixel_sides,
            min_score=0,
            clipped=misfit.clipped
            if (misfit := self.stored.planes[self.number].registration.misfit)
            else None,
        )
        ids = self.ids[rows]  # a new ROI is a group of its own, until the ledger says otherwise
        return replace(RoiTable.undecided(table), roi=ids, group=ids, decided_by=np.full(len(rows), PERSON))

    def whole(self, table: RoiTable) -> Plane:
        """A plane with these ROIs, and this table of them."""
        if not self.drawn and not self.retired:
            return replace(self.base, rois=table)
        traces: dict[str, Any] = {name: self._as_rows(partial(self.trace, name=name)) for name in TRACES}
        if (structural := self.base.structural) and (own := structural.f) is not None:
            structural = replace(structural, f=self._as_rows(partial(self._structural, found=own)))
        return replace(
            self.base,
            structural=structural,
            segmentation=replace(self.base.segmentation, pixels=flatten(self.footprints)),
            traces=replace(self.base.traces, rois=table, match=self._as_rows(self.match), **traces),
            rois=table,
        )

    def _as_rows(self, trace: Callable[[int], Array]) -> Rows:
        """Return the traces as lazy ``Rows``.

        Traces that edits changed are read at once, so that no later edit or run can alter them.
        """
        taken = {row: trace(row) for row in self.renewed}

        def fetch(rows: Array) -> Array:
            return np.array([taken[row] if row in taken else trace(row) for row in rows.tolist()], np.float32)

        return Rows((len(self.ids), len(self.base.time_s)), fetch)


def _content(footprint: Footprint) -> str:
    arrays = columns(flatten([footprint])).values()
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _unmeasured(plane: Plane) -> Measured:
    """The row of a drawn ROI that waits for its traces."""
    unknown, no = np.array(np.nan), np.array(False)
    labels = Labels(structural_brightness=unknown, structural_contrast=unknown, labelled=no)
    return Measured(
        **dict.fromkeys(TRACES, unknown),
        **values_of(labels if plane.structural else Labels()),
        noise=unknown,
        snr=unknown,
        neuropil_coefficient=unknown,
        low_baseline=no,
        rising_baseline=no,
        in_view=np.array(1.0),
        crowded=no,
        parent=None if plane.rois.parent is None else np.array(-1),
        shaft_coefficient=None if plane.rois.parent is None else unknown,
    )
