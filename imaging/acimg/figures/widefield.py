"""The figures of one animal's cortex, as SVG."""

from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from acimg.analysis.maps.scales import Scale
from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, FREQUENCY, SIGN, Cortex
from acimg.analysis.widefield.survey import Centroid
from acimg.base.geometry import moved
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar, colouring
from acimg.figures.images import brightness
from acimg.figures.style import INK, as_map, extent, mark, panels, style, svg

LABELS: dict[str, str] = {
    FREQUENCY: "Best frequency (Hz)",
    AZIMUTH: "Azimuth (°)",
    ELEVATION: "Elevation (°)",
    SIGN: "Field sign",
}
FIGURES: tuple[str, ...] = "vessels", "responses", "delays", *LABELS
ON_VESSELS = "#e69f00"
_MOST_PANELS = 16


def draw_figures(cortex: Cortex, centroids: list[Centroid]) -> dict[str, str]:
    """The centroids' places are in µm."""
    with style():
        figure, (ax,) = panels(1, 4.6, 1)
        draw_vessels(ax, cortex)
        draw_areas(ax, cortex, colour=ON_VESSELS)
        figures = {"vessels": figure}
        for name in cortex.maps:
            figures[name], (ax,) = panels(1, 4.6, 1, beside=0.9)
            draw_vessels(ax, cortex)
            colour_bar(draw_map(ax, cortex, name), ax, LABELS[name])
            draw_areas(ax, cortex)
        if (extras := cortex.extras).change is not None and extras.frequencies_hz is not None:
            figures["responses"] = _responses(cortex, extras.change, extras.frequencies_hz, centroids)
        both = {"azimuth": extras.azimuth_delay_s, "elevation": extras.elevation_delay_s}
        if delays := {name: image for name, image in both.items() if image is not None}:
            figures["delays"] = _delays(cortex, delays)
        return {name: svg(figure) for name, figure in figures.items()}


def _extent(cortex: Cortex) -> tuple[float, float, float, float]:
    return extent(cortex.vessels.shape, cortex.vessel_size)


def _frame(ax: Any, cortex: Cortex) -> None:
    left, right, bottom, top = _extent(cortex)
    as_map(ax, (top, left), (bottom, right))


def draw_vessels(ax: Any, cortex: Cortex) -> None:
    ax.imshow(brightness(cortex.vessels, np.isfinite(cortex.vessels)), "gray", extent=_extent(cortex))
    _frame(ax, cortex)


def map_colours(cortex: Cortex, name: str) -> dict[str, Any]:
    if name == SIGN:
        return {"cmap": "RdBu_r", "norm": Normalize(-1, 1)}
    played = cortex.extras.frequencies_hz
    ends = np.nanpercentile(cortex.maps[name], [1, 99]) if played is None else played
    return colouring(Scale(name, "log" if name == FREQUENCY else "linear", ""), ends)


def draw_map(ax: Any, cortex: Cortex, name: str) -> Any:
    return ax.imshow(
        cortex.maps[name], extent=_extent(cortex), interpolation="nearest", **map_colours(cortex, name)
    )


def draw_areas(
    ax: Any, cortex: Cortex, matrix: Array | None = None, colour: str = INK, *, named: bool = True
) -> None:
    """Borders and landmarks, in the animal's frame or where ``matrix`` takes that."""
    onward = np.eye(3) if matrix is None else matrix
    y, x = np.moveaxis(
        moved(onward @ cortex.from_maps, np.moveaxis(np.indices(cortex.areas.shape), 0, -1)), -1, 0
    )
    for number, name in enumerate(cortex.area_names.tolist(), 1):
        if (inside := cortex.areas == number).any():
            ax.contour(
                x, y, ndimage.gaussian_filter(inside.astype(float), 0.7), [0.5], colors=colour, linewidths=0.7
            )
            middle = np.unravel_index(
                ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1].argmax(), inside.shape
            )
            if named and name not in cortex.landmarks:
                mark(ax, y[middle], x[middle], name.removeprefix("area "))
    for name, place in cortex.landmarks.items():
        row, column = moved(onward, place)
        ax.plot(column, row, "o", color=colour, markeredgecolor="white", markersize=5)
        if named:
            mark(ax, row - 0.03 * len(cortex.vessels) * cortex.vessel_size, column, name)


def _responses(cortex: Cortex, change: Array, frequencies: Array, centroids: list[Centroid]) -> Figure:
    every = np.s_[:: -(-len(change) // _MOST_PANELS)]
    change, frequencies = 100 * change[every], frequencies[every]
    figure, axes = panels(len(change), 2.5, 4, beside=1)
    top = np.abs(change[:, np.isfinite(cortex.maps[FREQUENCY])]).max()
    for ax, image, frequency in zip(axes, change, frequencies, strict=False):
        shown = ax.imshow(image, "RdBu_r", vmin=-top, vmax=top, extent=_extent(cortex))
        for row in centroids:
            if row.frequency_hz == frequency:
                ax.plot(*row.place[::-1], "+", color="#ffd21f", markersize=7)
        _frame(ax, cortex)
        ax.set_title(f"{frequency / 1000:g} kHz")
    colour_bar(shown, list(axes), "ΔR/R (%)")
    return figure


def _delays(cortex: Cortex, delays: dict[str, Array]) -> Figure:
    figure, axes = panels(len(delays), 3.0, 2, beside=1)
    low, high = np.nanpercentile(list(delays.values()), [1, 99])
    for ax, (name, image) in zip(axes, delays.items(), strict=True):
        shown = ax.imshow(image, "viridis", vmin=low, vmax=high, extent=_extent(cortex))
        _frame(ax, cortex)
        ax.set_title(f"From the {name} movies")
    colour_bar(shown, list(axes), "Delay (s)")
    return figure
