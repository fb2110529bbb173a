"""Sheets of tuning curves, response areas, and maps of several stimuli.

A sheet draws all its panels on one pair of axes, in which a panel is one unit wide and one unit high. That is
many times faster than axes for each panel, and lets users place a sheet in a figure of their own.
"""

import math
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection

from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.images import round_length
from acimg.figures.style import BLUE, GREY, INK, ORANGE, VECTOR_POINTS, say_why_empty
from acimg.figures.words import Quantity, quantity

PER_SHEET = 36
_COLUMNS, _MAP_COLUMNS, _MOST_MAPS = 6, 4, 16
_LEFT, _WIDTH, _HEIGHT = 0.2, 0.74, 0.72  # of a panel's drawing, within its unit square
_PREFERRED, _UNTUNED, _MISSING = ORANGE, "#7d858f", "0.75"
_SQUARES: Any = {"origin": "lower", "aspect": "auto", "interpolation": "none"}


@dataclass(frozen=True, kw_only=True)
class Curves:
    """The tuning curves of the cells on one sheet."""

    names: list[str]
    quantity: Quantity
    values: Array  # as they are named on the axis
    places: Array  # of the values along the axis
    means: Array  # (cells, values)
    errors: Array  # their standard errors
    period: float = np.inf
    preferred: Array | None = None  # (cells, 3): the place and the ends of its interval; NaN if not tuned


@dataclass(frozen=True, kw_only=True)
class Areas:
    """The cells' responses to the combinations of two trial columns."""

    columns: list[str]
    across: Array  # the values of the first column
    up: Array  # the values of the second
    means: Array  # (cells, across, up); NaN for a combination that was not shown


def sheet_size(panels: int) -> tuple[float, float]:
    """Return the width and height of a figure for a sheet, in inches."""
    columns = min(max(panels, 1), _COLUMNS)
    return 1.6 * columns + 1.6, 1.25 * -(-max(panels, 2) // columns) + 1


def maps_size(panels: int) -> tuple[float, float]:
    columns = _map_columns(panels)
    return 2.4 * columns + 1.4, 2.6 * -(-max(panels, 1) // columns) + 0.5


def some_of(stimuli: int) -> Array:
    """Return the numbers of the stimuli that get a map: all, or evenly spaced ones if there are too many."""
    return np.linspace(0, stimuli - 1, min(stimuli, _MOST_MAPS)).round().astype(int)


def spaced(values: Array) -> Array:
    """Return places for values along an axis: logarithmic if that spaces them more evenly."""
    if values.dtype.kind not in "fiu" or len(values) < 3:
        return np.arange(len(values), dtype=float)
    choices = [values.astype(float), *([np.log(values)] if values.min() > 0 else [])]
    return min(choices, key=lambda places: np.diff(places).std() / np.ptp(places))


def draw_curves(ax: Any, curves: Curves, label: str) -> None:
    """Draw each cell's mean responses with error bars, on a scale of its own. ``label`` names them."""
    if not np.isfinite(curves.means).any():
        return say_why_empty(ax, f"No usable trial has a value of {curves.quantity.name}.")
    first, last = (0, curves.period) if np.isfinite(curves.period) else curves.places[[0, -1]]
    if curves.values.dtype.kind == "U":
        first, last = first - 0.4, last + 0.4

    def across(places: Array) -> Array:
        return np.asarray(_LEFT + _WIDTH * (0.04 + 0.92 * (places - first) / (last - first or 1)))

    corners, x = _corners(ax, curves.names), across(curves.places)
    frames, bars, lines, colours, marks = [], [], [], [], []
    for cell, (left, bottom) in enumerate(corners):
        mean, error = curves.means[cell], np.nan_to_num(curves.errors[cell])
        seen = np.isfinite(mean)
        low, high = np.min((mean - error)[seen], initial=0), np.max((mean + error)[seen], initial=0)
        scale = 0.88 * _HEIGHT / max(high - low, 1e-12)
        zero, edge = bottom + 0.12 * _HEIGHT - low * scale, left + _LEFT
        frames += [[(edge, bottom), (edge, bottom + _HEIGHT)], [(edge, zero), (edge + _WIDTH, zero)]]
        tick = float(np.copysign(round_length(max(high, -low, 1e-12)), high + low))
        for value in (0, tick) if high > low else (0,):
            _write(ax, edge - 0.03, zero + value * scale, f"{value:g}".replace("-", "−"), "right", "center")
            frames.append([(edge - 0.02, zero + value * scale), (edge, zero + value * scale)])
        lines.append(line := np.c_[left + x, zero + scale * mean][seen])
        bars.append(line[:, None] + np.multiply.outer(scale * error[seen], [(0, -1), (0, 1)]))
        tuned = curves.preferred is None or np.isfinite(curves.preferred[cell, 0])
        colours.append(BLUE if tuned else _UNTUNED)
        if tuned and curves.preferred is not None:
            best, *ends = curves.preferred[cell]
            turns = (-curves.period, 0, curves.period) if np.isfinite(curves.period) else (0,)
            spans = [left + across(np.clip(np.add(ends, turn), first, last)) for turn in turns]
            marks += [[(a, bottom + 0.02), (b, bottom + 0.02)] for a, b in spans if b > a]
            marks.append([(left + across(best), bottom + rise) for rise in (-0.02, 0.06)])
    each = np.repeat(colours, list(map(len, lines)))
    ax.add_collection(LineCollection(frames, colors=GREY, linewidths=0.7))
    ax.add_collection(LineCollection(list(np.concatenate(bars)), colors=each, linewidths=0.8, label="errors"))
    ax.add_collection(LineCollection(marks, colors=_PREFERRED, linewidths=1.4, label="preferred"))
    if curves.values.dtype.kind != "U":
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=1))
    ax.scatter(*np.concatenate(lines).T, 7, each, linewidths=0, zorder=3, label="means")
    _name_columns(ax, corners, x, curves.values, curves.quantity)
    ax.set(yticks=[], ylabel=label)


