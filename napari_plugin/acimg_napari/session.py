"""What the panels share: the result, the selection, and the order and filter of the list."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

import acimg
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.base.tasks import Runner
from acimg.base.text import count
from acimg.commands.classify import judge_with
from acimg.commands.curate import Curation
from acimg.commands.learn import describe_learning
from acimg.pipeline.curation import inspection
from acimg.pipeline.curation.ledger import Ledger, Snapshot
from acimg.pipeline.derived import views
from acimg.stages.roi_table import PERSON
from acimg.store.manifest import MANIFEST
from acimg_napari.colours import GROUP, STATUS
from acimg_napari.worker import Worker

CERTAINTY = "certainty"
_POLL_MS = 1000
_SHOWN_AGAIN = 4  # an undone decision on more ROIs does not select them

Filter = Callable[[dict[str, Array]], Array]


class Session(QObject):
    changed = Signal()  # the ROIs, their verdicts, or which are listed
    selected = Signal()
    said = Signal(str, bool)  # a message, and whether it is a problem
    moved = Signal(int)  # the frame

    def __init__(self, ledger: Ledger) -> None:
        super().__init__()
        self.ledger, self.stored, self.worker = ledger, ledger.stored, Worker()
        self.curation = Curation(ledger, self.worker.progress)
        self.selection: list[int] = []  # the last is the one whose traces are shown
        self.neighbours: list[inspection.Neighbour] = []
        self.frame, self.activity = 0, inspection.Activity(ledger.stored)
        self.overriding: Callable[[str, int, int], str] = lambda *_: "all"
        """Given a verdict, its ROIs, and those that a person decided otherwise: all, others or none."""
        self._queued: dict[
            int, dict[str, Any]
        ] = {}  # for a new ROI, the row whose place in the list it takes
        self._sorting: tuple[str, bool] = CERTAINTY, False
        self._filter: Filter = lambda table: np.ones(len(table["roi"]), bool)
        self._processed = self._manifest_time()
        self._update()
        self.worker.failed.connect(lambda text: self.said.emit(text, True))
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)

    def start(self) -> None:
        self._timer.start()
        self.select(self._undecided_after(None) or self.listed[:1].tolist())
        self._trace()

    def close(self) -> None:
        self._timer.stop()
        self.worker.stop()
        self.ledger.release_files()

    @property
    def current(self) -> int | None:
        return self.selection[-1] if self.selection else None

    @property
    def listed(self) -> Array:
        """The ids that pass the filter, in order."""
        return np.asarray(self.table["roi"][self.order[self.shown[self.order]]])

    @property
    def rivals(self) -> list[int]:
        """The ids of the selected ROI's neighbours that get an outline: all but the dismissed ones."""
        rois = [neighbour.roi for neighbour in self.neighbours]
        return [roi for roi in rois if self.table[STATUS][self.now.rows[roi]] not in views.DISMISSED]

    @property
    def relatives(self) -> list[int]:
        """The ids of the other ROIs in the selected ROI's group."""
        return [roi for roi in self.now.group_of(self.selection[-1:]) if roi != self.current]

    def sort(self, column: str, descending: bool) -> None:
        self._sorting = column, descending
        self._update()

    def filter(self, passes: Filter) -> None:
        self._filter = passes
        self._update()
        if (listed := [roi for roi in self.selection if self.shown[self.now.rows[roi]]]) != self.selection:
            self.select(listed or self._undecided_after(None))

    def select(self, rois: list[int]) -> None:
        self.selection = [roi for roi in rois if roi in self.now.rows]
        self.neighbours = (
            [] if self.current is None else inspection.neighbours(self.now, self.stored, self.current)
        )
        self.selected.emit()

    def move(self, frame: int) -> None:
        self.frame = frame
        self.moved.emit(frame)

    def toggle(self, roi: int) -> None:
        others = [other for other in self.selection if other != roi]
        self.select(others if roi in self.selection else [*others, roi])

    def step(self, by: int) -> None:
        rows = self._rows_after(self.current, by)
        if (rows := rows[self.shown[rows]]).size:
            self.select([int(self.table["roi"][rows[0]])])

    def decide(self, verdict: str, rois: list[int] | None = None) -> None:
        """Apply a verdict to ``rois``, or else to the selection and then go on to the next undecided ROI."""
        chosen = self.selection if rois is None else rois
        if not chosen:
            self.said.emit("Select an ROI first.", True)
            return
        if not (chosen := self._confirmed(verdict, chosen)):
            self.said.emit("Nothing was changed.", False)
            return
        following = self._undecided_after(self.current) if rois is None and verdict != "clear" else []
        with self._attempt():
            getattr(self.curation, verdict)(chosen)
            self._update()
            self.select(following or self.selection)
            self.said.emit(f"{verdict.capitalize()}ed {_named(chosen)}.", False)
            if not self.worker.pending:
                self._trace()

    def edit(self, change: Callable[[Curation], int | list[int]]) -> None:
        with self._attempt():
            self._edited(change(self.curation))

    def select_group(self) -> None:
        self.select(
            [*(roi for roi in self.now.group_of(self.selection) if roi != self.current), *self.selection[-1:]]
        )

    def regroup(self, method: str) -> None:
        """Apply ``join_groups`` or ``split_group`` to the selection."""
        with self._attempt():
            getattr(self.curation, method)(self.selection)
            self._renewed()
            group = self.table[GROUP][self.now.rows[self.selection[-1]]]
            self.said.emit(f"Group {group} now has {count(len(self.relatives) + 1, 'ROI')}.", False)

    def redraw(self, roi: int, outline: list[Array]) -> None:
        with self._attempt():
            if not inspection.touches(self.now, roi, outline):
                raise acimg.AcimgError(
                    f"That outline does not touch ROI {roi}, which is kept. To add a cell, use Draw."
                )
            self._edited(self.curation.redraw(roi, outline))

    def dismiss(self) -> None:
        with self._attempt():
            self.curation.dismiss()
            self._renewed("Dismissed the decisions that were not carried over.")

    def grow(self, y: float, x: float, plane: int) -> None:
        self.said.emit("Growing the cell.", False)
        self.worker.submit(lambda: self.curation.grow(y, x, plane), self._edited)

    def travel(self, way: str) -> None:
        """Undo or redo, and show the ROIs that it affects."""
        with self._attempt():
            before = self.now
            if not getattr(self.curation, way)():
                self.said.emit(f"There is nothing to {way}.", False)
                return
            self._update()
            event = self.now.undone[-1] if way == "undo" else self.now.done[-1]
            carried = map(self.ledger.carrier(event.basis).roi, event.rois * (event.action != "classify"))
            affected = [roi for roi in self.now.rows if roi not in before.rows]
            affected = affected or [roi for roi in carried if roi in self.now.rows]
            self.select(affected if 0 < len(affected) <= _SHOWN_AGAIN else self.selection[-1:])
            which = f" {_named(affected)}" * bool(affected)
            self.said.emit(f"{'Undid' if way == 'undo' else 'Redid'}: {event.action}{which}.", False)
            self._trace()

    def learn(self, path: Path) -> None:
        """Save a classifier of the decisions so far, and let it judge the rest."""

        before = self.now

        def work() -> dict[str, Any]:
            self.worker.progress("Learning", 0, 0)
            summary = acimg.learn(self.stored.folder, path)
            judge_with(self.ledger, path)
            return summary

        self.worker.submit(work, lambda summary: self._judged(before, describe_learning(summary)))

    def classify(self, path: Path) -> None:
        before = self.now
        self.worker.submit(
            lambda: judge_with(self.ledger, path), lambda _: self._judged(before, f"Applied {path.name}.")
        )

    def _judged(self, before: Snapshot, message: str) -> None:
        now = self.ledger.now
        changed = [
            now.is_accepted(roi)
            for roi in now.rows
            if roi in before.rows and now.is_accepted(roi) != before.is_accepted(roi)
        ]
        counts = f": {sum(changed):,} to cell, {changed.count(False):,} to non-cell" * bool(changed)
        self._renewed(f"{count(len(changed), 'verdict')} changed{counts}. {message}")

    def _confirmed(self, verdict: str, rois: list[int]) -> list[int]:
        """Return the ROIs that the verdict is to apply to.

        For several ROIs, the user is asked first if it would override a person's earlier decisions.
        """
        rows = [self.now.rows[roi] for roi in rois]
        against = self.table["decided_by"][rows] == PERSON
        if verdict != "clear":
            against &= self.table["accepted"][rows] != (verdict == "accept")
        if len(rois) == 1 or not against.any():
            return rois
        answer = self.overriding(verdict, len(rois), int(against.sum()))
        others = [roi for roi, decided in zip(rois, against, strict=True) if not decided]
        return {"all": rois, "others": others}.get(answer, [])

    def _edited(self, new: int | list[int]) -> None:
        rois = new if isinstance(new, list) else [new]
        if (roi := self.current) is not None:
            row = self._queued.get(roi) or {name: own[self.now.rows[roi]] for name, own in self.table.items()}
            self._queued |= dict.fromkeys(rois, row)
        self._update()
        self.select(rois)
        self.said.emit(f"Made {_named(rois)}.", False)
        self._trace()

    def _trace(self) -> None:
        if self.now.waiting:
            runner = Runner(progress=self.worker.progress)
            self.worker.submit(lambda: self.ledger.compute(runner), lambda _: self._renewed())

    def _renewed(self, message: str = "") -> None:
        self._update()
        self.select(self.selection)
        if message:
            self.said.emit(message, False)

    def _update(self) -> None:
        self.now = self.ledger.now
        rois, limit = self.now.table, self.stored.settings.min_score
        self.table = columns(rois) | {
            STATUS: views.statuses(rois, limit),
            CERTAINTY: views.certainty(rois, limit),
        }
        if self.table.pop("probability", None) is not None:
            self.table |= {"score": views.scores(rois), "automatic_score": rois.score}
        self.order = self._sorted()
        self.shown = self._filter(self.table)
        self.selection = [roi for roi in self.selection if roi in self.now.rows]
        self.changed.emit()

    def _sorted(self) -> Array:
        """Return the table's rows in the order of the list.

        A new ROI stands just before the one that was selected, so that the review goes on from there.
        """
        column, descending = self._sorting
        column = column if column in self.table else CERTAINTY
        values, ties = self.table[column].tolist(), self.table["roi"].astype(float)
        for roi, row in self._queued.items():
            if roi in self.now.rows and column in row:
                values[self.now.rows[roi]], ties[self.now.rows[roi]] = row[column], row["roi"] - 0.5
        keys = np.array(values)
        keys = keys if keys.dtype.kind == "f" else np.unique(keys, return_inverse=True)[1]
        return np.lexsort((ties, -keys if descending else keys))

    def _rows_after(self, roi: int | None, by: int) -> Array:
        """All other rows in the order of the list, forwards or backwards, going round at its end."""
        order = self.order[::by]
        if roi is None:
            return order
        return np.roll(order, -int(np.flatnonzero(order == self.now.rows[roi])[0]))[1:]

    def _undecided_after(self, roi: int | None) -> list[int]:
        rows = self._rows_after(roi, 1)
        ids = self.table["roi"][rows[self.shown[rows] & (self.table["decided_by"][rows] != PERSON)]]
        return [int(roi) for roi in ids[~np.isin(ids, self.selection)][:1]]

    @contextlib.contextmanager
    def _attempt(self) -> Iterator[None]:
        try:
            yield
        except acimg.AcimgError as error:
            self._renewed()
            self.said.emit(str(error), True)

    def _poll(self) -> None:
        with self._attempt():
            if self.ledger.refresh():
                self._renewed("Another program changed the curation. This window shows it now.")
                self._trace()
        if (processed := self._manifest_time()) != self._processed:
            self._processed = processed
            self.said.emit("The result was processed again or moved. Open it again to see that.", True)

    def _manifest_time(self) -> int | None:
        with contextlib.suppress(OSError):
            return (self.stored.folder / MANIFEST).stat().st_mtime_ns
        return None


def _named(rois: list[int]) -> str:
    return f"ROI {' and '.join(map(str, rois))}" if len(rois) <= 2 else count(len(rois), "ROI")
