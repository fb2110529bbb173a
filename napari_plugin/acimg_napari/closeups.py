"""Close-ups of the selected ROI: in the summary images, and at its strongest and doubtful transients."""

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from qtpy.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.figures.colours import DOUBTFUL_EVENT, STATUS_COLOURS
from acimg.figures.images import outline_loops
from acimg.pipeline.curation import inspection
from acimg_napari.colours import NEIGHBOUR
from acimg_napari.movie import RegisteredMovie
from acimg_napari.session import Session
from acimg_napari.worker import Worker

_COLUMNS, _SIDE = 3, 94
_TRANSIENTS = 3
_BESIDE = f"#80{NEIGHBOUR[1:]}"  # half transparent


class CloseUps(QWidget):
    """Close-ups of the selected ROI, with the summary images in one row and its transients in another."""

    sought = Signal(int)

    def __init__(self, session: Session, movie: RegisteredMovie | None) -> None:
        super().__init__()
        self._session, self._movie, self.worker = session, movie, Worker()
        self.tiles: list[tuple[str, Array]] = []
        self.frames: list[int] = []
        self.doubts: dict[int, float] = {}  # the match of each tile that shows a doubtful event
        self._outlines: list[tuple[str, QPolygonF]] = []
        self._turn = 0
        # Reading starts once the window is painted, since the two would slow each other down.
        self._later = QTimer(self, interval=80, singleShot=True)
        self._later.timeout.connect(self._read_transients)
        self.setFixedSize(_SIDE * _COLUMNS, 2 * _SIDE)
        self.setToolTip(
            "Click a transient to see it in the movie. One that is labelled with a match does not have the "
            "ROI's shape, and may belong to something else."
        )
        self.worker.failed.connect(self._on_failure)
        session.selected.connect(self._show)

    def stop(self) -> None:
        self._later.stop()
        self.worker.stop()

    def _show(self) -> None:
        session, roi = self._session, self._session.current
        self.tiles, self.frames, self.doubts, self._outlines = [], [], {}, []
        self._turn += 1
        self.update()
        if roi is None:
            return
        now, stored, plane = session.now, session.stored, session.now.plane_of(roi)
        box, own = inspection.close_up_box(now.footprint(roi), stored), stored.planes[plane]
        second = (
            {"structural": own.structural.image}
            if own.structural
            else {"maximum": own.registration.max_image}
        )
        images = {
            "mean": own.registration.mean_image,
            **second,
            "covariance": own.segmentation.covariance_image,
        }
        self.tiles = [
            (name, _grey(image[box], *np.percentile(image[box], [1, 99.5]))) for name, image in images.items()
        ]
        others = [
            other for other in (*session.rivals, *session.selection[-4:-1]) if now.plane_of(other) == plane
        ]
        for other, colour in (
            *((n, _BESIDE) for n in others),
            (roi, STATUS_COLOURS[session.table["status"][now.rows[roi]]]),
        ):
            self._outlines += [(colour, loop) for loop in _loops(now.footprint(other), box)]
        self._later.start()

    def _read_transients(self) -> None:
        session, roi, movie = self._session, self._session.current, self._movie
        if roi is None or movie is None:
            return
        now, stored, turn = session.now, session.stored, self._turn
        plane, box = now.plane_of(roi), inspection.close_up_box(now.footprint(roi), stored)
        moments = inspection.moments_to_show(now, stored, roi, _TRANSIENTS)

        def read() -> list[Array]:
            wanted = (moment.frame for moment in moments if turn == self._turn)
            return [
                inspection.transient_image(stored, movie.raw(plane), plane, frame, box) for frame in wanted
            ]

        self.worker.submit(read, lambda found: self._add(moments, found) if turn == self._turn else None)

    def _add(self, moments: list[inspection.Moment], images: list[Array]) -> None:
        time = self._session.stored.planes[0].time_s
        self.frames = [moment.frame for moment in moments]
        self.doubts = {n: own.match for n, own in enumerate(moments, _COLUMNS) if own.match is not None}
        top = max((float(np.percentile(image, 99.8)) for image in images), default=1)
        self.tiles += [
            (f"{time[frame]:.1f} s", _grey(image, float(np.percentile(image, 10)), top))
            for frame, image in zip(self.frames, images, strict=True)
        ]
        self.update()

    def _on_failure(self, text: str) -> None:
        self._movie = None
        self._session.said.emit(text, True)

    def place(self, index: int) -> QRectF:
        side = min(self.width() / _COLUMNS, self.height() / 2)
        return QRectF(index % _COLUMNS * side, index // _COLUMNS * side, side - 2, side - 2)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for index, (title, grey) in enumerate(self.tiles):
                place, (height, width) = self.place(index), grey.shape
                painter.save()
                painter.setClipRect(place)
                painter.translate(place.topLeft())
                aspect = self._session.stored.settings.aspect
                zoom = place.width() / max(height * aspect, width)
                painter.scale(zoom, zoom * aspect)
                painter.drawImage(
                    0, 0, QImage(grey.data, width, height, width, QImage.Format.Format_Grayscale8)
                )
                for colour, loop in self._outlines:
                    pen = QPen(QColor(colour), 1.8 if colour != _BESIDE else 1)
                    pen.setCosmetic(True)
                    painter.setPen(pen)
                    painter.drawPolygon(loop)
                painter.restore()
                _label(painter, place, Qt.AlignmentFlag.AlignTop, title, "white")
                if index in self.doubts:
                    text = f"match {self.doubts[index]:.2f}"
                    _label(painter, place, Qt.AlignmentFlag.AlignBottom, text, DOUBTFUL_EVENT)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for index, frame in enumerate(self.frames, _COLUMNS):
            if self.place(index).contains(event.position()):
                self.sought.emit(frame)


def _label(painter: QPainter, place: QRectF, side: Qt.AlignmentFlag, text: str, colour: str) -> None:
    box = painter.boundingRect(place, side, f" {text} ")
    painter.fillRect(box, QColor(0, 0, 0, 150))
    painter.setPen(QColor(colour))
    painter.drawText(box, f" {text} ")


def _grey(image: Array, low: float, high: float) -> Array:
    return np.ascontiguousarray(255 * np.clip((image - low) / max(high - low, 1e-30), 0, 1), np.uint8)


def _loops(footprint: Footprint, box: tuple[slice, slice]) -> list[QPolygonF]:
    loops = outline_loops(footprint.moved(-box[0].start, -box[1].start))
    return [QPolygonF([QPointF(x, y) for x, y in loop.tolist()]) for loop in loops]
