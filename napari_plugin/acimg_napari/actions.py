"""The review's buttons, and the keys that press them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices, QKeySequence, QShortcut
from qtpy.QtWidgets import QFileDialog, QMessageBox, QPushButton, QVBoxLayout, QWidget

from acimg.base.errors import AcimgError
from acimg.commands.learn import check_learnable
from acimg.figures.report.refresh import refresh_report
from acimg.store.manifest import REPORT
from acimg_napari.canvas import TOOLS, Canvas
from acimg_napari.colours import GROUP
from acimg_napari.controls import button, row
from acimg_napari.session import Session

_Command = tuple[str, str, Callable[[], object], str]  # text, key, action, tip
_JSON = "Classifiers (*.json)"


class Commands(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.buttons: dict[str, QPushButton] = {}
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for commands in self._rows():
            layout.addLayout(row(*(self._button(*command) for command in commands)))
        session.overriding = self._overriding
        self.bind("Esc", partial(canvas.use, ""))

    def bind(self, key: str, action: Callable[[], object]) -> None:
        """Bind a key, which works wherever the focus is except in a text field.

        Holding a key down counts once, except for N and B, which step through the list.
        """
        shortcut = QShortcut(QKeySequence(key), self)
        shortcut.setAutoRepeat(key in ("N", "B"))
        shortcut.activated.connect(action)

    def _button(self, text: str, key: str, action: Callable[[], object], tip: str) -> QPushButton:
        self.buttons[text] = button(f"{text} ({key})" if len(key) == 1 else text, action, tip)
        if key:
            self.bind(key, action)
        return self.buttons[text]

    def _rows(self) -> list[list[_Command]]:
        session, use = self._session, self._canvas.use
        return [
            [
                ("Accept", "A", partial(session.decide, "accept"), "Accept the selection, and go on."),
                ("Reject", "R", partial(session.decide, "reject"), "Reject the selection, and go on."),
                ("Back", "B", partial(session.step, -1), "The previous ROI in the list."),
                ("Next", "N", partial(session.step, 1), "The next ROI in the list."),
            ],
            [
                ("Merge", "M", self._merge, "Join the selected ROIs. Shift-click selects several."),
                ("Split", "S", partial(use, "split"), TOOLS["split"]),
                ("Draw", "D", partial(use, "draw"), TOOLS["draw"]),
                ("Grow", "G", partial(use, "grow"), TOOLS["grow"]),
            ],
            [
                ("Redraw", "E", partial(use, "redraw"), TOOLS["redraw"]),
                ("Clear", "C", partial(session.decide, "clear"), "Go back to the automatic verdict."),
                ("Undo", "Ctrl+Z", partial(session.travel, "undo"), "Ctrl+Z"),
                ("Redo", "Ctrl+Shift+Z", partial(session.travel, "redo"), "Ctrl+Shift+Z"),
            ],
            *self._group_rows(),
            [
                (
                    "Learn…",
                    "",
                    self._learn,
                    "Save a classifier of your decisions, and let it judge the rest.",
                ),
                ("Classify…", "", self._classify, "Let a saved classifier judge the undecided ROIs."),
                ("Process…", "", self._canvas.open_form, "Process a recording."),
                ("Report", "", self._report, "Bring the report up to date, and open it."),
            ],
        ]

    def _group_rows(self) -> list[list[_Command]]:
        session = self._session
        commands: list[_Command] = [
            ("Select group", "W", session.select_group, "Select the whole axon or dendrite."),
            (
                "Join groups",
                "J",
                partial(session.regroup, "join_groups"),
                "Make the groups of the selected ROIs one.",
            ),
            (
                "Split off",
                "X",
                partial(session.regroup, "split_group"),
                "Make the selected ROIs a group of their own.",
            ),
        ]
        return [commands] if GROUP in session.table else []

    def _merge(self) -> None:
        self._session.edit(lambda curation: curation.merge(self._session.selection))

    def _overriding(self, verdict: str, rois: int, against: int) -> str:
        box = QMessageBox(QMessageBox.Icon.Question, f"{verdict.capitalize()} {rois:,} ROIs", "", parent=self)
        box.setText(f"You decided otherwise on {against:,} of these {rois:,} ROIs.")
        answers: dict[object, str] = {
            box.addButton("Override those too", QMessageBox.ButtonRole.DestructiveRole): "all"
        }
        if against < rois:
            answers[box.addButton("Keep my decisions", QMessageBox.ButtonRole.AcceptRole)] = "others"
        box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
        box.exec()
        return answers.get(box.clickedButton(), "none")

    def _learn(self) -> None:
        try:
            check_learnable(self._session.now.table)
        except AcimgError as error:
            self._session.said.emit(str(error).replace(" with `acimg view`", " first"), True)
            return
        start = str(self._session.stored.folder.parent / "classifier.json")
        if path := QFileDialog.getSaveFileName(self, "Save the classifier", start, _JSON)[0]:
            self._session.learn(Path(path))

    def _classify(self) -> None:
        start = str(self._session.stored.folder.parent)
        if path := QFileDialog.getOpenFileName(self, "Choose a classifier", start, _JSON)[0]:
            self._session.classify(Path(path))

    def _report(self) -> None:
        folder = self._session.stored.folder
        url = QUrl.fromLocalFile(str(folder / REPORT))
        self._session.said.emit("Writing the report.", False)
        self._session.worker.submit(partial(refresh_report, folder), lambda problem: self._open(url, problem))

    def _open(self, url: QUrl, problem: str) -> None:
        QDesktopServices.openUrl(url)
        self._session.said.emit(problem or f"The report is {url.toLocalFile()}.", bool(problem))
