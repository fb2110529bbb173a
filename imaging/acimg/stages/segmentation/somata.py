"""Find somata in an image, where silent cells show too: rings, filled cells, packed layers and nuclei.

The image is scaled so that a soma has the size that the network knows. Each peak of the network's
confidence is a soma, with the outline that it gives there.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy import ndimage, spatial
from scipy.special import expit, logit

from acimg.base.numerics import Array, even_edges
from acimg.base.records import concatenate, take
from acimg.base.tasks import Run, in_turn
from acimg.stages.segmentation import network
from acimg.stages.segmentation.resolution import coarseness

FAINTEST = 0.1  # confidence; less is not reported
PLAIN = 0.5  # and from this on, the image alone makes it a cell
_APART = 0.55  # of two somata's mean diameter; nearer centres are one soma's
_PIECE = 384  # px a side that the network takes at a time, without margins
_INSIDE, _AROUND = (0.4, 0.7, 0.9), (1.3, 1.6)  # radii at which a soma and its surround are sampled
_BRIGHT = 0.15, 0.5  # log contrast from which a field's somata count as bright, and beyond which no more
_ALL_IN_SIGHT = 0.7  # log odds that all but the brightest lose there, where a soma would be hard to mistake
_WITHOUT_LIGHT = 3.0  # and that one loses for being no brighter than its surround
_SHADE = 0.7  # the most that one loses in any field for being dimmer than the sure somata
_DARK = 2.0  # log ratio of their light from which it loses up to as much again, whatever the movie shows
_ALONE = 2.5  # log odds that a find loses in an image without another sure soma, which may well have none
_UNRESOLVED = 3.5  # log odds that a spot loses if it is not bright, and too small to show a ring
_RAYS = np.c_[np.sin(network.ANGLES), np.cos(network.ANGLES)]


@dataclass(frozen=True)
class SomaSize:
    """The size of a typical soma, in the image's pixels."""

    diameter: float  # of a disc of the same area
    stretch: float = 1.0  # its height over its width, as oblong pixels give it
    count: float = 0.0  # of the somata that it was measured on, each by how sure it is

    @property
    def zoom(self) -> Array:
        """The factors along y and x that take the image's pixels to the network's."""
        return np.asarray(network.DIAMETER / self.diameter * self.stretch ** np.array([-0.5, 0.5]))


@dataclass(frozen=True)
class Somata:
    """The somata that were found in an image, with one row each and the surest first."""

    centres: Array  # (y, x) in the image's pixels
    corners: Array  # (somata, corners, 2): its outline, from its centre
    confidence: Array
    at_best: (
        Array  # what that would be, from FAINTEST on, if the movie showed that it is no grain of neuropil
    )

    @property
    def diameters(self) -> Array:
        y, x = np.moveaxis(self.corners, -1, 0)
        polygon = np.abs((x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1)).sum(axis=1)) / 2
        return np.asarray(2 * np.sqrt(polygon / (len(_RAYS) * _RAYS[1, 0] / 2)))

    @property
    def certainty(self) -> Array:
        """Each soma's weight, from 0 to 1, in judging what the field's somata are like.

        Wrong finds are seldom sure.
        """
        return np.asarray(np.maximum((self.confidence - PLAIN) / (1 - PLAIN), 0) ** 3)

    def seen_from(self, corner: Array, factor: int) -> "Somata":
        """Return the somata as they lie in a part that starts at ``corner`` and is reduced by ``factor``."""
        return replace(
            self, centres=(self.centres - corner + 0.5) / factor - 0.5, corners=self.corners / factor
        )

    def within(self, shape: tuple[int, ...]) -> "Somata":
        inside = (self.centres > -0.5) & (self.centres < np.subtract(shape, 0.5))
        return take(self, inside[:, 0] & inside[:, 1])


NO_SOMATA = Somata(np.zeros((0, 2)), np.zeros((0, len(_RAYS), 2)), np.zeros(0), np.zeros(0))


