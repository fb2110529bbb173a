"""The figures of ``regress``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acimg.analysis.regression.causes import PLACE, SIGNAL
from acimg.analysis.regression.outputs import Example, Kernels
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.style import GREY, INK, VECTOR_POINTS, panels, say_why_empty, style, svg, wrapped_title

FIGURES = "followers", "unique", "kernels", "fits"
_MOST_KERNELS, _MOST_FITS = 12, 6  # on the page


@dataclass(frozen=True, kw_only=True)
class CauseDrawing:
    """One cause's results. The arrays have a value for each cell."""

    name: str
    kind: str
    units: list[str]  # those that the sessions state for a signal
    end: float  # s from an onset at which the kernel ends; infinite for a signal
    events: int
    separable: float  # in the session in which it is least
    unique: Array  # NaN for a cell that was not fitted with this cause
    p: Array
    q: Array
    follows: Array
    example: Example

    @property
    def fitted(self) -> Array:
        return np.asarray(np.isfinite(self.unique))

    @property
    def label(self) -> str:
        return self.name if len(self.name) <= 24 else f"{self.name[:12]}…{self.name[-11:]}"


@dataclass(frozen=True, kw_only=True)
class RegressDrawing:
    """All that the figures show."""

    session: Array  # of each cell, like the next two
    roi: Array
    explained: Array
    causes: list[CauseDrawing]
    min_unique: float
    kernels: dict[str, Kernels]

    @property
    def calls(self) -> Array:
        """Whether each cell follows each cause, as (causes, cells)."""
        return np.array([cause.follows for cause in self.causes])

    def figures(self) -> dict[str, str]:
        followed = [n for n in np.argsort(-self.calls.sum(axis=1), kind="stable") if self.calls[n].any()]
        with style():
            size = 5.6, 1.6 + 0.3 * len(self.causes)
            figures = {name: Figure(size, layout="constrained") for name in ("followers", "unique")}
            self.followers(figures["followers"].subplots())
            self.unique(figures["unique"].subplots())
            if followed:
                kernels, fits = sorted(followed[:_MOST_KERNELS]), sorted(followed[:_MOST_FITS])
                figures["kernels"], axes = panels(len(kernels), 2.8, 4)
                for ax, number in zip(axes, kernels, strict=False):
                    self.kernel(ax, number)
                figures["fits"] = Figure((11, 0.3 + 1.6 * len(fits)), layout="constrained")
                for ax, number in zip(
                    figures["fits"].subplots(len(fits), squeeze=False)[:, 0], fits, strict=True
                ):
                    self.fit(ax, number)
            return {name: svg(figure) for name, figure in figures.items()}

    def followers(self, ax: Any) -> None:
        shares = [100 * cause.follows.sum() / max(cause.fitted.sum(), 1) for cause in self.causes]
        ax.barh(range(len(shares)), shares, color=cluster_colours(len(shares)))
        for row, cause in enumerate(self.causes):
            sessions = np.unique(self.session[cause.fitted])
            each = [100 * cause.follows[cause.fitted & (self.session == n)].mean() for n in sessions]
            if len(each) > 1:
                ax.plot(each, [row] * len(each), "o", color=INK, markersize=3, clip_on=False)
            text = f"{cause.follows.sum():,} of {cause.fitted.sum():,}"
            ax.annotate(text, (max(each, default=0), row), (5, 0), textcoords="offset points", va="center")
        self._rows(ax)
        ax.set(xlabel="Cells that follow it (%)", xlim=(0, max(1.2 * ax.get_xlim()[1], 10)))

    def unique(self, ax: Any) -> None:
        spread = np.random.default_rng(0).uniform(-0.3, 0.3, len(self.roi))
        look = {"s": 7, "linewidths": 0, "rasterized": self.calls.size > VECTOR_POINTS}
        for row, (cause, colour) in enumerate(
            zip(self.causes, cluster_colours(len(self.causes)), strict=True)
        ):
            for cells, shade in (~cause.follows, GREY), (cause.follows, colour):
                ax.scatter(100 * cause.unique[cells].clip(min=0), row + spread[cells], color=shade, **look)
        ax.axvline(100 * self.min_unique, color=INK, linestyle="--", linewidth=0.6)
        ax.set_xscale("symlog", linthresh=1, linscale=0.5)
        ax.set_xticks(ticks := [0, 1, 3, 10, 30, 100], list(map(str, ticks)))
        self._rows(ax)
        ax.set(xlabel="Variance that only it explains (%)", xlim=(-0.1, 100))

    def kernel(self, ax: Any, number: int) -> None:
        """Draw the kernels of a cause's followers, each scaled to its own extreme."""
        cause = self.causes[number]
        wrapped_title(ax, f"{cause.label}: {count(int(cause.follows.sum()), 'cell')}")
        if not cause.follows.any():
            return say_why_empty(ax, "No cell follows this cause.")
        kernels = self.kernels[cause.name]
        rows, axis = kernels.strongest[cause.follows], kernels.axis
        falls = (kernels.effects(cause.kind)[cause.follows] < 0) & (cause.kind != PLACE)
        rows = rows[np.lexsort((kernels.peaks(cause.kind)[cause.follows], falls))]
        rows, half = rows / np.nanmax(np.abs(rows), axis=1, keepdims=True), (axis[1] - axis[0]) / 2
        edges = axis[0] - half, axis[-1] + half, len(rows) + 0.5, 0.5
        image = ax.imshow(
            rows, "RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=edges, interpolation="nearest"
        )
        colour_bar(image, ax, "ΔF/F over its extreme")
        ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        if cause.kind == PLACE:
            label = "Place" + (f" ({cause.units[0]})" if len(cause.units) == 1 else "")
        else:
            label = "Time from a step up (s)" if cause.kind == SIGNAL else "Time from the onset (s)"
            ax.axvline(0, color=INK, linewidth=0.6)
        ax.set(xlabel=label, ylabel="Cell")

    def fit(self, ax: Any, number: int) -> None:
        cause, colour = self.causes[number], cluster_colours(len(self.causes))[number]
        shown = cause.example
        gaps = np.flatnonzero(np.diff(shown.times) > 3 * np.median(np.diff(shown.times))) + 1
        lines = (
            (shown.measured, GREY, "Measured"),
            (shown.fitted, INK, "All causes"),
            (shown.share, colour, f"Only {cause.label}"),
        )
        for values, shade, label in lines:
            broken = (np.insert(row, gaps, np.nan) for row in (shown.times, values))
            ax.plot(*broken, color=shade, linewidth=0.9, label=label)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        cell = f"Session {shown.session}, ROI {shown.roi}"
        title = f"{cell}: {cause.label} alone explains {max(shown.unique, 0):.1%}"
        ax.set(xlabel="Time (s)", ylabel="ΔF/F", title=title)
        ax.margins(x=0)

    def _rows(self, ax: Any) -> None:
        ax.set_yticks(range(len(self.causes)), [cause.label for cause in self.causes])
        ax.set_ylim(len(self.causes) - 0.4, -0.6)
