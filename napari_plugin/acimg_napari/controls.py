"""Small Qt controls. None takes the keyboard away from the shortcuts."""

import html
from collections.abc import Callable, Iterable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from acimg_napari.worker import Worker

_PROBLEM = "color: #ff9f45;"


def button(text: str, action: Callable[..., object], tip: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setToolTip(tip)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)  # so that its text moves nothing
    made.clicked.connect(lambda: action())
    return made


def choice(options: Iterable[str], action: Callable[[str], object]) -> QComboBox:
    made = QComboBox()
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(4)
    made.addItems(list(options))
    made.currentTextChanged.connect(action)
    return made


def row(*widgets: QWidget) -> QHBoxLayout:
    layout = QHBoxLayout()
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget, 0 if isinstance(widget, QLabel) else 1)
    return layout


class Message(QLabel):
    """A label that shows its text as it is, even if that looks like HTML."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self._problem = False

    def say(self, text: str, problem: bool = False) -> None:
        if problem != self._problem:
            self._problem = problem
            self.setStyleSheet(_PROBLEM * problem)
        self.setText(text)


class Line(Message):
    """One line, which never asks for more room."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setWordWrap(False)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)


class Notes(QPlainTextEdit):
    """Plain text that scrolls, in a fixed number of lines or in the room that it is given."""

    def __init__(self, lines: int | None = None) -> None:
        super().__init__(readOnly=True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._problem = False
        if lines:
            self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + 14)

    def text(self) -> str:
        return self.toPlainText()

    def say(self, text: str, problem: bool = False) -> None:
        if problem != self._problem:
            self._problem = problem
            self.setStyleSheet(_PROBLEM * problem)
        self.setPlainText(text)


class Legend(QLabel):
    def show_colours(self, legend: dict[str, str], most: int = 9) -> None:
        entries = [
            f"<span style='color: {colour}'>■</span>&nbsp;{html.escape(text).replace(' ', '&nbsp;')}"
            for text, colour in legend.items()
        ]
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.setText(" &nbsp; ".join(entries[:most]) + " …" * (len(entries) > most))


class Progress(QProgressBar):
    """A progress bar that is visible while the worker is busy, and keeps its room while it is hidden."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        (policy := self.sizePolicy()).setRetainSizeWhenHidden(True)
        self.setSizePolicy(policy)
        self.setFixedHeight(self.fontMetrics().height() + 2)
        self.hide()
        worker.progressed.connect(self._show)
        worker.idle.connect(self.hide)

    def _show(self, step: str, done: int, total: int) -> None:
        self.setRange(0, max(total, 1))
        self.setValue(done)
        self.setFormat(f"{step}: %p%")
        self.show()
