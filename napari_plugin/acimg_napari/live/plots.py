"""The plots of a watch: running traces, motion and focus, and tuning curves."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt

from acimg.base.numerics import Array
from acimg.pipeline.responses.running import RunningCurves
from acimg.pipeline.watching.state import Recent
from acimg_napari.colours import BACKGROUND, KINDS
from acimg_napari.time_plots import coloured, still_plot

_PLAIN = "#e8eaed"
_MOST_NAMES = 8  # of stimuli along an axis


class _Plots(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Plots above each other, which choose their own ranges."""

    def __init__(self) -> None:
        super().__init__()
        self.setBackground(BACKGROUND)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plots: list[Any] = []

    def add(self, label: str) -> Any:
        self.plots.append(plot := still_plot(self, len(self.plots), label))
        plot.setMouseEnabled(x=False, y=False)
        return plot

    def show_times(self, times: Array) -> None:
        for plot in self.plots:
            plot.showAxis("bottom", plot is self.plots[-1])
            plot.setXRange(times[0], times[-1], padding=0)
        self.plots[-1].getAxis("bottom").tickStrings = lambda values, *_: [f"{value:g} s" for value in values]


def _curve(plot: Any, colour: str) -> Any:
    plot.addItem(curve := pg.PlotCurveItem(pen=colour, connect="finite"))
    return curve


def _fit(plot: Any, values: Array, least: tuple[float, float]) -> None:
    """Show all known values, and at least the range ``least``, so that noise does not look like an event."""
    known = np.r_[values[np.isfinite(values)], least]
    plot.setYRange(known.min(), known.max(), padding=0.08)


class RunningTraces(_Plots):
    """The dF/F of some cells, one above the other, with a line at each trial's onset."""

    def __init__(self) -> None:
        super().__init__()
        plot = self.add("")
        plot.addItem(onsets := pg.PlotCurveItem(pen="#3a404a", connect="pairs"))
        self._onsets, self.curves = onsets, [_curve(plot, colour) for colour in KINDS]

    def renew(self, recent: Recent, rows: list[int], onsets: Array) -> None:
        times, dff, plot = recent.time_s, recent.dff[rows], self.plots[0]
        gap = float(np.ceil(2 * max(0.7 * np.abs(np.nan_to_num(dff)).max(initial=0), 0.5)) / 2)
        for place, curve in enumerate(self.curves):
            curve.setData(*((times, dff[place] - place * gap) if place < len(rows) else ([], [])))
        low, high = (0.6 - max(len(rows), 1)) * gap, 1.45 * gap
        onsets = onsets[(onsets >= times[0]) & (onsets <= times[-1])]
        self._onsets.setData(onsets.repeat(2), np.tile([low, high], len(onsets)))
        plot.setYRange(low, high, padding=0)
        plot.getAxis("left").setTicks([[(-n * gap, f"ROI {roi}") for n, roi in enumerate(recent.ids[rows])]])
        plot.setLabel("left", f"ΔF/F, in rows {gap:g} apart")
        self.show_times(times)


class RunningMotion(_Plots):
    """One plane's shifts and focus, and its depth once it has one."""

    def __init__(self) -> None:
        super().__init__()
        shift, focus = self.add(""), self.add("Focus")
        self.shifts, self.focus = [_curve(shift, colour) for colour in KINDS[:2]], _curve(focus, _PLAIN)
        self.depth: Any = None

    def renew(self, recent: Recent, plane: int, pixel_sides: tuple[float, float] | None) -> None:
        times, depth = recent.time_s, recent.depth_um[:, plane]
        shifts = np.where(recent.bad, np.nan, (recent.shift[:, plane] * (pixel_sides or 1)).T)
        unit, axes = "µm" if pixel_sides else "px", f"{coloured('y', KINDS[0])}, {coloured('x', KINDS[1])}"
        self.plots[0].setLabel("left", f"Shift ({unit})<br>{axes}")
        for curve, shift in zip(self.shifts, shifts, strict=True):
            curve.setData(times, shift)
        _fit(self.plots[0], shifts, (-2, 2))
        self.focus.setData(times, recent.focus[:, plane])
        _fit(self.plots[1], recent.focus[:, plane], (0.5, 1))
        if np.isfinite(depth).any():
            self.depth = self.depth or _curve(self.add("Depth<br>(µm)"), _PLAIN)
            middle = float(np.nanmedian(depth))
            _fit(self.plots[2], depth, (middle - 3, middle + 3))
        if self.depth:
            self.depth.setData(times, depth)
        self.show_times(times)


class TuningCurves(_Plots):
    """The tuning of some cells with standard errors, above an image of that of all cells."""

    def __init__(self) -> None:
        super().__init__()
        some, every = self.add("Response (ΔF/F)"), self.add("All cells")
        self.curves = [
            some.plot(pen=own, symbol="o", symbolSize=5, symbolBrush=own, symbolPen=None) for own in KINDS
        ]
        self._errors = [_curve(some, colour) for colour in KINDS]
        every.addItem(image := pg.ImageItem(axisOrder="row-major"))
        image.setColorMap(pg.ColorMap(None, [KINDS[0], BACKGROUND, KINDS[1]]))
        every.invertY()
        every.showAxis("bottom")
        self.image = image

    def renew(self, found: RunningCurves, rows: list[int]) -> None:
        (some, every), mean, error = self.plots, found.means.response, np.nan_to_num(found.means.sem)
        stimuli = np.arange(len(found.names)) + 0.5
        for place, (curve, bars) in enumerate(zip(self.curves, self._errors, strict=True)):
            known = np.isfinite(mean[rows[place]]) if place < len(rows) else np.zeros(len(stimuli), bool)
            y, spread = (
                values[rows[place], known] if known.any() else np.zeros(0) for values in (mean, error)
            )
            x = stimuli[known] + 0.02 * (place - len(rows) / 2)
            curve.setData(x, y)
            bars.setData(x.repeat(2), np.c_[y - spread, y + spread].ravel(), connect="pairs")
        _fit(some, np.r_[mean[rows] - error[rows], mean[rows] + error[rows]], (0, 0.1))
        top = max(float(np.percentile(np.abs(np.nan_to_num(mean)), 99)), 0.1)
        self.image.setImage(np.nan_to_num(mean), levels=(-top, top))
        every.setYRange(0, len(mean), padding=0)
        every.setLabel(
            "left", f"All cells<br>{coloured(f'−{top:.2g}', KINDS[0])} to {coloured(f'{top:.2g}', KINDS[1])}"
        )
        ticks = [(x, name[:12]) for x, name in zip(stimuli, found.names, strict=True)]
        every.getAxis("bottom").setTicks([ticks[:: -(-len(ticks) // _MOST_NAMES)]])
        for plot in self.plots:
            plot.setXRange(0, len(stimuli), padding=0)
