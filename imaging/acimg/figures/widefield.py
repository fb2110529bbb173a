"""The figures of one animal's cortex, as SVG."""

from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.transforms import ScaledTranslation
from scipy import ndimage

from acimg.analysis.maps.scales import Scale
from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, FREQUENCY, SIDES, SIGN, Cortex
from acimg.analysis.widefield.survey import Centroid
from acimg.base.geometry import moved
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar, colouring
from acimg.figures.images import brightness
from acimg.figures.style import INK, as_map, extent, mark, panels, style, svg

LABELS: dict[str, str] = {
    FREQUENCY: "Best frequency (kHz)",
    AZIMUTH: "Azimuth (°)",
    ELEVATION: "Elevation (°)",
    SIGN: "Field sign",
}
FIGURES: tuple[str, ...] = "vessels", "responses", "delays", *LABELS
CHANGE, DELAY = "ΔR/R (%)", "Delay (s)"
ON_VESSELS = "#e69f00"
_MOST_PANELS = 16
_CORNER = 0.97, 0.035


def draw_figures(cortex: Cortex, centroids: list[Centroid]) -> dict[str, str]:
    """Return the SVG figures of an animal's cortex, by name. The centroids' places must be in µm."""
    with style():
        figures = {}
        for name in ("vessels", *cortex.maps):
            figures[name], (ax,) = panels(1, 4.6, 1, beside=0.9)
            draw_cortex(ax, cortex, name)
        if (frequencies := cortex.extras.frequencies_hz) is not None and cortex.extras.change is not None:
            tones = range(0, len(frequencies), -(-len(frequencies) // _MOST_PANELS))
            figures["responses"], axes = panels(len(tones), 2.5, 4, beside=1)
            shown = [draw_tone(ax, cortex, n, centroids) for ax, n in zip(axes, tones, strict=False)]
            colour_bar(shown[0], list(axes), CHANGE)
        if names := list(delays_of(cortex)):
            figures["delays"], axes = panels(len(names), 3.0, 2, beside=1)
            shown = [draw_delay(ax, cortex, name) for ax, name in zip(axes, names, strict=True)]
            colour_bar(shown[0], list(axes), DELAY)
        return {name: svg(figure) for name, figure in figures.items()}


def draw_cortex(ax: Any, cortex: Cortex, name: str) -> None:
    """Draw the map ``name`` on the vessel image, or the vessels alone if there is no such map."""
    draw_vessels(ax, cortex)
    if name in cortex.maps:
        colour_bar(draw_map(ax, cortex, name), ax, LABELS[name], factor_of(name))
    draw_areas(ax, cortex, colour=INK if name in cortex.maps else ON_VESSELS)
    draw_compass(ax, cortex)


def factor_of(name: str) -> float:
    """Return the factor that converts a map's values to the unit of its label."""
    return 1e-3 if name == FREQUENCY else 1


def draw_compass(ax: Any, cortex: Cortex) -> None:
    """Draw arrows for the dorsal and anterior directions, if known, at the right below the image."""
    right, text = 0, {"xycoords": "axes fraction", "textcoords": "offset points", "color": INK}
    for name in ("dorsal", "anterior"):
        if side := getattr(cortex, name):
            ax.annotate(name.capitalize(), _CORNER, (right, 0), ha="right", va="center", **text)
            middle, way = (
                np.array([right - 4.6 * len(name) - 10, 0]),
                7 * np.array(SIDES[side])[::-1] * (1, -1),
            )
            x, y = (middle + way) / 72  # inches
            tip = ax.transAxes + ScaledTranslation(x, y, ax.figure.dpi_scale_trans)
            arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
            ax.annotate("", _CORNER, -2 * way, xycoords=tip, textcoords="offset points", arrowprops=arrow)
            right = middle[0] - 16


def _extent(cortex: Cortex) -> tuple[float, float, float, float]:
    return extent(cortex.vessels.shape, cortex.vessel_size)


def _frame(ax: Any, cortex: Cortex) -> None:
    left, right, bottom, top = _extent(cortex)
    as_map(ax, (top, left), (bottom, right))


def draw_vessels(ax: Any, cortex: Cortex, *, darkest: float = 0, framed: bool = True) -> None:
    levels = darkest + (1 - darkest) * brightness(cortex.vessels, np.isfinite(cortex.vessels))
    ax.imshow(levels, "gray", vmin=0, vmax=1, extent=_extent(cortex), interpolation="bilinear")
    if framed:
        _frame(ax, cortex)


def map_colours(cortex: Cortex, name: str) -> dict[str, Any]:
    if name == SIGN:
        return {"cmap": "RdBu_r", "norm": Normalize(-1, 1)}
    played = cortex.extras.frequencies_hz
    ends = np.nanpercentile(cortex.maps[name], [1, 99]) if played is None else played
    return colouring(Scale(name, "log" if name == FREQUENCY else "linear", ""), ends)


def draw_map(
    ax: Any, cortex: Cortex, name: str, alpha: float = 1, colours: dict[str, Any] | None = None
) -> Any:
    look = colours or map_colours(cortex, name)
    return ax.imshow(cortex.maps[name], extent=_extent(cortex), interpolation="nearest", alpha=alpha, **look)


def draw_areas(
    ax: Any,
    cortex: Cortex,
    matrix: Array | None = None,
    colour: str = INK,
    *,
    named: bool = True,
    within: tuple[Array, Array] | None = None,
) -> None:
    """Draw the areas' borders and the landmarks, in the animal's frame or transformed by ``matrix``.

    If the corners ``within`` are given, each area is named at the top of its part between them.
    """
    onward, (low, high) = np.eye(3) if matrix is None else matrix, within or (-np.inf, np.inf)
    places = moved(onward @ cortex.from_maps, np.moveaxis(np.indices(cortex.areas.shape), 0, -1))
    y, x, seen = places[..., 0], places[..., 1], ((places >= low) & (places <= high)).all(axis=-1)
    for number, name in enumerate(cortex.area_names.tolist(), 1):
        if ((inside := cortex.areas == number) & seen).any():
            soft = np.where(seen, ndimage.gaussian_filter(inside.astype(float), 0.7), np.nan)
            if np.nanmin(soft) < 0.5 < np.nanmax(soft):
                ax.contour(
                    x, y, soft, [0.5], colors=colour, linewidths=0.8, linestyles="--" if within else "-"
                )
            depth = ndimage.distance_transform_edt(np.pad(inside & seen, 1))[1:-1, 1:-1]
            middle = np.unravel_index((np.minimum(depth, 2) if within else depth).argmax(), inside.shape)
            if named and (within or name not in cortex.landmarks):
                mark(ax, float(y[middle]), float(x[middle]), name.removeprefix("area "))
    for name, place in cortex.landmarks.items() if not within else ():
        row, column = moved(onward, place)
        ax.plot(column, row, "o", color=colour, markeredgecolor="white", markersize=5)
        if named:
            mark(ax, row, column, name, above=9)


def draw_tone(ax: Any, cortex: Cortex, tone: int, centroids: list[Centroid]) -> Any:
    """Draw the response to one tone, on the colour scale that all tones share, and return the image."""
    change, frequency = 100 * np.asarray(cortex.extras.change), np.asarray(cortex.extras.frequencies_hz)[tone]
    top = np.abs(change[:, np.isfinite(cortex.maps[FREQUENCY])]).max()
    shown = ax.imshow(change[tone], "RdBu_r", vmin=-top, vmax=top, extent=_extent(cortex))
    for row in centroids:
        if row.frequency_hz == frequency:
            ax.plot(*row.place[::-1], "+", color="#ffd21f", markersize=7)
    _frame(ax, cortex)
    ax.set_title(f"{frequency / 1000:g} kHz")
    return shown


def delays_of(cortex: Cortex) -> dict[str, Array]:
    both = {"azimuth": cortex.extras.azimuth_delay_s, "elevation": cortex.extras.elevation_delay_s}
    return {name: image for name, image in both.items() if image is not None}


def draw_delay(ax: Any, cortex: Cortex, name: str) -> Any:
    low, high = np.nanpercentile(list((delays := delays_of(cortex)).values()), [1, 99])
    shown = ax.imshow(delays[name], "viridis", vmin=low, vmax=high, extent=_extent(cortex))
    _frame(ax, cortex)
    ax.set_title(f"From the {name} movies")
    return shown
