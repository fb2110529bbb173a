"""Figures of what the commands for several results made."""

import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from acimg.analysis.maps.cell_tuning import EDGES
from acimg.analysis.maps.gradients import FEWEST_CELLS
from acimg.analysis.widefield.survey import Centroid
from acimg.base.names import short_names
from acimg.figures import alignment as aligned
from acimg.figures import tracking as tracked
from acimg.figures import widefield as cortical
from acimg.figures.colour_maps import colour_bar
from acimg.figures.maps import NOT_TUNING
from acimg.figures.words import RATE
from acimg.outcomes.alignment import Alignment
from acimg.outcomes.cell_map import CellMap
from acimg.outcomes.clustering import Clustering
from acimg.outcomes.decoding import Decoding
from acimg.outcomes.encoding import Encoding
from acimg.outcomes.tracking import Tracking
from acimg.outcomes.widefield import Widefield
from acimg.plot.axes import WIDE, as_kind, axes, drawing_of, loaded, one_of, require

Folder = str | os.PathLike[str]
_NO_CLUSTER = "No clusters were found."


def cluster_map(
    clustering: Clustering | Folder, *, ax: Axes | None = None, frame: int = 0, field: int | None = None
) -> Axes:
    """Return axes that show the cells at their places, in the colours of their clusters.

    Parameters
    ----------
    clustering : Clustering or path
        What ``acimg.cluster`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    frame : int
        The frame of reference, as in the column ``frame`` of the table of cells. Aligned sessions share one.
    field : int, optional
        Show only this field instead, as in the column ``field`` of the table of cells.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cluster_map("clusters")
    """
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
    """Return axes that show 1 − correlation between the clustered cells' responses, sorted by cluster.

    Parameters
    ----------
    clustering : Clustering or path
        What ``acimg.cluster`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.distances("clusters")
    """
    drawing = drawing_of(clustering, Clustering, "cluster")
    require(len(drawing.means), _NO_CLUSTER)
    return _drawn(drawing.distances, ax)


