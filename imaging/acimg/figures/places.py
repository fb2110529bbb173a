"""The figures of ``tuning``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from acimg.analysis.places.curves import ratio
from acimg.analysis.places.grid import Axis, Grid
from acimg.analysis.places.session import CellFields, SessionFields
from acimg.base.names import plain_name
from acimg.base.numerics import Array
from acimg.base.records import concatenate, take
from acimg.figures.colour_maps import colour_bar
from acimg.figures.style import BLUE, GREY, INK, ORANGE, VECTOR_POINTS, say_why_empty, style, svg
from acimg.figures.words import signal_label

FIGURES = "sorted_fields", "measures", "fields", "laps", "occupancy", "decoded", "days"
_EXAMPLES, _MOST_SESSIONS = 12, 6  # the cells and the sessions that the page shows one by one
_SCALED = "Activity, from the cell's lowest to its highest"
_MOMENTS = 400  # that are drawn of the decoded signal


@dataclass(frozen=True)
class SessionDrawing:
    rois: Array  # the ids of the rows of ``fields``
    counted: Array  # which of them are in the table of cells
    time_s: Array  # of the moments that were decoded
    fields: SessionFields


@dataclass(frozen=True)
class PlaceDrawing:
    """All that the figures show."""

    grid: Grid
    signal: str  # the cells' trace
    names: list[str]  # of the sessions
    sessions: list[SessionDrawing]
    days: dict[str, Array]  # the columns of days.csv, if there is one

    @cached_property
    def counted(self) -> Array:
        """The session of each cell of the table, and its row there, as (cells, 2)."""
        pairs = [
            (n, row) for n, session in enumerate(self.sessions) for row in np.flatnonzero(session.counted)
        ]
        return np.array(pairs)

    @cached_property
    def pooled(self) -> CellFields:
        return concatenate([take(session.fields.cells, session.counted) for session in self.sessions])

    @property
    def examples(self) -> Array:
        """Rows of ``counted`` for the page: tuned cells from the clearest to the weakest, and then others."""
        cells = self.pooled
        order = np.lexsort((-np.nan_to_num(cells.explained, nan=-np.inf), ~cells.tuned))
        spread = np.linspace(
            0, max(cells.tuned.sum(), min(_EXAMPLES, len(order))) - 1, min(_EXAMPLES, len(order))
        )
        return np.asarray(self.counted[order[spread.round().astype(int)]])

    def figures(self) -> dict[str, str]:
        is_line, shown = len(self.grid.axes) == 1, np.arange(len(self.sessions))[:_MOST_SESSIONS, None]
        with style():
            figures = {"measures": _panels([(0,), (1,), (2,)], self._measure, 3, (3.3, 2.8))}
            if is_line:
                figures["sorted_fields"] = _panels([(0,), (1,)], self._half, 2, (4.9, 4))
            figures["fields"] = _sheet(self.examples, self.field, 1.8)
            figures["laps"] = _sheet(self.examples, self.laps, 2.1 if is_line else 1.3)
            figures["occupancy"] = _panels(shown, self.occupancy, 3, (3.4, 2.6))
            moments = [(n, signal) for n in shown[:, 0] for signal in range(len(self.grid.axes))]
            figures["decoded"] = _panels(moments, self.decoded, 1, (10, 2.1))
            if self.days:
                figures["days"] = _panels(self.pairs[:_MOST_SESSIONS], self.across_days, 3, (3.4, 3.1))
            return {name: svg(figure) for name, figure in figures.items()}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of sessions that share tracked cells."""
        return sorted(
            set(zip(self.days["session"].tolist(), self.days["later_session"].tolist(), strict=True))
        )

    def sorted_fields(self, ax: Any, *, half: int = 1, only_tuned: bool = True) -> None:
        """Draw one half's curves as rows, in the order of their peaks in half 0."""
        halves = self.pooled.halves[self.pooled.tuned if only_tuned else np.s_[:]]
        halves = halves[np.isfinite(halves).sum(axis=2).min(axis=1) > 0]
        if not len(halves):
            return say_why_empty(ax, "No cell has a curve in both halves of the time.")
        rows = halves[np.argsort(np.nanargmax(halves[:, 0], axis=1), kind="stable"), half]
        low, high = np.nanmin(rows, axis=1, keepdims=True), np.nanmax(rows, axis=1, keepdims=True)
        shown = self._rows(ax, ratio(rows - low, high - low), len(rows), (0, 1))
        ax.set_ylabel("Tuned cell" if only_tuned else "Cell")
        ax.set_title("The half that was held out" if half else "The half that gave the order")
        colour_bar(shown, ax, _SCALED)

    def field(self, ax: Any, session: int, row: int, *, small: bool = False) -> None:
        """Draw one cell's curve with those of its two halves, or its map."""
        cell, (first, *second) = take(self.sessions[session].fields.cells, row), self.grid.axes
        if second:
            shown = self._map(ax, cell.curves)
            if not small:
                colour_bar(shown, ax, signal_label(self.signal))
        else:
            ax.plot(first.centres, cell.halves.T, color=GREY, linewidth=0.7)
            ax.plot(first.centres, cell.curves, color=BLUE if cell.tuned else INK, linewidth=1.3)
            if cell.tuned:
                ax.axvline(cell.preferred[0], color=ORANGE, linewidth=0.8)
            ax.set(xlim=(first.low, first.high), xlabel=label(first), ylabel=signal_label(self.signal))
        self._name_cell(ax, session, row)

    def laps(self, ax: Any, session: int, row: int, *, small: bool = False) -> None:
        """Draw one cell's curve in each lap as a row, or its maps of the first and the second half."""
        fields = self.sessions[session].fields
        course = fields.course[row]
        known = course[np.isfinite(course)]
        limits = np.percentile(known, [2, 99.5]) if len(known) else (0, 1)
        if len(self.grid.axes) == 1:
            shown = self._rows(ax, course, fields.laps or len(course), limits)
            ax.set_ylabel("Lap" if fields.laps else "Stretch of time")
        else:
            across, up = self.grid.axes
            for n, half in enumerate(course):
                shown = self._map(ax, half, limits, 1.08 * n * across.length)
            ax.set_xticks(across.low + across.length * np.array([0.5, 1.58]), ["1st half", "2nd half"])
            ax.set(xlim=(across.low, across.low + 2.08 * across.length), ylim=(up.low, up.high))
        if not small:
            colour_bar(shown, ax, signal_label(self.signal))
        self._name_cell(ax, session, row)

    def occupancy(self, ax: Any, session: int) -> None:
        fields, (first, *second) = self.sessions[session].fields, self.grid.axes
        if second:
            colour_bar(self._map(ax, np.where(fields.visited, fields.occupancy_s, np.nan)), ax, "Time (s)")
        else:
            colours = np.where(fields.visited, BLUE, GREY)
            ax.bar(first.centres, fields.occupancy_s, first.step, color=colours)
            ax.set(xlim=(first.low, first.high), xlabel=label(first), ylabel="Time (s)")
        ax.set_title(self.names[session])

    def decoded(self, ax: Any, session: int, signal: int = 0, *, moments: int | None = _MOMENTS) -> None:
        """Draw the true and the decoded values of one signal at the first ``moments``."""
        time, found = self.sessions[session].time_s[:moments], self.sessions[session].fields.decoded
        axis, true = self.grid.axes[signal], found.true[:moments, signal]
        steps = np.diff(time)
        gaps = steps > 1.5 * np.median(steps) if len(steps) else steps > 0
        breaks = np.flatnonzero(gaps | (axis.wraps & (np.abs(np.diff(true)) > axis.length / 2))) + 1
        line = (np.insert(values, breaks, np.nan) for values in (time, true))
        ax.plot(*line, color=INK, linewidth=0.8, label="True")
        ax.plot(time, found.decoded[:moments, signal], ".", color=ORANGE, markersize=2.5, label="Decoded")
        ax.set(xlabel="Time (s)", ylabel=label(axis), title=self.names[session])
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))

    def across_days(self, ax: Any, earlier: int, later: int) -> None:
        """Draw each tracked cell's preferred value on one day against that on another."""
        axis, pair = (
            self.grid.axes[0],
            (self.days["session"] == earlier) & (self.days["later_session"] == later),
        )
        if not (chosen := pair & self.days["tuned"] & self.days["later_tuned"]).any():
            return say_why_empty(
                ax, f"No tracked cell is tuned in both session {earlier} and session {later}."
            )
        peaks = []
        for number, column in (earlier, "roi"), (later, "later_roi"):
            session = self.sessions[number]
            order = np.argsort(session.rois)
            rows = order[np.searchsorted(session.rois, self.days[column][chosen], sorter=order)]
            peaks.append(session.fields.cells.preferred[rows, 0])
        ends = axis.low, axis.high
        ax.plot(ends, ends, color=GREY, linewidth=0.8)
        ax.plot(*peaks, ".", color=BLUE, markersize=4)
        ax.set(xlim=ends, ylim=ends, aspect="equal", title=f"Preferred {label(axis, capital=False)}")
        ax.set(xlabel=self.names[earlier], ylabel=self.names[later])

    def _half(self, ax: Any, half: int) -> None:
        self.sorted_fields(ax, half=half, only_tuned=bool(self.pooled.tuned.any()))

    def _measure(self, ax: Any, which: int) -> None:
        cells, axes = self.pooled, self.grid.axes
        if which == 0:
            for chosen, colour, name in (~cells.tuned, GREY, "Not tuned"), (cells.tuned, BLUE, "Tuned"):
                points = cells.information_bits[chosen], cells.stability[chosen]
                ax.plot(
                    *points,
                    ".",
                    color=colour,
                    markersize=3,
                    label=name,
                    rasterized=len(chosen) > VECTOR_POINTS,
                )
            ax.set(
                xlabel="Information (bits per event)", ylabel="Stability between halves", ylim=(-1.05, 1.05)
            )
            ax.legend(frameon=False, loc="lower right")
        elif not cells.tuned.any():
            say_why_empty(ax, "No cell is tuned.")
        elif which == 1 and len(axes) == 2:
            ax.plot(*cells.preferred[cells.tuned].T, ".", color=BLUE, markersize=4, clip_on=False)
            ax.set(xlim=(axes[0].low, axes[0].high), ylim=(axes[1].low, axes[1].high), title="Peaks")
            ax.set(xlabel=label(axes[0]), ylabel=label(axes[1]))
        elif which == 1:
            ax.hist(cells.preferred[cells.tuned, 0], 20, range=(axes[0].low, axes[0].high), color=BLUE)
            ax.set(xlabel=f"Preferred {label(axes[0], capital=False)}", ylabel="Tuned cells")
        elif len(widths := cells.width[cells.tuned & np.isfinite(cells.width[:, 0]), 0]):
            ax.hist(widths, 20, range=(0, widths.max()), color=BLUE)
            ax.set(xlabel=f"Width in {label(axes[0], capital=False)}", ylabel="Tuned cells")
        else:
            say_why_empty(ax, "No tuned cell's curve falls to half its height on both sides of its peak.")
        if ax.patches:
            ax.locator_params("y", integer=True)

    def _rows(self, ax: Any, image: Array, height: int, limits: Any) -> Any:
        axis = self.grid.axes[0]
        shown = _image(ax, image, limits, extent=(axis.low, axis.high, height + 0.5, 0.5), aspect="auto")
        ax.set_xlabel(label(axis))
        ax.locator_params("y", integer=True)
        return shown

    def _map(self, ax: Any, values: Array, limits: Any = (None, None), shift: float = 0) -> Any:
        across, up = self.grid.axes
        edges = across.low + shift, across.high + shift, up.low, up.high
        ax.set(xlabel=label(across), ylabel=label(up))
        image, aspect = values.reshape(self.grid.shape).T, "equal" if self.grid.is_plane else "auto"
        return _image(ax, image, limits, extent=edges, aspect=aspect, origin="lower")

    def _name_cell(self, ax: Any, session: int, row: int) -> None:
        drawn = self.sessions[session]
        name = f"Session {session}, " * (len(self.sessions) > 1) + f"ROI {drawn.rois[row]}"
        ax.set_title(name + "\n(not tuned)" * (not drawn.fields.cells.tuned[row]))


