"""The figures of ``encode``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.response_rows import Stimuli, draw_response_rows
from acimg.figures.style import INK, panels, say_why_empty, style, svg
from acimg.figures.words import RATE, UNITS

FIGURES = "unexplained", "predictions", "kernels", "asymmetry"
TITLES = {
    "linear": "Linear",
    "depression": "Depression",
    "ln": "LN",
    "multilayer": "Multilayer",
    "spectrotemporal": "Spectrotemporal",
}
_COLOURS = dict(zip(TITLES, ("#8a929c", "#e69f00", "#009e73", "#d55e00", "#7b3fbf"), strict=True))
_ROWS = 8


@dataclass(frozen=True, kw_only=True)
class EncodeDrawing:
    """All that the figures show. A row is the population, a cluster or a cell."""

    models: list[str]
    best: str
    names: list[str]  # of the rows
    sizes: Array  # the number of cells in each row
    stimuli: Stimuli
    measured: Array  # (rows, stimuli, times)
    errors: Array  # its standard error, from the halves of the trials
    predicted: Array  # (models, rows, stimuli, times), held out
    unexplained: Array  # the share of variance that each model leaves
    by_row: Array  # the same by (model, row)
    noise: float
    kernels: dict[str, Array]  # by model: (rows, features, lags)
    features: dict[str, list[str]]
    ramps: dict[str, Array]  # the columns of asymmetry.csv, with stimuli by their numbers

    @property
    def shown(self) -> list[int]:
        """The rows that are drawn: those with the strongest responses."""
        return sorted(np.argsort(-self.measured.var(axis=(1, 2)) * self.sizes)[:_ROWS].tolist())

    def figures(self) -> dict[str, str]:
        with style():
            figures = {
                name: Figure((5.4, 3.6), layout="constrained") for name in ("unexplained", "asymmetry")
            }
            self.variance(figures["unexplained"].subplots())
            self.asymmetry(figures["asymmetry"].subplots())
            if not len(self.ramps["up"]):
                del figures["asymmetry"]
            lines = len(self.models) if len(self.names) == 1 else len(self.shown)
            figures["predictions"] = Figure((11, 1.8 + 0.9 * lines), layout="constrained")
            self.predictions(figures["predictions"].subplots(), None)
            figures["kernels"], axes = panels(len(self.models) * len(self.shown[:4]), 2.5, len(self.models))
            for ax, (row, model) in zip(
                axes, ((r, m) for r in self.shown[:4] for m in self.models), strict=True
            ):
                self.kernel(ax, model, row)
            return {name: svg(figure) for name, figure in figures.items()}

    def variance(self, ax: Any) -> None:
        bars = ax.bar(
            [TITLES[name] for name in self.models],
            100 * self.unexplained,
            color=[_COLOURS[n] for n in self.models],
        )
        ax.bar_label(bars, fmt="%.0f%%")
        ax.axhline(
            100 * self.noise,
            color=INK,
            linestyle="--",
            linewidth=0.8,
            label="Noise, which no model can explain",
        )
        ax.set(
            ylabel="Variance left unexplained (%)", ylim=(0, 125 * max(self.unexplained.max(), self.noise))
        )
        ax.legend(frameon=False, loc="upper right")

    def predictions(self, ax: Any, model: str | None) -> None:
        """Draw the measured responses with a model's predictions.

        A single row is drawn once for each model, unless ``model`` names one. Several rows are drawn with the
        named model, or else with the best.
        """
        if len(self.names) == 1 and model is None:
            pairs = [(n, 0, TITLES[name]) for n, name in enumerate(self.models)]
        else:
            pairs = [
                (self.models.index(model or self.best), row, self.names[row].replace(", ", "\n"))
                for row in self.shown
            ]
        models, rows, labels = map(list, zip(*pairs, strict=True))
        colours = ["#0072b2"] * len(rows) if len(self.names) == 1 else cluster_colours(len(self.names))
        shades = {label: colours[row] for label, row in zip(labels, rows, strict=True)}
        means, errors, predicted = self.measured[rows], self.errors[rows], self.predicted[models, rows]
        draw_response_rows(ax, self.stimuli, means, errors, shades, UNITS["rate"], predicted)
        ax.set_ylabel(RATE)

    def kernel(self, ax: Any, model: str, row: int) -> None:
        values, step = self.kernels[model][row], self.stimuli.step
        if model == "spectrotemporal":
            top, edges = (
                np.abs(values).max() or 1,
                (-step / 2, (values.shape[1] - 0.5) * step, -0.5, len(values) - 0.5),
            )
            colour_bar(
                ax.imshow(values, "RdBu_r", vmin=-top, vmax=top, origin="lower", aspect="auto", extent=edges),
                ax,
                "Weight",
            )
            ax.set_ylabel("Band, from low to high")
        else:
            for own, name, colour in zip(
                values, self.features[model], cluster_colours(len(values)), strict=True
            ):
                ax.plot(np.arange(len(own)) * step, own, color=colour, linewidth=1.2, label=name)
            ax.axhline(0, color="#d8dce1", linewidth=0.6, zorder=0)
            ax.set_ylabel("Weight")
            if len(values) > 1:
                ax.legend(frameon=False, fontsize=7)
        ax.set(xlabel="Lag (s)", title=f"{TITLES[model]}: {self.names[row]}")

    def asymmetry(self, ax: Any) -> None:
        names = ["measured", *self.models]
        if not len(self.ramps["up"]) or not np.isfinite([self.ramps[name] for name in names]).any():
            return say_why_empty(ax, "No rising sound and its reverse have a response to compare.")
        for place, name in enumerate(names):
            *pairs, whole = self.ramps[name]
            ax.bar(place, whole, color=_COLOURS.get(name, "#0072b2"))
            ax.plot(place + np.linspace(-0.25, 0.25, len(pairs)), pairs, "o", color=INK, markersize=2.5)
        ax.set_xticks(range(len(names)), [TITLES.get(name, "Measured") for name in names])
        ax.axhline(0, color=INK, linewidth=0.6)
        ax.set_ylabel("Ramp asymmetry")
