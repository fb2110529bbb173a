"""The report's charts of motion and traces."""

from typing import TYPE_CHECKING

import numpy as np

from acimg.analysis.responses.design import Design
from acimg.base.numerics import Array
from acimg.base.smoothing import smooth
from acimg.figures.images import brightness, picture, round_length
from acimg.figures.report.behaviour import behaviour_plots
from acimg.figures.svg_plots import LEFT, RIGHT, WIDTH, Plot, Ticks, chart, image_plots, span
from acimg.figures.words import RATE, signal_label
from acimg.pipeline.derived.views import MISFIT_LIMITS, Bleaching, TimeBins, Unexplained, calm_axial
from acimg.stages.outputs import TRACES, Registration
from acimg.stages.traces.deconvolution import METHODS
from acimg.stages.traces.neuropil import subtract_neuropil
from acimg.stages.traces.signals import TraceRecipe
from acimg.stages.traces.time_lapse import SLOWEST_FS
from acimg.store.behaviour import Behaviour
from acimg.store.results import Plane

if TYPE_CHECKING:
    from acimg.pipeline.responses.means import MeanResponses

_INK, _BLUE, _ORANGE, _RED, _GREY = "#22262b", "#0072b2", "#e69f00", "#d55e00", "#b9bfc7"
_SMOOTHING_SECONDS = 0.1
_EXAMPLE_SECONDS = 90.0
_RASTER_COLUMNS = 930


def motion_chart(plane: Plane, pixel_sides: tuple[float, float], trials: Array) -> str:
    """Return the SVG chart of the shifts, the match to the template and any axial motion, over time.

    ``trials`` are onsets in seconds, which are marked on the axial panel.
    """
    time, starts, match = (
        plane.time_s,
        plane.traces.block_starts[1:],
        np.nan_to_num(plane.registration.match),
    )
    shifts, ends, width = (plane.shifts * pixel_sides).T, (time[0], time[-1]), WIDTH - LEFT - RIGHT
    top = Plot(
        LEFT, 26, width, 140, ends, span(shifts), {"y": "Shift (µm)"}, legend=[("y", _BLUE), ("x", _ORANGE)]
    )
    for shift, (_, colour) in zip(shifts, top.legend, strict=True):
        top.line(time, shift, starts, colour, 0.8)
    highest = max(1.2, float(np.percentile(match, 99.9)))
    bottom = Plot(LEFT, 184, width, 72, ends, (0, highest), {"y": "Match"})
    bottom.line(time, match, starts, _INK, 0.7)
    _mark_frames(bottom, time[plane.bad_frames])
    plots = [top, bottom]
    if np.isfinite(plane.axial).any():
        axial = calm_axial(plane)
        plots.append(
            focus := Plot(LEFT, 278, width, 88, ends, span(axial, np.array([-0.1, 0.3])), {"y": "Axial"})
        )
        if 0 < len(trials) <= width / 4:
            ticks = np.rint(10 * focus.across(trials)).astype(int)
            focus.paths.append(
                ("".join(f"M{x} {10 * focus.top:.0f}v{10 * focus.height:.0f}" for x in ticks), _GREY, 0.6)
            )
        focus.line(time, axial, starts, _INK, 0.9)
    plots[-1].labels["x"] = "Time (s)"
    return chart(plots)


def depth_chart(plane: Plane, depths: Array) -> str:
    """Return the SVG chart of each frame's depth over time. Red ticks mark the frames without one."""
    time, known = plane.time_s, np.flatnonzero(np.isfinite(depths))
    low, high = span(depths[known], np.median(depths[known]) + np.array([-2, 2]))
    labels = {"y": "Depth (µm)", "x": "Time (s)"}
    plot = Plot(LEFT, 26, WIDTH - LEFT - RIGHT, 140, (time[0], time[-1]), (low, high), labels)
    breaks = np.r_[
        np.flatnonzero(np.diff(known) > 1) + 1, np.searchsorted(known, plane.traces.block_starts[1:])
    ]
    plot.line(time[known], depths[known], np.unique(breaks), _INK, 0.9)
    _mark_frames(plot, np.delete(time, known))
    return chart([plot])


def _mark_frames(plot: Plot, times: Array) -> None:
    """Add a red tick across the plot's lower edge at each of these times."""
    if len(places := np.unique(np.rint(10 * plot.across(times)).astype(int))):
        plot.paths.append(
            ("".join(f"M{x} {10 * (plot.top + plot.height - 8):.0f}v140" for x in places), _RED, 1.2)
        )


