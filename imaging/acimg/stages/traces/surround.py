"""The window around an ROI in which the shape of the light is looked at, and what is known to lie in it."""

from dataclasses import dataclass

import numpy as np

from acimg.base.footprints import Footprint, bounds, flatten, weight_matrix
from acimg.base.kernels import kernel
from acimg.base.numerics import Array, block_mean
from acimg.stages.traces.sums import Sums

_FEWEST_ACROSS = 8  # pixels are averaged for as long as an ROI stays this many wide
_MARGIN = 0.4  # ROI diameters around the outline that are looked at
_KEPT_OUT = 0.05  # a neighbour is out of a trace if it shows this weakly in it, relative to the ROI


@dataclass(frozen=True)
class Window:
    """The part of the field around one ROI, and how finely it is looked at."""

    box: tuple[slice, slice]
    factor: int  # pixels along each side that are averaged into one

    @classmethod
    def around(cls, footprint: Footprint, field: tuple[int, ...]) -> "Window":
        diameter = 2 * (footprint.area / np.pi) ** 0.5
        factor, margin = max(int(diameter / _FEWEST_ACROSS), 1), max(round(_MARGIN * diameter), 3)
        factor, spans = min(factor, *field), []
        for places, length in zip((footprint.y, footprint.x), field, strict=True):
            inside = places[footprint.inside] if footprint.area else places
            start, stop = max(int(inside.min()) - margin, 0), min(int(inside.max()) + margin + 1, length)
            spans.append(slice(start, start + (stop - start) // factor * factor))
        return cls((spans[0], spans[1]), factor)


@dataclass(frozen=True)
class Surround:
    """One ROI, with what else is known to lie in its window."""

    window: Window
    footprint: Footprint
    weights: tuple[Array, Array, Array]  # y, x and weight of the pixels that are summed into its trace
    neuropil: Array  # the weights of the window's pixels in its neuropil
    neighbours: list[Footprint]  # those whose light its weights keep out of the trace
    visible: Array  # of the window's pixels
    soma: float  # the diameter of a typical soma, in pixels


@dataclass(frozen=True)
class RoiImages:
    """What is known of an ROI in its patch. The images are flat, and in units of light."""

    footprint: Array
    outline: Array  # the share of each pixel that is inside
    weights: Array  # with which the pixels are summed into the trace
    neuropil: Array  # and into its neuropil
    others: Array  # (shapes, pixels): the neighbours whose light those weights keep out, and the neuropil
    near: Array  # the numbers of the pixels in and next to the outline
    soma: float  # the diameter of a typical soma, in pixels


def surrounds_of(sums: Sums, visible: Array, soma: float) -> list[Surround]:
    """Return the surround of each ROI that gets a trace."""
    footprints, weights = sums.footprints, sums.weights.matrix
    (top, left), (bottom, right) = (corners.T.copy() for corners in bounds(flatten(footprints)))
    y, x = np.divmod(weights.indices, visible.shape[1])
    shown, found = abs(weights @ weight_matrix(footprints, visible.shape).T).tocsr(), []
    for place, row in enumerate(sums.rows.tolist()):
        window = Window.around(footprints[row], visible.shape)
        (down, across), own = window.box, slice(*weights.indptr[place : place + 2])
        chosen = (bottom >= down.start) & (top < down.stop) & (right >= across.start) & (left < across.stop)
        others, strength = (
            column[slice(*shown.indptr[place : place + 2])] for column in (shown.indices, shown.data)
        )
        chosen[others[strength >= _KEPT_OUT * strength[others == row].sum()]] = chosen[row] = False
        neighbours = [footprints[other] for other in np.flatnonzero(chosen).tolist()]
        summed, neuropil = (y[own], x[own], weights.data[own]), sums.fill.weights_in(place, window.box)
        found.append(
            Surround(window, footprints[row], summed, neuropil, neighbours, visible[window.box], soma)
        )
    return found


def images_of(surround: Surround) -> RoiImages:
    """Return what is known of an ROI as images of its window, averaged by the window's factor."""
    own, (rows, columns), factor = surround.footprint, surround.window.box, surround.window.factor
    parts = [(own.y, own.x, own.inside), surround.weights]
    parts += [(other.y, other.x, other.weight) for other in (own, *surround.neighbours)]
    y, x, values = (
        np.concatenate(column, dtype=kind)
        for column, kind in zip(zip(*parts, strict=True), "iif", strict=True)
    )
    height, width = (length // factor for length in surround.visible.shape)
    images, near = np.zeros((len(parts) + 3, height * width), np.float32), np.zeros((height, width), bool)
    counts = np.array([len(part[0]) for part in parts])
    _draw(y, x, values, counts, rows.start, columns.start, factor, images, near)
    (outline, weights, footprint), others = images[:3], images[3:]
    weights, neuropil = factor**2 * weights, factor**2 * block_mean(surround.neuropil, factor).ravel()
    return RoiImages(
        footprint, outline, weights, neuropil, others, np.flatnonzero(near), surround.soma / factor
    )


@kernel
def _draw(
    y: Array, x: Array, values: Array, counts: Array, top: int, left: int, factor: int, images: Array,
    near: Array,
) -> None:  # fmt: skip
    """Average runs of so many pixels into one flat image each, and mark what is ``near`` the first.

    The last three images become a constant, a slope along y and a slope along x.
    """
    (height, width), first = near.shape, 0
    for part in range(len(counts)):
        for i in range(first, first + counts[part]):
            row, column = (y[i] - top) // factor, (x[i] - left) // factor
            if 0 <= row < height and 0 <= column < width:
                images[part, row * width + column] += values[i] / factor**2
        first += counts[part]
    for row in range(height):
        for column in range(width):
            pixel = row * width + column
            images[-3, pixel] = 1
            images[-2, pixel], images[-1, pixel] = row - (height - 1) / 2, column - (width - 1) / 2
            for j in range(max(row - 1, 0), min(row + 2, height) if images[0, pixel] > 0 else 0):
                for i in range(max(column - 1, 0), min(column + 2, width)):
                    near[j, i] = True
