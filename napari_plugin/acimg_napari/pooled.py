"""The cells of a clustering or a map on their fields, in the colours of the figures."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QListWidget, QVBoxLayout, QWidget

import acimg
from acimg.analysis.maps.scales import choose_scale
from acimg.base.geometry import squaring, zoomed
from acimg.base.names import short_names
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.figures.colour_maps import colouring
from acimg.figures.colours import NO_CLUSTER, cluster_colours
from acimg.figures.images import brightness
from acimg.figures.words import quantity
from acimg.pipeline.sessions import opened
from acimg.store.outputs import output_kind, read_record
from acimg.store.results import Stored
from acimg.store.session_state import session_path
from acimg_napari.colours import label_colours, rgba
from acimg_napari.controls import Legend, Message
from acimg_napari.docks import FIELDS, name_window
from acimg_napari.layers import LayerData

_STEPS = 254  # of a map's colours


class PooledFields:
    """The images and label images of the planes whose cells are in a clustering or a map.

    A label is a cell's cluster, or the colour step of its value, plus 1.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.kind = folder, str(output_kind(folder))
        with warnings.catch_warnings(action="ignore"):  # the reader says what has changed
            outcome, record = acimg.load(folder), read_record(folder, self.kind)
        cells, self.names, self._images, self._labels = (
            outcome.cells,
            list[str](),
            list[Array](),
            list[Array](),
        )
        codes = self._clusters(cells) if self.kind == "cluster" else self._values(outcome, record["settings"])
        self.counts, names = list[int](), short_names(record["sessions"])
        for session, own in cells.assign(code=codes).groupby("session"):
            self._add(opened(session_path(folder, record, session)), own.set_index("roi"), names[session])

    def layers(self) -> list[LayerData]:
        shape = np.max([image.shape for image in self._images], axis=0)
        images, labels = (
            np.array([np.pad(own, np.c_[[0, 0], shape - own.shape]) for own in stack])
            for stack in (self._images, self._labels)
        )
        axes, shades = (
            {"axis_labels": ("field", "y", "x")},
            label_colours(np.arange(len(self._colours)), self._colours),
        )
        name = "clusters" if self.kind == "cluster" else "preferred values"
        return [
            (images, {"name": "fields", "contrast_limits": (0, 1), "rgb": False} | axes, "image"),
            (labels, {"name": name, "colormap": shades, "opacity": 0.85} | axes, "labels"),
        ]

    def _clusters(self, cells: Any) -> Array:
        sizes = np.bincount(cells.cluster[cells.cluster >= 0])
        colours, self.title = cluster_colours(len(sizes)), "Clusters"
        self.legend = {f"{n}: {count(size, 'cell')}": colours[n] for n, size in enumerate(sizes)} | {
            "none": NO_CLUSTER
        }
        self._colours = np.array([*map(rgba, colours), rgba(NO_CLUSTER) * (1, 1, 1, 0.35)])
        return np.where(cells.cluster < 0, len(sizes), cells.cluster)

    def _values(self, outcome: Any, used: dict[str, Any]) -> Array:
        if drawing := outcome._drawing:
            values, look, self.title = drawing.scale.value(drawing.values), drawing.colours, drawing.label
            known, own = drawing.tuning.tuned, drawing.tuning.preferred
        else:  # as version 0.4 wrote it
            known, own = outcome.cells.tuned.to_numpy(), outcome.cells.preferred.to_numpy()
            values = outcome.grids[0]["value"].to_numpy() if outcome.grids else own
            look = colouring(choose_scale(used["by"], values, used["scale"], used["period"]), values)
            self.title = quantity(used["by"], values).preferred
        shade, named = ScalarMappable(**look), quantity(used["by"], values)
        steps = values[:: -(-len(values) // 12)] if len(values) > 2 else np.linspace(values[0], values[-1], 5)
        self.legend = {named.with_unit(step): to_hex(tuple(shade.to_rgba(step))) for step in steps} | {
            "none": NO_CLUSTER
        }
        self._colours = np.r_[shade.cmap(np.linspace(0, 1, _STEPS)), [rgba(NO_CLUSTER) * (1, 1, 1, 0.35)]]
        places = np.ma.filled(look["norm"](np.where(known, own, values[0])), 0).clip(0, 1)
        return np.where(known, np.rint(places * (_STEPS - 1)), _STEPS).astype(int)

    def _add(self, stored: Stored, cells: Any, name: str) -> None:
        places = dict(zip(stored.rois.roi.tolist(), stored.rois.y_um.tolist(), strict=True))
        if not np.allclose(
            [places.get(roi, np.inf) for roi in cells.index], cells.y_um, atol=0.01, equal_nan=True
        ):
            raise acimg.AcimgError(
                f"The ROIs of {stored.folder} have changed since {self.folder} was written. "
                f"Run `acimg {self.kind}` again."
            )
        for number, own in cells.groupby("plane"):
            plane, zoom = stored.planes[number], squaring(stored.settings.aspect)
            labels, pixels = np.zeros(plane.shape, np.uint16), plane.outline_pixels
            codes = own.code.reindex(plane.rois.roi, fill_value=-1).to_numpy()[pixels.index]
            labels[pixels.y[codes >= 0], pixels.x[codes >= 0]] = codes[codes >= 0] + 1
            self._images.append(
                zoomed(brightness(plane.registration.mean_image, plane.registration.visible), zoom)
            )
            self._labels.append(zoomed(labels, zoom, order=0).astype(labels.dtype))
            self.counts.append(int((own.code < len(self._colours) - 1).sum()))
            self.names.append(
                name + f", plane {number}" * (len(stored.planes) > 1) + f": {count(len(own), 'cell')}"
            )


class FieldList(QWidget):
    """Lists the fields and the colours' legend. It starts at the field with the most coloured cells."""

    def __init__(self, viewer: Any, fields: PooledFields) -> None:
        super().__init__()
        self._viewer, self.names, self.legend = viewer, QListWidget(), Legend()
        self.names.addItems(fields.names)
        self.names.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.legend.show_colours(fields.legend, 60)
        layout = QVBoxLayout(self)
        for widget in (Message(fields.title), self.legend, Message("Session"), self.names):
            layout.addWidget(widget)
        self.setMinimumWidth(280)
        self.names.currentRowChanged.connect(self._show)
        viewer.dims.events.current_step.connect(self._follow)
        QTimer.singleShot(
            0, self, lambda: self._start(int(np.argmax(fields.counts)))
        )  # once the layers are there

    def _start(self, row: int) -> None:
        self.names.setCurrentRow(row)
        self._show(row)

    def _show(self, row: int) -> None:
        if self._viewer.dims.ndim >= 3:
            self._viewer.dims.set_point(-3, row)

    def _follow(self, _: object = None) -> None:
        with contextlib.suppress(RuntimeError, IndexError):  # the list is gone, or the layers are
            self.names.blockSignals(True)
            self.names.setCurrentRow(round(self._viewer.dims.point[-3]))
            self.names.blockSignals(False)


def show_legend(viewer: Any, fields: PooledFields) -> None:
    if earlier := viewer.window.dock_widgets.get(FIELDS):
        viewer.window.remove_dock_widget(earlier)
    viewer.window.add_dock_widget(FieldList(viewer, fields), name=FIELDS, area="right")
    name_window(viewer, fields.folder)