def label(axis: Axis, *, capital: bool = True) -> str:
    """Return a signal's name with its unit, unless the name ends in that already."""
    is_plain = not axis.unit or axis.name.endswith(f"_{plain_name(axis.unit)}")
    name = axis.name.replace("_", " ")
    name = name[0].upper() + name[1:] if capital and len(name) > 1 else name
    return name if is_plain else f"{name} ({axis.unit})"


def _image(ax: Any, image: Array, limits: Any, **look: Any) -> Any:
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="0.85")
    return ax.imshow(image, colours, vmin=limits[0], vmax=limits[1], interpolation="none", **look)


def _panels(items: Any, draw: Callable[..., None], most_columns: int, inches: tuple[float, float]) -> Figure:
    """Return a figure with a panel of this size for each item, which holds the arguments of ``draw``."""
    columns = min(len(items), most_columns)
    rows = -(-len(items) // columns)
    figure = Figure((inches[0] * columns + 0.3, inches[1] * rows + 0.3), layout="constrained")
    for n, item in enumerate(items):
        draw(figure.add_subplot(rows, columns, n + 1), *item)
    return figure


def _sheet(cells: Array, draw: Callable[..., None], height: float) -> Figure:
    """Return a figure with a small panel for each cell. The axes are labelled once for all.

    Its margins are fixed, since fitting them to so many panels would take seconds.
    """
    figure = _panels(cells, partial(draw, small=True), 6, (1.8, height))
    figure.set_layout_engine(None)
    wide, tall = figure.get_size_inches()
    figure.subplots_adjust(0.7 / wide, 0.5 / tall, 1 - 0.15 / wide, 1 - 0.35 / tall, 0.4, 0.55)
    figure.supxlabel(figure.axes[0].get_xlabel(), fontsize="medium")
    names = dict.fromkeys(ax.get_ylabel() for ax in figure.axes)
    figure.supylabel(" or ".join(names), x=0.05 / wide, fontsize="medium")
    for ax in figure.axes:
        ax.set(xlabel="", ylabel="")
        ax.title.set_fontsize("medium")
        ax.locator_params("y", nbins=4)
    return figure
