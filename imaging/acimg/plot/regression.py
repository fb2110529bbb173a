"""Figures of what ``regress`` found."""

from matplotlib.axes import Axes

from acimg.figures.regression import RegressDrawing
from acimg.outcomes.regression import Regression
from acimg.plot.axes import WIDE, axes, drawing_of, one_of
from acimg.plot.outputs import Folder


def followers(regression: Regression | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the share of the cells that follow each cause, with a dot for each session.

    Parameters
    ----------
    regression : Regression or path
        What ``acimg.regress`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.followers("causes")
    """
    drawing = drawing_of(regression, Regression, "regress")
    with axes(ax) as ax:
        drawing.followers(ax)
    return ax


def unique_variance(regression: Regression | Folder, *, ax: Axes | None = None) -> Axes:
    """Return axes that show, for each cell and cause, the share of the variance that only it explains.

    Parameters
    ----------
    regression : Regression or path
        What ``acimg.regress`` returned, or its folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.unique_variance("causes")
    """
    drawing = drawing_of(regression, Regression, "regress")
    with axes(ax) as ax:
        drawing.unique(ax)
    return ax


def cause_kernels(regression: Regression | Folder, cause: str, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the kernels of the cells that follow a cause, each scaled to its extreme.

    Parameters
    ----------
    regression : Regression or path
        What ``acimg.regress`` returned, or its folder.
    cause : str
        The name of a cause, as in the table ``causes``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cause_kernels("causes", "stimulus")
    """
    drawing = drawing_of(regression, Regression, "regress")
    number = _number(drawing, cause)
    with axes(ax) as ax:
        drawing.kernel(ax, number)
    return ax


def cause_fit(regression: Regression | Folder, cause: str, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the trace and the fit of the cell in which a cause explains most.

    Parameters
    ----------
    regression : Regression or path
        What ``acimg.regress`` returned, or its folder.
    cause : str
        The name of a cause, as in the table ``causes``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.cause_fit("causes", "speed")
    """
    drawing = drawing_of(regression, Regression, "regress")
    number = _number(drawing, cause)
    with axes(ax, WIDE) as ax:
        drawing.fit(ax, number)
    return ax


def _number(drawing: RegressDrawing, cause: str) -> int:
    names = [known.name for known in drawing.causes]
    return names.index(one_of(str(cause), names, "cause"))
