"""Figures of one result."""

from collections.abc import Collection, Iterable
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
from acimg.figures.style import say_why_empty
from acimg.figures.words import SIGNALS, UNITS, response_label, signal_label
from acimg.outcomes.clustering import Clustering
from acimg.pipeline.derived import views
from acimg.pipeline.derived.spike_warnings import warn_if_spikes
from acimg.pipeline.planes.spikes import require_spikes
from acimg.pipeline.responses.means import mean_responses, sorted_averages
from acimg.pipeline.responses.measured import Responses
from acimg.plot.axes import SQUARE, WIDE, as_kind, axes, drawing_of, loaded, one_of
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
    """Return axes that show an image of the field with the cells' outlines, in µm.

    The outlines have the colours of the report, which docs/figures.md explains.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.
    image : {"mean", "enhanced", "maximum", "covariance", "structural", "unregistered"}
        The background. "enhanced" is the mean with its lighting made even, and "unregistered" the mean before
        motion correction. Not every result has the last two.
    rejected : bool
        Whether to outline the rejected ROIs too.
    outlines : bool
        Whether to draw any outlines.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cells("session.acimg", image="maximum", rejected=True)
    """
    shown = (stored := _stored(result)).plane(plane)
    images, unmoved = views.summary_images(stored, shown), shown.registration.unmoved_mean
    images |= {} if unmoved is None else {"unregistered": unmoved}
    one_of(image, images, "image")
    with axes(ax) as ax:
        if not (stored.has_places or images[image].any()):
            say_why_empty(
                ax, "This result was made from traces without coordinates, so it has no field to show."
            )
            return ax
        draw.draw_field(ax, stored, shown, images[image])
        if not (images[image].any() or outlines):
            say_why_empty(ax, "This result was imported without this image.")
        if outlines and stored.has_places:
            draw.draw_outlines(ax, stored, shown, rejected=rejected)
    return ax


def traces(
    result: ResultLike,
    rois: int | Iterable[int] | None = None,
    *,
    ax: Axes | None = None,
    signal: str = "dff",
    events: bool = True,
) -> Axes:
    """Return axes that show the traces of some ROIs against time in seconds, one under the other.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    rois : int or iterable of int, optional
        The ids of the ROIs. The default is the eight cells with the highest signal-to-noise ratio.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    signal : {"dff", "spikes", "rate", "f", "f_neuropil"}
        The trace to draw. The spikes per second and the rate, which is in dF/F per second, are smoothed.
    events : bool
        Whether to mark the events with ticks.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.traces("session.acimg", [3, 8])
    >>> ax.figure.savefig("traces.svg")
    """
    stored = _stored(result)
    places = {roi: (plane, row) for plane in stored.planes for row, roi in enumerate(plane.rois.roi.tolist())}
    chosen = _clearest(stored)[:_EXAMPLES] if rois is None else _ids(rois)
    rows, signal = [places[one_of(roi, places, "ROI")] for roi in chosen], _signal(stored, signal, SIGNALS)
    with axes(ax, WIDE) as ax:
        draw.draw_traces(ax, stored, rows, signal, events)
    return ax


def raster(
    result: ResultLike,
    *,
    ax: Axes | None = None,
    plane: int | None = None,
    order: str = "similarity",
    signal: str = "dff",
) -> Axes:
    """Return axes that show the activity of all accepted cells as an image, with a row for each cell.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int, optional
        The plane, from 0. The default is all planes.
    order : {"similarity", "snr", "roi"}
        The order of the rows: similar traces together, by falling signal-to-noise ratio, or by id.
    signal : {"dff", "spikes"}
        Whether to show dF/F or the spikes per second.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.raster("session.acimg", order="snr")
    """
    stored, order = _stored(result), one_of(order, ("similarity", "snr", "roi"), "order")
    planes, bins = stored.chosen(plane), views.TimeBins.of(stored.planes[0].time_s, 1500, 0.15)
    signal = _signal(stored, signal, ("dff", "spikes"))
    means = np.concatenate(
        [
            draw.rows_of(stored, part, signal).map(bins.means, np.flatnonzero(part.rois.accepted))
            for part in planes
        ]
    )
    means, dips = np.nan_to_num(means), signal == "dff" and stored.settings.sign < 0
    snr = np.concatenate([part.rois.snr[part.rois.accepted] for part in planes])
    _need(len(snr) or None, stored, "cell")
    rows = (
        order_by_likeness(means)
        if order == "similarity"
        else np.argsort(-snr * (order == "snr"), kind="stable")
    )
    with axes(ax, WIDE) as ax:
        draw.draw_raster(ax, -means[rows] if dips else means[rows], bins, "−" * dips + signal_label(signal))
    return ax


