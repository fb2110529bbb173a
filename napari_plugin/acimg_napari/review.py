"""The review widget. It only assembles panels, for one result at a time."""

import contextlib
from typing import Any

import napari
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication, QFileDialog, QSizePolicy, QVBoxLayout, QWidget

from acimg.base.errors import AcimgError
from acimg.base.text import count
from acimg.pipeline.curation.ledger import Ledger, open_ledger
from acimg.pipeline.derived.views import DOUBTFUL
from acimg.stages.roi_table import PERSON
from acimg_napari.actions import Commands
from acimg_napari.canvas import Canvas
from acimg_napari.cell_panel import CellPanel
from acimg_napari.controls import Line, Message, Notes, Progress, button
from acimg_napari.docks import name_window
from acimg_napari.filters import Filters
from acimg_napari.layers import FOLDER, MEAN, ROIS, ROLE, layer_data
from acimg_napari.looks import Looks
from acimg_napari.movie import RegisteredMovie
from acimg_napari.napari_internals import unwrapped
from acimg_napari.review_docks import ReviewDocks
from acimg_napari.session import CERTAINTY, Session
from acimg_napari.table import RoiTable

_WIDTH = 410  # px


class Review(QWidget):
    """The panels of one result."""

    def __init__(self, viewer: Any, ledger: Ledger, layers: dict[str, Any]) -> None:
        super().__init__()
        self.session = session = Session(ledger)
        self.canvas = canvas = Canvas(viewer, session, layers)
        self.count, self.message, self.cell = Line(), Notes(3), CellPanel(session, canvas)
        self.commands, self.looks = Commands(session, canvas), Looks(session, canvas)
        self.filters, self.table = Filters(session), RoiTable(session)
        self.setMinimumWidth(_WIDTH)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        for panel in (
            self.count,
            self.commands,
            self.message,
            Progress(session.worker),
            self.looks,
            self.filters,
        ):
            layout.addWidget(panel)
        layout.addWidget(self.table, 1)
        self.commands.bind("V", self.looks.next_backdrop)
        self.commands.bind("O", canvas.toggle_outlines)
        self.filters.typed.connect(self.table.setFocus)
        session.said.connect(self.message.say)
        session.changed.connect(self._show_count)
        self._show_count()
        canvas.outlines.paint()
        session.start()
        self._greet()
        self.docks = ReviewDocks(viewer, self.cell)

    def stop(self) -> None:
        self.cell.stop()
        self.session.close()

    def _greet(self) -> None:
        notes = []
        try:
            (self.canvas.movie or RegisteredMovie(self.session.stored)).raw(0)
        except AcimgError as error:
            notes.append(f"{error}\nYou can still accept and reject.")
        if warned := len(self.cell.warnings.texts):
            notes.append(f"The result has {count(warned, 'warning')}: see the tab below the image.")
        self.message.say(
            "\n".join(notes) or "Doubtful ROIs come first. Decisions are saved at once.", bool(notes)
        )

    def _show_count(self) -> None:
        table = self.session.table
        left = table["decided_by"] != PERSON
        self.count.say(
            f"{count(table['accepted'].sum(), 'cell')} of {count(len(left), 'ROI')}.  {left.sum():,} left, "
            f"{(left & (table[CERTAINTY] < DOUBTFUL)).sum():,} of them doubtful."
        )


class ReviewWidget(QWidget):
    """Reviews the result whose layers came last into the viewer."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer: Any = unwrapped(napari_viewer)
        self.current: Review | None = None
        self._note = Message("Drop a result folder or a recording on the viewer, or choose a result.")
        self._choose = button("Open a result…", self._ask)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(4, 2, 4, 2)
        self._layout.addWidget(self._note)
        self._layout.addWidget(self._choose)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self._viewer.layers.events.inserted.connect(self._on_inserted)
        self._viewer.layers.events.removing.connect(self._on_removing)
        self._on_inserted()

    def review(self, ledger: Ledger) -> None:
        for data, options, kind in layer_data(ledger):
            getattr(self._viewer, f"add_{kind}")(data, **options)
        self._adopt(ledger)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:  # its dock was closed
            self._viewer.layers.events.inserted.disconnect(self._on_inserted)
            self._end()
        super().changeEvent(event)

    def _ask(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Choose a result folder"):
            try:
                self.review(open_ledger(folder))
            except AcimgError as error:
                self._note.say(str(error), True)

    def _on_inserted(self, _: object = None) -> None:
        QTimer.singleShot(0, self, self._look_for_layers)  # once napari has added them all

    def _look_for_layers(self) -> None:
        marks = [layer for layer in self._viewer.layers if layer.metadata.get(ROLE) == ROIS]
        if marks and not (self.current and marks[-1] is self.current.canvas.layers[ROIS]):
            try:
                self._adopt(open_ledger(marks[-1].metadata[FOLDER]))
            except AcimgError as error:
                self._note.say(str(error), True)

    def _on_removing(self, event: Any) -> None:
        layer = self._viewer.layers[event.index]
        if not self.current or layer not in self.current.canvas.layers.values():
            return
        if layer.metadata[ROLE] != ROIS:
            self.current.canvas.forget(layer.metadata[ROLE])
        else:
            self._end()
            self._note.say(
                "The review ended with its layer. Your decisions are saved: open the result again."
            )

    def _adopt(self, ledger: Ledger) -> None:
        """Start the review of a result whose layers are in the viewer.

        The layers of any earlier result are removed, since two on one canvas would be confused.
        """
        self._end()
        ours = [layer for layer in self._viewer.layers if ROLE in layer.metadata]
        folder = str(ledger.stored.folder)
        layers = {layer.metadata[ROLE]: layer for layer in ours if layer.metadata[FOLDER] == folder}
        if not {MEAN, ROIS} <= layers.keys():
            return
        for layer in ours:
            if layer not in layers.values():
                self._viewer.layers.remove(layer)
        self.current = Review(self._viewer, ledger, layers)
        self._show_chooser(False)
        name_window(self._viewer, ledger.stored.folder)
        self._layout.addWidget(self.current, 1)
        if application := QApplication.instance():
            application.aboutToQuit.connect(self.current.stop)

    def _end(self) -> None:
        if review := self.current:
            self.current = None
            review.stop()
            review.canvas.close()
            with contextlib.suppress(LookupError, RuntimeError):  # the window is closing
                review.docks.close()
                review.hide()
                review.deleteLater()
                self._show_chooser(True)

    def _show_chooser(self, shown: bool) -> None:
        self._note.setVisible(shown)
        self._choose.setVisible(shown)
