"""Small Qt controls. None takes the keyboard away from the shortcuts."""

from collections.abc import Callable, Iterable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QLabel, QProgressBar, QPushButton, QWidget

from acimg_napari.worker import Worker


def button(text: str, action: Callable[..., object], tip: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setToolTip(tip)
    made.clicked.connect(lambda: action())
    return made


def choice(options: Iterable[str], action: Callable[[str], object]) -> QComboBox:
    made = QComboBox()
    made.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(7)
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
    """Plain text, whatever it holds."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self._problem = False

    def say(self, text: str, problem: bool = False) -> None:
        if problem != self._problem:
            self._problem = problem
            self.setStyleSheet("color: #ff9f45;" if problem else "")
        self.setText(text)


class Progress(QProgressBar):
    """Visible while the worker has work."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self.hide()
        worker.progressed.connect(self._show)
        worker.idle.connect(self.hide)

    def _show(self, step: str, done: int, total: int) -> None:
        self.setRange(0, max(total, 1))
        self.setValue(done)
        self.setFormat(f"{step}: %p%")
        self.show()
