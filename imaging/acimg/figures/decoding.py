"""The figures of ``decode``, and of single trials and their information."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.style import BLUE, GREY, INK, VECTOR_POINTS, panels, say_why_empty, style, svg
from acimg.figures.words import Quantity, quantity

FIGURES = "accuracy", "confusion", "similarity", "trajectories"
_NAMED = 24  # most classes


@dataclass(frozen=True)
class DecodeDrawing:
    """All that the figures show."""

    column: str
    classes: Array
    score: float  # the accuracy over the window
    chance: float
    null: Array  # the accuracy for each shuffle
    time: Array
    over_time: Array
    counts: Array  # (true, decoded)
    alike: Array  # correlations, with the times of each class side by side
    paths: Array | None = None  # (classes, times, components)
    explained: Array | None = None  # the share of variance in each component
    trial_paths: Array | None = None  # (components, trials, times), by GPFA; the rest belong to these
    trial_codes: Array | None = None  # each trial's class
    trial_explained: Array | None = None
    timescales: Array | None = None  # s
    held_out: float | None = None  # the share of the variance that is predicted

    @property
    def quantity(self) -> Quantity:
        return quantity(self.column, self.classes)

    def figures(self) -> dict[str, str]:
        with style():
            figures = {"accuracy": Figure((5.6, 4.2), layout="constrained")}
            course, null = figures["accuracy"].subplots(1, 2, sharey=True, width_ratios=[4, 1])
            self.accuracy(course)
            self.shuffles(null)
            null.set_ylabel("")
            for name in FIGURES[1:]:
                figures[name], (ax,) = panels(1, 4.2, 1, beside=1.2)
                getattr(self, name)(ax)
            if self.trial_paths is not None:
                shown = [None, *range(len(self.trial_paths))[:2]] if len(self.trial_paths) > 1 else [0]
                figures["single_trials"], row = panels(len(shown), 3.4, 3, beside=1.2)
                data: tuple[Any, ...] = self.trial_paths, self.time, self.trial_explained, self.trial_codes
                for ax, component in zip(row, shown, strict=True):
                    lines = draw_single_trials(ax, component, *data)
                name_lines(row[-1], lines, self.quantity, self.classes)
            return {name: svg(figure) for name, figure in figures.items()}

    def accuracy(self, ax: Any) -> None:
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.plot(self.time, self.over_time, color=BLUE)
        ax.axhline(self.chance, color=INK, linewidth=0.7, linestyle="--")
        ax.set(xlabel="Time from the onset (s)", ylabel="Accuracy", ylim=(0, 1.02), title="In each time bin")

    def shuffles(self, ax: Any) -> None:
        ax.hist(self.null, np.linspace(0, 1, 51), orientation="horizontal", color=GREY)
        ax.axhline(self.score, color=BLUE)
        ax.axhline(self.chance, color=INK, linewidth=0.7, linestyle="--")
        ax.set(xlabel="Shuffles", ylabel="Accuracy", title="Window")

    def confusion(self, ax: Any) -> None:
        shares, label = self.counts / self.counts.sum(axis=1, keepdims=True), self.quantity.label
        shown = ax.imshow(shares, "Blues", vmin=0, vmax=1, interpolation="none")
        self._name_classes(ax, 1)
        ax.set(
            xlabel=f"Decoded {label[:1].lower()}{label[1:]}", ylabel=f"True {label[:1].lower()}{label[1:]}"
        )
        colour_bar(shown, ax, "Share of the true class's trials")

    def similarity(self, ax: Any) -> None:
        if not np.isfinite(self.alike).any():
            return say_why_empty(ax, "A correlation between population vectors needs several active cells.")
        times, top = len(self.alike) // len(self.classes), np.abs(np.nan_to_num(self.alike)).max() or 1
        shown = ax.imshow(self.alike, "RdBu_r", vmin=-top, vmax=top, interpolation="none")
        if times > 1 and len(self.classes) <= _NAMED:
            for edge in np.arange(times, len(self.alike), times) - 0.5:
                ax.axhline(edge, color=INK, linewidth=0.3)
                ax.axvline(edge, color=INK, linewidth=0.3)
        self._name_classes(ax, times)
        ax.set(xlabel=self.quantity.label, ylabel=self.quantity.label)
        colour_bar(shown, ax, "Correlation between single trials")

    def trajectories(self, ax: Any) -> None:
        if self.paths is None or self.explained is None:
            return say_why_empty(ax, "The trial averages have fewer than two principal components.")
        lines = [
            ax.plot(*path.T[:2], "-o", color=colour, linewidth=1.2, markersize=2.5)[0]
            for path, colour in zip(self.paths, cluster_colours(len(self.paths)), strict=True)
        ]
        ax.set(**{f"{a}label": f"Component {n + 1} ({self.explained[n]:.0%})" for n, a in enumerate("xy")})
        ax.set_aspect("equal", "datalim")
        name_lines(ax, lines, self.quantity, self.classes)

    def _name_classes(self, ax: Any, size: int) -> None:
        every = np.s_[:: -(-len(self.classes) // _NAMED)]
        places = (np.arange(len(self.classes)) * size + (size - 1) / 2)[every]
        names = _names(self.quantity, self.classes)[every]
        ax.set_xticks(places, names, rotation=90 * (len("".join(names)) > 30))
        ax.set_yticks(places, names)


def _names(named: Quantity, classes: Array) -> list[str]:
    return [named.number(name)[:20] for name in classes.tolist()]


def name_lines(ax: Any, lines: list[Any], named: Quantity, classes: Array) -> None:
    """Put a legend of the classes beside the axes, unless there are too many."""
    if len(lines) <= _NAMED:
        place: Any = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "title": named.label}
        ax.legend(lines, [f" {name}" for name in _names(named, classes)], frameon=False, **place)


def draw_single_trials(
    ax: Any, component: int | None, paths: Array, time: Array, explained: Array, codes: Array
) -> list[Any]:
    """Draw one component against time, or the first two against each other. Return each class's mean line."""
    labels = [f"Component {n + 1} ({share:.0%})" for n, share in enumerate(explained)]
    if component is None and len(paths) > 1:
        x, y = paths[:2]
        ax.set(xlabel=labels[0], ylabel=labels[1])
    else:
        x, y = np.broadcast_arrays(time, paths[component or 0])
        ax.set(xlabel="Time from the onset (s)", ylabel=labels[component or 0])
    thin = {"linewidth": 0.5, "alpha": np.clip(25 / len(y), 0.1, 0.6), "rasterized": y.size > VECTOR_POINTS}
    lines = []
    for code, colour in enumerate(cluster_colours(codes.max(initial=-1) + 1)):
        ax.plot(x[codes == code].T, y[codes == code].T, color=colour, **thin)
        means = (np.ma.masked_invalid(values[codes == code]).mean(axis=0) for values in (x, y))
        lines += ax.plot(*means, color=colour, linewidth=2, zorder=3)
    return lines


def draw_information(ax: Any, word_s: Array, corrected: Array, plain: Array, error: Array) -> None:
    ax.axhline(0, color=INK, linewidth=0.7)
    ax.vlines(word_s, -2 * error, 2 * error, color=GREY, linewidth=8, label="Unrelated trials")
    ax.plot(word_s, plain, "o--", color=INK, markerfacecolor="white", linewidth=0.8, label="Uncorrected")
    ax.plot(word_s, corrected, "o-", color=BLUE, label="Corrected")
    ax.set(xlabel="Length of a word (s)", ylabel="Information (bits/s)")
    ax.legend(frameon=False)
