"""The figures of a clustering, as SVG."""

import io
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from acimg._numeric import Array
from acimg.clustering.colours import NO_CLUSTER, cluster_colours
from acimg.clustering.finding import Found
from acimg.clustering.pooling import Pool
from acimg.clustering.trees import unit_rows
from acimg.report.charts import label_stimuli, with_breaks
from acimg.report.images import round_length

_MATRIX = 900  # cells
_LINES = 16, 24  # most clusters and stimuli that are drawn as lines
_PANELS = 24
_VECTOR_POINTS = 4000


def draw_figures(pool: Pool, found: Found, homogeneity: pd.DataFrame) -> dict[str, str]:
    style: Any = {"font.size": 8, "svg.fonttype": "none", "svg.hashsalt": "acimg", "text.parse_math": False}
    with matplotlib.rc_context(style | {"axes.spines.top": False, "axes.spines.right": False}):
        colours = np.array([*cluster_colours(len(found.means)), NO_CLUSTER])
        figures = {
            "map_fields": _maps(pool, found.labels, colours),
            "map_pooled": _pooled(pool, found.labels, colours),
        }
        if len(found.means):
            few = len(found.means) <= _LINES[0] and len(pool.names) <= _LINES[1]
            figures["distances"] = _distances(pool, found.labels, colours)
            figures["responses"] = (_response_lines if few else _response_images)(pool, found, colours)
            figures["homogeneity"] = _homogeneity(homogeneity, colours)
        return {name: _svg(figure) for name, figure in figures.items()}


def _distances(pool: Pool, labels: Array, colours: Array) -> Figure:
    rows = np.flatnonzero(labels >= 0)
    rows = rows[np.argsort(labels[rows], kind="stable")][:: -(-len(rows) // _MATRIX)]
    units = unit_rows(pool.measures["mean"][rows].reshape(len(rows), -1))
    figure = Figure((5.6, 4.8), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(1 - units @ units.T, "RdBu", vmin=0, vmax=2, interpolation="none")
    _colour_strip(ax, colours[labels[rows]])
    ax.set(xlabel="Cell, sorted by cluster", yticks=[])
    figure.colorbar(image, label="1 − correlation", shrink=0.7)
    return figure


def _colour_strip(ax: Any, colours: Array) -> None:
    strip = ax.inset_axes([-0.035, 0, 0.025, 1])
    strip.imshow(
        np.array([to_rgb(colour) for colour in colours])[:, None], aspect="auto", interpolation="none"
    )
    strip.set_axis_off()


def _response_lines(pool: Pool, found: Found, colours: Array) -> Figure:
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
    label_stimuli(axes[-1], pool.names, len(pool.grid))
    axes[-1].set_xlabel(f"Stimulus, each from its onset to {pool.grid[-1] + pool.step:.2g} s")
    figure.supylabel("Cluster, and its rate (ΔF/F per s)", fontsize=8)
    return figure


def _response_images(pool: Pool, found: Found, colours: Array) -> Figure:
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
        label_stimuli(ax, pool.names, len(pool.grid))
        ax.set(title=title, ylabel="Cluster")
        ax.tick_params("y", pad=26, length=0)
    figure.colorbar(image, ax=figure.axes, label="Response over the cluster's peak", shrink=0.5)
    return figure


def _maps(pool: Pool, labels: Array, colours: Array) -> Figure:
    frames = np.unique(pool.cells["frame"])
    figure, axes = _grid(
        len(frames), 5.0 if len(frames) == 1 else 3.2, min(len(frames), 3 if len(frames) < 10 else 6)
    )
    for ax, frame in zip(axes, frames, strict=False):
        own = pool.cells["frame"] == frame
        session, planes = pool.cells["session"][own][0], np.unique(pool.cells["plane"][own])
        apart = len(np.unique(pool.cells["frame"][pool.cells["session"] == session])) > 1
        _scatter(ax, pool, labels, colours, own)
        ax.set_title(f"Session {session}" + f", plane {planes[0]}" * apart)
    return figure


def _pooled(pool: Pool, labels: Array, colours: Array) -> Figure:
    figure = Figure((5.6, 4.8), layout="constrained")
    _scatter(ax := figure.subplots(), pool, labels, colours, np.ones(len(labels), bool))
    ax.set_title("All fields, each in its own coordinates" if pool.cells["frame"].any() else "All cells")
    if 0 < len(colours) - 1 <= _PANELS:
        marks = [
            ax.scatter([], [], 20, colour, label=str(label)) for label, colour in enumerate(colours[:-1])
        ]
        figure.legend(handles=marks, loc="outside right center", title="Cluster", frameon=False)
    return figure


def _scatter(ax: Any, pool: Pool, labels: Array, colours: Array, shown: Array) -> None:
    rows = np.flatnonzero(shown)
    rows = rows[np.argsort(labels[rows] >= 0, kind="stable")]
    y, x = pool.cells["y_um"][rows], pool.cells["x_um"][rows]
    size = float(np.clip(9000 / len(rows), 1, 40)) * np.where(labels[rows] >= 0, 1, 0.45)
    ax.scatter(x, y, size, colours[labels[rows]], linewidths=0, rasterized=len(labels) > _VECTOR_POINTS)
    span = max(float(np.ptp(x)), float(np.ptp(y)), 20)
    bar, below = round_length(span / 4), y.max() + 0.07 * span
    ax.plot([x.min(), x.min() + bar], [below] * 2, color="#22262b", linewidth=2, solid_capstyle="butt")
    ax.text(x.min() + bar + 0.02 * span, below, f"{bar:g} µm", va="center")
    ax.set_aspect("equal")
    ax.invert_yaxis()
    ax.set_axis_off()


def _homogeneity(table: pd.DataFrame, colours: Array) -> Figure:
    count = min(len(colours) - 1, _PANELS)
    figure, axes = _grid(count, 1.9, 6)
    for label, ax in enumerate(axes[:count]):
        own = table[table.cluster == label]
        ax.fill_between(own.radius_um, own.null_low, own.null_high, color="#e3e6ea", linewidth=0)
        ax.plot(own.radius_um, own.null, color="#8a929c", linewidth=0.8)
        ax.plot(own.radius_um, own.homogeneity, "o-", color=colours[label], markersize=3)
        ax.set(title=f"Cluster {label}", ylim=(0, None))
    figure.supxlabel("Radius (µm)", fontsize=8)
    figure.supylabel("Share of neighbours", fontsize=8)
    return figure


def _grid(panels: int, inches: float, most_columns: int) -> tuple[Figure, Array]:
    columns = max(min(panels, most_columns), 1)
    rows = max(-(-panels // columns), 1)
    figure = Figure((inches * columns + 0.3, inches * rows + 0.2), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes[panels:]:
        ax.set_axis_off()
    return figure, axes


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()
