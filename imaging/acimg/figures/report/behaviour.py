"""The panels of signals and events that the report draws under a raster."""

import numpy as np

from acimg.base.numerics import Array
from acimg.figures.colours import cluster_colours
from acimg.figures.svg_plots import Plot, span
from acimg.store.behaviour import Behaviour

MOST_SIGNALS, MOST_KINDS = 8, 16  # that are drawn
_INK = "#22262b"
_SIGNAL, _ROW, _SPACE = 56, 14, 20  # heights in pixels
_LETTERS = 13  # of a name, in the margin


def behaviour_plots(behaviour: Behaviour, time_s: Array, gaps: Array, raster: Plot) -> list[Plot]:
    """Return a panel for each signal and one for all events, on the raster's axis of time.

    ``gaps`` are the frames that follow a pause.
    """
    plots, top = [], raster.top + raster.height + _SPACE
    for name, signal in list(behaviour.signals_on(time_s).items())[:MOST_SIGNALS]:
        known = np.isfinite(signal.values)
        limits = span(signal.values[known]) if known.any() else (0, 1)
        plots.append(plot := Plot(raster.left, top, raster.width, _SIGNAL, raster.x, limits))
        plot.notes.append((plot.left + 6, top - 3, signal.label(name)))
        if known.any():
            starts = np.unique(np.cumsum(known)[np.r_[gaps, signal.breaks] - 1])
            plot.line(time_s[known], signal.values[known], starts, _INK, 0.8)
        top += _SIGNAL + _SPACE
    if events := dict(list(behaviour.events.items())[:MOST_KINDS]):
        plots.append(_event_rows(events, raster, top - _SPACE / 2))
    return plots


def caption(behaviour: Behaviour) -> str:
    """Return the sentences that the raster's caption gains, which name all signals and events."""
    signals = [one.label(name) for name, one in behaviour.signals.items()]
    events = [f"{name} ({len(times):,})" for name, times in behaviour.events.items()]
    return "".join(
        f" {start}: {', '.join(names)}." + f" Only the first {most} are drawn." * (len(names) > most)
        for start, names, most in (
            ("The lines below it are signals, averaged over each frame", signals, MOST_SIGNALS),
            ("The ticks are events", events, MOST_KINDS),
        )
        if names
    )


def _event_rows(events: dict[str, Array], raster: Plot, top: float) -> Plot:
    plot = Plot(raster.left, top, raster.width, _ROW * len(events) + 2, raster.x, (0, 1), numbered=False)
    for row, ((name, times), colour) in enumerate(
        zip(events.items(), cluster_colours(len(events)), strict=True)
    ):
        inside, y = times[(times >= plot.x[0]) & (times <= plot.x[1])], top + _ROW * row + 2
        places = 5 * np.unique(np.rint(2 * plot.across(inside)).astype(int))
        plot.paths.append(("".join(f"M{x} {10 * y:.0f}v{10 * (_ROW - 3)}" for x in places), colour, 0.8))
        short = name if len(name) <= _LETTERS else f"{name[: _LETTERS - 1]}…"
        plot.notes.append((plot.left + plot.width + 6, y + _ROW - 4, short))
    return plot
