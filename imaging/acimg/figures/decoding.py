"""The figures of ``decode``, as SVG."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from acimg.figures.colours import cluster_colours
from acimg.figures.style import GREY, INK, panels, style, svg
from acimg.population.accuracy import Score

FIGURES = "accuracy", "confusion", "similarity", "trajectories"
_NAMED = 24  # most classes


def draw_figures(
    score: Score, over_time: xr.DataArray, similarity: xr.DataArray, paths: xr.Dataset | None
) -> dict[str, str]:
    with style():
        figures = {
            "accuracy": _accuracy(score, over_time),
            "confusion": _confusion(score.confusion),
            "similarity": _similarity(similarity),
        }
        figures |= {"trajectories": _trajectories(paths)} if paths and paths.sizes["component"] > 1 else {}
        return {name: svg(figure) for name, figure in figures.items()}


def _accuracy(score: Score, over_time: xr.DataArray) -> Figure:
    figure = Figure((5.6, 4.2), layout="constrained")
    ax, null = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(over_time["time"], over_time, color="#0072b2")
    ax.set(xlabel="Time from the onset (s)", ylabel="Accuracy", ylim=(0, 1.02), title="In each time bin")
    null.hist(score.null, np.linspace(0, 1, 51), orientation="horizontal", color=GREY)
    null.axhline(score.accuracy, color="#0072b2")
    null.set(xlabel="Shuffles", title="Window")
    for own in (ax, null):
        own.axhline(score.chance, color=INK, linewidth=0.7, linestyle="--")
    return figure


def _name_classes(ax: Any, names: Any, size: int = 1) -> None:
    every = np.s_[:: -(-len(names) // _NAMED)]
    places, shown = (
        (np.arange(len(names)) * size + (size - 1) / 2)[every],
        [str(name)[:20] for name in names.to_numpy()[every]],
    )
    ax.set_xticks(places, shown, rotation=90)
    ax.set_yticks(places, shown)


def _confusion(counts: xr.DataArray) -> Figure:
    figure, (ax,) = panels(1, 4.2, 1, beside=1)
    shown = ax.imshow(counts / counts.sum("decoded"), "Blues", vmin=0, vmax=1, interpolation="none")
    _name_classes(ax, counts["true"])
    ax.set(xlabel="Decoded", ylabel="True")
    figure.colorbar(shown, label="Share of the true class's trials", shrink=0.6)
    return figure


def _similarity(similarity: xr.DataArray) -> Figure:
    figure, (ax,) = panels(1, 4.6, 1, beside=1)
    times = similarity.sizes.get("time", 1)
    matrix = similarity.to_numpy().reshape(similarity.sizes["label"] * times, -1)
    top = np.abs(np.nan_to_num(matrix)).max() or 1
    shown = ax.imshow(matrix, "RdBu_r", vmin=-top, vmax=top, interpolation="none")
    for edge in np.arange(times, len(matrix) * (times > 1 and len(matrix) <= _NAMED * times), times) - 0.5:
        ax.axhline(edge, color=INK, linewidth=0.3)
        ax.axvline(edge, color=INK, linewidth=0.3)
    _name_classes(ax, similarity["label"], times)
    figure.colorbar(shown, label="Correlation between single trials", shrink=0.6)
    return figure


def _trajectories(paths: xr.Dataset) -> Figure:
    figure, (ax,) = panels(1, 4.4, 1, beside=1.2)
    names = paths["label"].to_numpy()
    for path, colour in zip(paths["trajectory"].to_numpy(), cluster_colours(len(names)), strict=True):
        ax.plot(*path.T[:2], "-o", color=colour, linewidth=1.2, markersize=2.5)
    ax.set(
        **{
            f"{axis}label": f"Component {n + 1} ({float(paths['explained'][n]):.0%})"
            for n, axis in enumerate("xy")
        }
    )
    ax.set_aspect("equal", "datalim")
    if len(names) <= _NAMED:
        figure.legend(
            ax.lines, [f" {name[:20]}" for name in names], loc="outside right center", frameon=False
        )
    return figure
