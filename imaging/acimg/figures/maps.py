"""The figures of a map of preferred values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from acimg.analysis.cells import Cells
from acimg.analysis.ground import Grounds
from acimg.analysis.maps.cell_tuning import EDGES, CellTuning
from acimg.analysis.maps.gradients import along_gradient
from acimg.analysis.maps.scales import Scale
from acimg.analysis.responses.significance import LEVEL
from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, FREQUENCY
from acimg.base.numerics import Array
from acimg.figures import tuning as sheets
from acimg.figures.colour_maps import colour_bar, colouring
from acimg.figures.ground import MOST_PANELS, draw_ground, draw_overview, ground_figure
from acimg.figures.style import (
    BLUE,
    GREY,
    INK,
    as_map,
    dots,
    extent,
    panels,
    say_why_empty,
    style,
    svg,
    wrapped_title,
)
from acimg.figures.words import RATE, UNITS, Quantity, quantity

FIGURES = (
    *("tuning_curves", "tuning_sheet", "response_areas", "cell_map", "smoothed_map"),
    *("gradients", "stimulus_maps", "response_grids"),
)
NOT_TUNING = (
    "This is a map of a measure of the cells, which has no responses to the values of a trial column."
)
MOST_VALUES = 8
_WIDEFIELD = {"frequency": FREQUENCY, "azimuth": AZIMUTH, "elevation": ELEVATION, "altitude": ELEVATION}


@dataclass(frozen=True)
class FrameGrid:
    """The grids of one frame of reference, as its group in grids.h5 holds them."""

    preferred: Array
    response: Array  # (windows, values, y, x)
    value: Array
    y_um: Array
    x_um: Array


@dataclass(frozen=True)
class MapDrawing:
    """All that the figures show."""

    cells: Cells
    tuning: CellTuning
    grounds: Grounds
    gradients: dict[str, Array]  # the columns of gradients.csv
    grids: list[FrameGrid]
    scale: Scale
    step: float
    values: Array  # on the axis
    curves: Array  # (cells, values): the mean responses in each cell's clearest window
    measure: bool = False  # whether the values are a measure of the cells instead
    errors: Array | None = None  # the standard errors of the curves
    areas: sheets.Areas | None = None  # if a second column was given

    @property
    def shown(self) -> Array:
        """The values that were shown, in the unit of the column."""
        return np.array([float(f"{value:.6g}") for value in self.scale.value(self.values)])

    @property
    def clearest_first(self) -> Array:
        """The rows of the cells: the tuned ones first, by their p-value and then by their curve's fit."""
        return np.lexsort((-self.tuning.r2, self.tuning.p_tuned, ~self.tuning.tuned))

    @property
    def none_tuned(self) -> str:
        return f"No cell is significantly tuned to {self.quantity.name}."

    @property
    def quantity(self) -> Quantity:
        return quantity(self.scale.column, self.scale.value(self.values))

    @property
    def label(self) -> str:
        share = self.measure and self.is_share
        return (
            f"Share {self.quantity.name}"
            if share
            else self.quantity.label
            if self.measure
            else self.quantity.preferred
        )

    @property
    def is_share(self) -> bool:
        return bool(np.isin(self.tuning.preferred[self.tuning.tuned], (0, 1)).all())

    @property
    def colours(self) -> dict[str, Any]:
        look = colouring(self.scale, ends := self.scale.value(self.values))
        if not self.measure or self.scale.kind != "linear":
            return look
        return (
            {"cmap": "RdBu_r", "norm": Normalize(-max(abs(ends)), max(abs(ends)))}
            if ends[0] < 0 < ends[1]
            else look | {"cmap": "viridis"}
        )

    def figures(self) -> dict[str, str]:
        with style():
            figures, rows = {}, min(len(self.gradients["frame"]), MOST_PANELS)
            if self.tuning.tuned.any() and not self.measure:
                parts = (
                    self.tuning_curves,
                    self.preferences,
                    *[self.selectivity] * (self.scale.kind == "circular"),
                )
                figures["tuning_curves"], axes = panels(len(parts), 3.3, 3, beside=1)
                for ax, draw in zip(axes, parts, strict=True):
                    draw(ax)
            if not self.measure:
                first = self.clearest_first[: sheets.PER_SHEET]
                for name in ("tuning_sheet", *["response_areas"] * bool(self.areas)):
                    figures[name], ax = _fixed_figure(sheets.sheet_size(len(first)), 0.7, 0.8)
                    getattr(self, name)(ax, first)
            if self.grids:
                for name, draw_frame in (("cell_map", self.cell_map), ("smoothed_map", self.smoothed_map)):
                    figures[name], shown = ground_figure(self.grounds.frames, draw_frame, self.overview)
                    self.colour_bar(shown)
            if self.grids and not self.measure:
                frame = int(np.bincount(self.cells.frame[self.cells.placed]).argmax())
                values = sheets.some_of(len(self.values))
                figures["stimulus_maps"], ax = _fixed_figure(sheets.maps_size(len(values)), 0.1, 0.1)
                self.stimulus_maps(ax, frame, values)
                figures["response_grids"] = self._responses(frame)
            if rows:
                figures["gradients"], axes = panels(rows, 3.0, 4)
                for row, ax in enumerate(axes[:rows]):
                    self.gradient(ax, row)
            return {name: svg(figure) for name, figure in figures.items()}

    def tuning_curves(self, ax: Any) -> None:
        tuned = self.tuning.tuned
        curves = self.curves[tuned][np.argsort(self.tuning.preferred[tuned], kind="stable")]
        curves = curves / np.maximum(np.nanmax(np.abs(curves), axis=1, keepdims=True), 1e-30)
        shown = ax.imshow(curves, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
        self._name_values(ax)
        ax.set(xlabel=self.quantity.label, ylabel="Tuned cell")
        colour_bar(shown, ax, "Response over its largest")

    def tuning_sheet(self, ax: Any, rows: Array) -> None:
        if self.measure:
            return say_why_empty(ax, NOT_TUNING)
        tuning, circular = self.tuning, self.scale.kind == "circular"
        if self.errors is None or tuning.preferred_low is None or tuning.preferred_high is None:
            return say_why_empty(ax, "This map was made before acimg kept the errors. Run `acimg map` again.")
        marks = np.c_[tuning.preferred, tuning.preferred_low, tuning.preferred_high][rows]
        if not circular:  # an interval that is open at the low end of a log scale ends at 0
            marks = self.scale.axis(marks.clip(*self.scale.value(self.values[[0, -1]])))
        curves = sheets.Curves(
            names=self._names(rows),
            quantity=self.quantity,
            values=self.shown,
            places=self.values,
            means=self.curves[rows],
            errors=self.errors[rows],
            period=self.scale.period,
            preferred=np.where(tuning.tuned[rows, None], marks, np.nan),
        )
        sheets.draw_curves(ax, curves, RATE)

    def response_areas(self, ax: Any, rows: Array) -> None:
        if self.areas:
            sheets.draw_areas(ax, self.areas, rows, self._names(rows), UNITS["rate"])

    def stimulus_maps(self, ax: Any, frame: int, values: Array) -> None:
        if self.measure:
            return say_why_empty(ax, NOT_TUNING)
        inside, titles = self.cells.frame == frame, list(map(self.quantity.with_unit, self.shown[values]))
        sheets.draw_stimulus_maps(ax, self.cells.places[inside], self.curves[inside][:, values], titles, RATE)
        if frame < len(self.grounds.frames):
            ax.set_title(self.grounds.frames[frame].name)

    def preferences(self, ax: Any) -> None:
        preferred = self.scale.axis(self.tuning.preferred[self.tuning.tuned])
        nearest = np.abs(self.scale.wrapped(preferred[:, None] - self.values)).argmin(axis=1)
        ax.bar(np.arange(len(self.values)), np.bincount(nearest, minlength=len(self.values)), color=BLUE)
        self._name_values(ax)
        ax.set(xlabel=self.quantity.preferred, ylabel="Tuned cells")

    def selectivity(self, ax: Any) -> None:
        for name, own in {"Orientation": self.tuning.osi, "Direction": self.tuning.dsi}.items():
            if own is not None and np.isfinite(own := own[self.tuning.tuned]).any():
                ax.hist(own, 10, range=(0, 1), histtype="step", linewidth=1.5, label=name)
        ax.set(xlabel="Selectivity", ylabel="Tuned cells")
        if ax.patches:
            ax.legend(frameon=False)
        else:
            say_why_empty(ax, "Selectivity is defined only for directions and orientations.")

    def overview(self, ax: Any, frame: int) -> None:
        draw_overview(ax, self.grounds.frames[frame], *self._widefield)

    def cell_map(self, ax: Any, frame: int) -> None:
        draw_ground(ax, self.grounds.frames[frame], *self._widefield)
        own, places = self.cells.frame == frame, self.cells.places
        tuned = own & self.tuning.tuned
        dots(ax, places[own & ~tuned], 0.35, own.sum(), color=GREY)
        dots(ax, places[tuned], 1, own.sum(), c=self.tuning.preferred[tuned], **self.colours)
        if not tuned.any():
            say_why_empty(ax, self._why_no_map(frame))

    def smoothed_map(self, ax: Any, frame: int) -> None:
        draw_ground(ax, self.grounds.frames[frame], *self._widefield)
        left, right, bottom, top = edges = self._extent(grid := self.grids[frame])
        shown = ax.imshow(
            grid.preferred, extent=edges, interpolation="none", alpha=0.8, zorder=1, **self.colours
        )
        if len(ax.images) > 1:  # to the ground
            shown.set_clip_box(ax.images[0].get_clip_box())
        if np.isnan(grid.preferred).all():
            say_why_empty(ax, self._why_no_map(frame))
        rows = self.gradients["frame"] == frame
        rows = named if (named := rows & (self.gradients["area"] != "")).any() else rows
        for row in map(self._gradient, np.flatnonzero(rows & (self.gradients["q"] <= LEVEL)).tolist()):
            way = max(right - left, bottom - top) / 8 * _way(row["direction_deg"])[::-1]
            middle, arrow = (row["x_um"], row["y_um"]), {"arrowstyle": "-|>", "color": INK, "linewidth": 1.5}
            ax.annotate("", middle + way, middle - way, arrowprops=arrow, annotation_clip=False)

    def _why_no_map(self, frame: int) -> str:
        if self.tuning.tuned[self.cells.frame == frame].any():
            kind = "cells with a value" if self.measure else "tuned cells"
            return (
                f"The {kind} are too few or too far apart for a smoothed map. A larger --blur may give one."
            )
        return (
            "No cell here has a value." if self.measure else self.none_tuned.replace("cell", "cell here", 1)
        )

    def colour_bar(self, axes: list[Any]) -> None:
        if self.tuning.tuned.any():
            colour_bar(self.colours, axes, self.label, self.quantity.factor)

    def gradient(self, ax: Any, number: int) -> None:
        row, scale, values = self._gradient(number), self.scale, self.scale.value(self.values)
        own = self.tuning.tuned & (self.cells.frame == row["frame"])
        own &= self.cells.area == row["area"] if row["area"] else True
        along = (self.cells.places[own] - (row["y_um"], row["x_um"])) @ _way(row["direction_deg"])
        dots(ax, np.c_[preferred := self.tuning.preferred[own], along], 0.5, 4 * own.sum(), color=BLUE)
        line = np.linspace(along.min(), along.max(), 200)
        plane = along_gradient(along, scale.axis(preferred), row["slope"], scale, line)
        ax.plot(line, np.where(np.diff(plane, prepend=plane[0]) < 0, np.nan, plane), color=INK, linewidth=1)
        if scale.kind == "log":
            ax.set_yscale("log", base=2)
            ax.set_yticks(values[:: -(-len(values) // MOST_VALUES)])
            ax.yaxis.set_minor_formatter(NullFormatter())
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: self.quantity.number(value)))
        wrapped_title(ax, row["area"] or self.grounds.frames[row["frame"]].name)
        ax.set(xlabel="Along the gradient (µm)", ylabel=self.label)

    def response_grid(self, ax: Any, frame: int, window: int, value: int) -> Any:
        """Draw the mean response to one value in one window, and return the image, if there is one.

        All the grids of one frame of reference share a colour scale.
        """
        grid = self.grids[frame]
        ax.set_title(f"{self.quantity.with_unit(grid.value[value])}, {list(EDGES)[window]}")
        if np.isnan(grid.response[window]).all():
            return say_why_empty(
                ax, "These trials have no such window. An offset needs a duration and a pause."
            )
        if np.isnan(grid.response[window, value]).all():
            return say_why_empty(ax, "These cells have no usable trial with this value.")
        response, top = grid.response[window, value], np.nanpercentile(np.abs(grid.response), 99)
        left, right, bottom, upper = edges = self._extent(grid)
        ax.imshow(np.full((1, 1), 0.85), "gray", vmin=0, vmax=1, extent=edges)
        shown = ax.imshow(response, "RdBu_r", vmin=-top, vmax=top, extent=edges, interpolation="none")
        as_map(ax, (upper, left), (bottom, right))
        return shown

    def _names(self, rows: Array) -> list[str]:
        several, cells = len(self.grounds.sessions) > 1, self.cells
        return [f"Session {cells.session[row]}, " * several + f"ROI {cells.roi[row]}" for row in rows]

    def _responses(self, frame: int) -> Figure:
        known = np.asarray(np.isfinite(self.grids[frame].response).any(axis=(2, 3)))
        windows, values = np.flatnonzero(known.any(axis=1)), np.flatnonzero(known.any(axis=0))
        values = values[:: -(-len(values) // MOST_VALUES)]
        figure, axes = panels(len(windows) * len(values), min(10 / len(values), 2.4), len(values), beside=1)
        for ax, (window, value) in zip(axes, np.ndindex(len(windows), len(values)), strict=True):
            shown = self.response_grid(ax, frame, int(windows[window]), int(values[value]))
        colour_bar(shown, list(axes), RATE)
        figure.suptitle(self.grounds.frames[frame].name, fontsize=9)
        return figure

    @property
    def _widefield(self) -> tuple[str | None, dict[str, Any] | None]:
        """The name of the widefield map of the same quantity, and the cells' colours in that map's unit.

        Either is None if there can be none.
        """
        mapped = quantity(self.scale.column)
        factor = {"Hz": 1, "kHz": 1000, "°": 1}.get(mapped.unit)
        name = None if self.measure else _WIDEFIELD.get(mapped.name)
        return name, colouring(self.scale, factor * self.scale.value(self.values)) if factor else None

    def _gradient(self, row: int) -> dict[str, Any]:
        return {name: values[row] for name, values in self.gradients.items()}

    def _extent(self, grid: FrameGrid) -> tuple[float, float, float, float]:
        return extent(grid.preferred.shape, self.step, (grid.y_um[0], grid.x_um[0]))

    def _name_values(self, ax: Any) -> None:
        ticks = np.arange(len(self.values))[:: -(-len(self.values) // MOST_VALUES)]
        names = [self.quantity.number(value) for value in self.scale.value(self.values[ticks])]
        ax.set_xticks(ticks, names, rotation=45 * (len("".join(names)) > 24))
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))


def _fixed_figure(size: tuple[float, float], left: float, bottom: float) -> tuple[Figure, Any]:
    """Return a figure and its axes, with margins in inches. Fitting the margins would draw a sheet twice."""
    figure, (width, height) = Figure(size), size
    margins = {
        "left": left / width,
        "right": 1 - 0.3 / width,
        "bottom": bottom / height,
        "top": 1 - 0.3 / height,
    }
    return figure, figure.subplots(gridspec_kw=margins)


def _way(degrees: float) -> Array:
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
