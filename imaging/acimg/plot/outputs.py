"""Figures of what the commands for several results made."""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from acimg.analysis.maps.cell_tuning import EDGES
from acimg.analysis.widefield.survey import Centroid
from acimg.base.names import short_names
from acimg.figures import alignment as aligned
from acimg.figures import tracking as tracked
from acimg.figures import widefield as cortical
from acimg.figures.colour_maps import colour_bar
from acimg.figures.words import RATE
from acimg.outcomes.alignment import Alignment
from acimg.outcomes.cell_map import CellMap
from acimg.outcomes.clustering import Clustering
from acimg.outcomes.decoding import Decoding
from acimg.outcomes.encoding import Encoding
from acimg.outcomes.tracking import Tracking
from acimg.outcomes.widefield import Widefield
from acimg.plot.axes import WIDE, as_kind, axes, drawing_of, loaded, one_of

Folder = str | os.PathLike[str]


def cluster_map(
    clustering: Clustering | Folder, *, ax: Axes | None = None, frame: int = 0, field: int | None = None
) -> Axes:
    """The cells of one frame of reference, or of one ``field``, in their clusters' colours."""
    drawing = drawing_of(clustering, Clustering, "cluster")
    with axes(ax) as ax:
        if field is None:
            drawing.cell_map(ax, _frame(drawing, frame))
        else:
            drawing.field_map(
                ax, one_of(field, np.unique(drawing.cells.field[drawing.cells.placed]).tolist(), "field")
            )
        drawing.legend(ax)
    return ax


def distances(clustering: Clustering | Folder, *, ax: Axes | None = None) -> Axes:
    """How unlike the clustered cells' responses are."""
    drawing = drawing_of(clustering, Clustering, "cluster")
    one_of(0, range(len(drawing.means)), "cluster")
    return _drawn(drawing.distances, ax)


def homogeneity(clustering: Clustering | Folder, cluster: int = 0, *, ax: Axes | None = None) -> Axes:
    """The share of a cluster's neighbours that belong to it, against the radius, with its null."""
    drawing = drawing_of(clustering, Clustering, "cluster")
    return _drawn(drawing.homogeneity, ax, one_of(cluster, range(len(drawing.means)), "cluster"))


def overview(
    pooled: CellMap | Clustering | Alignment | Folder, *, ax: Axes | None = None, frame: int = 0
) -> Axes:
    """The whole cortex, with its widefield map, its areas and the fields."""
    if isinstance(pooled := loaded(pooled), Alignment):
        drawing = drawing_of(pooled, Alignment, "align")
        return _drawn(drawing.overview, ax, next(iter(drawing.target.maps), "vessels"))
    kind = (Clustering, "cluster") if isinstance(pooled, Clustering) else (CellMap, "map")
    drawing = drawing_of(pooled, *kind)
    placed = [number for number, ground in enumerate(drawing.grounds.frames) if ground.cortex]
    return _drawn(drawing.overview, ax, one_of(frame, placed, "aligned frame"))


def cell_map(
    mapped: CellMap | Folder, *, ax: Axes | None = None, frame: int = 0, smoothed: bool = False
) -> Axes:
    """Each cell's preferred value at its place, or their smoothed map with the gradients."""
    drawing = drawing_of(mapped, CellMap, "map")
    with axes(ax) as ax:
        (drawing.smoothed_map if smoothed else drawing.cell_map)(ax, _frame(drawing, frame))
        drawing.colour_bar([ax])
    return ax


