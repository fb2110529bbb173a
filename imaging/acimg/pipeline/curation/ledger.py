"""A result and its log, kept in step: the one place that knows what the ROIs now are."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from acimg.analysis.carry_over import Carrier
from acimg.base.errors import SettingsError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.paths import kept_path
from acimg.base.records import concatenate
from acimg.base.tasks import Runner
from acimg.pipeline.curation.edited_plane import EditedPlane
from acimg.pipeline.curation.state import Replay, State
from acimg.stages.roi_table import CLASSIFIER, GIVEN, OUT_OF_VIEW, PERSON, RoiTable, named_groups
from acimg.store.curation_basis import basis_of, keep_basis, kept_basis
from acimg.store.curation_log import Action, Event, Log, history
from acimg.store.edited_traces import TraceFiles
from acimg.store.open_files import Lease
from acimg.store.results import Stored, read_stored


@dataclass(frozen=True)
class Snapshot:
    """The ROIs at one moment. It never changes, so threads may share it."""

    state: State
    planes: list[EditedPlane]
    unjudged: list[RoiTable]  # each plane's table before verdicts
    done: list[Event]
    undone: list[Event]

    @cached_property
    def tables(self) -> list[RoiTable]:
        return _regrouped(
            [_judged(table, self.state) for table in self.unjudged], self.planes[0].stored, self.state
        )

    @cached_property
    def table(self) -> RoiTable:
        """The ROI table of all planes, with the verdicts applied."""
        return concatenate(self.tables)

    @cached_property
    def rows(self) -> dict[int, int]:
        """Each id's row in ``table``."""
        return {roi: row for row, roi in enumerate(self.table.roi.tolist())}

    def locate(self, roi: int) -> tuple[EditedPlane, int]:
        """An ROI's plane, and its row there."""
        if roi not in self.rows:
            gone = "was replaced in an edit" if roi in self.state.retired else "does not exist"
            raise SettingsError(f"ROI {roi} {gone}. Take the ids from the index of the ROI table.")
        number = self.plane_of(roi)
        return self.planes[number], self.rows[roi] - sum(len(plane.ids) for plane in self.planes[:number])

    def footprint(self, roi: int) -> Footprint:
        plane, row = self.locate(roi)
        return plane.footprints[row]

    def trace(self, roi: int, name: str) -> Array:
        plane, row = self.locate(roi)
        return plane.trace(row, name)

    def plane_of(self, roi: int) -> int:
        return int(self.table.plane[self.rows[roi]])

    def is_accepted(self, roi: int) -> bool:
        return bool(self.table.accepted[self.rows[roi]])

    def parent_of(self, roi: int) -> int:
        """The id of a spine's shaft, or -1 for any other ROI."""
        return -1 if self.table.parent is None else int(self.table.parent[self.rows[roi]])

    def group_of(self, rois: list[int]) -> list[int]:
        """The ids of all ROIs that share a group with any of these."""
        if (groups := self.table.group) is None:
            return list(rois)
        return list(self.table.roi[np.isin(groups, groups[[self.rows[roi] for roi in rois]])].tolist())

    @property
    def waiting(self) -> list[int]:
        """The ROIs whose traces are still to be computed."""
        return [int(plane.ids[row]) for plane in self.planes for row in plane.waiting()]


def _judged(table: RoiTable, state: State) -> RoiTable:
    """Return the table with the verdicts of people and of a classifier applied.

    A person's verdict overrides the classifier's, and so does one that was given with the ROIs.
    """
    ids, by = table.roi.tolist(), table.decided_by
    chance = np.array([state.probability.get(roi, np.nan) for roi in ids], float)
    verdict = np.array([state.verdicts.get(roi, -1) for roi in ids], int)
    person = verdict >= 0
    learnt = np.isfinite(chance) & ~person & (by != GIVEN) & (table.reason != OUT_OF_VIEW)
    accepted = np.select([person, learnt], [verdict == 1, chance >= 0.5], table.accepted)
    changed = accepted != table.accepted
    reason = np.select(
        [changed & person & accepted, changed & person, changed & accepted, changed],
        [
            "accepted in review",
            "rejected in review",
            "accepted by the classifier",
            "rejected by the classifier",
        ],
        table.reason,
    )
    decided_by = np.select([person, learnt], [PERSON, CLASSIFIER], by)
    probability = chance if state.probability else None
    return replace(table, accepted=accepted, reason=reason, decided_by=decided_by, probability=probability)


