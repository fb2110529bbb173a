"""Figures of a result's behaviour, and of its cells' activity around events."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.figures import behaviour as draw
from acimg.figures.words import SIGNALS, signal_label
from acimg.pipeline.behaviour.around import (
    WINDOW,
    above_baseline,
    around_array,
    kind_named,
    mean_and_error,
    mean_around,
    window_grid,
)
from acimg.pipeline.derived.spike_warnings import warn_if_spikes
from acimg.plot.axes import WIDE, as_kind, axes, one_of
from acimg.result import Result, ResultLike, stored_of
from acimg.store.results import Stored

_MOST_KINDS = 10  # that are drawn unless the user names them


def behaviour(
    result: ResultLike, names: str | Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Return axes that show the signals and the events against time in seconds, one under the other.

    Each signal fills its row, and its label gives its range.

    Parameters
    ----------
    result : Result or path
        A result with behaviour, or its folder.
    names : str or iterable of str, optional
        The signals and the kinds of event to show. The default is all.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.behaviour("running.acimg", ["speed", "lick"])
    """
    stored = stored_of(as_kind(result, Result, "process"))
    if not (known := list(stored.behaviour.signals | stored.behaviour.events)):
        raise AcimgError(f"{stored.folder} has no behaviour to draw. Attach some with `acimg behaviour`.")
    chosen = [one_of(name, known, "signal or event") for name in _listed(names) or known]
    with axes(ax, (WIDE[0], 1 + 0.55 * min(len(chosen), 16))) as ax:
        draw.draw_behaviour(ax, stored.behaviour, stored.planes[0], chosen)
    return ax


def around(
    result: ResultLike,
    events: str | Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
    window: tuple[float, float] = WINDOW,
    trace: str = "dff",
    roi: int | None = None,
) -> Axes:
    """Return axes that show a heat map of the activity around each kind of event, side by side.

    Each row is one accepted cell's mean, above its mean before the event. All kinds share one order of the
    cells, which is that of their change after the first kind.

    Parameters
    ----------
    result : Result or path
        A result with events, or its folder.
    events : str or iterable of str, optional
        The kinds of event. The default is the first ten.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : (float, float)
        The start and stop in seconds from the event.
    trace : {"dff", "spikes", "rate", "f", "f_neuropil"}
        The trace to show.
    roi : int, optional
        The id of one accepted cell. Each row is then a single event, in the order of time, and nothing is
        subtracted.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.around("running.acimg", "lick", window=(-1, 3))
    """
    stored, kinds, grid = _prepared(result, events, window, trace)
    label = signal_label(trace, stored.rate_unit)
    if roi is None:
        means = above_baseline(mean_around(stored, kinds, grid, trace), grid)
        order = np.argsort(-np.nansum(means[:, 0, grid >= 0], axis=1), kind="stable")
        images, label = list(np.swapaxes(means[order], 0, 1)), _change(label, grid)
    else:
        alone = _only_cell(stored, roi)
        images = [around_array(alone, kind, window, trace, None).values[0] for kind in kinds]
    with axes(ax, (min(3 + 2.2 * len(kinds), 14), 4.2)) as ax:
        draw.draw_heat_maps(
            ax, dict(zip(_titles(stored, kinds), images, strict=True)), grid, label, of_cells=roi is None
        )
    return ax


def around_mean(
    result: ResultLike,
    events: str | Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
    window: tuple[float, float] = WINDOW,
    trace: str = "dff",
    roi: int | None = None,
) -> Axes:
    """Return axes that show the mean activity around each kind of event, with its standard error.

    The mean is over the accepted cells, each above its mean before the event. So is the error.

    Parameters
    ----------
    result : Result or path
        A result with events, or its folder.
    events : str or iterable of str, optional
        The kinds of event. The default is the first ten.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : (float, float)
        The start and stop in seconds from the event.
    trace : {"dff", "spikes", "rate", "f", "f_neuropil"}
        The trace to show.
    roi : int, optional
        The id of one accepted cell. The mean and the error are then over its events.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.around_mean("running.acimg", trace="rate")
    """
    stored, kinds, grid = _prepared(result, events, window, trace)
    if roi is None:
        rows = list(np.swapaxes(mean_around(stored, kinds, grid, trace), 0, 1))
    else:
        alone = _only_cell(stored, roi)
        rows = [around_array(alone, kind, window, trace, None).values[0] for kind in kinds]
    summaries = [mean_and_error(above_baseline(values, grid)) for values in rows]
    with axes(ax, (6, 3.8)) as ax:
        label = _change(signal_label(trace, stored.rate_unit), grid)
        draw.draw_means(ax, dict(zip(_titles(stored, kinds), summaries, strict=True)), grid, label)
    return ax


def _prepared(
    result: ResultLike, events: str | Iterable[str] | None, window: tuple[float, float], trace: str
) -> tuple[Stored, list[str], Array]:
    stored = stored_of(as_kind(result, Result, "process"))
    names = _listed(events) or list(stored.behaviour.events)[:_MOST_KINDS] or [""]
    kinds = list(dict.fromkeys(kind_named(stored, name) for name in names))
    if not stored.rois.accepted.any():
        raise AcimgError(f"{stored.folder} has no cell to draw.")
    warn_if_spikes(stored, one_of(trace, SIGNALS, "trace"), 3)
    return stored, kinds, window_grid(stored, window)


def _listed(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(map(str, names))


def _titles(stored: Stored, kinds: list[str]) -> list[str]:
    """Return each kind's name with the number of its events that fall in the processed frames."""
    known, time_s = stored.behaviour, stored.planes[0].time_s
    return [f"{kind} ({np.sum(known.frames_of(known.events[kind], time_s) >= 0):,})" for kind in kinds]


def _change(label: str, grid: Array) -> str:
    return f"{label}, above baseline" if (grid < 0).any() else label


def _only_cell(stored: Stored, roi: int) -> Stored:
    """Return the result as if this were its only accepted cell, so that no other trace is read."""
    one_of(roi, stored.rois.roi[stored.rois.accepted].tolist(), "cell")
    planes = [
        replace(plane, rois=replace(plane.rois, accepted=plane.rois.roi == roi)) for plane in stored.planes
    ]
    return replace(stored, planes=planes)
