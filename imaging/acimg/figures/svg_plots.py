"""Line and image plots as SVG. matplotlib would take a seventh of a whole run to load and draw these."""

from dataclasses import dataclass, field

import numpy as np

from acimg.base.numerics import Array
from acimg.figures.images import picture, round_length
from acimg.figures.pages import render

WIDTH = 1100
LEFT, RIGHT = 72, 14  # margins
_LEVELS = {
    "heat": ["#000004", "#2c115f", "#721f81", "#b73779", "#f1605d", "#feb078", "#fcfdbf"],
    "red": ["#f7f7f7", "#f7f7f7", "#f7b799", "#c94741", "#67001f", "#67001f"],
    "diverging": ["#053061", "#3783bb", "#a7d0e4", "#f7f7f7", "#f7b799", "#c94741", "#67001f"],
}

Ticks = list[tuple[float, str]]


@dataclass
class Plot:
    """One panel of a chart: its box on the page, and the ranges ``x`` and ``y`` that it shows.

    ``x`` runs from the left and ``y`` from the bottom.
    """

    left: float
    top: float
    width: float
    height: float
    x: tuple[float, float]
    y: tuple[float, float]
    labels: dict[str, str] = field(default_factory=dict)  # x, y and title
    paths: list[tuple[str, str, float]] = field(default_factory=list)  # with their colours and widths
    bands: list[tuple[str, str]] = field(default_factory=list)  # closed paths, with their colours
    notes: list[tuple[float, float, str]] = field(default_factory=list)  # on the page
    bare: bool = False  # whether it has no axes
    legend: list[tuple[str, str]] = field(default_factory=list)
    image: str = ""
    names: Ticks | None = None  # in place of numbers along x
    mirrored: bool = False  # whether the y axis is on the right
    numbered: bool = True  # whether the y axis has ticks

    def across(self, x: Array) -> Array:
        return np.asarray(self.left + self.width * (x - self.x[0]) / (self.x[1] - self.x[0]))

    def down(self, y: Array) -> Array:
        return np.asarray(self.top + self.height * (self.y[1] - y) / (self.y[1] - self.y[0]))

    @property
    def x_ticks(self) -> Ticks:
        spacing = 55 if max(map(abs, self.x)) < 1000 else 85  # for the widest label
        ticks = _ticks(self.x, self.width / spacing) if self.names is None else self.names
        return [(float(self.across(np.array(place))), text) for place, text in ticks]

    @property
    def y_ticks(self) -> Ticks:
        return [
            (float(self.down(np.array(place))), text)
            for place, text in _ticks(self.y, min(self.height / 38, 4))
            if self.numbered
        ]

    def line(self, x: Array, y: Array, starts: Array, colour: str, width: float) -> None:
        """Add a line that breaks before each index in ``starts``.

        Where points are dense, each half pixel keeps only its lowest and highest one.
        """
        strokes = []
        for block_x, block_y in zip(
            np.split(self.across(x), starts), np.split(self.down(y), starts), strict=True
        ):
            if len(firsts := np.flatnonzero(np.diff(np.floor(2 * block_x), prepend=-1))) < len(block_x) / 2:
                extremes = [pick.reduceat(block_y, firsts) for pick in (np.minimum, np.maximum)]
                block_x, block_y = block_x[firsts].repeat(2), np.stack(extremes, axis=1).ravel()
            points = np.rint(10 * np.c_[block_x, block_y.clip(self.top, self.top + self.height)]).astype(int)
            strokes += [" ".join(map(str, points.ravel().tolist()))] * bool(len(points))
        self.paths.append(("M" + "M".join(strokes), colour, width))

    def band(self, x: Array, low: Array, high: Array, colour: str) -> None:
        corners = np.c_[self.across(np.r_[x, x[::-1]]), self.down(np.r_[low, high[::-1]])]
        self.bands.append((f"M{' '.join(map(str, corners.round(1).ravel().tolist()))}Z", colour))


def span(*arrays: Array) -> tuple[float, float]:
    """Return axis limits that hold all values of the arrays, with a small margin."""
    low, high = min(float(a.min()) for a in arrays), max(float(a.max()) for a in arrays)
    margin = 0.04 * (high - low) or 1
    return low - margin, high + margin


def _ticks(ends: tuple[float, float], fewest: float) -> Ticks:
    low, high = sorted(ends)
    step = round_length((high - low) / max(fewest, 2))
    step *= 2 if (high - low) / step > 1.8 * max(fewest, 2) else 1
    return [
        (n * step, f"{n * step:.6g}".replace("-", "−"))
        for n in range(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)
    ]


def image_plots(
    image: Array, x: tuple[float, float], limits: tuple[float, float], kind: str, unit: str, missing: float
) -> list[Plot]:
    """Return the plots of an image with a row per cell, and of its colour bar.

    NaN is drawn in the grey level ``missing``, from 0 to 1.
    """
    height, groups = float(np.clip(60 + 1.4 * len(image), 140, 470)), -(-len(image) // 940)
    shown = (
        np.add.reduceat(image, firsts := np.arange(0, len(image), groups))
        / np.diff(firsts, append=len(image))[:, None]
    )
    colours = np.array([list(bytes.fromhex(colour[1:])) for colour in _LEVELS[kind]]).T / 255
    palette = np.array(
        [
            np.interp(np.linspace(0, len(channel) - 1, 255), range(len(channel)), channel)
            for channel in colours
        ]
    ).T
    levels = np.nan_to_num(np.rint(254 * ((shown - limits[0]) / (limits[1] - limits[0])).clip(0, 1)), nan=255)
    main = Plot(LEFT, 12, WIDTH - LEFT - 100, height, x, (len(image), 0), {"y": "Cell"})
    bar = Plot(WIDTH - 88, 12, 14, height, (0, 1), limits, {"y": unit}, names=[], mirrored=True)
    main.image = picture(levels / 255, palette=np.r_[palette, [[missing] * 3]])
    bar.image = picture(palette[::-1, None])
    return [main, bar]


def chart(plots: list[Plot], below: float = 44) -> str:
    height = max(plot.top + plot.height for plot in plots) + below
    return render("chart.svg", plots=plots, width=WIDTH, height=height)
