"""Figures of the tuning of single cells, from a result or from a map."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.figures import tuning as draw
from acimg.figures.style import say_why_empty
from acimg.figures.words import UNITS, quantity, response_label
from acimg.outcomes.cell_map import CellMap
from acimg.pipeline.derived.spike_warnings import warn_if_spikes
from acimg.pipeline.responses.arrays import factor_names, tuning_curves
from acimg.pipeline.responses.measured import Responses
from acimg.plot.axes import as_kind, axes, drawing_of, loaded, one_of
from acimg.result import Result, ResultLike, stored_of
from acimg.store.results import Stored

_NO_CELL = "This result has no accepted cell."
Window = tuple[float, float] | None


def tuning_sheet(
    source: ResultLike | CellMap,
    rois: int | Iterable[int] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    page: int = 0,
    ax: Axes | None = None,
    window: Window = None,
    signal: str = "rate",
) -> Axes:
    """Return axes that show a small panel for each cell, with its tuning curve and standard errors.

    For two trial columns, each panel is the cell's response area instead. A sheet holds 36 cells.

    Parameters
    ----------
    source : Result, CellMap or path
        A result with trials, or what ``acimg.map_cells`` returned, or the folder of either. A map's sheet
        starts with the most clearly tuned cells, and marks their preferred values with 95% intervals.
    rois : int or iterable of int, optional
        The ids of the cells to show. The default is all accepted cells.
    by : str or pair of str, optional
        The trial column, or two such as ``["frequency_hz", "level_db"]``. For a result, the default is
        "stimulus". A map shows its own column, or its response areas if you name both of its columns.
    page : int
        Which sheet to show, from 0, if there are more than 36 cells.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : (float, float), optional
        For a result: the start and stop of the response, in seconds from the onset.
    signal : {"rate", "spikes"}
        For a result: whether responses are in dF/F per second or in spikes per second.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.tuning_sheet("session.acimg", by="frequency_hz")
    >>> ax = acimg.plot.tuning_sheet("tonotopy")
    """
    if isinstance(source := loaded(source), CellMap):
        drawing = _of_tuning(source, by, window, signal)
        order = drawing.clearest_first
        rows, title = _on_page(drawing.cells.roi[order], rois, page)
        with axes(ax, draw.sheet_size(len(rows))) as ax:
            (drawing.response_areas if by and len(factor_names(by)) > 1 else drawing.tuning_sheet)(
                ax, order[rows]
            )
            ax.set_title(title)
        return ax
    found = _tuning(_stored(source), by or "stimulus", window, signal, (1, 2))
    ids, columns = found["cell"].to_numpy(), list(map(str, found.response.dims[1:]))
    rows, title = _on_page(ids, rois, page)
    names = [f"ROI {roi}" for roi in ids[rows]]
    with axes(ax, draw.sheet_size(len(rows))) as ax:
        if not len(rows):
            say_why_empty(ax, _NO_CELL)
        elif len(columns) == 2:
            draw.draw_areas(ax, _areas(found), rows, names, UNITS[signal])
        else:
            values = _values(found, columns[0])
            curves = draw.Curves(
                names=names,
                quantity=quantity(columns[0], values),
                values=values,
                places=draw.spaced(values),
                means=found["response"].to_numpy()[rows],
                errors=found["sem"].to_numpy()[rows],
            )
            draw.draw_curves(ax, curves, response_label(signal))
        ax.set_title(title)
    return ax


def response_area(
    result: ResultLike,
    roi: int | None = None,
    *,
    by: Sequence[str] | None = None,
    ax: Axes | None = None,
    window: Window = None,
    signal: str = "rate",
) -> Axes:
    """Return axes that show a cell's mean response to each combination of two trial columns.

    For sound frequency and level, this is the frequency response area. Combinations that were not shown are
    grey.

    Parameters
    ----------
    result : Result or path
        A result with trials, or its folder.
    roi : int, optional
        The id of an accepted cell. The default is the mean of all accepted cells.
    by : pair of str, optional
        The columns along x and y. The default is those whose names start with "freq" and "level".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    window : (float, float), optional
        The start and stop of the response, in seconds from the onset.
    signal : {"rate", "spikes"}
        Whether responses are in dF/F per second or in spikes per second.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.response_area("session.acimg", 7, by=["frequency_hz", "duration_s"])
    """
    found = _tuning(stored := _stored(result), by or _frequency_and_level(stored), window, signal, (2,))
    areas, ids = _areas(found), found["cell"].to_numpy().tolist()
    chosen = found.response if roi is None else found.response[[ids.index(one_of(roi, ids, "cell"))]]
    with axes(ax) as ax:
        if not ids:
            say_why_empty(ax, _NO_CELL)
        else:
            draw.draw_area(ax, areas, chosen.mean("cell").to_numpy(), response_label(signal))
            ax.set_title("Mean of all cells" if roi is None else f"ROI {roi}")
    return ax


def stimulus_maps(
    source: ResultLike | CellMap,
    values: Iterable[Any] | None = None,
    *,
    by: str | None = None,
    ax: Axes | None = None,
    frame: int = 0,
    window: Window = None,
    signal: str = "rate",
) -> Axes:
    """Return axes that show a map of the cells' responses for each of several stimuli, side by side.

    All the maps share one colour scale.

    Parameters
    ----------
    source : Result, CellMap or path
        A result with trials, or what ``acimg.map_cells`` returned, or the folder of either.
    values : iterable, optional
        The stimuli or values to show. The default is all of them, or 16 evenly spaced ones if there are more.
    by : str, optional
        For a result: the trial column that holds the values. The default is "stimulus".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    frame : int
        The frame of reference of a map, as in the column ``frame`` of its cells, or the plane of a result.
    window : (float, float), optional
        For a result: the start and stop of the response, in seconds from the onset.
    signal : {"rate", "spikes"}
        For a result: whether responses are in dF/F per second or in spikes per second.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.stimulus_maps("session.acimg", [4000, 32000], by="frequency_hz")
    """
    if isinstance(source := loaded(source), CellMap):
        drawing = _of_tuning(source, by, window, signal)
        one_of(frame, np.unique(drawing.cells.frame).tolist(), "frame of reference")
        chosen = _chosen(drawing.shown, values)
        with axes(ax, draw.maps_size(len(chosen))) as ax:
            drawing.stimulus_maps(ax, frame, chosen)
        return ax
    found = _tuning(stored := _stored(source), by or "stimulus", window, signal, (1,))
    rois, shown = stored.rois, _values(found, column := str(found.response.dims[1]))
    inside = rois.plane[rois.accepted] == one_of(frame, range(len(stored.planes)), "plane")
    places, chosen = np.c_[rois.y_um, rois.x_um][rois.accepted][inside], _chosen(shown, values)
    titles = list(map(quantity(column, shown).with_unit, shown[chosen].tolist()))
    with axes(ax, draw.maps_size(len(chosen))) as ax:
        if not inside.any():
            say_why_empty(ax, "This plane has no accepted cell.")
        else:
            means = found.response.to_numpy()[inside][:, chosen]
            draw.draw_stimulus_maps(ax, places, means, titles, response_label(signal))
    return ax


def _stored(result: Any) -> Stored:
    return stored_of(as_kind(result, Result, "process"))


def _tuning(
    stored: Stored, by: str | Sequence[str], window: Window, signal: str, allowed: tuple[int, ...]
) -> xr.Dataset:
    if (given := len(factor_names(by))) not in allowed:
        raise SettingsError(
            f"This figure needs {' or '.join(map(str, allowed))} columns in by, but got {given}."
        )
    found = tuning_curves(stored, by, window, signal)
    warn_if_spikes(stored, signal, 3)
    return found


def _of_tuning(mapped: CellMap, by: str | Sequence[str] | None, window: Window, signal: str) -> Any:
    """Return the drawing of a map, whose columns, window and signal were fixed when it was made."""
    drawing = drawing_of(mapped, CellMap, "map")
    known = drawing.areas.columns if drawing.areas else [drawing.scale.column]
    if window is not None or signal != "rate" or (by and factor_names(by) not in (known, known[:1])):
        raise SettingsError(
            f"{mapped.folder} holds the responses by {' and '.join(known)}, as `acimg map` measured them. "
            "For other columns, another window or another signal, pass a result instead."
        )
    return drawing


def _frequency_and_level(stored: Stored) -> list[str]:
    columns = Responses(stored).trials.columns
    found = [[name for name in columns if name.startswith(start)] for start in ("freq", "level")]
    if any(len(names) != 1 for names in found):
        raise SettingsError(f"Name two columns with by=[...]. The trials have {', '.join(columns)}.")
    return [names[0] for names in found]


def _values(found: xr.Dataset, column: str) -> Array:
    return np.array(found[column].to_numpy().tolist())


def _areas(found: xr.Dataset) -> draw.Areas:
    columns = list(map(str, found.response.dims[1:]))
    across, up = (_values(found, column) for column in columns)
    return draw.Areas(columns=columns, across=across, up=up, means=found.response.to_numpy())


def _rows(ids: Array, rois: int | Iterable[int] | None) -> Array:
    if rois is None:
        return np.arange(len(ids))
    if not (wanted := list(rois) if isinstance(rois, Iterable) else [rois]):
        raise SettingsError("No ROI was given. Pass ids from the index of result.rois.")
    known = np.unique(ids).tolist()
    return np.concatenate([np.flatnonzero(ids == one_of(roi, known, "cell")) for roi in wanted])


def _on_page(ids: Array, rois: int | Iterable[int] | None, page: int) -> tuple[Array, str]:
    """Return the rows of ``ids`` that are on one sheet of the wanted cells, and a title if there are more."""
    rows = _rows(ids, rois)
    one_of(page, range(max(-(-len(rows) // draw.PER_SHEET), 1)), "page")
    shown = rows[(first := page * draw.PER_SHEET) :][: draw.PER_SHEET]
    return shown, f"Cells {first + 1:,} to {first + len(shown):,} of {len(rows):,}" * (len(shown) < len(rows))


def _chosen(shown: Array, values: Iterable[Any] | None) -> Array:
    """Return the indices of the wanted ``values`` among those that were ``shown``."""
    if values is None:
        return draw.some_of(len(shown))
    known, given = (
        shown.tolist(),
        list(values) if np.iterable(values) and not isinstance(values, str) else values,
    )
    wanted = [str(value) if shown.dtype.kind == "U" else value for value in np.ravel(given).tolist()]
    return np.array([known.index(one_of(value, known, "value")) for value in wanted], int)
