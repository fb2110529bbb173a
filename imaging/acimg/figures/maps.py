"""The figures of a map of preferred values, as SVG."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from acimg.analysis.cells import Cells
from acimg.analysis.maps.cell_tuning import CellTuning
from acimg.analysis.maps.gradients import along_gradient
from acimg.analysis.maps.scales import Scale
from acimg.analysis.responses.significance import LEVEL
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar, colouring
from acimg.figures.style import GREY, INK, VECTOR_POINTS, as_map, dot_size, extent, panels, style, svg

MOST_PANELS, MOST_VALUES = 12, 8


@dataclass(frozen=True)
class Drawing:
    cells: Cells
    tuning: CellTuning
    gradients: pd.DataFrame
    grids: list[xr.Dataset]
    scale: Scale
    step: float
    values: Array  # on the axis
    curves: Array  # (cells, values): the mean responses in each cell's clearest window

    def figures(self) -> dict[str, str]:
        with style():
            figures = {"tuning_curves": self._curves()} if self.tuning.tuned.any() else {}
            if self.grids:
                figures |= {"cell_map": self._maps(smooth=False), "smoothed_map": self._maps(smooth=True)}
                figures["response_grids"] = self._responses()
            if len(self.gradients):
                figures["gradients"] = self._profiles()
            return {name: svg(figure) for name, figure in figures.items()}

    def _curves(self) -> Figure:
        tuned, circular = self.tuning.tuned, self.scale.kind == "circular"
        figure, (image, *others) = panels(2 + circular, 3.2, 3, beside=0.6)
        curves = self.curves[tuned][np.argsort(self.tuning.preferred[tuned], kind="stable")]
        curves = curves / np.maximum(np.nanmax(np.abs(curves), axis=1, keepdims=True), 1e-30)
        shown = image.imshow(curves, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
        ticks = np.arange(len(self.values))[:: -(-len(self.values) // MOST_VALUES)]
        names = [f"{value:.5g}" for value in self.scale.value(self.values[ticks])]
        image.set_xticks(ticks, names, rotation=45)
        image.set(xlabel=self.scale.column, ylabel="Tuned cell")
        image.yaxis.set_major_locator(MaxNLocator(integer=True))
        colour_bar(shown, image, "Response over its largest")
        nearest = np.abs(
            self.scale.wrapped(self.scale.axis(self.tuning.preferred[tuned])[:, None] - self.values)
        ).argmin(axis=1)
        others[0].bar(
            np.arange(len(self.values)), np.bincount(nearest, minlength=len(self.values)), color="#0072b2"
        )
        others[0].set_xticks(ticks, names, rotation=45)
        others[0].set(xlabel=f"Preferred {self.scale.column}", ylabel="Tuned cells")
        if circular:
            indices = {"Orientation": self.tuning.osi, "Direction": self.tuning.dsi}
            for name, own in indices.items():
                if own is not None and np.isfinite(own[tuned]).any():
                    others[1].hist(own[tuned], 10, range=(0, 1), histtype="step", linewidth=1.5, label=name)
            others[1].set(xlabel="Selectivity", ylabel="Tuned cells")
            if others[1].patches:
                others[1].legend(frameon=False)
        return figure

    def _title(self, frame: int) -> str:
        own = self.cells.frame == frame
        if self.cells.animal is not None and self.cells.animal[own][0]:
            return f"Frame {frame}, of aligned fields" if len(self.grids) > 1 else "The common frame"
        return f"Frame {frame}: session {self.cells.session[own][0]}"

    def _extent(self, grid: xr.Dataset) -> tuple[float, float, float, float]:
        return extent(grid["cells"].shape, self.step, (grid.y_um[0], grid.x_um[0]))

    def _maps(self, *, smooth: bool) -> Figure:
        number, places = min(len(self.grids), MOST_PANELS), self.cells.places
        figure, axes = panels(number, 4.6 if number == 1 else 3.2, 3, beside=1)
        colours = colouring(self.scale, self.grids[0]["value"].to_numpy())
        for frame, (ax, grid) in enumerate(zip(axes[:number], self.grids, strict=False)):
            own, (left, right, bottom, top) = self.cells.frame == frame, self._extent(grid)
            if smooth:
                shown = ax.imshow(
                    grid["preferred"], extent=self._extent(grid), interpolation="none", **colours
                )
                self._arrows(ax, frame, max(right - left, bottom - top) / 8)
            else:
                tuned, size = own & self.tuning.tuned, dot_size(own.sum())
                dots: Any = {"linewidths": 0, "rasterized": own.sum() > VECTOR_POINTS}
                ax.scatter(*places[own & ~tuned].T[::-1], 0.35 * size, GREY, **dots)
                shown = ax.scatter(
                    *places[tuned].T[::-1], size, self.tuning.preferred[tuned], **dots, **colours
                )
            as_map(ax, (top, left), (bottom, right))
            ax.set_title(self._title(frame))
        colour_bar(shown, list(axes), f"Preferred {self.scale.column}")
        return figure

    def _arrows(self, ax: Any, frame: int, length: float) -> None:
        rows = self.gradients[self.gradients.frame == frame]
        rows = rows[rows.area != ""] if (rows.area != "").any() else rows
        for row in rows[rows.q <= LEVEL].to_dict("records"):
            middle, way = np.array([row["x_um"], row["y_um"]]), length * _way(row["direction_deg"])[::-1]
            arrow = {"arrowstyle": "-|>", "color": INK, "linewidth": 1.5}
            ax.annotate("", middle + way, middle - way, arrowprops=arrow, annotation_clip=False)

    def _profiles(self) -> Figure:
        rows, places = self.gradients.to_dict("records")[:MOST_PANELS], self.cells.places
        (figure, axes), values = panels(len(rows), 3.0, 4), self.grids[0]["value"].to_numpy()
        for ax, row in zip(axes, rows, strict=False):
            own = self.tuning.tuned & (self.cells.frame == row["frame"])
            own &= self.cells.area == row["area"] if row["area"] else True
            along = (places[own] - (row["y_um"], row["x_um"])) @ _way(row["direction_deg"])
            preferred, scale = self.tuning.preferred[own], self.scale
            ax.scatter(
                along,
                preferred,
                dot_size(4 * own.sum()) / 2,
                "#0072b2",
                linewidths=0,
                rasterized=own.sum() > VECTOR_POINTS,
            )
            line = np.linspace(along.min(), along.max(), 200)
            plane = along_gradient(along, scale.axis(preferred), row["slope"], scale, line)
            ax.plot(
                line, np.where(np.diff(plane, prepend=plane[0]) < 0, np.nan, plane), color=INK, linewidth=1
            )
            if scale.kind == "log":
                ax.set_yscale("log", base=2)
                ax.set_yticks(np.geomspace(values.min(), values.max(), 4))
                ax.yaxis.set(major_formatter=StrMethodFormatter("{x:.5g}"), minor_formatter=NullFormatter())
            ax.set(title=f"Frame {row['frame']} {row['area']}", xlabel="Along the gradient (µm)")
        figure.supylabel(f"Preferred {self.scale.column}", fontsize=8)
        return figure

    def _responses(self) -> Figure:
        """Of the frame with most cells."""
        grid = self.grids[frame := int(np.bincount(self.cells.frame[self.cells.placed]).argmax())]
        response = grid["response"].dropna("window", how="all").dropna("value", how="all")
        response = response.isel(value=slice(None, None, -(-response.sizes["value"] // MOST_VALUES)))
        windows, values = response.shape[:2]
        figure, axes = panels(windows * values, min(10 / values, 2.4), values, beside=1)
        top, (left, right, bottom, upper) = np.nanpercentile(np.abs(response), 99), self._extent(grid)
        for ax, (window, value) in zip(axes, np.ndindex(windows, values), strict=True):
            own = response[window, value]
            shown = ax.imshow(
                own, "RdBu_r", vmin=-top, vmax=top, extent=self._extent(grid), interpolation="none"
            )
            ax.imshow(
                np.where(np.isnan(own), 0.85, np.nan),
                "gray",
                vmin=0,
                vmax=1,
                extent=self._extent(grid),
                interpolation="none",
            )
            as_map(ax, (upper, left), (bottom, right))
            ax.set_title(f"{own['value'].item():.5g}, {own['window'].item()}")
        colour_bar(shown, list(axes), "ΔF/F per s")
        figure.suptitle(self._title(frame), fontsize=9)
        return figure


def _way(degrees: float) -> Array:
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