def registration_chart(registration: Registration, aspect: float) -> str:
    """Return an SVG of the mean image before and after registration, on one grey scale."""
    mean, room = registration.mean_image, (WIDTH - 30) / 2
    zoom = min(room / mean.shape[1], 430 / (mean.shape[0] * aspect))
    both = np.array([registration.unmoved_mean, mean])
    levels = brightness(both, np.array([registration.visible] * 2))
    plots = []
    for n, title in enumerate(("Before registration", "After")):
        box = 10 + n * (zoom * mean.shape[1] + 10), 24, zoom * mean.shape[1], zoom * mean.shape[0] * aspect
        plots.append(Plot(*box, (0, 1), (0, 1), {"title": title}, image=picture(levels[n]), bare=True))
    return chart(plots, 4)


def unexplained_chart(found: Unexplained, shape: tuple[int, ...]) -> str:
    """Return an SVG of what the model of the movie leaves, by time and line and by place."""
    limits, by_time = 100 * np.array(MISFIT_LIMITS), 100 * found.by_time
    lines, light = image_plots(by_time, found.times, (-limits[0], limits[0]), "diverging", "Light (%)", 0.75)
    places, change = image_plots(
        100 * found.by_place, (0, shape[1]), (0, limits[1]), "red", "Change (%)", 0.75
    )
    width = min(places.height * shape[1] / shape[0], 2 * places.height)
    places.left, places.width = change.left - width - 12, width
    light.left = places.left - 175
    lines.width = light.left - 12 - lines.left
    lines.y = places.y = shape[0], 0
    lines.labels, places.labels = {"x": "Time (s)", "y": "Line"}, {"x": "x (px)", "y": "y (px)"}
    return chart([lines, light, places, change])


def bleaching_chart(found: Bleaching) -> str:
    lines = [("cells", 100 * found.cells, _INK), ("neuropil", 100 * found.neuropil, _ORANGE)]
    lines = [line for line in lines if np.isfinite(line[1]).all()]
    limits, labels = (
        span(*(line[1] for line in lines), np.array([75, 105])),
        {"y": "F (% of start)", "x": "Time (s)"},
    )
    plot = Plot(LEFT, 26, WIDTH - LEFT - RIGHT, 120, (found.time[0], found.time[-1]), limits, labels)
    for name, values, colour in lines:
        plot.line(found.time, values, np.zeros(0, int), colour, 1.2)
        plot.legend.append((name, colour))
    return chart([plot])


def example_rows(plane: Plane) -> list[int]:
    """Return the rows of the accepted cells at the 95th, 70th and 40th percentile of SNR."""
    rows = np.flatnonzero(plane.rois.accepted)
    ranked = rows[np.argsort(plane.rois.snr[rows])]
    return list(dict.fromkeys(int(ranked[round(share * (len(ranked) - 1))]) for share in (0.95, 0.7, 0.4)))


