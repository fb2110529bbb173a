"""The figures of one result, on matplotlib's axes."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection

from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import EVENT, NEUROPIL, STATUS_COLOURS
from acimg.figures.images import brightness, outline_loops, round_length
from acimg.figures.style import BLUE, INK, as_map
from acimg.figures.words import UNITS, signal_label
from acimg.pipeline.derived.views import (
    DISMISSED,
    MISFIT_LIMITS,
    Bleaching,
    TimeBins,
    Unexplained,
    calm_rate,
    events_in,
    statuses,
)
from acimg.pipeline.planes.spikes import spike_rows
from acimg.store.results import Plane, Stored


def draw_field(ax: Any, stored: Stored, plane: Plane, image: Array) -> None:
    """Draw an image of the plane in grey, on axes in µm."""
    height, width = np.multiply(plane.shape, stored.settings.pixel_sides)
    shown = brightness(image, plane.registration.visible)
    ax.imshow(shown, "gray", vmin=0, vmax=1, extent=(0, width, height, 0), interpolation="none")
    as_map(ax, (0, 0), (height, width))


def draw_outlines(ax: Any, stored: Stored, plane: Plane, *, rejected: bool) -> None:
    kinds, sides = statuses(plane.rois, stored.settings.min_score), stored.settings.pixel_sides[::-1]
    for status, colour in STATUS_COLOURS.items():
        rows = np.flatnonzero((kinds == status) & (plane.rois.accepted | rejected))
        loops = [
            np.r_[loop, loop[:1]] * sides for row in rows for loop in outline_loops(plane.footprints[row])
        ]
        if loops:
            order = 2 if status in DISMISSED else 3
            ax.add_collection(
                LineCollection(loops, colors=colour, linewidths=0.7, label=status, zorder=order)
            )


def rows_of(stored: Stored, plane: Plane, signal: str) -> Rows:
    return spike_rows(stored, plane) if signal == "spikes" else plane.traces.named(signal)


def draw_traces(ax: Any, stored: Stored, rows: list[tuple[Plane, int]], signal: str, events: bool) -> None:
    """Draw one ``signal`` of each ROI, one trace under the other and all on one scale."""
    traces = [np.array(rows_of(stored, plane, signal)[row]) for plane, row in rows]
    if signal in ("rate", "spikes"):
        traces = [calm_rate(stored, plane, raw) for (plane, _), raw in zip(rows, traces, strict=True)]
    gap = float(np.nanpercentile([np.ptp(values) for values in traces], 80)) or 1
    for n, ((plane, row), trace) in enumerate(zip(rows, traces, strict=True)):
        shown = trace - (np.median(trace) + n * gap) * (len(rows) > 1)
        ax.plot(*_with_gaps(plane, shown), color=INK, linewidth=0.6, label=f"ROI {plane.rois.roi[row]}")
        if events and np.isfinite(trace).all():
            onsets = plane.time_s[events_in(stored, plane, plane.traces.dff[row]).onset]
            below = np.full(len(onsets), np.percentile(shown, 2) - 0.06 * gap)
            ax.plot(onsets, below, "|", color=EVENT, markersize=4)
    ax.set(xlabel="Time (s)", ylabel=signal_label(signal, stored.rate_unit))
    ax.margins(x=0.01)
    if len(rows) > 1:
        bar = round_length(0.7 * gap)
        ax.plot(
            [1.01] * 2, [0, bar], color=INK, linewidth=1.5, transform=ax.get_yaxis_transform(), clip_on=False
        )
        text = f"{bar:g} {UNITS.get(signal, '')}".strip()
        ax.text(1.02, bar / 2, text, va="center", transform=ax.get_yaxis_transform())
        ax.set_yticks(-gap * np.arange(len(rows)), [f"ROI {plane.rois.roi[row]}" for plane, row in rows])


def draw_raster(ax: Any, means: Array, bins: TimeBins, label: str) -> None:
    top, edges = max(float(np.percentile(means, 99)), 1e-3), (*bins.ends, len(means), 0)
    shown = ax.imshow(
        bins.spread(means),
        "magma",
        vmin=0,
        vmax=top,
        aspect="auto",
        extent=edges,
        interpolation="none",
    )
    ax.set(xlabel="Time (s)", ylabel="Cell")
    ax.locator_params("y", integer=True)
    colour_bar(shown, ax, label)


def draw_course(ax: Any, plane: Plane, lines: dict[str, Array], label: str) -> None:
    for (name, values), colour in zip(
        lines.items(), (BLUE, NEUROPIL) if len(lines) > 1 else (INK,), strict=True
    ):
        ax.plot(*_with_gaps(plane, values), color=colour, linewidth=0.7, label=name)
    ax.set(xlabel="Time (s)", ylabel=label)
    if len(lines) > 1:
        ax.legend(frameon=False, ncols=2)


def draw_unexplained(ax: Any, found: Unexplained, shape: tuple[int, ...], by: str) -> None:
    if by == "time":
        limit, edges = 100 * MISFIT_LIMITS[0], (*found.times, shape[0], 0)
        colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.75")
        shown = ax.imshow(
            100 * found.by_time,
            colours,
            vmin=-limit,
            vmax=limit,
            aspect="auto",
            extent=edges,
            interpolation="none",
        )
        ax.set(xlabel="Time (s)", ylabel="Line")
    else:
        shown = ax.imshow(
            100 * found.by_place,
            "Reds",
            vmin=0,
            vmax=100 * MISFIT_LIMITS[1],
            extent=(0, shape[1], shape[0], 0),
            interpolation="none",
        )
        ax.set(xlabel="x (px)", ylabel="y (px)")
    colour_bar(shown, ax, "Unexplained light (%)" if by == "time" else "Change (%)")


def draw_bleaching(ax: Any, found: Bleaching) -> None:
    ax.plot(found.time, 100 * found.cells, color=INK, label="Cells")
    ax.plot(found.time, 100 * found.neuropil, color=NEUROPIL, label="Neuropil")
    ax.set(xlabel="Time (s)", ylabel="F (% of the start)")
    ax.legend(frameon=False, ncols=2)


def _with_gaps(plane: Plane, values: Array) -> tuple[Array, Array]:
    gaps = plane.traces.block_starts[1:]
    return np.insert(plane.time_s, gaps, np.nan), np.insert(values, gaps, np.nan)
