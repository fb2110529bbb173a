"""The report's charts of motion and traces."""

import numpy as np

from acimg.base.numerics import Array, smooth
from acimg.figures.svg_plots import LEFT, RIGHT, WIDTH, Plot, Ticks, chart, image_plots, span
from acimg.stages.outputs import TRACES
from acimg.stages.traces.neuropil import subtract_neuropil
from acimg.stages.traces.signals import TraceRecipe
from acimg.store.results import Plane

_INK, _BLUE, _ORANGE, _RED, _GREY = "#22262b", "#0072b2", "#e69f00", "#d55e00", "#b9bfc7"
_SMOOTHING_SECONDS = 0.1
_AXIAL_SECONDS = 0.2
_EXAMPLE_SECONDS = 90.0
_RASTER_COLUMNS = 930
_ROWS = "F, neuropil", "Corrected F", "ΔF/F", "Rate (1/s)"


def motion_chart(plane: Plane, pixel_sides: tuple[float, float], trials: Array) -> str:
    """``trials`` are onsets, which are marked."""
    time, starts, match = (
        plane.time_s,
        plane.traces.block_starts[1:],
        np.nan_to_num(plane.registration.match),
    )
    shifts, ends, width = (plane.shifts * pixel_sides).T, (time[0], time[-1]), WIDTH - LEFT - RIGHT
    top = Plot(
        LEFT, 26, width, 140, ends, span(shifts), {"y": "Shift (µm)"}, legend=[("y", _BLUE), ("x", _ORANGE)]
    )
    for own, (_, colour) in zip(shifts, top.legend, strict=True):
        top.line(time, own, starts, colour, 0.8)
    highest = max(1.2, float(np.percentile(match, 99.9)))
    bottom = Plot(LEFT, 184, width, 72, ends, (0, highest), {"y": "Match"})
    bottom.line(time, match, starts, _INK, 0.7)
    if len(bad := np.unique(np.rint(10 * bottom.across(time[plane.bad_frames])).astype(int))):
        bottom.paths.append(
            ("".join(f"M{x} {10 * (bottom.top + bottom.height - 8):.0f}v140" for x in bad), _RED, 1.2)
        )
    plots = [top, bottom]
    if np.isfinite(plane.axial).any():
        axial = smooth(np.nan_to_num(plane.axial), _AXIAL_SECONDS / np.median(np.diff(time)))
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


def example_rows(plane: Plane) -> list[int]:
    """Accepted cells at the 95th, 70th and 40th percentile of signal-to-noise ratio."""
    rows = np.flatnonzero(plane.rois.accepted)
    ranked = rows[np.argsort(plane.rois.snr[rows])]
    return list(dict.fromkeys(int(ranked[round(share * (len(ranked) - 1))]) for share in (0.95, 0.7, 0.4)))


def example_chart(plane: Plane, rows: list[int], recipe: TraceRecipe) -> str:
    """Each step of each example, around its largest transient."""
    fs, usual = recipe.fs, recipe.neuropil_coefficient
    rois, length, plots = plane.rois, min(round(_EXAMPLE_SECONDS * fs), len(plane.time_s)), []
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
        steps = list(enumerate(own[shown] for own in (f, corrected, dff, rate)))[2 * plane.traces.relative :]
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
            plot.labels |= {"y": _ROWS[number]} if column == 0 else {}
            for values, colour, width in lines:
                plot.line(time, values, starts, colour, width)
        plots[-len(steps)].labels["title"] = f"ROI {rois.roi[row]}, SNR {rois.snr[row]:.0f}"
        plots[-1].labels["x"] = "Time (s)"
    return chart(plots)


def raster_chart(plane: Plane, fs: float, sign: int) -> str:
    """dF/F of every accepted cell on real time, the clearest at the top. Gaps stay white."""
    rows, time = np.flatnonzero(plane.rois.accepted), plane.time_s
    rows = rows[np.argsort(-plane.rois.snr[rows], kind="stable")]
    step = max((time[-1] - time[0]) / _RASTER_COLUMNS, 0.15, 1.5 / fs)
    columns, firsts, frames = np.unique(
        ((time - time[0]) / step).astype(int), return_index=True, return_counts=True
    )
    image = np.full((len(rows), columns[-1] + 1), np.nan, np.float32)
    image[:, columns] = np.add.reduceat(plane.traces.dff, firsts, axis=1)[rows] / (sign * frames)
    top = max(float(np.nanpercentile(image, 99)), 1e-3)
    unit = "ΔF/F" if sign > 0 else "−ΔF/F"
    plots = image_plots(image, (time[0], time[0] + step * image.shape[1]), (0, top), "heat", unit, 1)
    plots[0].labels["x"] = "Time (s)"
    return chart(plots)


def averages_chart(means: Array, grid: Array, names: list[str], responsive: int) -> str:
    """``means`` is (cells, stimuli, times), with the responsive cells first."""
    top = max(float(np.percentile(np.abs(means[: responsive or None]), 99.5)), 1e-6)
    image = with_breaks(means).reshape(len(means), -1)
    plots = image_plots(image, (0, image.shape[1]), (-top, top), "diverging", "Rate (1/s)", 0.75)
    plots[0].names, plots[0].labels["x"] = stimulus_ticks(names, len(grid), int((grid < 0).sum())), ""
    plots[0].line(np.array(plots[0].x), np.full(2, responsive), np.zeros(0, int), _INK, 1)
    return chart(plots, 85 if sum(len(text) for _, text in plots[0].names) > 110 else 26)


def with_breaks(means: Array) -> Array:
    """A NaN after each stimulus's time points."""
    return np.concatenate([means, np.full((*means.shape[:-1], 1), np.nan, means.dtype)], axis=-1)


def stimulus_ticks(names: list[str], points: int, onset: int = 0) -> Ticks:
    """At each onset, or at some where there are many."""
    chosen = range(0, len(names), -(-len(names) // 30))
    return [
        (n * (points + 1) + onset, names[n] if len(names[n]) <= 16 else f"{names[n][:15]}…") for n in chosen
    ]