def find_somata(image: Array, visible: Array, size: SomaSize, run: Run = in_turn) -> Somata:
    """Return the somata in an ``image`` above its dark level, from about 0.7 to 1.4 times the ``size``."""
    if not visible.any() or not np.ptp(image[visible]) > 0:
        return NO_SOMATA
    pixels = network.network_input(scaled := _scaled(_continued(image, visible), size.zoom))
    blocks = (-(-n // network.MULTIPLE) for n in pixels.shape[:2])
    edges = [network.MULTIPLE * even_edges(n, -(-n * network.MULTIPLE // _PIECE)) for n in blocks]
    pieces = product(*(pairwise(borders.tolist()) for borders in edges))
    found = concatenate(run([partial(_peaks, pixels, *piece) for piece in pieces]))
    found = _distinct(_like_the_others(found, scaled, coarseness(size.diameter)))
    found = replace(found, centres=(found.centres + 0.5) / size.zoom - 0.5, corners=found.corners / size.zoom)
    return take(found, ndimage.map_coordinates(visible, found.centres.T, order=0, mode="grid-constant"))


def _continued(image: Array, visible: Array) -> Array:
    """Return the image in which each pixel that is out of view has the nearest value in view."""
    if visible.all():
        return image
    nearest = ndimage.distance_transform_edt(~visible, return_distances=False, return_indices=True)
    return np.asarray(image[tuple(nearest)])


def _scaled(image: Array, zoom: Array) -> Array:
    calm = ndimage.gaussian_filter(image.astype(np.float32), 0.42 * np.sqrt(np.maximum(zoom**-2 - 1, 0)))
    shape = np.maximum(np.ceil(zoom * image.shape), 2).astype(int).tolist()
    return np.asarray(
        ndimage.affine_transform(calm, 1 / zoom, 0.5 / zoom - 0.5, shape, order=1, mode="nearest")
    )


def _peaks(pixels: Array, rows: tuple[int, int], columns: tuple[int, int]) -> Somata:
    """Return the somata that the network finds in one piece of its input."""
    top, left = (max(span[0] - network.REACH, 0) for span in (rows, columns))
    part = pixels[top : rows[1] + network.REACH, left : columns[1] + network.REACH]
    part = np.pad(part, [*((0, -n % network.MULTIPLE) for n in part.shape[:2]), (0, 0)], mode="edge")
    answers = network.run_network(part, network.shipped_weights()).astype(float)
    confidence = expit(answers[..., 0])
    points = np.argwhere((confidence == ndimage.maximum_filter(confidence, 3)) & (confidence >= FAINTEST))
    places = points * network.STEP + (top, left)
    in_piece = ((places >= (rows[0], columns[0])) & (places < (rows[1], columns[1]))).all(axis=1)
    found = answers[tuple(points[in_piece].T)]
    radii = network.DIAMETER / 2 * np.exp(found[:, 3:].clip(-1, 1))
    centres, sure = places[in_piece] + (network.STEP - 1) / 2 + found[:, 1:3], expit(found[:, 0])
    return Somata(centres, radii[..., None] * _RAYS, sure, sure)


def _distinct(found: Somata) -> Somata:
    found = take(found, np.argsort(-found.confidence, kind="stable"))
    kept, diameters = np.ones(len(found.centres), bool), found.diameters
    pairs = spatial.KDTree(found.centres).query_pairs(
        _APART * diameters.max(initial=0), output_type="ndarray"
    )
    apart = np.linalg.norm(found.centres[pairs[:, 0]] - found.centres[pairs[:, 1]], axis=1)
    for sure, other in sorted(pairs[apart < _APART * diameters[pairs].mean(axis=1)].tolist()):
        kept[other] &= not kept[sure]
    return take(found, kept)


def _like_the_others(found: Somata, image: Array, coarse: float) -> Somata:
    """Return the somata with less confidence in those that are dimmer than the field's sure ones.

    In a field whose sure somata all outshine the neuropil, a find that does not is a hole or mere grain. The
    network sees too little to know that: in other fields, most somata show only as a dark nucleus. Nor does
    it know where the field is dim, and a pattern is less often a labelled cell. With ``coarse`` pixels, a
    dark spot looks the same whether it is a nucleus or a capillary, so the movie must speak for it.
    """
    if not (sure := found.certainty).any():
        return found
    places = found.centres[:, None, None] + found.corners[:, :, None] * np.r_[_INSIDE, _AROUND][:, None]
    light = np.maximum(ndimage.map_coordinates(image, np.moveaxis(places, -1, 0), order=1, mode="nearest"), 0)
    within, around = (
        np.median(
            light[..., : len(_INSIDE)].mean(axis=2), axis=1
        ),  # over the rays, for a bright neighbour's sake
        np.median(light[..., len(_INSIDE) :], axis=(1, 2)),
    )
    contrast = np.log((within + 1e-30) / (around + 1e-30))
    dim = float(np.clip(np.quantile(contrast, 0.25, weights=sure, method="inverted_cdf"), 0, _BRIGHT[1]))
    share = contrast / max(dim, 1e-9)
    doubt = _ALL_IN_SIGHT * np.clip(3 - share, 0, 1) + _WITHOUT_LIGHT * np.clip(1 - share / 0.6, 0, 2)
    level = np.log(within + 1e-30)
    dimmer = np.quantile(level, 0.5, weights=sure, method="inverted_cdf") - level
    odds = (
        logit(found.confidence)
        - np.clip(dimmer - _DARK, 0, _DARK)
        - _ALONE * np.maximum(1 - (sure.sum() - sure), 0)
    )
    left = expit(odds - np.clip(dimmer, 0, _SHADE) - min(dim / _BRIGHT[0], 1) * doubt)
    at_best = np.where(contrast > 0, expit(odds), left)
    left = expit(logit(left) - _UNRESOLVED * coarse * np.clip(1 - contrast / _BRIGHT[0], 0, 1))
    found = replace(found, confidence=left, at_best=at_best)
    return take(found, found.at_best >= FAINTEST)