def tuning_curves(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """The tuned cells' responses, sorted by their preferred value."""
    return _drawn(_tuned(mapped).tuning_curves, ax)


def preferences(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """How many cells prefer each value."""
    return _drawn(_tuned(mapped).preferences, ax)


def selectivity(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """The tuned cells' selectivity for orientation and direction."""
    drawing = _tuned(mapped)
    one_of("circular", [drawing.scale.kind], "scale")
    return _drawn(drawing.selectivity, ax)


def gradient(mapped: CellMap | Folder, row: int = 0, *, ax: Axes | None = None) -> Axes:
    """Preferred values along one row of ``gradients``."""
    drawing = drawing_of(mapped, CellMap, "map")
    return _drawn(drawing.gradient, ax, one_of(row, range(len(drawing.gradients["frame"])), "gradient"))


def response_grid(
    mapped: CellMap | Folder, value: float, *, ax: Axes | None = None, window: str = "onset", frame: int = 0
) -> Axes:
    """The mean response to one value at its onset or offset, over the cortex."""
    drawing = drawing_of(mapped, CellMap, "map")
    values = drawing.grids[_frame(drawing, frame)].value.tolist()
    place = list(EDGES).index(one_of(window, EDGES, "window")), values.index(one_of(value, values, "value"))
    with axes(ax) as ax:
        colour_bar(drawing.response_grid(ax, frame, *place), ax, RATE)
    return ax


def accuracy(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Accuracy over time, with chance."""
    return _drawn(drawing_of(decoding, Decoding, "decode").accuracy, ax)


def shuffles(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """The accuracy over the window, against that with shuffled labels."""
    return _drawn(drawing_of(decoding, Decoding, "decode").shuffles, ax)


def confusion(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """What each class was decoded as."""
    return _drawn(drawing_of(decoding, Decoding, "decode").confusion, ax)


def similarity(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Correlations between the population vectors of different trials."""
    return _drawn(drawing_of(decoding, Decoding, "decode").similarity, ax)


def trajectories(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Trial averages on their first two principal components."""
    drawing = drawing_of(decoding, Decoding, "decode")
    one_of(2, range(0 if drawing.paths is None else 3), "component")
    return _drawn(drawing.trajectories, ax)


def unexplained(encoding: Encoding | Folder, *, ax: Axes | None = None) -> Axes:
    """The variance that each model leaves, and the noise."""
    return _drawn(drawing_of(encoding, Encoding, "encode").variance, ax)


def predictions(encoding: Encoding | Folder, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Measured responses, and a model's held-out predictions."""
    drawing = drawing_of(encoding, Encoding, "encode")
    with axes(ax, WIDE) as ax:
        drawing.predictions(ax, model and one_of(model, drawing.models, "model"))
    return ax


def kernels(
    encoding: Encoding | Folder, model: str | None = None, row: int = 0, *, ax: Axes | None = None
) -> Axes:
    """A model's kernels, by default the best one's, for one row of ``fits``."""
    drawing = drawing_of(encoding, Encoding, "encode")
    chosen = (
        one_of(model or drawing.best, drawing.models, "model"),
        one_of(row, range(len(drawing.names)), "row"),
    )
    return _drawn(drawing.kernel, ax, *chosen)


def asymmetry(encoding: Encoding | Folder, *, ax: Axes | None = None) -> Axes:
    """The ramp asymmetry of the data and the models."""
    drawing = drawing_of(encoding, Encoding, "encode")
    one_of(0, range(len(drawing.ramps["up"])), "pair of ramps")
    return _drawn(drawing.asymmetry, ax)


def cortex(widefield: Widefield | Folder, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One of an animal's maps, by default the first, or its ``vessels``, with areas and landmarks."""
    own = drawing_of(widefield, Widefield, "widefield")
    names = [*own.maps, "vessels"]
    return _drawn(cortical.draw_cortex, ax, own, one_of(name or names[0], names, "map"))


def tone_response(widefield: Widefield | Folder, frequency_hz: float, *, ax: Axes | None = None) -> Axes:
    """The widefield response to one tone, with its centroids."""
    own = drawing_of(found := as_kind(widefield, Widefield, "widefield"), Widefield, "widefield")
    played = [] if own.extras.change is None else own.extras.frequencies_hz.tolist()
    tone, rows = played.index(one_of(frequency_hz, played, "frequency")), found.centroids.to_dict("records")
    centroids = [
        Centroid(r["frequency_hz"], r["area"], r["change"], np.array([r["y_um"], r["x_um"]])) for r in rows
    ]
    with axes(ax) as ax:
        colour_bar(cortical.draw_tone(ax, own, tone, centroids), ax, cortical.CHANGE)
    return ax


def delay(widefield: Widefield | Folder, name: str = "azimuth", *, ax: Axes | None = None) -> Axes:
    """By how much each pixel followed the bars of azimuth or elevation."""
    own = drawing_of(widefield, Widefield, "widefield")
    one_of(name, cortical.delays_of(own), "delay")
    with axes(ax) as ax:
        colour_bar(cortical.draw_delay(ax, own, name), ax, cortical.DELAY)
    return ax


def overlay(
    source: Tracking | Alignment | Folder,
    session: int | None = None,
    *,
    ax: Axes | None = None,
    part: str | None = None,
    plane: int = 0,
) -> Axes:
    """One session, by default the last, over the first or over its animal.

    ``part`` is images or cells for a tracking, and both, input or target for an alignment.
    """
    if isinstance(source := loaded(source), Alignment):
        drawing = drawing_of(source, Alignment, "align")
        placed = {own.number: own for own in drawing.placed}
        number = one_of(max(placed, default=0) if session is None else session, placed, "placed input")
        return _drawn(drawing.overlay, ax, placed[number], one_of(part or "both", aligned.PARTS, "part"))
    own = as_kind(source, Tracking, "track")
    known, names = own.sessions.session.unique().tolist(), short_names(own._record["sessions"])
    number = one_of(known[-1] if session is None else session, known, "session")
    chosen = (
        one_of(plane, own.sessions.plane.unique().tolist(), "plane"),
        one_of(part or "images", tracked.PARTS, "part"),
    )
    return _drawn(tracked.draw_overlay, ax, own._tracks, names, number, *chosen)


def _drawn(draw: Any, ax: Axes | None, *arguments: Any) -> Axes:
    with axes(ax) as ax:
        draw(ax, *arguments)
    return ax


def _frame(drawing: Any, frame: int) -> int:
    return one_of(frame, range(len(drawing.grounds.frames)), "frame of reference")


def _tuned(mapped: CellMap | Folder) -> Any:
    drawing = drawing_of(mapped, CellMap, "map")
    one_of(0, range(int(drawing.tuning.tuned.any() and not drawing.measure)), "tuned cell")
    return drawing
