"""Join the pieces that the tiles found into whole processes, and measure those."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse, spatial

from acimg.base.footprints import Footprint, flatten
from acimg.base.numerics import Array
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.outlines import shape_measures
from acimg.stages.segmentation.processes.pieces import SAME_COURSE, Piece
from acimg.stages.thin_shapes import SOMA_UM, length_of, places_of, width_of

_TOUCHING = 1.5  # px between the centres of two pixels
_LONG = 6.0  # µm; a shorter piece may be a bouton, which stays an ROI of its own
_GAP = 8.0  # µm over which a long process may be hidden, as by a vessel or another process
_LEAST_Z = (
    10.0  # standard errors of the variance of noise, by which the least activity that counts exceeds it
)


@dataclass(frozen=True)
class View:
    """The whole field, as those steps see it that follow the search of the tiles."""

    mean: Array  # above the dark level
    visible: Array
    sides: Array  # a pixel's height and width in µm


def whole_processes(pieces: list[Piece], view: View) -> list[Candidate]:
    """Return a candidate for each set of pieces that continue each other and share a time course."""
    sets = _joined(pieces, view.sides)
    footprints = [_union([pieces[row].footprint for row in rows]) for rows in sets]
    elongation, regularity = shape_measures(footprints, view.sides[0] / view.sides[1])
    slopes, found = np.gradient(ndimage.gaussian_filter(view.mean, 0.7), *view.sides), []
    border = view.visible & ~ndimage.binary_erosion(view.visible)
    for n, (rows, footprint) in enumerate(zip(sets, footprints, strict=True)):
        clearest, light = max((pieces[row] for row in rows), key=lambda piece: piece.power), footprint.weight
        course, resting = clearest.course, view.mean[footprint.y, footprint.x] @ light
        pull = np.hypot(*(slope[footprint.y, footprint.x] @ light for slope in slopes))
        # The brightest bin does not count, since one large pulse of the detector can fill it.
        lasting = np.clip(np.sort(course)[:-1].var() - clearest.noise, 1e-3, 1)
        power = sum(pieces[row].power for row in rows)
        found.append(
            Candidate(
                Footprint(footprint.y, footprint.x, np.maximum(light / light.max(), 1e-3), footprint.inside),
                activity=float(lasting * power * np.sqrt(len(course) / 2) / _LEAST_Z),
                size=width_of(footprint, view.sides) / SOMA_UM,
                elongation=float(elongation[n]),
                regularity=float(regularity[n]),
                containment=1 - clearest.around,
                peak=float(course.max() * (light @ light) / max(resting, 1e-30)),
                cut=footprint.keeping(border[footprint.y, footprint.x]).area
                * view.sides.mean()
                / length_of(footprint, view.sides),
                motion=float(course.max() * (light @ light) / max(pull, 1e-30)) / SOMA_UM,
            )
        )
    return found


def _joined(pieces: list[Piece], sides: Array) -> list[list[int]]:
    """Return the rows of the pieces of each process."""
    if not pieces:
        return []
    courses = np.array([piece.course for piece in pieces])
    signal = np.maximum(1, 0.2 * (1 + np.array([piece.noise for piece in pieces])))
    alike = courses @ courses.T / courses.shape[1] / np.sqrt(np.outer(signal, signal))
    trees = [spatial.KDTree(places_of(piece.footprint, sides)) for piece in pieces]
    long = [length_of(piece.footprint, sides) >= _LONG for piece in pieces]
    links = sparse.dok_array(alike.shape, dtype=bool)
    for one, other in np.argwhere(np.triu(alike > SAME_COURSE, 1)).tolist():
        reach = max(_GAP * (long[one] or long[other]), _TOUCHING * sides.max())
        links[one, other] = trees[one].count_neighbors(trees[other], reach) > 0
    count, labels = sparse.csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def _union(footprints: list[Footprint]) -> Footprint:
    """Return the footprint with the pixels of all these, and the largest weight that any has on each."""
    pixels = flatten(footprints)
    places, rows = np.unique(np.c_[pixels.y, pixels.x], axis=0, return_inverse=True)
    weight = np.zeros(len(places), np.float32)
    np.maximum.at(weight, rows, pixels.weight)
    return Footprint(places[:, 0], places[:, 1], weight, np.bincount(rows, pixels.inside) > 0)
