"""The figures of a clustering."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from acimg.analysis.cells import Cells
from acimg.analysis.ground import Ground, Grounds
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import NO_CLUSTER, cluster_colours
from acimg.figures.ground import draw_ground, draw_overview, ground_figure
from acimg.figures.report.charts import with_breaks
from acimg.figures.response_rows import Stimuli, draw_response_rows, name_stimuli
from acimg.figures.style import dots, panels, say_why_empty, style, svg
from acimg.figures.words import UNITS, response_label

FIGURES = "distances", "responses", "map_fields", "map_pooled", "homogeneity"
_LINES = 16, 24  # most clusters and stimuli that are drawn as lines
_PANELS = 24


@dataclass(frozen=True)
class ClusterDrawing:
    """All that the figures show."""

    cells: Cells
    labels: Array  # each cell's cluster, or -1
    grounds: Grounds
    stimuli: Stimuli
    means: Array  # (clusters, stimuli, times)
    errors: Array  # their standard errors over cells
    held_out: Array
    compared: Array  # the clusters of the cells in the distance matrix, in its order
    apart: Array  # (cells, cells): 1 minus the correlation between those cells
    curves: dict[str, Array]  # the columns of homogeneity.csv
    signal: str = "rate"  # or "spikes"

    @property
    def unit(self) -> str:
        return UNITS[self.signal]

    @property
    def colours(self) -> Array:
        return np.array([*cluster_colours(len(self.means)), NO_CLUSTER])

    @property
    def as_lines(self) -> bool:
        return len(self.means) <= _LINES[0] and len(self.stimuli.names) <= _LINES[1]

    def figures(self) -> dict[str, str]:
        with style():
            figures, placed = {}, bool(self.grounds.frames)
            if placed:
                figures = {"map_fields": self._fields(), "map_pooled": self._pooled()}
            if len(self.means):
                figures["distances"], (ax,) = panels(1, 4.4, 1, beside=1.1)
                self.distances(ax)
                height = 1.1 + 0.8 * len(self.means) if self.as_lines else 6
                figures["responses"] = Figure((10, height), layout="constrained")
                self.responses(figures["responses"].subplots())
            if len(self.means) and placed:
                figures["homogeneity"], axes = panels(count := min(len(self.means), _PANELS), 2.1, 5)
                for label, ax in enumerate(axes[:count]):
                    self.homogeneity(ax, label)
            return {name: svg(figure) for name, figure in figures.items()}

    def distances(self, ax: Any) -> None:
        image = ax.imshow(self.apart.astype(np.float32), "RdBu", vmin=0, vmax=2, interpolation="none")
        _colour_strip(ax, self.colours[self.compared])
        ax.set(xlabel="Cell, sorted by cluster", yticks=[])
        colour_bar(image, ax, "1 − correlation")

    def responses(self, ax: Any) -> None:
        if self.as_lines:
            sizes = np.bincount(self.labels[self.labels >= 0])
            rows = {f"Cluster {n}\n{size:,} cells": str(self.colours[n]) for n, size in enumerate(sizes)}
            draw_response_rows(ax, self.stimuli, self.means, self.errors, rows, self.unit, self.held_out)
            ax.set_ylabel(response_label(self.signal))
            return
        scale = np.maximum(np.abs(self.means).max(axis=(1, 2), keepdims=True), 1e-30)
        shown = with_breaks(self.means / scale).reshape(len(scale), -1)
        image = ax.imshow(shown, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
        _colour_strip(ax, self.colours[:-1])
        names, grid = self.stimuli.names, self.stimuli.grid
        name_stimuli(ax, np.arange(len(names)) * (len(grid) + 1), names)
        ax.set(
            ylabel="Cluster", xlabel=f"Stimulus, each from its onset to {grid[-1] + self.stimuli.step:.2g} s"
        )
        ax.tick_params("y", pad=26, length=0)
        colour_bar(image, ax, "Response over the cluster's peak")

    def cell_map(self, ax: Any, frame: int) -> None:
        own = self.cells.frame == frame
        self._scatter(ax, self.grounds.frames[frame], self.cells.places[own], self.labels[own])

    def field_map(self, ax: Any, field: int) -> None:
        own, places = self.cells.field == field, np.c_[self.cells.y_um, self.cells.x_um]
        self._scatter(ax, self.grounds.fields[field], places[own], self.labels[own])

    def overview(self, ax: Any, frame: int) -> None:
        draw_overview(ax, self.grounds.frames[frame])

    def legend(self, ax: Any) -> None:
        names = [*(f"Cluster {n}" for n in range(len(self.means))), "None"]
        marks = [Line2D([], [], linestyle="", marker="o", color=colour) for colour in self.colours]
        if len(names) <= _PANELS:
            ax.legend(
                marks, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handletextpad=0
            )

    def homogeneity(self, ax: Any, cluster: int) -> None:
        own = {name: values[self.curves["cluster"] == cluster] for name, values in self.curves.items()}
        if not np.isfinite(np.asarray(own["homogeneity"], float)).any():
            ax.set_title(f"Cluster {cluster}")
            if not self.cells.placed[self.labels == cluster].any():
                return say_why_empty(ax, "Its cells have no coordinates, so their neighbours are unknown.")
            return say_why_empty(ax, "None of its cells has a neighbour within the largest radius.")
        ax.fill_between(own["radius_um"], own["null_low"], own["null_high"], color="#e3e6ea", linewidth=0)
        ax.plot(own["radius_um"], own["null"], color="#8a929c", linewidth=0.8)
        ax.plot(own["radius_um"], own["homogeneity"], "o-", color=self.colours[cluster], markersize=3)
        ax.set(title=f"Cluster {cluster}", ylim=(0, None), xlabel="Radius (µm)", ylabel="Share of neighbours")

    def _pooled(self) -> Figure:
        figure, axes = ground_figure(self.grounds.frames, self.cell_map, self.overview)
        self.legend(axes[-1])
        return figure

    def _fields(self) -> Figure:
        fields = np.unique(self.cells.field[self.cells.placed])
        figure, axes = panels(len(fields), 4.8 if len(fields) == 1 else 2.7, 4 if len(fields) < 17 else 6)
        for ax, field in zip(axes, fields, strict=False):
            self.field_map(ax, field)
        return figure

    def _scatter(self, ax: Any, ground: Ground, places: Array, labels: Array) -> None:
        draw_ground(ax, ground)
        dots(ax, places[labels < 0], 0.45, len(labels), color=NO_CLUSTER)
        dots(ax, places[labels >= 0], 1, len(labels), color=self.colours[labels[labels >= 0]])
        if not (labels >= 0).any():
            say_why_empty(
                ax, "No cell here is in a cluster." if len(self.means) else "No clusters were found."
            )


def _colour_strip(ax: Any, colours: Array) -> None:
    strip = ax.inset_axes([-0.035, 0, 0.025, 1])
    strip.imshow(
        np.array([to_rgb(colour) for colour in colours])[:, None], aspect="auto", interpolation="none"
    )
    strip.set_axis_off()
