"""The figures of a result's behaviour, on matplotlib's axes."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator

from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.style import INK
from acimg.store.behaviour import Behaviour
from acimg.store.results import Plane

_BETWEEN = 0.08  # of a heat map's width
_FROM_EVENT = "Time from the event (s)"


def draw_behaviour(ax: Any, behaviour: Behaviour, plane: Plane, names: list[str]) -> None:
    """Draw a row for each of these signals, and then one for each of these kinds of event."""
    labels: list[str] = []
    for name in (name for name in names if name in behaviour.signals):
        signal = behaviour.signals[name]
        known = signal.values[np.isfinite(signal.values)]
        low, high = (known.min(), known.max()) if len(known) else (0, 0)
        height = 0.8 * (signal.values - low) / (high - low or 1) - 0.4 - len(labels)
        breaks = np.r_[plane.traces.block_starts[1:], signal.breaks]
        ax.plot(
            np.insert(plane.time_s, breaks, np.nan),
            np.insert(height, breaks, np.nan),
            color=INK,
            linewidth=0.6,
        )
        labels.append(f"{name}\n{low:.3g} to {high:.3g} {signal.unit}".rstrip())
    colours = dict(zip(behaviour.events, cluster_colours(len(behaviour.events)), strict=True))
    for name in (name for name in names if name in colours):
        ax.vlines(
            behaviour.events[name], -len(labels) - 0.3, -len(labels) + 0.3, colours[name], linewidth=0.6
        )
        labels.append(name)
    ax.set_yticks(-np.arange(len(labels)), labels)
    ax.set(xlabel="Time (s)", xlim=plane.time_s[[0, -1]], ylim=(0.5 - len(labels), 0.5))


def draw_heat_maps(ax: Any, images: dict[str, Array], grid: Array, label: str, *, of_cells: bool) -> None:
    """Draw images (rows, times) side by side, each under its title, on one scale of colour."""
    step = float(grid[1] - grid[0]) if len(grid) > 1 else 1.0
    start, stop = grid[0] - step / 2, grid[-1] + step / 2
    values = np.concatenate([image[np.isfinite(image)] for image in images.values()] + [np.zeros(1)])
    top = float(np.percentile(np.abs(values), 99.5)) or 1
    low, name = (-top, "RdBu_r") if of_cells else (float(np.percentile(values, 1)), "magma")
    colours = matplotlib.colormaps[name].with_extremes(bad="0.75")
    times = [time for time in MaxNLocator(4).tick_values(start, stop) if start <= time <= stop]
    shifts = np.arange(len(images)) * (1 + _BETWEEN) * (stop - start)
    for shift, (title, image) in zip(shifts, images.items(), strict=True):
        rows = len(image) if of_cells or len(images) == 1 else 1  # kinds differ in their number of events
        edges = start + shift, stop + shift, rows, 0
        shown = ax.imshow(
            image, colours, vmin=low, vmax=top, aspect="auto", extent=edges, interpolation="none"
        )
        if start < 0 < stop:
            ax.axvline(shift, color=INK if of_cells else "white", linewidth=0.7, linestyle="--")
        ax.text(shift + (start + stop) / 2, 1.02, title, ha="center", transform=ax.get_xaxis_transform())
    ax.set_xticks(
        np.add.outer(shifts, times).ravel(), [f"{t:g}".replace("-", "−") for t in times] * len(images)
    )
    ax.set(xlim=(start, stop + shifts[-1]), xlabel=_FROM_EVENT, ylabel="Cell" if of_cells else "Event")
    ax.locator_params("y", integer=True)
    if not of_cells and len(images) > 1:
        ax.set_yticks([0, 1], ["first", "last"])
    colour_bar(shown, ax, label)


def draw_means(ax: Any, curves: dict[str, tuple[Array, Array]], grid: Array, label: str) -> None:
    """Draw each named mean as a line, in a band of its standard error."""
    for (name, (mean, error)), colour in zip(curves.items(), cluster_colours(len(curves)), strict=True):
        ax.fill_between(grid, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        ax.plot(grid, mean, color=colour, linewidth=1.3, label=name)
    if grid[0] < 0 < grid[-1]:
        ax.axvline(0, color=INK, linewidth=0.7, linestyle="--")
    ax.set(xlabel=_FROM_EVENT, ylabel=label)
    ax.legend(frameon=False)