def motion(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """Return axes that show the frames' shifts in y and x, in µm, against time.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> acimg.plot.motion("session.acimg").get_ylabel()
    'Shift (µm)'
    """
    shown = (stored := _stored(result)).plane(plane)
    if not (shown.shifts.any() or np.isfinite(shown.registration.match).any()):
        return _nothing(ax, "This result was imported without shifts, so its motion is unknown.")
    y, x = (shown.shifts * stored.settings.pixel_sides).T
    return _course(ax, shown, {"y": y, "x": x}, "Shift (µm)")


def match(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """Return axes that show how strongly each frame matches the registration template, where 1 is usual.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.match("session.acimg")
    """
    shown = _stored(result).plane(plane)
    if not np.isfinite(shown.registration.match).any():
        return _nothing(ax, "No frames were matched to a template for this result, as happens in an import.")
    return _course(ax, shown, {"match": shown.registration.match}, "Match")


def axial(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """Return axes that show the smoothed evidence that the focus has moved, against time.

    The value 0 is usual, and 1 is wholly other tissue. An imported result has no such trace.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.axial("session.acimg")
    """
    shown = (stored := _stored(result)).plane(plane)
    _need(np.isfinite(shown.axial).any() or None, stored, "axial trace")
    return _course(ax, shown, {"axial": views.calm_axial(shown)}, "Axial")


def bleaching(result: ResultLike, *, ax: Axes | None = None, plane: int = 0) -> Axes:
    """Return axes that show the cells' mean fluorescence and neuropil over time, relative to the start.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.bleaching("session.acimg")
    """
    found = _need(views.bleaching((stored := _stored(result)).plane(plane)), stored, "cell with fluorescence")
    with axes(ax, WIDE) as ax:
        draw.draw_bleaching(ax, found)
    return ax


def residual(result: ResultLike, *, ax: Axes | None = None, plane: int = 0, by: str = "time") -> Axes:
    """Return axes that show what acimg could not explain in the movie. A sound recording looks blank.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    plane : int
        The plane, from 0.
    by : {"time", "place"}
        With "time", the light that activity cannot explain, by time and scan line. With "place", the parts of
        the field that lost their light or their look for a while.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.residual("session.acimg", by="place")
    """
    chosen, by = (stored := _stored(result)).plane(plane), one_of(by, ("time", "place"), "view")
    found = _need(views.unexplained(stored, chosen), stored, "residual (process its movie again)")
    with axes(ax, WIDE if by == "time" else SQUARE) as ax:
        draw.draw_unexplained(ax, found, chosen.shape, by)
    return ax


def responses(
    result: ResultLike | Clustering,
    rois: int | Iterable[int] | None = None,
    *,
    ax: Axes | None = None,
    signal: str = "rate",
) -> Axes:
    """Return axes that show the mean response to each stimulus over time, with standard errors.

    Parameters
    ----------
    result : Result, Clustering or path
        A result with trials, or a clustering, or the folder of either. Each cluster gets a row.
    rois : int or iterable of int, optional
        For a result: the ids of accepted cells, each of which gets a row with errors over trials. The default
        is the mean of the responsive cells.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    signal : {"rate", "spikes"}
        For a result: whether responses are in dF/F per second or in spikes per second. A clustering shows the
        signal that it was made from.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.responses("session.acimg", [0, 1])
    """
    if isinstance(result := loaded(result), Clustering):
        _need(len(result.clusters) or None, result, "cluster")
        with axes(ax, (9, 1.1 + 0.8 * min(len(result.clusters), 10))) as ax:
            drawing_of(result, Clustering, "cluster").responses(ax)
        return ax
    measured = Responses(stored := _stored(result), signal=signal)
    known = _clearest(stored)
    warn_if_spikes(stored, signal)
    found = mean_responses(
        measured, None if rois is None else [one_of(roi, known, "cell") for roi in _ids(rois)]
    )
    stimuli = Stimuli(
        measured.design.names, measured.grid(), measured.period, measured.design.usual_durations
    )
    rows = dict(zip(found.names, cluster_colours(len(found.names)), strict=True))
    with axes(ax, (9, 2 + 0.7 * len(rows))) as ax:
        draw_response_rows(ax, stimuli, found.means, found.errors, rows, UNITS[signal])
        ax.set_ylabel(response_label(signal))
    return ax


def trial_averages(result: ResultLike, *, ax: Axes | None = None, signal: str = "rate") -> Axes:
    """Return axes that show every accepted cell's mean response to each stimulus, as an image.

    The responsive cells are above the line, sorted by their peak.

    Parameters
    ----------
    result : Result or path
        A result with trials, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    signal : {"rate", "spikes"}
        Whether responses are in dF/F per second or in spikes per second.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.trial_averages("session.acimg")
    """
    measured = Responses(stored := _stored(result), signal=signal)
    _clearest(stored)
    warn_if_spikes(stored, signal)
    found, grid = sorted_averages(measured), measured.grid()
    means, responsive = found.means[found.order], int(found.verdicts.responsive.sum())
    top = float(np.percentile(np.abs(means[: responsive or None]), 99.5))
    with axes(ax, WIDE) as ax:
        image = with_breaks(means).reshape(len(means), -1)
        shown = ax.imshow(image, "RdBu_r", vmin=-top, vmax=top, aspect="auto", interpolation="none")
        ax.axhline(responsive - 0.5, color="black", linewidth=0.8)
        name_stimuli(
            ax, np.arange(means.shape[1]) * (len(grid) + 1) + (grid < 0).sum() - 0.5, measured.design.names
        )
        ax.set_ylabel("Cell")
        ax.locator_params("y", integer=True)
        colour_bar(shown, ax, response_label(signal))
    return ax


def _stored(result: ResultLike) -> Stored:
    return stored_of(as_kind(result, Result, "process"))


def _signal(stored: Stored, signal: str, known: Collection[str]) -> str:
    if one_of(signal, known, "signal") == "spikes":
        require_spikes(stored)
    warn_if_spikes(stored, signal, 3)
    return signal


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


def _nothing(ax: Axes | None, reason: str) -> Axes:
    with axes(ax, WIDE) as ax:
        say_why_empty(ax, reason)
    return ax


def _course(ax: Axes | None, plane: Plane, lines: dict[str, Any], label: str) -> Axes:
    with axes(ax, WIDE) as ax:
        draw.draw_course(ax, plane, lines, label)
    return ax
