"""The behaviour's signals and events, in a panel under the raster."""

import html

import numpy as np
import pyqtgraph as pg

from acimg.store.behaviour import Behaviour
from acimg_napari.colours import KINDS
from acimg_napari.time_plots import TimePlots

_MOST_SIGNALS, _MOST_KINDS = 4, 6  # the panel is low
_SIGNAL = 2.0  # rows of events that a signal is as high as
_RASTER = 9.0  # the same for the raster above
_PLAIN = "#e8eaed"
_LETTERS = 11  # of a name on the axis


def draw_behaviour(view: TimePlots, behaviour: Behaviour) -> None:
    """Fill the view's second plot with a row for each signal and each kind of event."""
    plot, top, ticks, tips = view.plots[1], 0.0, [], []
    for name, signal in list(behaviour.signals.items())[:_MOST_SIGNALS]:
        if len(known := signal.values[np.isfinite(signal.values)]):
            plot.addItem(curve := pg.PlotCurveItem(pen=_PLAIN, connect="finite"))
            height = (signal.values - known.min()) / (np.ptp(known) or 1) * 0.9 + 0.05
            view.set_curve(curve, top + _SIGNAL * (height - 1), with_gaps=True)
            tips.append(f"{signal.label(name)}: {known.min():.4g} to {known.max():.4g}")
        ticks.append((top - _SIGNAL / 2, name))
        top -= _SIGNAL
    for colour, (name, times) in zip(KINDS[:_MOST_KINDS], behaviour.events.items(), strict=False):
        ends = np.resize([top - 0.15, top - 0.85], 2 * len(times))
        plot.addItem(pg.PlotCurveItem(times.repeat(2), ends, pen=colour, connect="pairs"))
        tips.append(f"{name}: {len(times):,} events")
        ticks.append((top - 0.5, name))
        top -= 1
    short = [(y, name if len(name) <= _LETTERS else f"{name[: _LETTERS - 1]}…") for y, name in ticks]
    plot.getAxis("left").setTicks([short])
    plot.getAxis("left").setStyle(tickLength=0, hideOverlappingLabels=False, textFillLimits=[(0, 2.0)])
    plot.setYRange(top, 0, padding=0)
    if hidden := len(behaviour.signals) + len(behaviour.events) - len(ticks):
        tips.append(f"{hidden} more are not drawn here.")
    plot.setToolTip(f"<p>{'<br>'.join(map(html.escape, tips))}</p>")
    for row, share in enumerate((_RASTER, 2 - top)):
        view.ci.layout.setRowStretchFactor(row, round(share))
