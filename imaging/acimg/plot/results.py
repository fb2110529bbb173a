"""Figures of one result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from acimg.analysis.likeness import order_by_likeness
from acimg.base.errors import AcimgError
from acimg.figures import result_plots as draw
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.report.charts import with_breaks
from acimg.figures.response_rows import Stimuli, draw_response_rows, name_stimuli
from acimg.figures.words import RATE, SIGNALS
from acimg.outcomes.clustering import Clustering
from acimg.pipeline.derived import views
from acimg.pipeline.responses.means import mean_responses, sorted_averages
from acimg.pipeline.responses.measured import Responses
from acimg.plot.axes import WIDE, as_kind, axes, drawing_of, loaded, one_of
from acimg.result import Result, ResultLike, stored_of
from acimg.store.results import Plane, Stored

_EXAMPLES = 8


def cells(
    result: ResultLike,
    *,
    ax: Axes | None = None,
    plane: int = 0,
    image: str = "mean",
    rejected: bool = False,
    outlines: bool = True,
) -> Axes:
    """The cells' outlines on an image, in the report's colours. The axes are in µm.

    ``image`` is mean, enhanced, maximum, covariance, structural or unregistered.
    """
    own = (stored := _stored(result)).plane(plane)
    images, unmoved = views.summary_images(stored, own), own.registration.unmoved_mean
    images |= {} if unmoved is None else {"unregistered": unmoved}
    one_of(image, images, "image")
    with axes(ax) as ax:
        draw.draw_field(ax, stored, own, images[image])
        if outlines and stored.has_places:
            draw.draw_outlines(ax, stored, own, rejected=rejected)
    return ax


def traces(
    result: ResultLike,
    rois: int | Iterable[int] | None = None,
    *,
    ax: Axes | None = None,
    signal: str = "dff",
    events: bool = True,
) -> Axes:
    """Some ROIs' ``f``, ``f_neuropil``, ``dff`` or smoothed ``rate``, with ticks at their events.

    By default they are the eight clearest cells.
    """
    stored = _stored(result)
    places = {roi: (plane, row) for plane in stored.planes for row, roi in enumerate(plane.rois.roi.tolist())}
    chosen = _clearest(stored)[:_EXAMPLES] if rois is None else _ids(rois)
    rows, signal = [places[one_of(roi, places, "ROI")] for roi in chosen], one_of(signal, SIGNALS, "signal")
    with axes(ax, WIDE) as ax:
        draw.draw_traces(ax, stored, rows, signal, events)
    return ax


def raster(
    result: ResultLike, *, ax: Axes | None = None, plane: int | None = None, order: str = "similarity"
) -> Axes:
    """dF/F of all cells, in the ``order`` of their similarity, snr or roi."""
    stored, order = _stored(result), one_of(order, ("similarity", "snr", "roi"), "order")
    planes, bins = stored.chosen(plane), views.TimeBins.of(stored.planes[0].time_s, 1500, 0.15)
    means = np.concatenate(
        [own.traces.dff.map(bins.means, np.flatnonzero(own.rois.accepted)) for own in planes]
    )
    snr = np.concatenate([own.rois.snr[own.rois.accepted] for own in planes])
    _need(len(snr) or None, stored, "cell")
    rows = (
        order_by_likeness(means)
        if order == "similarity"
        else np.argsort(-snr * (order == "snr"), kind="stable")
    )
    with axes(ax, WIDE) as ax:
        draw.draw_raster(ax, means[rows], bins, stored.settings.sign)
    return ax


def motion(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """The shifts in y and x."""
    own = (stored := _stored(result)).plane(plane)
    y, x = (own.shifts * stored.settings.pixel_sides).T
    return _course(ax, own, {"y": y, "x": x}, "Shift (µm)")


def match(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """The strength of the template in each frame. 1 is usual."""
    own = _stored(result).plane(plane)
    return _course(ax, own, {"match": own.registration.match}, "Match")


def axial(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """The evidence that the focus has moved, smoothed."""
    own = (stored := _stored(result)).plane(plane)
    _need(np.isfinite(own.axial).any() or None, stored, "axial trace")
    return _course(ax, own, {"axial": views.calm_axial(own)}, "Axial")


def bleaching(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """The cells' mean fluorescence and neuropil, relative to the start."""
    found = _need(views.bleaching((stored := _stored(result)).plane(plane)), stored, "cell with fluorescence")
    with axes(ax, WIDE) as ax:
        draw.draw_bleaching(ax, found)
    return ax


