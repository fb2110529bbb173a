"""The colours of ROIs, in the image and in the table."""

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap, ensure_colormap

from acimg.base.numerics import Array
from acimg.figures.colours import STATUS_COLOURS

STATUS, CORRELATION = "status", "correlation with the selected"
GROUP, RELATIVE = "group", "#4d6bff"  # the column, and the colour of the selected ROI's group
SELECTED, NEIGHBOUR, BACKGROUND = "#ffffff", "#7ae582", "#16181d"
KINDS = "#56b4e9", "#e69f00", "#009e73", "#f0e442", "#cc79a7", "#d55e00", "#0072b2", "#ffffff"
_UNKNOWN = "#808080"

Colouring = tuple[Array, dict[str, str]]  # each row's RGBA colour, and a legend from text to colour


def colouring(table: dict[str, Array], column: str) -> Colouring:
    if (values := table[column]).dtype.kind == "f":
        known = values[np.isfinite(values)]
        return shades(values, *(np.percentile(known, [2, 98]) if len(known) else (0, 1)))
    kinds, rows = np.unique(values, return_inverse=True)
    legend = {str(kind) or "none": KINDS[i % len(KINDS)] for i, kind in enumerate(kinds)}
    colours = [STATUS_COLOURS[kind] for kind in kinds] if column == STATUS else list(legend.values())
    found = np.array([rgba(colour) for colour in colours]).reshape(-1, 4)[rows]
    return found, STATUS_COLOURS if column == STATUS else legend


def label_colours(ids: Array, colours: Array) -> CyclicLabelColormap:
    """Return a colour map that gives each label, an ROI's id plus 1, that ROI's RGBA colour.

    It is cyclic because napari takes far longer to change a ``DirectLabelColormap``.
    """
    table = np.zeros((ids.max(initial=0) + 2, 4), np.float32)
    table[ids + 1] = colours
    return CyclicLabelColormap(colors=table)


def rgba(colour: str) -> Array:
    return np.array([level / 255 for level in (*bytes.fromhex(colour[1:]), 255)])


def shades(values: Array, low: float, high: float) -> Colouring:
    known, scale = np.isfinite(values), ensure_colormap("plasma")

    def shade(share: Array) -> Array:
        return np.asarray(scale.map(0.2 + 0.8 * np.clip(share, 0, 1)))  # its dark end would not show

    colours = shade(np.nan_to_num(values - low) / max(high - low, 1e-12))
    colours[~known] = rgba(_UNKNOWN)
    steps = np.linspace(0, 1, 5)
    legend = {
        f"{low + step * (high - low):.3g}": "#" + bytes((255 * colour[:3]).astype(np.uint8)).hex()
        for step, colour in zip(steps, shade(steps), strict=True)
    }
    return colours, legend | ({} if known.all() else {"unknown": _UNKNOWN})
