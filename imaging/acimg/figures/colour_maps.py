"""Colour maps for stimulus values, the same in all figures."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from acimg.analysis.maps.scales import Scale
from acimg.base.numerics import Array


def colouring(scale: Scale, values: Array) -> dict[str, Any]:
    """Return the ``cmap`` and ``norm`` for ``imshow`` or ``scatter``, to span ``values`` on this scale.

    ``values`` are in the column's unit.
    """
    if scale.kind == "circular":
        return {"cmap": "hsv", "norm": Normalize(0, scale.period)}
    return {
        "cmap": "turbo",
        "norm": (LogNorm if scale.kind == "log" else Normalize)(values.min(), values.max()),
    }


def colour_bar(shown: Any, axes: Any, label: str, factor: float = 1) -> None:
    """Add a colour bar for an image or a ``colouring``, with its numbers multiplied by ``factor``."""
    colours = shown if isinstance(shown, dict) else {"norm": shown.norm, "cmap": shown.cmap}
    figure = np.ravel(axes)[0].figure
    bar = figure.colorbar(ScalarMappable(**colours), ax=axes, label=label, shrink=0.6, aspect=25)
    if isinstance(norm := colours["norm"], LogNorm) and norm.vmin and norm.vmax:
        octaves = np.log2(norm.vmax / norm.vmin)
        steps = np.arange(0, octaves + 1e-3, np.ceil(octaves / 8)) if octaves >= 1 else np.array([0, octaves])
        bar.ax.yaxis.set_major_locator(FixedLocator(np.minimum(norm.vmin * 2**steps, norm.vmax)))
        bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value * factor:.4g}".replace("-", "−"))
    )
