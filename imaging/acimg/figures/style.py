"""What the SVG figures of all commands share."""

import io
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from acimg.base.numerics import Array
from acimg.figures.images import round_length

INK, GREY, BLUE = "#22262b", "#c4c8cd", "#0072b2"
GREEN, ORANGE = "#009e73", "#d55e00"
VECTOR_POINTS = 4000  # more are drawn as pixels
_MARK, _WHY = "_mark", "_why"
_LETTER_WIDTH, _SHORTEST_LINE = 0.45, 20  # of the font's size; letters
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
    for ax in figure.axes:
        if ax.axison:
            explain_if_empty(ax)
    if marked := [ax for ax in figure.axes if len(_marks(ax)) > 1]:
        figure.draw_without_rendering()
        for ax in marked:
            untangle(ax)
    figure.savefig(text, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()


def panels(number: int, inches: float, most_columns: int, *, beside: float = 0.3) -> tuple[Figure, Array]:
    """Return a figure and its square axes, each ``inches`` wide, in rows of up to ``most_columns``.

    ``beside`` is the room for a colour bar or a label, in inches.
    """
    columns = max(min(number, most_columns), 1)
    rows = max(-(-number // columns), 1)
    figure = Figure((inches * columns + beside, inches * rows + 0.2), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes[number:]:
        ax.set_axis_off()
    return figure, axes


def wrapped_title(ax: Any, text: str) -> None:
    """Give the axes a title that is broken into lines of about their width.

    matplotlib's own wrapping reads a name with two dollar signs as mathematics, whatever the style says.
    """
    points = 72 * ax.figure.get_figwidth() * ax.get_position(original=True).width
    letters = int(points / (_LETTER_WIDTH * ax.set_title(text).get_fontsize()))
    ax.set_title(textwrap.fill(text, max(letters, _SHORTEST_LINE)))


def say_why_empty(ax: Any, reason: str) -> None:
    """Write on the axes why there is nothing to show, in place of their ticks and frame."""
    points = 72 * ax.figure.get_figwidth() * ax.get_position(original=True).width
    letters = max(int(0.75 * points / (_LETTER_WIDTH * matplotlib.rcParams["font.size"])), _SHORTEST_LINE)
    box = {"boxstyle": "round,pad=0.6", "facecolor": "white", "edgecolor": GREY, "alpha": 0.9}
    place: Any = {"transform": ax.transAxes, "ha": "center", "va": "center", "in_layout": False}
    ax.text(
        0.5, 0.5, textwrap.fill(reason, min(letters, 60)), color=INK, bbox=box, zorder=6, label=_WHY, **place
    )
    ax.set_axis_off()


def explain_if_empty(
    ax: Any, reason: str = "There is nothing to show: all of its values are missing."
) -> None:
    """Write the ``reason`` on axes that hold no known value, unless they give a reason already."""
    if any(text.get_label() == _WHY for text in ax.texts):
        return
    lines = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    values = [points.sum(axis=1) for points in lines] + [image.get_array() for image in ax.images]
    values += [[patch.get_height()] if isinstance(patch, Rectangle) else [0] for patch in ax.patches]
    values += [path.vertices for own in ax.collections for path in own.get_paths()[:1]]
    if not any(np.isfinite(np.ma.filled(np.ma.asarray(own, float), np.nan)).any() for own in values):
        say_why_empty(ax, reason)


def extent(shape: tuple[int, ...], step: float, corner: Any = (0, 0)) -> tuple[float, float, float, float]:
    """Return the ``imshow`` extent of an image whose first pixel is centred at ``corner``, (y, x) in µm."""
    top, left = np.array(corner) - step / 2
    return left, left + shape[1] * step, top + shape[0] * step, top


def as_map(ax: Any, low: Any, high: Any, *, exact: bool = False) -> None:
    """Show the cortex between two corners, (y, x) in µm, with y downwards and a scale bar below.

    With ``exact``, what reaches beyond the corners is cut off there.
    """
    if exact:
        view = Rectangle((low[1], low[0]), high[1] - low[1], high[0] - low[0], transform=ax.transData)
        for artist in (*ax.images, *ax.lines, *ax.collections):
            artist.set_clip_path(view)
    span = max(high[0] - low[0], high[1] - low[1], 20)
    bar, below = round_length(span / 4), high[0] + 0.06 * span
    ax.plot([low[1], low[1] + bar], [below] * 2, color=INK, linewidth=2, solid_capstyle="butt")
    label = f"{bar / 1000:g} mm" if bar >= 1000 else f"{bar:g} µm"
    ax.text(low[1] + bar + 0.02 * span, below, label, va="center")
    ax.set(xlim=(low[1] - 0.03 * span, low[1] + max(high[1] - low[1], span / 2) + 0.03 * span))
    ax.set(ylim=(below + 0.04 * span, low[0] - 0.03 * span), aspect="equal")
    ax.set_axis_off()


def dots(ax: Any, places: Array, size: float, among: int, **look: Any) -> None:
    """Draw dots at (y, x). They get smaller as ``among``, the number of dots in the panel, grows."""
    area = size * float(np.clip(9000 / max(among, 1), 1.5, 36))
    look = {"edgecolors": INK, "linewidths": 0.3 * (area > 8), "zorder": 3} | look
    if len(places):
        ax.scatter(*places.T[::-1], area, rasterized=among > VECTOR_POINTS, **look)


def mark(ax: Any, y: float, x: float, text: str, above: float = 0) -> None:
    """Write a label in a pale box, so that it can be read on any colour, ``above`` points over (y, x)."""
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    place: Any = {"xytext": (0, above), "textcoords": "offset points", "ha": "center", "va": "center"}
    ax.annotate(text, (x, y), color=INK, bbox=box, label=_MARK, zorder=5, **place).set_in_layout(False)


def untangle(ax: Any) -> None:
    """Move each mark up or down until it covers no earlier one."""
    ax.apply_aspect()
    taken: list[Any] = []
    for text in _marks(ax):
        start = text.xyann[1]
        for step in sorted(range(-8, 9), key=abs):
            text.xyann = 0, start + 1.4 * step * text.get_fontsize()
            if not (box := text.get_window_extent().padded(1.5)).count_overlaps(taken):
                break
        taken.append(box)


def _marks(ax: Any) -> list[Any]:
    return [text for text in ax.texts if text.get_label() == _MARK]