def homogeneity(clustering: Clustering | Folder, cluster: int = 0, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the share of a cluster's neighbours that belong to it, against the radius.

    The share with shuffled labels is drawn for comparison.

    Parameters
    ----------
    clustering : Clustering or path
        What ``acimg.cluster`` returned, or its folder.
    cluster : int
        The cluster's number, from 0.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.homogeneity("clusters", 0)
    """
    drawing = drawing_of(clustering, Clustering, "cluster")
    require(len(drawing.means), _NO_CLUSTER)
    return _drawn(drawing.homogeneity, ax, one_of(cluster, range(len(drawing.means)), "cluster"))


def overview(
    pooled: CellMap | Clustering | Alignment | Folder, *, ax: Axes | None = None, frame: int = 0
) -> Axes:
    """Return axes that show the whole cortex with its widefield map, its areas and the imaged fields.

    Parameters
    ----------
    pooled : CellMap, Clustering, Alignment or path
        An alignment, or a map or clustering of aligned sessions, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    frame : int
        The frame of reference of a map or clustering, as in the column ``frame`` of its table of cells.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.overview("aligned")
    """
    if isinstance(pooled := loaded(pooled), Alignment):
        drawing = drawing_of(pooled, Alignment, "align")
        return _drawn(drawing.overview, ax, next(iter(drawing.target.maps), "vessels"))
    kind = (Clustering, "cluster") if isinstance(pooled, Clustering) else (CellMap, "map")
    drawing = drawing_of(pooled, *kind)
    placed = [number for number, ground in enumerate(drawing.grounds.frames) if ground.cortex]
    require(placed, "No session is aligned to a widefield image. Run `acimg align` first.")
    return _drawn(drawing.overview, ax, one_of(frame, placed, "aligned frame"))


def cell_map(
    mapped: CellMap | Folder, *, ax: Axes | None = None, frame: int = 0, smoothed: bool = False
) -> Axes:
    """Return axes that show each cell at its place, coloured by its preferred value.

    Parameters
    ----------
    mapped : CellMap or path
        What ``acimg.map_cells`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    frame : int
        The frame of reference, as in the column ``frame`` of the table of cells. Aligned sessions share one.
    smoothed : bool
        Whether to show the smoothed map with its gradients instead.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cell_map("tonotopy", smoothed=True)
    """
    drawing = drawing_of(mapped, CellMap, "map")
    with axes(ax) as ax:
        (drawing.smoothed_map if smoothed else drawing.cell_map)(ax, _frame(drawing, frame))
        drawing.colour_bar([ax])
    return ax


def tuning_curves(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the tuned cells' responses to each value, sorted by their preferred value.

    Parameters
    ----------
    mapped : CellMap or path
        What ``acimg.map_cells`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.tuning_curves("tonotopy")
    """
    return _drawn(_tuned(mapped).tuning_curves, ax)


def preferences(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show how many tuned cells prefer each value.

    Parameters
    ----------
    mapped : CellMap or path
        What ``acimg.map_cells`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.preferences("tonotopy")
    """
    return _drawn(_tuned(mapped).preferences, ax)


def selectivity(mapped: CellMap | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show histograms of the tuned cells' selectivity for orientation and direction.

    Parameters
    ----------
    mapped : CellMap or path
        A map of a circular column, such as ``direction_deg``, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> result = acimg.load("session.acimg")  # its four tones stand in for four directions
    >>> trials = result.trials[["onset_s", "duration_s", "stimulus"]]
    >>> trials = trials.assign(direction_deg=90 * trials.stimulus.factorize()[0])
    >>> gratings = acimg.from_traces("gratings.acimg", fs=8, dff=result.dff.values, trials=trials)
    >>> mapped = acimg.map_cells(gratings, "directions", by="direction_deg", permutations=199)
    >>> ax = acimg.plot.selectivity(mapped)
    """
    drawing = _tuned(mapped)
    require(
        drawing.scale.kind == "circular",
        f"Selectivity needs a circular column, unlike {drawing.scale.column}.",
    )
    return _drawn(drawing.selectivity, ax)


def gradient(mapped: CellMap | Folder, row: int = 0, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the tuned cells' preferred values against their place along a gradient.

    Parameters
    ----------
    mapped : CellMap or path
        What ``acimg.map_cells`` returned, or its folder.
    row : int
        The row of ``CellMap.gradients``, from 0. A gradient needs ten tuned cells.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> mapped = acimg.map_cells("session.acimg", "sizes", by="response", permutations=99)
    >>> ax = acimg.plot.gradient(mapped)
    """
    drawing = drawing_of(mapped, CellMap, "map")
    require(len(drawing.gradients["frame"]), f"A gradient needs {FEWEST_CELLS} tuned cells with coordinates.")
    return _drawn(drawing.gradient, ax, one_of(row, range(len(drawing.gradients["frame"])), "gradient"))


def response_grid(
    mapped: CellMap | Folder, value: float, *, ax: Axes | None = None, window: str = "onset", frame: int = 0
) -> Axes:
    """Return axes that show a map of the cells' mean response to one stimulus value, in dF/F per second.

    Parameters
    ----------
    mapped : CellMap or path
        What ``acimg.map_cells`` returned, or its folder.
    value : float
        One of the values that were presented, in the unit of the trial column.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : {"onset", "offset"}
        Whether to show the response to the start of the stimulus or to its end.
    frame : int
        The frame of reference, as in the column ``frame`` of the table of cells. Aligned sessions share one.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.response_grid("tonotopy", 8000)
    """
    drawing = drawing_of(mapped, CellMap, "map")
    require(not drawing.measure, NOT_TUNING)
    values = drawing.grids[_frame(drawing, frame)].value.tolist()
    place = list(EDGES).index(one_of(window, EDGES, "window")), values.index(one_of(value, values, "value"))
    with axes(ax) as ax:
        if shown := drawing.response_grid(ax, frame, *place):
            colour_bar(shown, ax, RATE)
    return ax


def accuracy(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the decoding accuracy against the time from the onset, with the chance level.

    Parameters
    ----------
    decoding : Decoding or path
        What ``acimg.decode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.accuracy("decoded")
    """
    return _drawn(drawing_of(decoding, Decoding, "decode").accuracy, ax)


def shuffles(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the decoding accuracy beside the accuracies with shuffled labels.

    Parameters
    ----------
    decoding : Decoding or path
        What ``acimg.decode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.shuffles("decoded")
    """
    return _drawn(drawing_of(decoding, Decoding, "decode").shuffles, ax)


def confusion(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the share of each class's trials that was decoded as each class.

    Parameters
    ----------
    decoding : Decoding or path
        What ``acimg.decode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.confusion("decoded")
    """
    return _drawn(drawing_of(decoding, Decoding, "decode").confusion, ax)


def similarity(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the correlations between the population vectors of different trials.

    Parameters
    ----------
    decoding : Decoding or path
        What ``acimg.decode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.similarity("decoded")
    """
    return _drawn(drawing_of(decoding, Decoding, "decode").similarity, ax)


def trajectories(decoding: Decoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show each class's trial average on the first two principal components.

    Parameters
    ----------
    decoding : Decoding or path
        What ``acimg.decode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.trajectories("decoded")
    """
    drawing = drawing_of(decoding, Decoding, "decode")
    require(drawing.paths is not None, "The trial averages have fewer than two principal components.")
    return _drawn(drawing.trajectories, ax)


def unexplained(encoding: Encoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the share of the variance that each model leaves, and the share that is noise.

    Parameters
    ----------
    encoding : Encoding or path
        What ``acimg.encode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.unexplained("models")
    """
    return _drawn(drawing_of(encoding, Encoding, "encode").variance, ax)


def predictions(encoding: Encoding | Folder, model: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the measured responses with a model's predictions for held-out stimuli.

    Parameters
    ----------
    encoding : Encoding or path
        What ``acimg.encode`` returned, or its folder.
    model : str, optional
        The model's name. The default is every model if one mean was modelled, and otherwise the best.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.predictions("models", "linear")
    """
    drawing = drawing_of(encoding, Encoding, "encode")
    with axes(ax, WIDE) as ax:
        drawing.predictions(ax, model and one_of(model, drawing.models, "model"))
    return ax


def kernels(
    encoding: Encoding | Folder, model: str | None = None, row: int = 0, *, ax: Axes | None = None
) -> Axes:
    """Return axes that show a model's temporal kernels against the lag.

    Parameters
    ----------
    encoding : Encoding or path
        What ``acimg.encode`` returned, or its folder.
    model : str, optional
        The model's name. The default is the best model.
    row : int
        The row of ``Encoding.fits``, from 0, which chooses the cluster or cell.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.kernels("models", "multilayer")
    """
    drawing = drawing_of(encoding, Encoding, "encode")
    chosen = (
        one_of(model or drawing.best, drawing.models, "model"),
        one_of(row, range(len(drawing.names)), "row"),
    )
    return _drawn(drawing.kernel, ax, *chosen)


def asymmetry(encoding: Encoding | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the ramp asymmetry of the measured responses and of each model's predictions.

    The asymmetry is 2·(up − down)/(up + down), so the stimuli must include a rising sound and its reverse.

    Parameters
    ----------
    encoding : Encoding or path
        What ``acimg.encode`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.asymmetry("models")
    """
    drawing = drawing_of(encoding, Encoding, "encode")
    require(len(drawing.ramps["up"]), "The stimuli include no rising sound together with its reverse.")
    return _drawn(drawing.asymmetry, ax)


def cortex(widefield: Widefield | Folder, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Return axes that show one of an animal's maps on its vessel image, with the areas and landmarks.

    Parameters
    ----------
    widefield : Widefield or path
        What one of the ``acimg.widefield_`` functions returned, or its folder.
    name : str, optional
        A map such as "best_frequency_hz", "azimuth_deg" or "field_sign", or "vessels" for no map. The default
        is the first map.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cortex("cortex", "best_frequency_hz")
    """
    animal = drawing_of(widefield, Widefield, "widefield")
    names = [*animal.maps, "vessels"]
    return _drawn(cortical.draw_cortex, ax, animal, one_of(name or names[0], names, "map"))


def tone_response(widefield: Widefield | Folder, frequency_hz: float, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the widefield response to one tone, with its centroids.

    Parameters
    ----------
    widefield : Widefield or path
        What ``acimg.widefield_tones`` returned, or its folder.
    frequency_hz : float
        One of the frequencies that were played, in Hz.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.tone_response("cortex", 8000)
    """
    animal = drawing_of(found := as_kind(widefield, Widefield, "widefield"), Widefield, "widefield")
    played = [] if animal.extras.change is None else animal.extras.frequencies_hz.tolist()
    tone, rows = played.index(one_of(frequency_hz, played, "frequency")), found.centroids.to_dict("records")
    centroids = [
        Centroid(r["frequency_hz"], r["area"], r["change"], np.array([r["y_um"], r["x_um"]])) for r in rows
    ]
    with axes(ax) as ax:
        colour_bar(cortical.draw_tone(ax, animal, tone, centroids), ax, cortical.CHANGE)
    return ax


def delay(widefield: Widefield | Folder, name: str = "azimuth", *, ax: Axes | None = None) -> Axes:
    """Return axes that show by how many seconds each pixel's response followed the drifting bar.

    Parameters
    ----------
    widefield : Widefield or path
        What ``acimg.widefield_bars`` returned, or its folder.
    name : {"azimuth", "elevation"}
        The pair of movies whose delay is shown.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.delay("visual", "azimuth")
    """
    animal = drawing_of(widefield, Widefield, "widefield")
    one_of(name, cortical.delays_of(animal), "delay")
    with axes(ax) as ax:
        colour_bar(cortical.draw_delay(ax, animal, name), ax, cortical.DELAY)
    return ax


def overlay(
    source: Tracking | Alignment | Folder,
    session: int | None = None,
    *,
    ax: Axes | None = None,
    part: str | None = None,
    plane: int = 0,
) -> Axes:
    """Return axes that show one session laid over the first session, or over its animal's vessels.

    Parameters
    ----------
    source : Tracking, Alignment or path
        What ``acimg.track`` or ``acimg.align`` returned, or its folder. In a tracking, the first session is
        magenta and the other green.
    session : int, optional
        The number of the session or input, from 0. The default is the last that was tracked or placed.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    part : str, optional
        For a tracking, "images" (the default) or "cells". For an alignment, "both" (the default), "input" or
        "target".
    plane : int
        The plane of a tracking, from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.overlay("tracked", part="cells")
    """
    if isinstance(source := loaded(source), Alignment):
        drawing = drawing_of(source, Alignment, "align")
        placed = {placement.number: placement for placement in drawing.placed}
        number = one_of(max(placed, default=0) if session is None else session, placed, "placed input")
        return _drawn(drawing.overlay, ax, placed[number], one_of(part or "both", aligned.PARTS, "part"))
    tracking = as_kind(source, Tracking, "track")
    known, names = tracking.sessions.session.unique().tolist(), short_names(tracking._record["sessions"])
    number = one_of(known[-1] if session is None else session, known, "session")
    chosen = (
        one_of(plane, tracking.sessions.plane.unique().tolist(), "plane"),
        one_of(part or "images", tracked.PARTS, "part"),
    )
    return _drawn(tracked.draw_overlay, ax, tracking._tracks, names, number, *chosen)


def _drawn(draw: Any, ax: Axes | None, *arguments: Any) -> Axes:
    with axes(ax) as ax:
        draw(ax, *arguments)
    return ax


def _frame(drawing: Any, frame: int) -> int:
    require(drawing.grounds.frames, "The cells have no coordinates, so they are on no map.")
    return one_of(frame, range(len(drawing.grounds.frames)), "frame of reference")


def _tuned(mapped: CellMap | Folder) -> Any:
    drawing = drawing_of(mapped, CellMap, "map")
    require(not drawing.measure, NOT_TUNING)
    require(drawing.tuning.tuned.any(), drawing.none_tuned)
    return drawing