def example_chart(plane: Plane, rows: list[int], recipe: TraceRecipe, spikes: Array) -> str:
    """Return an SVG of each example's traces from raw to spikes, around its largest transient.

    ``spikes`` has a row for each example. They are left out if they are NaN.
    """
    inferred = signal_label("rate", METHODS[recipe.deconvolution].unit), signal_label("spikes")
    labels = "F, neuropil", "Corrected F", "ΔF/F", *(label.replace(" (", "\n(") for label in inferred)
    fs, usual = recipe.fs, recipe.neuropil_coefficient
    rois, plots = plane.rois, []
    length = min(round(_EXAMPLE_SECONDS * max(fs, SLOWEST_FS)), len(plane.time_s))
    room, blocks = (WIDTH - LEFT - RIGHT + 58) / len(rows), plane.traces.block_starts
    for column, row in enumerate(rows):
        f, neuropil, dff, rate = (np.nan_to_num(plane.traces.named(name)[row]) for name in TRACES)
        first = int(np.clip((recipe.sign * dff).argmax() - length // 2, 0, len(dff) - length))
        corrected = subtract_neuropil(
            f, neuropil, np.array(rois.neuropil_coefficient[row]), usual, fit_level=recipe.fit_level
        )
        shown, starts = (
            slice(first, first + length),
            blocks[(blocks > first) & (blocks < first + length)] - first,
        )
        time = plane.time_s[shown]
        wholes = f, corrected, dff, rate, *[np.nan_to_num(spikes[column])] * bool(np.isfinite(spikes).any())
        steps = list(enumerate(whole[shown] for whole in wholes))[2 * plane.traces.relative :]
        for place, (number, trace) in enumerate(steps):
            calm = np.concatenate(
                [smooth(block, _SMOOTHING_SECONDS * fs) for block in np.split(trace, starts)]
            )
            lines = [
                *[(trace, _GREY, 0.5)] * (number < 3),  # single frames of a rate are mostly noise
                (calm, _INK, 0.9),
                *[(neuropil[shown], _ORANGE, 0.8)] * (number == 0),
            ]
            box = LEFT + column * room, 28 + 106 * place, room - 58, 90
            plots.append(plot := Plot(*box, (time[0], time[-1]), span(*(line[0] for line in lines))))
            plot.labels |= {"y": labels[number]} if column == 0 else {}
            for values, colour, width in lines:
                plot.line(time, values, starts, colour, width)
        plots[-len(steps)].labels["title"] = f"ROI {rois.roi[row]}, SNR {rois.snr[row]:.0f}"
        plots[-1].labels["x"] = "Time (s)"
    return chart(plots)


def raster_chart(plane: Plane, fs: float, sign: int, behaviour: Behaviour) -> str:
    """Return an SVG raster of all cells' dF/F, best SNR first, above the behaviour. Gaps stay white."""
    rows, time = np.flatnonzero(plane.rois.accepted), plane.time_s
    rows = rows[np.argsort(-plane.rois.snr[rows], kind="stable")]
    bins = TimeBins.of(time, _RASTER_COLUMNS, max(0.15, 1.5 / fs))
    image = bins.spread(sign * plane.traces.dff.map(bins.means, rows))
    top = max(float(np.nanpercentile(image, 99)), 1e-3)
    unit = "ΔF/F" if sign > 0 else "−ΔF/F"
    plots = image_plots(image, bins.ends, (0, top), "heat", unit, 1)
    below = behaviour_plots(behaviour, time, plane.traces.block_starts[1:], plots[0])
    (below or plots[:1])[-1].labels["x"] = "Time (s)"
    return chart(plots + below)


def averages_chart(means: Array, grid: Array, names: list[str], responsive: int) -> str:
    """Return an SVG image of the trial averages, with a line below the responsive cells.

    ``means`` is (cells, stimuli, times), and its first ``responsive`` cells are the responsive ones.
    """
    top = max(float(np.percentile(np.abs(means[: responsive or None]), 99.5)), 1e-6)
    image = with_breaks(means).reshape(len(means), -1)
    plots = image_plots(image, (0, image.shape[1]), (-top, top), "diverging", RATE, 0.75)
    plots[0].names, plots[0].labels["x"] = stimulus_ticks(names, len(grid), int((grid < 0).sum())), ""
    plots[0].line(np.array(plots[0].x), np.full(2, responsive), np.zeros(0, int), _INK, 1)
    return chart(plots, 85 if sum(len(text) for _, text in plots[0].names) > 110 else 26)


def mean_response_chart(found: "MeanResponses", grid: Array, design: Design) -> str:
    """Return an SVG of the mean response to each stimulus, aligned with ``averages_chart`` above it."""
    mean, error, names, points = found.means[0], found.errors[0], design.names, len(grid) + 1
    low, high = span(mean - error, mean + error, np.zeros(1))
    plot = Plot(
        LEFT, 26, WIDTH - LEFT - 100, 160, (0, len(names) * points), (low, high), {"y": RATE, "x": ""}
    )
    onset, none = 0.5 - grid[0] / design.period, np.zeros(0, int)
    for n, seconds in enumerate(design.usual_durations):
        x, bar = (
            n * points + 0.5 + np.arange(len(grid)),
            np.array([0, np.nan_to_num(seconds, nan=0.02) / design.period]),
        )
        bar = n * points + np.minimum(onset + bar, len(grid))
        for edges, colour in (
            ((-design.baseline, 0), "#eef0f3"),
            ((design.start, design.stimulus_ends[n]), "#fdf0cf"),
        ):
            shaded = n * points + np.clip(onset + np.array(edges) / design.period, 0, len(grid) + 0.5)
            plot.band(shaded, np.full(2, low), np.full(2, high), colour)
        plot.band(x, mean[n] - error[n], mean[n] + error[n], "#b3d5e8")
        plot.line(x, mean[n], none, _BLUE, 1.3)
        plot.line(bar, np.full(2, low), none, _INK, 4)
    seconds = round_length(len(grid) * design.period)
    plot.line(plot.x[1] - np.array([seconds / design.period, 0]), np.full(2, high), none, _INK, 2)
    plot.notes.append((plot.left + plot.width + 6, plot.top + 4, f"{seconds:g} s"))
    plot.names, plot.labels["title"] = stimulus_ticks(names, len(grid), onset), f"Mean of {found.names[0]}"
    return chart([plot], 85 if sum(len(text) for _, text in plot.names) > 110 else 26)


def with_breaks(means: Array) -> Array:
    """Return (..., stimuli, times + 1), with a NaN after each stimulus's times to separate them."""
    return np.concatenate([means, np.full((*means.shape[:-1], 1), np.nan, means.dtype)], axis=-1)


def stimulus_ticks(names: list[str], points: int, onset: float = 0) -> Ticks:
    """Return a tick with the stimulus's name at each onset, or at 30 or fewer if there are more."""
    chosen = range(0, len(names), -(-len(names) // 30))
    return [
        (n * (points + 1) + onset, names[n] if len(names[n]) <= 16 else f"{names[n][:15]}…") for n in chosen
    ]
