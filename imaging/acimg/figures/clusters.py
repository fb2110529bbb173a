"""The figures of a clustering, as SVG."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from acimg.analysis.clusters.clusters import Found
from acimg.analysis.clusters.inputs import Signatures
from acimg.analysis.clusters.trees import correlation_distances
from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.figures.colours import NO_CLUSTER, cluster_colours
from acimg.figures.report.charts import stimulus_ticks, with_breaks
from acimg.figures.style import VECTOR_POINTS, as_map, dot_size, panels, style, svg

_MATRIX = 900  # cells
_LINES = 16, 24  # most clusters and stimuli that are drawn as lines
_PANELS = 24


def draw_figures(signatures: Signatures, found: Found, homogeneity: pd.DataFrame) -> dict[str, str]:
    with style():
        colours = np.array([*cluster_colours(len(found.means)), NO_CLUSTER])
        figures, placed = {}, signatures.cells.placed
        if placed.any():
            own = replace(signatures, cells=take(signatures.cells, placed)), found.labels[placed], colours
            figures = {"map_fields": _maps(*own), "map_pooled": _pooled(*own)}
        if len(found.means):
            few = len(found.means) <= _LINES[0] and len(signatures.names) <= _LINES[1]
            figures["distances"] = _distances(signatures, found.labels, colours)
            figures["responses"] = (_response_lines if few else _response_images)(signatures, found, colours)
        if len(found.means) and placed.any():
            figures["homogeneity"] = _homogeneity(homogeneity, colours)
        return {name: svg(figure) for name, figure in figures.items()}


def _distances(signatures: Signatures, labels: Array, colours: Array) -> Figure:
    rows = np.flatnonzero(labels >= 0)
    rows = rows[np.argsort(labels[rows], kind="stable")][:: -(-len(rows) // _MATRIX)]
    distances = correlation_distances(signatures.measures.mean[rows].reshape(len(rows), -1))
    figure = Figure((5.6, 4.8), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(distances, "RdBu", vmin=0, vmax=2, interpolation="none")
    _colour_strip(ax, colours[labels[rows]])
    ax.set(xlabel="Cell, sorted by cluster", yticks=[])
    figure.colorbar(image, label="1 − correlation", shrink=0.7)
    return figure


def _label_stimuli(ax: Any, names: list[str], points: int) -> None:
    places, labels = zip(*stimulus_ticks(names, points), strict=True)
    ax.set_xticks(
        places, labels, **{"rotation": 35, "ha": "right"} if len("".join(labels)) > 110 else {"ha": "left"}
    )


def _colour_strip(ax: Any, colours: Array) -> None:
    strip = ax.inset_axes([-0.035, 0, 0.025, 1])
    strip.imshow(
        np.array([to_rgb(colour) for colour in colours])[:, None], aspect="auto", interpolation="none"
    )
    strip.set_axis_off()


def _response_lines(signatures: Signatures, found: Found, colours: Array) -> Figure:
    figure = Figure((10, 1 + 0.8 * len(found.means)), layout="constrained")
    axes = figure.subplots(len(found.means), sharex=True, squeeze=False)[:, 0]
    for label, ax in enumerate(axes):
        ax.axhline(0, color="#d8dce1", linewidth=0.6)
        ax.plot(with_breaks(found.held_out[label]).ravel(), color="#22262b", linewidth=0.7)
        ax.plot(with_breaks(found.means[label]).ravel(), color=colours[label], linewidth=1.6, zorder=1)
        ax.set_ylabel(
            f"{label}\nn = {(found.labels == label).sum():,}",
            rotation=0,
            ha="right",
            va="center",
            color=colours[label],
        )
        ax.margins(x=0.005)
    _label_stimuli(axes[-1], signatures.names, len(signatures.grid))
    axes[-1].set_xlabel(f"Stimulus, each from its onset to {signatures.grid[-1] + signatures.step:.2g} s")
    figure.supylabel("Cluster, and its rate (ΔF/F per s)", fontsize=8)
    return figure


def _response_images(signatures: Signatures, found: Found, colours: Array) -> Figure:
    figure = Figure((10, 7), layout="constrained")
    scale = np.maximum(np.abs(found.means).max(axis=(1, 2), keepdims=True), 1e-30)
    for ax, means, title in zip(
        figure.subplots(2), (found.means, found.held_out), ("All trials", "Held-out trials"), strict=True
    ):
        image = ax.imshow(
            with_breaks(means / scale).reshape(len(means), -1),
            "RdBu_r",
            vmin=-1,
            vmax=1,
            aspect="auto",
            interpolation="none",
        )
        _colour_strip(ax, colours[:-1])
        _label_stimuli(ax, signatures.names, len(signatures.grid))
        ax.set(title=title, ylabel="Cluster")
        ax.tick_params("y", pad=26, length=0)
    figure.colorbar(image, ax=figure.axes, label="Response over the cluster's peak", shrink=0.5)
    return figure


def _maps(signatures: Signatures, labels: Array, colours: Array) -> Figure:
    fields = np.unique(signatures.cells.field)
    figure, axes = panels(len(fields), 5.0 if len(fields) == 1 else 3.2, 3 if len(fields) < 10 else 6)
    for ax, field in zip(axes, fields, strict=False):
        own = signatures.cells.field == field
        session, planes = signatures.cells.session[own][0], np.unique(signatures.cells.plane[own])
        apart = len(np.unique(signatures.cells.field[signatures.cells.session == session])) > 1
        _scatter(ax, np.c_[signatures.cells.y_um, signatures.cells.x_um][own], labels[own], colours)
        ax.set_title(f"Session {session}" + f", plane {planes[0]}" * apart)
    return figure


def _pooled(signatures: Signatures, labels: Array, colours: Array) -> Figure:
    figure = Figure((5.6, 4.8), layout="constrained")
    _scatter(ax := figure.subplots(), signatures.cells.places, labels, colours)
    if signatures.cells.frame.any():
        ax.set_title("All frames of reference overlaid, each in its own coordinates")
    else:
        ax.set_title(
            "All cells, in the common frame" if signatures.cells.common_y_um is not None else "All cells"
        )
    if 0 < len(colours) - 1 <= _PANELS:
        marks = [
            ax.scatter([], [], 20, colour, label=str(label)) for label, colour in enumerate(colours[:-1])
        ]
        figure.legend(handles=marks, loc="outside right center", title="Cluster", frameon=False)
    return figure


def _scatter(ax: Any, places: Array, labels: Array, colours: Array) -> None:
    order = np.argsort(labels >= 0, kind="stable")
    (y, x), labels = places[order].T, labels[order]
    sizes = dot_size(len(labels)) * np.where(labels >= 0, 1, 0.45)
    ax.scatter(x, y, sizes, colours[labels], linewidths=0, rasterized=len(labels) > VECTOR_POINTS)
    as_map(ax, places.min(axis=0), places.max(axis=0))


def _homogeneity(table: pd.DataFrame, colours: Array) -> Figure:
    count = min(len(colours) - 1, _PANELS)
    figure, axes = panels(count, 1.9, 6)
    for label, ax in enumerate(axes[:count]):
        own = table[table.cluster == label]
        ax.fill_between(own.radius_um, own.null_low, own.null_high, color="#e3e6ea", linewidth=0)
        ax.plot(own.radius_um, own.null, color="#8a929c", linewidth=0.8)
        ax.plot(own.radius_um, own.homogeneity, "o-", color=colours[label], markersize=3)
        ax.set(title=f"Cluster {label}", ylim=(0, None))
    figure.supxlabel("Radius (µm)", fontsize=8)
    figure.supylabel("Share of neighbours", fontsize=8)
    return figure
