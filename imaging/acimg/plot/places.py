"""Figures of the cells' tuning to signals of the behaviour, such as place fields."""

import os

import numpy as np
from matplotlib.axes import Axes

from acimg.figures.places import PlaceDrawing
from acimg.outcomes.signal_tuning import SignalTuning
from acimg.plot.axes import WIDE, axes, drawing_of, one_of, require

_Source = SignalTuning | str | os.PathLike[str]


def sorted_fields(tuning: _Source, *, ax: Axes | None = None, only_tuned: bool = True) -> Axes:
    """Return axes that show each cell's curve as a row, in the order of the cells' peaks.

    The order comes from one half of the time, and the curves from the other. So noise gives no diagonal.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    only_tuned : bool
        Whether to leave out the cells that are not tuned.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.sorted_fields("fields")
    """
    drawing = _drawing(tuning)
    require(len(drawing.grid.axes) == 1, "Fields are sorted along one signal, and this output has two.")
    require(
        not only_tuned or drawing.pooled.tuned.any(), "No cell is tuned. Give only_tuned=False to see all."
    )
    with axes(ax) as ax:
        drawing.sorted_fields(ax, only_tuned=only_tuned)
    return ax


def field(tuning: _Source, roi: int, *, ax: Axes | None = None, session: int = 0) -> Axes:
    """Return axes that show one cell's tuning curve, or its map over two signals.

    Grey lines are the curves of alternate stretches of time.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    roi : int
        The id of an accepted cell in its session.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    session : int
        The number of the session, counted from 0 in the order in which they were given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.field("fields", 2)
    """
    row = _row(drawing := _drawing(tuning), session, roi)
    with axes(ax) as ax:
        drawing.field(ax, session, row)
    return ax


def laps(tuning: _Source, roi: int, *, ax: Axes | None = None, session: int = 0) -> Axes:
    """Return axes that show one cell's activity lap by lap, with a row for each lap.

    If the signal makes no laps, the rows are stretches of time. For two signals, the maps of the first and
    the second half of the time stand side by side.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    roi : int
        The id of an accepted cell in its session.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    session : int
        The number of the session, counted from 0 in the order in which they were given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.laps("fields", 2)
    """
    row = _row(drawing := _drawing(tuning), session, roi)
    with axes(ax) as ax:
        drawing.laps(ax, session, row)
    return ax


def occupancy(tuning: _Source, *, ax: Axes | None = None, session: int = 0) -> Axes:
    """Return axes that show the seconds that the animal spent in each bin.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    session : int
        The number of the session, counted from 0 in the order in which they were given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.occupancy("fields")
    """
    _check_session(drawing := _drawing(tuning), session)
    with axes(ax) as ax:
        drawing.occupancy(ax, session)
    return ax


def decoded(tuning: _Source, *, ax: Axes | None = None, session: int = 0, by: str | None = None) -> Axes:
    """Return axes that show the true signal against time, and its values as decoded from the cells.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    session : int
        The number of the session, counted from 0 in the order in which they were given.
    by : str, optional
        Which of two signals to show. The default is the first.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.decoded("fields")
    """
    _check_session(drawing := _drawing(tuning), session)
    names = [axis.name for axis in drawing.grid.axes]
    signal = names.index(one_of(by or names[0], names, "signal"))
    with axes(ax, WIDE) as ax:
        drawing.decoded(ax, session, signal, moments=None)
    return ax


def across_days(tuning: _Source, *, ax: Axes | None = None, sessions: tuple[int, int] | None = None) -> Axes:
    """Return axes that show each tracked cell's preferred value in one session against that in another.

    It shows the cells that are tuned in both, and the first of two signals.

    Parameters
    ----------
    tuning : SignalTuning or path
        What ``acimg.tuning`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    sessions : (int, int), optional
        The numbers of an earlier and a later session. The default is the first pair that shares cells.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> days = ["belt.acimg", "belt2.acimg"]
    >>> _ = acimg.track(days, "belts", same_rows=True)
    >>> ax = acimg.plot.across_days(acimg.tuning(days, "both", by="position", tracks="belts"))
    """
    require((drawing := _drawing(tuning)).days, "No cell is tracked. Run `acimg tuning` with --tracks.")
    pair = one_of(tuple(sessions or drawing.pairs[0]), drawing.pairs, "tracked pair of sessions")
    with axes(ax) as ax:
        drawing.across_days(ax, *pair)
    return ax


def _drawing(tuning: _Source) -> PlaceDrawing:
    drawing: PlaceDrawing = drawing_of(tuning, SignalTuning, "tuning")
    return drawing


def _check_session(drawing: PlaceDrawing, session: int) -> None:
    one_of(session, range(len(drawing.sessions)), "session")


def _row(drawing: PlaceDrawing, session: int, roi: int) -> int:
    _check_session(drawing, session)
    rois = drawing.sessions[session].rois
    return int(np.argmax(rois == one_of(roi, rois.tolist(), "cell")))