def responses(
    result: ResultLike | Clustering, rois: int | Iterable[int] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Mean responses to each stimulus, with standard errors: of each cluster, or of a result's cells.

    Each of the ``rois`` gets a row, with errors over trials. By default it is the responsive cells' mean.
    """
    if isinstance(result := loaded(result), Clustering):
        _need(len(result.clusters) or None, result, "cluster")
        with axes(ax, (9, 1.1 + 0.8 * min(len(result.clusters), 10))) as ax:
            drawing_of(result, Clustering, "cluster").responses(ax)
        return ax
    own = Responses(stored := _stored(result))
    known = _clearest(stored)
    found = mean_responses(own, None if rois is None else [one_of(roi, known, "cell") for roi in _ids(rois)])
    stimuli = Stimuli(own.design.names, own.grid(), own.period, own.design.usual_durations)
    rows = dict(zip(found.names, cluster_colours(len(found.names)), strict=True))
    with axes(ax, (9, 2 + 0.7 * len(rows))) as ax:
        draw_response_rows(ax, stimuli, found.means, found.errors, rows)
        ax.set_ylabel(RATE)
    return ax


def trial_averages(result: ResultLike, *, ax: Axes | None = None) -> Axes:
    """All cells' mean responses as an image. The responsive ones are above the line, sorted by their peak."""
    own = Responses(stored := _stored(result))
    _clearest(stored)
    found, grid = sorted_averages(own), own.grid()
    means, responsive = found.means[found.order], int(found.verdicts.responsive.sum())
    top = float(np.percentile(np.abs(means[: responsive or None]), 99.5))
    with axes(ax, WIDE) as ax:
        image = with_breaks(means).reshape(len(means), -1)
        shown = ax.imshow(image, "RdBu_r", vmin=-top, vmax=top, aspect="auto", interpolation="none")
        ax.axhline(responsive - 0.5, color="black", linewidth=0.8)
        name_stimuli(
            ax, np.arange(means.shape[1]) * (len(grid) + 1) + (grid < 0).sum() - 0.5, own.design.names
        )
        ax.set_ylabel("Cell")
        ax.locator_params("y", integer=True)
        colour_bar(shown, ax, RATE)
    return ax


def _stored(result: ResultLike) -> Stored:
    return stored_of(as_kind(result, Result, "process"))


def _ids(rois: int | Iterable[int]) -> list[int]:
    ids = list(dict.fromkeys(np.ravel(list(rois) if isinstance(rois, Iterable) else rois).tolist()))
    if not ids:
        raise AcimgError("No ROI was given. Pass ids from the index of result.rois.")
    return ids


def _clearest(stored: Stored) -> list[int]:
    rows = np.flatnonzero(stored.rois.accepted)
    _need(len(rows) or None, stored, "cell")
    return list(stored.rois.roi[rows[np.argsort(-stored.rois.snr[rows], kind="stable")]].tolist())


def _need(found: Any, source: Any, what: str) -> Any:
    if found is None:
        raise AcimgError(f"{source.folder} has no {what} to draw.")
    return found


def _course(ax: Axes | None, plane: Plane, lines: dict[str, Any], label: str) -> Axes:
    with axes(ax, WIDE) as ax:
        draw.draw_course(ax, plane, lines, label)
    return ax
