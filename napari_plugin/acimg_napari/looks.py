"""The choice of image, running average and colours."""

import html

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from acimg.base.records import columns
from acimg_napari.canvas import Canvas
from acimg_napari.colours import STATUS
from acimg_napari.controls import choice, row
from acimg_napari.session import Session

_AVERAGES = 1, 3, 5, 10, 30, 100
_LEGEND_ENTRIES = 8


class Looks(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session = session
        self.backdrop = choice(canvas.backdrops, canvas.show_backdrop)
        self.backdrop.setToolTip("The image. V goes on to the next, and O hides or shows the outlines.")
        self.average = choice(
            (f"{n} frame{'s' * (n > 1)}" for n in _AVERAGES),
            lambda text: canvas.average(int(text.split()[0])),
        )
        self.average.setToolTip("Running average of the movie.")
        self.average.setEnabled(canvas.movie is not None)
        self.colour = choice([STATUS], canvas.colour_by)
        self.colour.setToolTip("What the colour of an ROI shows.")
        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.backdrop, self.average, self.colour))
        layout.addWidget(self.legend)
        canvas.backdrop_changed.connect(self.backdrop.setCurrentText)
        canvas.coloured.connect(self._show_legend)

    def next_backdrop(self) -> None:
        self.backdrop.setCurrentIndex((self.backdrop.currentIndex() + 1) % self.backdrop.count())

    def _show_legend(self, legend: dict[str, str]) -> None:
        self.colour.addItems(
            [name for name in columns(self._session.now.table) if self.colour.findText(name) < 0]
        )
        entries = [
            f"<span style='color: {colour}'>■</span>&nbsp;{html.escape(text)}"
            for text, colour in legend.items()
        ]
        self.legend.setText(
            " &nbsp; ".join(entries[:_LEGEND_ENTRIES]) + " …" * (len(entries) > _LEGEND_ENTRIES)
        )
