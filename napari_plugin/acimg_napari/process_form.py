"""Run ``process`` from a form that is made from the settings."""

from functools import partial
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

import acimg
from acimg.base.settings import Settings, describe
from acimg_napari.controls import Notes, Progress, button, row
from acimg_napari.docks import to_front
from acimg_napari.entry_points import show
from acimg_napari.napari_internals import unwrapped
from acimg_napari.worker import Worker


class ProcessWidget(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer: Any = unwrapped(napari_viewer)
        self.worker, self.message = Worker(), Notes(4)
        self.message.say("An empty field takes its default.")
        self.input = QLineEdit(placeholderText="The recording")
        self.out = QLineEdit(placeholderText="The result folder. Default: beside the recording")
        self.fields: dict[str, QLineEdit | QComboBox] = {}
        self.start, self.cancel = button("Process", self._start), button("Stop", self._stop)
        self._progress = Progress(self.worker)
        layout, scroll = QVBoxLayout(self), QScrollArea(widgetResizable=True)
        scroll.setWidget(self._form())
        layout.addWidget(self.input)
        layout.addLayout(
            row(button("File…", partial(self._ask, False)), button("Folder…", partial(self._ask, True)))
        )
        for widget in (self.out, scroll, self._progress, self.message):
            layout.addWidget(widget)
        layout.addLayout(row(self.start, self.cancel))
        self._show_running(False)
        QTimer.singleShot(0, self, self._come_forward)
        self.worker.failed.connect(lambda text: self.message.say(text, True))
        self.worker.idle.connect(partial(self._show_running, False))

    def offer(self, path: str) -> None:
        self.input.setText(path)
        self.out.clear()
        self.message.say(f"{Path(path).name} is a raw recording. Press Process to find its cells.")

    def _come_forward(self) -> None:
        if isinstance(dock := self.parent(), QDockWidget):
            to_front(self._viewer, dock)

    def _form(self) -> QTabWidget:
        tabs, forms = QTabWidget(), dict[str, QFormLayout]()
        for name in Settings.model_fields:
            about = describe(name)
            if about["group"] not in forms:
                tabs.addTab(page := QWidget(), about["group"])
                forms[about["group"]] = QFormLayout(page)
            self.fields[name] = field = _field(about)
            field.setToolTip(about["help"])
            forms[about["group"]].addRow(
                name.replace("_", " ") + f" ({about['unit']})" * bool(about["unit"]), field
            )
        return tabs

    def _ask(self, folder: bool) -> None:
        title = "Choose a recording"
        path = (
            QFileDialog.getExistingDirectory(self, title)
            if folder
            else QFileDialog.getOpenFileName(self, title)[0]
        )
        self.input.setText(path or self.input.text())

    def _start(self) -> None:
        if not (path := _path(self.input)):
            self.message.say("Choose a recording first.", True)
            return
        values = {
            name: (field.text().strip() or None) if isinstance(field, QLineEdit) else field.currentData()
            for name, field in self.fields.items()
        }
        self._show_running(True)
        self.message.say("Processing.")
        work = partial(acimg.process, path, _path(self.out) or None, progress=self.worker.progress, **values)
        self.worker.submit(work, self._open)

    def _stop(self) -> None:
        self.worker.stop()
        self._progress.hide()
        self._show_running(False)
        self.message.say("Stopped. Finished stages are kept: press Process to continue.")

    def _open(self, result: acimg.Result) -> None:
        self.message.say(
            "\n\n".join([f"The result is in {result.folder}.", *result.warnings]), bool(result.warnings)
        )
        review = show(self._viewer, result.folder).current
        if review and result.warnings:
            review.cell.tabs.setCurrentWidget(review.cell.warnings)

    def _show_running(self, running: bool) -> None:
        self.start.setEnabled(not running)
        self.cancel.setEnabled(running)


def _field(about: dict[str, Any]) -> QLineEdit | QComboBox:
    default = about["default"]
    options = (
        {"on": True, "off": False} if about["kind"] is bool else {name: name for name in about["choices"]}
    )
    if not options:
        return QLineEdit(placeholderText="automatic" if default is None else f"{default:g}")
    box = QComboBox()
    box.addItem(
        next((f"default: {text}" for text, value in options.items() if value == default), "none"), None
    )
    for text, value in options.items():
        box.addItem(text, value)
    return box


def _path(field: QLineEdit) -> str:
    """Return the path in a text field, without the quotes that Windows puts around a copied path."""
    return field.text().strip().strip('"')