def _regrouped(tables: list[RoiTable], stored: Stored, state: State) -> list[RoiTable]:
    """Return the planes' tables with the groups that people made. A spine is in the group of its shaft."""
    if stored.rois.group is None:
        return tables
    automatic = dict(zip(stored.rois.roi.tolist(), stored.rois.group.tolist(), strict=True))
    whole = concatenate(tables)
    leaders = whole.roi if whole.parent is None else np.where(whole.parent >= 0, whole.parent, whole.roi)
    kin = [state.kin.get(roi, roi) for roi in leaders.tolist()]
    groups = named_groups(np.array([automatic.get(roi, roi) for roi in kin], int), whole.roi)
    parts = np.split(groups, np.cumsum([len(table.roi) for table in tables])[:-1])
    return [replace(table, group=part) for table, part in zip(tables, parts, strict=True)]


class Ledger:
    def __init__(self, stored: Stored, lease: Lease | None = None) -> None:
        basis, folder = basis_of(stored), stored.folder
        self.stored, self.log, self.basis, self._lease = stored, Log(folder), basis, lease

        by_row = (
            "content" in stored.manifest
        )  # it is known by its traces, and other traces set the curation aside

        @cache  # not a method: a reference cycle would keep the files open until the next garbage collection
        def carrier(key: str) -> Carrier:
            return Carrier(basis if key == basis.key else kept_basis(folder, key), basis, by_row=by_row)

        self.carrier = carrier
        self._replay, self._files = Replay(self.carrier), TraceFiles(stored.folder)
        self._mutex = threading.RLock()
        self.now = self._snapshot(None)

    def release_files(self) -> None:
        """Close the files of the traces until they are needed again."""
        if self._lease:
            self._lease.release()

    def refresh(self) -> bool:
        """Take in what other programs have decided, and say whether there was anything."""
        with self._mutex:
            if changed := self.log.refresh():
                self.now = self._snapshot(self.now)
            return changed

    @contextlib.contextmanager
    def writing(self) -> Iterator[bool]:
        """Lock the log and refresh it, and yield whether another program had changed it.

        Within this context, check a decision against ``now`` and then ``append`` it.
        """
        with self._mutex, self.log.locked():
            yield self.refresh()

    def append(self, action: Action, **fields: Any) -> None:
        keep_basis(self.stored.folder, self.basis)
        self.log.append(action, self.basis.key, **fields)
        self.now = self._snapshot(self.now)

    def compute(self, runner: Runner) -> None:
        """Make the missing traces. Decisions may go on in another thread meanwhile."""
        while waiting := [plane for plane in self.now.planes if plane.waiting()]:
            waiting[0].compute(runner)
            with self._mutex:
                self.now = replace(self.now, unjudged=[plane.table() for plane in self.now.planes])

    def _snapshot(self, before: Snapshot | None) -> Snapshot:
        done, undone = history(self.log.events)
        state = self._replay(done)
        planes, tables = [], []
        for number in range(len(self.stored.planes)):
            drawn = {roi: shape for roi, shape in state.drawn.items() if shape.plane == number}
            retired = frozenset(state.retired.intersection(range(*self.basis.firsts[number : number + 2])))
            rejected = frozenset(roi for roi in drawn if not state.verdicts[roi])
            old = before and before.planes[number]
            if (
                before
                and old
                and (old.retired, old.rejected, old.drawn.keys()) == (retired, rejected, drawn.keys())
            ):
                planes.append(old)
                tables.append(before.unjudged[number])
            else:
                planes.append(EditedPlane(self.stored, number, drawn, retired, rejected, self._files))
                tables.append(planes[-1].table())
        return Snapshot(state, planes, tables, done, undone)


def open_ledger(folder: str | os.PathLike[str]) -> Ledger:
    """Open a result with its curation log. Traces stay on the disk until they are used."""
    lease = Lease()
    return Ledger(read_stored(kept_path(folder), lease), lease)
