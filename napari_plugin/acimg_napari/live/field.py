"""The latest image of one plane on the canvas, with outlines that light up as their cells fire."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.pipeline.watching.state import PlaneState
from acimg_napari import colours
from acimg_napari.layers import MOVIE, ROIS, contrast_limits
from acimg_napari.strokes import NO_SEGMENTS, Strokes, around, pointing_at

BRIGHTEST = 1.0  # the dF/F from which an outline has its brightest colour


class LiveField:
    def __init__(self, viewer: Any, plane: PlaneState, clicked: Callable[[int], None]) -> None:
        self._viewer, self._plane, self._clicked = viewer, plane, clicked
        self.layer = viewer.add_image(plane.image, name=MOVIE, gamma=0.8, rgb=False)
        self.lines, self.marks = Strokes(viewer, self.layer, 2, 0), Strokes(viewer, self.layer, 2, 1)
        self._loops: dict[int, Array] = {}
        self._limits: tuple[float, float] | None = None  # as they were last set here
        self._labels, self._labelled = None, b""
        if not self.lines.drawable:
            self._labels = viewer.add_labels(np.zeros(plane.image.shape, np.uint32), name=ROIS, opacity=1)
            self._labels.contour = 1
        viewer.mouse_drag_callbacks.append(self._on_press)

    def show(self, plane: PlaneState, aspect: float, activity: Array, marked: dict[int, str]) -> None:
        """``activity`` is the dF/F of each of the plane's cells. ``marked`` has a colour for some ids."""
        self._plane, self.layer.data = plane, plane.image
        for layer in filter(None, (self.layer, self._labels)):
            if layer.scale[0] != aspect:
                layer.scale = aspect, 1
        self._follow_brightness(plane.image)
        shades = colours.shades(activity, 0, BRIGHTEST)[0] if len(activity) else np.zeros((0, 4))
        cells = dict(zip(plane.ids.tolist(), plane.footprints, strict=True))
        if self._labels is not None:
            self._show_labels(self._labels, shades)
            return
        self._loops |= {roi: around(cell) for roi, cell in cells.items() if roi not in self._loops}
        _draw(self.lines, [self._loops[roi] for roi in cells], shades)
        here = [roi for roi in marked if roi in cells]
        ticks = [pointing_at(cells[roi], (0, 0)) for roi in here]
        _draw(self.marks, ticks, np.array([colours.rgba(marked[roi]) for roi in here]).reshape(-1, 4))

    def _follow_brightness(self, image: Array) -> None:
        """Let the contrast follow the image slowly, until the user sets it."""
        limits = np.array(contrast_limits(np.nan_to_num(image[::2, ::2])))
        if self._limits is not None:
            if not np.allclose(self.layer.contrast_limits, self._limits):
                return
            limits = 0.1 * limits + 0.9 * np.array(self._limits)
        self.layer.contrast_limits = self._limits = float(limits[0]), float(limits[1])

    def _show_labels(self, layer: Any, shades: Array) -> None:
        plane = self._plane
        if self._labelled != plane.ids.tobytes():
            image = np.zeros(plane.image.shape, np.uint32)
            for roi, cell in zip(plane.ids, plane.footprints, strict=True):
                image[cell.y[cell.inside], cell.x[cell.inside]] = roi + 1
            layer.data, self._labelled = image, plane.ids.tobytes()
        layer.colormap = colours.label_colours(plane.ids, shades)

    def _on_press(self, _: object, event: Any) -> Iterator[None]:
        """Report a click on a cell. A drag only moves the view."""
        place, start = self.layer.world_to_data(event.position), np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= 3:
            for roi, cell in zip(self._plane.ids.tolist(), self._plane.footprints, strict=True):
                if np.hypot(cell.y[cell.inside] - place[0], cell.x[cell.inside] - place[1]).min() <= 1:
                    self._clicked(roi)
                    return


def _draw(strokes: Strokes, parts: list[Array], shades: Array) -> None:
    strokes.show(np.concatenate([NO_SEGMENTS, *parts]), np.repeat(shades, list(map(len, parts)), axis=0))
