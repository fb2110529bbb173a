"""Mean responses as rows of curves, with a column for each stimulus."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.figures.images import round_length
from acimg.figures.style import INK

_GAP = 0.18  # between stimuli, as a share of the window
_NAMED = 24


@dataclass(frozen=True)
class Stimuli:
    names: list[str]
    grid: Array  # s from the onset
    step: float  # s
    durations: Array  # s, or NaN

    @property
    def starts(self) -> Array:
        """Where each onset lies along the axis, which is in seconds."""
        return np.asarray(np.arange(len(self.names)) * (1 + _GAP) * (np.ptp(self.grid) + self.step))


def draw_response_rows(
    ax: Any,
    stimuli: Stimuli,
    means: Array,
    errors: Array,
    rows: dict[str, str],
    unit: str,
    beside: Array | None = None,
) -> None:
    """Draw mean responses as rows of curves with error bands, and a scale bar for each row.

    ``means``, ``errors`` and the thin lines ``beside`` are (rows, stimuli, times). ``rows`` maps each row's
    label to its colour. The scale bars state the ``unit``.
    """
    x = _broken(stimuli.starts[:, None] + stimuli.grid)
    right, errors = 1.012 * np.nanmax(x) + stimuli.step, np.nan_to_num(errors)
    for row, colour in enumerate(rows.values()):
        low, high = min(np.nanmin(means[row] - errors[row]), 0), np.nanmax(means[row] + errors[row])
        scale = 0.85 / max(high - low, 1e-12)
        zero = -row - low * scale
        middle, spread = zero + scale * _broken(means[row]), scale * _broken(errors[row])
        ax.fill_between(x, middle - spread, middle + spread, color=colour, alpha=0.3, linewidth=0)
        ax.plot(x, middle, color=colour, linewidth=1.3)
        if beside is not None:
            ax.plot(x, zero + scale * _broken(beside[row]), color=INK, linewidth=0.5)
        bar = round_length(0.6 / scale)
        ax.plot([right] * 2, [zero, zero + bar * scale], color=INK, linewidth=1.5, solid_capstyle="butt")
        ax.annotate(
            f"{bar:g} {unit}",
            (right, zero + bar * scale / 2),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    bottom = 0.9 - len(rows)
    _stimulus_bars(ax, stimuli, bottom)
    seconds = round_length(np.ptp(stimuli.grid) + stimuli.step)
    ax.plot([right - seconds, right], [1.02] * 2, color=INK, linewidth=1.5, solid_capstyle="butt")
    ax.annotate(f"{seconds:g} s", (right, 1.02), (4, 0), textcoords="offset points", va="center")
    ax.set_yticks(0.4 - np.arange(len(rows)), list(rows))
    ax.set(xlim=(stimuli.grid[0] - stimuli.step, right + 0.05 * right), ylim=(bottom - 0.06, 1.1))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def name_stimuli(ax: Any, places: Array, names: list[str]) -> None:
    every = np.s_[:: -(-len(names) // _NAMED)]
    shown = [name if len(name) <= 24 else f"{name[:23]}…" for name in names[every]]
    crowded = (max(map(len, shown)) + 1) * len(
        shown
    ) > 15 * ax.get_position().width * ax.figure.get_figwidth()
    ax.set_xticks(places[every], shown, **{"rotation": 40, "ha": "right"} if crowded else {"ha": "left"})


def _stimulus_bars(ax: Any, stimuli: Stimuli, bottom: float) -> None:
    """Mark each stimulus with a bar as long as its duration, or with a tick if none is stated."""
    end = stimuli.grid[-1] + stimuli.step
    for start, seconds in zip(stimuli.starts, np.minimum(stimuli.durations, end), strict=True):
        if seconds > 0:
            ax.axvspan(start, start + seconds, color="#eef0f3", linewidth=0, zorder=0)
            ax.plot([start, start + seconds], [bottom] * 2, color=INK, linewidth=3, solid_capstyle="butt")
        else:
            ax.axvline(start, color="#d8dce1", linewidth=0.8, zorder=0)
            ax.plot(start, bottom, "^", color=INK, markersize=4)
    name_stimuli(ax, stimuli.starts, stimuli.names)


def _broken(values: Array) -> Array:
    return np.c_[values, np.full(len(values), np.nan)].ravel()  # type: ignore[no-any-return]
