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
from acimg.pipeline.curation.ledger import Ledger
from acimg.stages.roi_table import PERSON
from acimg.store.manifest import MANIFEST
from acimg_napari.colours import STATUS, statuses
from acimg_napari.worker import Worker

CERTAINTY = "certainty"
_POLL_MS = 1000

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
        self.frame = 0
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

    @property
    def current(self) -> int | None:
        return self.selection[-1] if self.selection else None

    @property
    def listed(self) -> Array:
        """The ids that pass the filter, in order."""
        return np.asarray(self.table["roi"][self.order[self.shown[self.order]]])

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
        """For the selection, and then on to the next ROI that is left. Or else for ``rois``."""
        chosen = self.selection if rois is None else rois
        if not chosen:
            self.said.emit("Select an ROI first.", True)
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
            self.select(affected or [roi for roi in carried if roi in self.now.rows] or self.selection)
            self.said.emit(f"{'Undid' if way == 'undo' else 'Redid'}: {event.action}.", False)
            self._trace()

    def learn(self, path: Path) -> None:
        """Save a classifier of the decisions so far, and let it judge the rest."""

        def work() -> dict[str, Any]:
            self.worker.progress("Learning", 0, 0)
            summary = acimg.learn(self.stored.folder, path)
            judge_with(self.ledger, path)
            return summary

        self.worker.submit(work, lambda summary: self._renewed(describe_learning(summary)))

    def classify(self, path: Path) -> None:
        self.worker.submit(
            lambda: judge_with(self.ledger, path), lambda _: self._renewed(f"Applied {path.name}.")
        )

    def _edited(self, new: int | list[int]) -> None:
        rois = new if isinstance(new, list) else [new]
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
        certainty = inspection.certainty(self.now, self.stored.settings.min_score)
        own = columns(self.now.table)
        self.table = own | {STATUS: statuses(own), CERTAINTY: certainty}
        column, descending = self._sorting
        values = self.table.get(column, certainty)
        keys = values if values.dtype.kind == "f" else np.unique(values, return_inverse=True)[1]
        self.order = np.argsort(-keys if descending else keys, kind="stable")
        self.shown = self._filter(self.table)
        self.selection = [roi for roi in self.selection if roi in self.now.rows]
        self.changed.emit()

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
