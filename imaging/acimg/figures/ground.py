"""Draw what pooled cells lie on: vessels, a widefield map, borders and fields, or a field's mean image."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acimg.analysis.ground import Ground
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.images import brightness
from acimg.figures.style import INK, as_map, panels, wrapped_title
from acimg.figures.widefield import LABELS, draw_areas, draw_compass, draw_map, draw_vessels, factor_of

MOST_PANELS = 12
_MARGIN = 0.18  # of the fields' extent, on a cortex


def draw_ground(
    ax: Any, ground: Ground, under: str | None = None, colours: dict[str, Any] | None = None
) -> None:
    """Draw the background of a map of cells, pale so that the cells stand out.

    ``under`` names the widefield map to show, and ``colours`` replaces that map's usual colours.
    """
    low, high = ground.outlines.min(axis=(0, 1)), ground.outlines.max(axis=(0, 1))
    if cortex := ground.cortex:
        draw_vessels(ax, cortex, darkest=0.45, framed=False)
        if name := _map_name(ground, under):
            draw_map(ax, cortex, name, 0.3, colours if name == under else None)
        _outlines(ax, ground.outlines)
        margin = _MARGIN * (high - low).max()
        as_map(ax, low - margin, high + margin, exact=True)
        draw_areas(ax, cortex, within=(low - margin, high + margin))
        draw_compass(ax, cortex)
    else:
        if ground.image is not None:
            shown = 1 - 0.55 * brightness(ground.image, np.isfinite(ground.image))
            ax.imshow(shown, "gray", vmin=0, vmax=1, extent=(low[1], high[1], high[0], low[0]))
        as_map(ax, low, high, exact=True)
    wrapped_title(ax, ground.name)


def draw_overview(
    ax: Any, ground: Ground, under: str | None = None, colours: dict[str, Any] | None = None
) -> None:
    """Draw the whole cortex with the outlines of the fields on it."""
    if cortex := ground.cortex:
        draw_vessels(ax, cortex)
        if name := _map_name(ground, under):
            shown = draw_map(ax, cortex, name, 0.7, colours if name == under else None)
            colour_bar(shown, ax, f"Widefield: {LABELS[name][0].lower()}{LABELS[name][1:]}", factor_of(name))
        _outlines(ax, ground.outlines)
        draw_areas(ax, cortex)
        draw_compass(ax, cortex)
        ax.set_title("The cortex and the fields")


def ground_figure(
    grounds: list[Ground], draw: Callable[[Any, int], object], overview: Callable[[Any, int], object]
) -> tuple[Figure, list[Any]]:
    """Return a figure with a panel for each ground, up to MOST_PANELS, and those panels' axes.

    If the only ground is a cortex, its overview is drawn beside it.
    """
    if len(grounds) == 1 and grounds[0].cortex:
        figure = Figure((11, 4.9), layout="constrained")
        whole, close = figure.subplots(1, 2, width_ratios=[4, 5.4])
        overview(whole, 0)
        axes = [close]
    else:
        number = min(len(grounds), MOST_PANELS)
        figure, every = panels(number, 4.8 if number == 1 else 3.3, 2 if number == 4 else 3, beside=1.2)
        axes = list(every[:number])
    for number, ax in enumerate(axes):
        draw(ax, number)
    return figure, axes


def _map_name(ground: Ground, wanted: str | None) -> str | None:
    maps = ground.cortex.maps if ground.cortex else {}
    return wanted if wanted in maps else next(iter(maps), None)


def _outlines(ax: Any, outlines: Array) -> None:
    for loop in outlines:
        ax.plot(*loop.T[::-1], color="white", linewidth=1.6, alpha=0.6)
        ax.plot(*loop.T[::-1], color=INK, linewidth=0.8, zorder=2.5)
