"""The colours of ROIs, in the image and in the table."""

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap, ensure_colormap

from acimg.base.numerics import Array
from acimg.stages.roi_table import PERSON

STATUS = "status"
STATUSES = {  # told apart with any kind of colour vision
    "cell?": "#ffd23f",
    "no cell?": "#c0608f",
    "accepted": "#4cc9f0",
    "rejected": "#80492f",
}
SELECTED, NEIGHBOUR = "#ffffff", "#7ae582"
_KINDS = "#56b4e9", "#e69f00", "#009e73", "#f0e442", "#cc79a7", "#d55e00", "#0072b2", "#ffffff"
_UNKNOWN = "#808080"


def statuses(table: dict[str, Array]) -> Array:
    """A question mark is for a verdict that no person has confirmed."""
    return np.asarray(np.array(list(STATUSES))[2 * (table["decided_by"] == PERSON) + ~table["accepted"]])


def colouring(table: dict[str, Array], column: str) -> tuple[Array, dict[str, str]]:
    """Each row's RGBA colour, and a legend from text to colour."""
    values = statuses(table) if column == STATUS else table[column]
    if values.dtype.kind == "f":
        return _shades(values)
    kinds, rows = np.unique(values, return_inverse=True)
    legend = {str(kind) or "none": _KINDS[i % len(_KINDS)] for i, kind in enumerate(kinds)}
    colours = [STATUSES[kind] for kind in kinds] if column == STATUS else list(legend.values())
    return np.array([rgba(colour) for colour in colours]).reshape(-1, 4)[
        rows
    ], STATUSES if column == STATUS else legend


def label_colours(ids: Array, colours: Array) -> CyclicLabelColormap:
    """For labels that are ids plus 1. napari takes far longer to change a ``DirectLabelColormap``."""
    table = np.zeros((ids.max(initial=0) + 2, 4), np.float32)
    table[ids + 1] = colours
    return CyclicLabelColormap(colors=table)


def rgba(colour: str) -> Array:
    return np.array([level / 255 for level in (*bytes.fromhex(colour[1:]), 255)])


def _shades(values: Array) -> tuple[Array, dict[str, str]]:
    known, scale = np.isfinite(values), ensure_colormap("plasma")
    low, high = np.percentile(values[known], [2, 98]) if known.any() else (0, 1)

    def shade(share: Array) -> Array:
        return np.asarray(scale.map(0.2 + 0.8 * np.clip(share, 0, 1)))  # its dark end would not show

    colours = shade(np.nan_to_num(values - low) / max(high - low, 1e-12))
    colours[~known] = rgba(_UNKNOWN)
    steps = np.linspace(0, 1, 4)
    legend = {
        f"{low + step * (high - low):.3g}": "#" + bytes((255 * colour[:3]).astype(np.uint8)).hex()
        for step, colour in zip(steps, shade(steps), strict=True)
    }
    return colours, legend
