"""Colour maps for stimulus values, the same in all figures."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from acimg.analysis.maps.scales import Scale
from acimg.base.numerics import Array


def colouring(scale: Scale, values: Array) -> dict[str, Any]:
    """For ``imshow`` and ``scatter``. ``values`` span the range, in the column's unit."""
    if scale.kind == "circular":
        return {"cmap": "hsv", "norm": Normalize(0, scale.period)}
    return {
        "cmap": "turbo",
        "norm": (LogNorm if scale.kind == "log" else Normalize)(values.min(), values.max()),
    }


def colour_bar(shown: Any, axes: Any, label: str) -> None:
    bar = shown.figure.colorbar(shown, ax=axes, label=label, shrink=0.6, aspect=25)
    if isinstance(shown.norm, LogNorm):
        low, high = shown.get_clim()
        octaves = np.log2(high / low)
        steps = np.arange(0, octaves + 1e-3, np.ceil(octaves / 8)) if octaves >= 1 else np.array([0, octaves])
        bar.ax.yaxis.set_major_locator(FixedLocator(np.minimum(low * 2**steps, high)))
        bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:.5g}"))
        bar.ax.yaxis.set_minor_locator(NullLocator())
