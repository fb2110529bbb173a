"""The window around an ROI in which the shape of the light is looked at, and what is known to lie in it."""

from dataclasses import dataclass

import numpy as np

from acimg.base.footprints import Footprint, bounds, flatten, weight_matrix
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

    def images(self, parts: list[tuple[Array, Array, Array]]) -> Array:
        """Return an averaged image of the box for each part, which is the y, x and value of some pixels."""
        rows, columns = self.box
        y, x, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        number = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        within = (y >= rows.start) & (y < rows.stop) & (x >= columns.start) & (x < columns.stop)
        images = np.zeros((len(parts), rows.stop - rows.start, columns.stop - columns.start), np.float32)
        images[number[within], y[within] - rows.start, x[within] - columns.start] = values[within]
        return block_mean(images, self.factor)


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
    own, window = surround.footprint, surround.window
    images = window.images(
        [(own.y, own.x, own.inside), surround.weights]
        + [(other.y, other.x, other.weight) for other in (own, *surround.neighbours)]
    )
    near = np.flatnonzero(_widened(images[0] > 0))
    slopes = np.indices(images.shape[1:], np.float32).reshape(2, -1)
    outline, weights, *_ = images = images.reshape(len(images), -1)
    neighbours = images[3:][images[3:].any(axis=1)]
    others = np.concatenate([neighbours, np.ones_like(slopes[:1]), slopes - slopes.mean(axis=1)[:, None]])
    neuropil, pixels = block_mean(surround.neuropil, window.factor).ravel(), window.factor**2
    return RoiImages(
        images[2], outline, weights * pixels, neuropil * pixels, others, near, surround.soma / window.factor
    )


def _widened(mask: Array) -> Array:
    """Return a mask with the eight neighbours of each of its pixels."""
    for _ in range(2):
        wider = mask.copy()
        wider[1:] |= mask[:-1]
        wider[:-1] |= mask[1:]
        mask = wider.T
    return mask
