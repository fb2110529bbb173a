"""What the SVG figures of all commands share."""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure

from acimg.base.numerics import Array
from acimg.figures.images import round_length

INK, GREY = "#22262b", "#c4c8cd"
VECTOR_POINTS = 4000  # more are drawn as pixels
_STYLE: Any = {
    "font.size": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "acimg",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)


def svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()


def panels(number: int, inches: float, most_columns: int, *, beside: float = 0.3) -> tuple[Figure, Array]:
    """Square axes in rows. ``beside`` is the room for a colour bar or a label, in inches."""
    columns = max(min(number, most_columns), 1)
    rows = max(-(-number // columns), 1)
    figure = Figure((inches * columns + beside, inches * rows + 0.2), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes[number:]:
        ax.set_axis_off()
    return figure, axes


def extent(shape: tuple[int, ...], step: float, corner: Any = (0, 0)) -> tuple[float, float, float, float]:
    """For ``imshow``, of an image whose first pixel has its centre at ``corner``, (y, x) in µm."""
    top, left = np.array(corner) - step / 2
    return left, left + shape[1] * step, top + shape[0] * step, top


def as_map(ax: Any, low: Any, high: Any) -> None:
    """Show the cortex between two corners, (y, x) in µm, with y downwards and a scale bar below."""
    span = max(high[0] - low[0], high[1] - low[1], 20)
    bar, below = round_length(span / 4), high[0] + 0.06 * span
    ax.plot([low[1], low[1] + bar], [below] * 2, color=INK, linewidth=2, solid_capstyle="butt")
    label = f"{bar / 1000:g} mm" if bar >= 1000 else f"{bar:g} µm"
    ax.text(low[1] + bar + 0.02 * span, below, label, va="center")
    ax.set(xlim=(low[1] - 0.03 * span, low[1] + max(high[1] - low[1], span / 2) + 0.03 * span))
    ax.set(ylim=(below + 0.04 * span, low[0] - 0.03 * span), aspect="equal")
    ax.set_axis_off()


def dot_size(dots: int) -> float:
    return float(np.clip(9000 / max(dots, 1), 1, 40))


def mark(ax: Any, y: float, x: float, text: str) -> None:
    """A name that can be read on any colour."""
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    ax.text(x, y, text, ha="center", va="center", color=INK, path_effects=halo, clip_on=True)
