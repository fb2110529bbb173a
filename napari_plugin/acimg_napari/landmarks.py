"""Set or correct where an input of ``acimg align`` lies, from pairs of clicked landmarks."""

from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog, QLabel, QVBoxLayout, QWidget

from acimg.base.errors import AcimgError
from acimg.base.geometry import moved, parts_of, similarity
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.commands.align.placements import place_by_points
from acimg.commands.align.revision import Revision
from acimg.figures.alignment import landmark_pictures
from acimg.store.placement import Placement
from acimg_napari.controls import Message, button, choice, row

_HELP = (
    "Click a landmark on the right image, and the same one on the left. Three pairs place it, and more "
    "place it better. Drag to pan."
)
_MIRRORS = {"from the points": (False, True), "mirrored": (True,), "not mirrored": (False,)}


class LandmarkWidget(QWidget):
    """Places an input on its target from pairs of clicked landmarks.

    The target is on the left, in its own pixels, under the overlay. The input is on the right.
    """

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.viewer, self.message = napari_viewer, Message("Open a folder that `acimg align` wrote.")
        self.revision: Revision | None = None
        self.placement: Placement | None = None  # from the points, and not yet saved
        self.layers: dict[str, Any] = {}
        self._beside, self._saved = np.eye(3), np.zeros((0, 2))
        self.inputs, self.mirror = choice([], lambda _: self._show()), choice(_MIRRORS, lambda _: self._fit())
        self.save_button, self.undo_button = (
            button("Save", self._save),
            button("Remove last point", self._undo),
        )
        layout = QVBoxLayout(self)
        layout.addWidget(button("Open an alignment...", self._choose))
        layout.addLayout(row(QLabel("Input"), self.inputs))
        layout.addLayout(row(QLabel("Mirroring"), self.mirror))
        layout.addWidget(Message(_HELP))
        layout.addLayout(row(self.undo_button, self.save_button))
        layout.addWidget(self.message)
        layout.addStretch()
        self.save_button.setEnabled(False)

    def open(self, folder: Path) -> None:
        revision, self.revision = Revision.open(folder), None
        self.inputs.clear()
        self.inputs.addItems([f"{n}: {own.name}" for n, own in enumerate(revision.subjects)])
        unplaced = [revision.standing(number) is None for number in range(len(revision.subjects))]
        self.inputs.setCurrentIndex(int(np.argmax(unplaced)))
        self.revision = revision
        self._show()

    def _choose(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "A folder that acimg align wrote"):
            try:
                self.open(Path(folder))
            except AcimgError as error:
                self.message.say(str(error), problem=True)

    def _show(self) -> None:
        if not self.revision:
            return
        for layer in [layer for layer in self.layers.values() if layer in self.viewer.layers]:
            self.viewer.layers.remove(layer)
        target, subject = self.revision.target, self.revision.subjects[self.inputs.currentIndex()]
        left, right = landmark_pictures(target, subject)
        height, width = left.shape[:2]
        self._beside = similarity(scale=0.8 * height / len(right), shift=(0.1 * height, 1.05 * width))
        standing, add = self.revision.standing(self.inputs.currentIndex()), self.viewer.add_image
        pairs = np.reshape(standing.points if standing else [], (-1, 4))
        own = moved(self._beside @ subject.to_image, pairs[:, :2])
        self._saved = np.c_[own, pairs[:, 2:]].reshape(-1, 2)
        self.layers = {
            "target": add(left, name="target", contrast_limits=(0, 1)),
            "overlay": add(right, name="overlay", opacity=0.6, colormap="green", contrast_limits=(0, 1)),
            "input": add(right, name="input", affine=self._beside, contrast_limits=(0, 1)),
            "points": self.viewer.add_points(
                self._saved, name="landmarks", ndim=2, size=height / 70, face_color="#ff9f45"
            ),
        }
        self.layers["points"].mode = "add"
        self.layers["points"].events.data.connect(lambda _: self._fit())
        self._fit()
        QTimer.singleShot(100, self, self.viewer.fit_to_view)  # once the dock has taken its room

    def _fit(self) -> None:
        if not self.revision or not self.layers:
            return
        target, subject = self.revision.target, self.revision.subjects[self.inputs.currentIndex()]
        points, standing = (
            np.asarray(self.layers["points"].data),
            self.revision.standing(self.inputs.currentIndex()),
        )
        right = points[:, 1] > 1.025 * target.vessels.shape[1]
        own, other = moved(np.linalg.inv(self._beside), points[right]), points[~right]
        self.layers["points"].text = {"string": _numbers(right), "color": "#ff9f45", "anchor": "upper_left"}
        self.placement, pairs = None, min(len(own), len(other))
        self.message.say(f"It is placed by {standing.method}." if standing else "It has no place yet.")
        if pairs >= 2 and not np.array_equal(points, self._saved):
            try:
                mirrors = _MIRRORS[self.mirror.currentText()]
                self.placement = place_by_points(subject, target, np.c_[own[:pairs], other[:pairs]], mirrors)
                self.message.say(
                    f"Not saved yet. {count(pairs, 'pair')} fit to {self.placement.error_um:.0f} µm, at "
                    f"{subject.stretch(self.placement.transform, target):.2f} times the stated size, "
                    f"{'' if parts_of(self.placement.transform)[2] else 'not '}mirrored."
                )
            except AcimgError as error:
                self.message.say(str(error).replace("--mirror", "Mirroring"), problem=pairs > 2)
        self.save_button.setEnabled(self.placement is not None)
        self.layers["overlay"].visible = bool(shown := self.placement or standing)
        if shown:
            self.layers["overlay"].affine = subject.from_image(shown.transform)

    def _undo(self) -> None:
        if self.layers:
            self.layers["points"].selected_data = set()
            self.layers["points"].data = self.layers["points"].data[:-1]

    def _save(self) -> None:
        if self.revision and self.placement:
            try:
                report = self.revision.save(self.inputs.currentIndex(), self.placement).report
            except AcimgError as error:
                self.message.say(str(error), problem=True)
                return
            self.save_button.setEnabled(False)
            self.message.say(f"Saved. {report} shows it.")


def _numbers(right: Array) -> list[str]:
    """Return each point's number, from 1, among the points on its side."""
    return [str(number) for number in np.where(right, np.cumsum(right), np.cumsum(~right))]
