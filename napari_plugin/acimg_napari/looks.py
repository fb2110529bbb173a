"""The choice of image, running average, colours and outlines."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QGridLayout, QLabel, QSizePolicy, QWidget

from acimg_napari.canvas import Canvas
from acimg_napari.colours import CORRELATION, GROUP, NEIGHBOUR, RELATIVE, SELECTED, STATUS
from acimg_napari.controls import Legend, choice
from acimg_napari.session import Session

_AVERAGES = 1, 3, 5, 10, 30, 100


class Looks(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session = session
        self.backdrop = choice(canvas.backdrops, canvas.show_backdrop)
        self.backdrop.setToolTip("V goes on to the next, and O hides or shows the outlines.")
        self.average = choice(
            (f"{n} frame{'s' * (n > 1)}" for n in _AVERAGES),
            lambda text: canvas.average(int(text.split()[0])),
        )
        self.average.setToolTip("Running average of the movie.")
        self.average.setEnabled(canvas.movie is not None)
        self.colour = choice([STATUS, CORRELATION], canvas.outlines.colour_by)
        self.everything = QCheckBox("Outline non-cells too")
        self.everything.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.everything.toggled.connect(canvas.outlines.show_all)
        self.legend = Legend()
        self.legend.setFixedHeight(4 * self.fontMetrics().lineSpacing() + 2)
        self.legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignTop)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        for place, (text, control) in enumerate(
            (("Image (V)", self.backdrop), ("Average", self.average), ("Colour by", self.colour))
        ):
            grid.addWidget(QLabel(text), place // 2, place % 2 * 2)
            grid.addWidget(control, place // 2, place % 2 * 2 + 1)
        grid.addWidget(self.everything, 1, 2, 1, 2)
        grid.addWidget(self.legend, 2, 0, 1, 4)
        grid.setColumnStretch(1, 1)
        canvas.backdrop_changed.connect(self.backdrop.setCurrentText)
        canvas.outlines.coloured.connect(self._show_legend)

    def next_backdrop(self) -> None:
        self.backdrop.setCurrentIndex((self.backdrop.currentIndex() + 1) % self.backdrop.count())

    def _show_legend(self, legend: dict[str, str]) -> None:
        self.colour.addItems([name for name in self._session.table if self.colour.findText(name) < 0])
        group = {"its group": RELATIVE} if GROUP in self._session.table else {}
        self.legend.show_colours(
            {"selected": SELECTED, "its neighbours": NEIGHBOUR} | group | legend, 10 + len(group)
        )