def draw_area(ax: Any, areas: Areas, mean: Array, label: str) -> None:
    """Draw one response area, ``mean`` (across, up), with a square for each combination."""
    if not np.isfinite(mean).any():
        return say_why_empty(ax, "No trial has enough good frames to measure a response.")
    top = np.nanmax(np.abs(mean)) or 1
    shown = ax.imshow(mean.T, _colours(), vmin=-top, vmax=top, **_SQUARES)
    for axis, column, values in zip(
        (ax.xaxis, ax.yaxis), areas.columns, (areas.across, areas.up), strict=True
    ):
        named, ticks = quantity(column, values), np.arange(len(values))[:: -(-len(values) // 9)]
        axis.set_ticks(ticks, [named.number(value)[:12] for value in values[ticks].tolist()])
        axis.set_label_text(named.label)
    colour_bar(shown, ax, label)


def draw_areas(ax: Any, areas: Areas, rows: Array, names: list[str], unit: str) -> None:
    """Draw the response areas of some cells, each scaled to its largest response, which its title states."""
    if not np.isfinite(means := areas.means[rows]).any():
        return say_why_empty(ax, "No trial has enough good frames to measure a response.")
    tops = np.abs(np.nan_to_num(means)).max(axis=(1, 2))
    corners = _corners(ax, [f"{name} (±{top:.2g})" for name, top in zip(names, tops, strict=True)])
    for (left, bottom), mean, top in zip(corners, means, tops, strict=True):
        edges = left + _LEFT, left + _LEFT + _WIDTH, bottom, bottom + _HEIGHT
        shown = ax.imshow(mean.T / (top or 1), _colours(), vmin=-1, vmax=1, extent=edges, **_SQUARES)
    x, y = ((np.arange(len(values)) + 0.5) / len(values) for values in (areas.across, areas.up))
    _name_columns(ax, corners, _LEFT + _WIDTH * x, areas.across, quantity(areas.columns[0], areas.across))
    named, ticks = quantity(areas.columns[1], areas.up), np.arange(len(y))[:: -(-len(y) // 4)]
    bottoms, texts = np.unique(corners[:, 1]), [named.number(v)[:12] for v in areas.up[ticks].tolist()]
    ax.set_yticks(np.add.outer(bottoms, _HEIGHT * y[ticks]).ravel(), texts * len(bottoms), fontsize=7)
    ax.set(ylabel=named.label, xlim=(_LEFT - 0.02, None))
    colour_bar(shown, ax, f"Share of the ± in the title\n({unit})")


def draw_stimulus_maps(ax: Any, places: Array, means: Array, titles: list[str], label: str) -> None:
    """Draw a map for each stimulus, with the cells in the colours of their responses on one scale.

    ``places`` is (cells, 2) as (y, x) in µm, and ``means`` is (cells, stimuli).
    """
    if not np.isfinite(places).any():
        return say_why_empty(ax, "The cells have no coordinates, so they are on no map.")
    if not np.isfinite(means).any():
        return say_why_empty(ax, "None of these cells has a usable trial of these stimuli.")
    extent = np.maximum(np.ptp(places, axis=0), 20)
    side, columns = extent.max(), _map_columns(len(titles))
    size = np.maximum(extent, side / 3) + 0.1 * side
    inside, top = places - places.min(axis=0) + (size - extent) / 2, np.nanpercentile(np.abs(means), 99) or 1
    look = {"cmap": _colours(), "vmin": -top, "vmax": top, "rasterized": 4 * means.size > VECTOR_POINTS}
    area = float(np.clip(3500 / len(places), 1.5, 30))
    look |= {"edgecolors": _UNTUNED, "linewidths": 0.2 * (area > 8), "plotnonfinite": True}
    for number, title in enumerate(titles):
        y, x = corner = np.array(divmod(number, columns)) * (size + side * np.array([0.14, 0.04]))
        order = np.argsort(np.abs(np.nan_to_num(means[:, number])))  # the strongest lie on top
        ax.fill(
            x + size[1] * np.array([0, 1, 1, 0]), y + size[0] * np.array([0, 0, 1, 1]), "#eef0f3", zorder=0
        )
        shown = ax.scatter(*(corner + inside[order]).T[::-1], area, means[order, number], **look)
        ax.text(x + size[1] / 2, y - 0.02 * side, title[:30], ha="center", va="bottom")
    bar, below = round_length(side / 3), y + size[0] + 0.06 * side
    ax.plot([0, bar], [below] * 2, color=INK, linewidth=2, solid_capstyle="butt")
    ax.text(bar + 0.03 * side, below, f"{bar:g} µm", va="center")
    ax.set(
        xlim=(0, columns * (size[1] + 0.04 * side)), ylim=(below + 0.06 * side, -0.12 * side), aspect="equal"
    )
    ax.set_axis_off()
    colour_bar(shown, ax, label)


def _map_columns(maps: int) -> int:
    """Return the number of columns that fills the fewest rows most evenly."""
    return math.ceil(maps / math.ceil(maps / _MAP_COLUMNS)) if maps else 1


def _colours() -> Any:
    return matplotlib.colormaps["RdBu_r"].with_extremes(bad=_MISSING)


def _corners(ax: Any, titles: list[str]) -> Array:
    """Title the panels of a sheet, and return the (x, y) of each one's lower left corner."""
    rows, columns = np.divmod(np.arange(len(titles)), _COLUMNS)
    for column, row, title in zip(columns, rows, titles, strict=True):
        _write(ax, column + _LEFT + _WIDTH / 2, _HEIGHT + 0.03 - row, title, "center", "bottom")
    ax.set(xlim=(0, columns.max() + 1), ylim=(-rows.max() - 0.04, 0.92))
    ax.spines[:].set_visible(False)
    return np.asarray(np.c_[columns, -rows])


def _write(ax: Any, x: float, y: float, text: str, ha: str, va: str) -> None:
    ax.text(x, y, text, ha=ha, va=va, fontsize=7, color=INK, in_layout=False)


def _name_columns(ax: Any, corners: Array, x: Array, values: Array, named: Quantity) -> None:
    """Name some of the ``values``, which lie at ``x`` within a panel, under each column of a sheet."""
    words, lefts = values.dtype.kind == "U", np.unique(corners[:, 0])
    ticks = np.arange(len(values))[:: -(-len(values) // (8 if words else 4))]
    texts = [named.number(value)[:12] for value in values[ticks].tolist()]
    turned = 90 * (len("".join(texts)) > 14)
    ax.set_xticks(np.add.outer(lefts, x[ticks]).ravel(), texts * len(lefts), fontsize=7, rotation=turned)
    ax.set_xlabel(named.label)
