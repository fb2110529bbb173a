"""The colours that mean the same in every figure and in napari."""

import colorsys

from acimg.pipeline.derived.views import STATUSES

STATUS_COLOURS = dict(
    zip(STATUSES, ("#ffe14d", "#ff8c1a", "#e879f9", "#9aa3b0", "#4cc9f0", "#c0564b"), strict=True)
)
EVENT, NEUROPIL = "#e6194b", "#e69f00"
DOUBTFUL_EVENT = "#6fd3ff"
NO_CLUSTER = "#c4c8cd"
_FIRST = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#7b3fbf",
    "#b8a800",
    "#8c564b",
    "#e6194b",
)


def cluster_colours(count: int) -> list[str]:
    """Return ``count`` hex colours. A cluster's colour depends on its number alone."""
    more = (
        colorsys.hsv_to_rgb(n * 0.618034 % 1, (0.9, 0.55)[n % 2], (0.85, 0.55, 0.7)[n % 3])
        for n in range(len(_FIRST), count)
    )
    return [*_FIRST, *("#" + bytes(round(255 * level) for level in rgb).hex() for rgb in more)][:count]
