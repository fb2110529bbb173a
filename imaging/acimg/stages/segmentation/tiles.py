"""Segment a field tile by tile, at a resolution at which a soma is about a dozen pixels wide."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, block_mean, even_edges
from acimg.base.tasks import INTERPRETER
from acimg.stages.segmentation.activity import find_sources, least_energy
from acimg.stages.segmentation.anatomy import soma_candidates
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.decoys import Decoy, controlled, find_decoys
from acimg.stages.segmentation.drift import slow_drift
from acimg.stages.segmentation.hidden_somata import with_hidden_somata
from acimg.stages.segmentation.merging import TileSearch, merge_somata
from acimg.stages.segmentation.outlines import Mean, outline_sources
from acimg.stages.segmentation.processes.joining import View
from acimg.stages.segmentation.processes.pieces import Piece, find_pieces
from acimg.stages.segmentation.processes.score import is_listed
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.score import judge
from acimg.stages.segmentation.selection import without_repeats, worth_listing
from acimg.stages.segmentation.somata import NO_SOMATA, Somata
from acimg.stages.segmentation.targets import SOMATA, Target

TILE = 256  # reduced pixels a side, without margins; only a setting changes it, never the machine
_ALONE = 176  # the longest side that is not cut
_MARGIN = 1.5  # soma diameters
_SEAM = 0.3  # soma diameters by which a tile may claim cells beyond its core


@dataclass(frozen=True)
class Field:
    """What every tile needs to know about the whole field. Images are at full resolution."""

    mean: Array  # above the dark level
    visible: Array  # in view in most frames
    bin_seconds: float
    diameter: float  # of a disc with the area of a typical soma, in pixels
    target: Target = SOMATA
    anatomy: Somata = NO_SOMATA  # those that an image shows
    hidden: bool = False  # whether to add those that show only by their own light
    search: bool = True  # or else only make the covariance image
    side: int = TILE
    steps: tuple[int, ...] = ()  # the bins in which the brightness steps
    sign: int = 1  # -1 where cells dim when they fire
    aspect: float = 1.0  # a pixel's height over its width
    pixel_size: float = 1.0  # its width in µm, as stated or assumed; somata go by ``diameter`` instead

    @property
    def sides(self) -> Array:
        """The height and width of a typical soma, in pixels."""
        return np.asarray(self.diameter * self.aspect ** np.array([-0.5, 0.5]))

    @property
    def factor(self) -> int:
        """The number of pixels along each side that the search averages into one."""
        return max(int(self.sides.min() / self.target.least_diameter), 1)

    @property
    def view(self) -> View:
        return View(self.mean, self.visible, self.pixel_size * np.array([self.aspect, 1]))

    def cut(self, box: tuple[slice, slice]) -> "Field":
        mean, corner = self.mean[box], np.array([box[0].start, box[1].start])
        anatomy = self.anatomy.seen_from(corner, 1).within(mean.shape)
        return replace(self, mean=mean, visible=self.visible[box], anatomy=anatomy)

    def reduced(self) -> tuple[Array, Array]:
        """The mean image and the visible pixels at the resolution of the search."""
        seen = block_mean(self.visible.astype(np.float32), self.factor)
        return block_mean(self.mean, self.factor), seen == 1

    def residual(self, movie: Array) -> Residual:
        """Return the residual of the field's binned ``movie``, which is overwritten.

        The movie is (y, x, bins), at the resolution of the search.
        """
        if self.sign < 0:
            np.negative(movie, out=movie)
        drift = slow_drift(movie.shape[2], self.bin_seconds, self.steps)
        return Residual(movie, self.reduced()[1], drift, self.diameter / self.factor, self.aspect)

    def seen_somata(self) -> list[Candidate]:
        """Return the somata that the image shows, as candidates at the resolution of the search."""
        somata = self.anatomy.seen_from(np.zeros(2), self.factor)
        return soma_candidates(somata, *self.reduced(), self.diameter / self.factor, self.aspect)


@dataclass(frozen=True)
class Tile:
    """A part of the field that is searched on its own.

    Its slices are at full resolution. The ``box`` is the ``core`` with its margins.
    """

    box: tuple[slice, slice]
    core: tuple[slice, slice]
    field: Field  # with images cut to the box

    @property
    def core_share(self) -> float:
        """The share of the box that is not margin."""
        core, box = (np.prod([span.stop - span.start for span in spans]) for spans in (self.core, self.box))
        return float(core / box)


@dataclass(frozen=True)
class Finds:
    """The candidates and the covariance image of a tile, or of the whole field."""

    candidates: list[Candidate]
    covariance: Array  # each pixel's correlation with its neighbours
    decoys: tuple[Decoy, ...] = ()  # of a tile
    expected_false: float = np.nan  # of the whole field, as in Segmentation
    pieces: tuple[Piece, ...] = ()  # of a tile's processes, which become candidates when the tiles are joined


def plan_tiles(field: Field) -> list[Tile]:
    factor = field.factor
    margin = int(np.ceil(_MARGIN * field.sides.max() / factor))
    spans = []
    for length in (n // factor for n in field.mean.shape):
        longest = max(min(field.side, max(length - 1, _ALONE)), 6 * margin)
        edges = even_edges(length, -(-length // longest)).tolist()
        spans.append(
            [
                (
                    slice(max(a - margin, 0) * factor, min(b + margin, length) * factor),
                    slice(a * factor, b * factor),
                )
                for a, b in pairwise(edges)
            ]
        )
    return [Tile((by, bx), (cy, cx), field.cut((by, bx))) for by, cy in spans[0] for bx, cx in spans[1]]


def segment_tile(movie: Array, tile: Tile) -> Finds:
    """Return the candidates and the covariance image of one tile.

    ``movie`` is the tile's box of the binned movie, reduced by the field's factor, as (y, x, bins). It is
    overwritten. The footprints are returned at full resolution, in the field's coordinates.
    """
    field, factor = tile.field, tile.field.factor
    if field.target.assemble and field.search:
        return _pieces_in(movie, tile)
    with INTERPRETER:
        still = field.seen_somata()
    residual = field.residual(movie)
    plain = [soma.footprint for soma in still if soma.anatomy >= 1]
    sources, covariance = find_sources(residual, plain, search=field.search)
    mean, visible = field.reduced()
    decoys = find_decoys(sources, residual, mean, tile.core_share)
    with INTERPRETER:
        active = outline_sources(sources, residual, Mean.of(mean, visible), least_energy(movie.shape[2]))
    if field.hidden:
        still = with_hidden_somata(still, active, residual, mean)
    with INTERPRETER:
        found = merge_somata(TileSearch(active, still, sources, residual, mean))
        corner = tile.box[0].start, tile.box[1].start
        placed = [
            replace(c, footprint=enlarged(c.footprint, factor).within(field.mean.shape).moved(*corner))
            for c in found
            if worth_listing(c, field.target.tests)
        ]
    kept = [c for c in placed if _depth(c, tile) > -_SEAM * field.diameter]
    return Finds(kept, _core_of(covariance, tile), tuple(decoys))


def _core_of(image: Array, tile: Tile) -> Array:
    """Return the core of an image of the tile's box, enlarged from the resolution of the search."""
    core = tuple(slice(c.start - b.start, c.stop - b.start) for c, b in zip(tile.core, tile.box, strict=True))
    return image.repeat(tile.field.factor, 0).repeat(tile.field.factor, 1)[core]


def _pieces_in(movie: Array, tile: Tile) -> Finds:
    """Return the pieces of processes in a tile, cut to its core so that they meet those of the next."""
    (rows, columns), kept = tile.core, []
    pieces, covariance = field_pieces(movie, tile.field)
    for piece in pieces:
        whole = piece.footprint.moved(tile.box[0].start - rows.start, tile.box[1].start - columns.start)
        if (part := whole.within((rows.stop - rows.start, columns.stop - columns.start))).area:
            share = float(np.sum(part.weight**2) / np.sum(whole.weight**2))
            kept.append(
                replace(piece, footprint=part.moved(rows.start, columns.start), power=share * piece.power)
            )
    return Finds([], _core_of(covariance, tile), pieces=tuple(kept))


def field_pieces(
    movie: Array, field: Field, start: tuple[int, int] | None = None
) -> tuple[list[Piece], Array]:
    """Return the pieces of processes at full resolution, and the covariance image at that of the search."""
    pieces, covariance = find_pieces(field.residual(movie), start)
    for row, piece in enumerate(pieces if field.factor > 1 else []):
        small, peak = piece.footprint, piece.footprint.weight.max()
        large = enlarged(replace(small, weight=small.weight / peak), field.factor)
        pieces[row] = replace(piece, footprint=replace(large, weight=large.weight * peak))
    return pieces, covariance


def rehearse() -> None:
    """Segment one made-up cell, which needs every kernel of the search."""
    movie = np.random.default_rng(0).standard_normal((32, 32, 64), np.float32)
    movie[12:20, 12:20, ::8] += 10
    field = Field(np.full((32, 32), 100, np.float32), np.ones((32, 32), bool), 0.5, 10.0)
    segment_tile(movie, plan_tiles(field)[0])


def join_tiles(tiles: list[Tile], parts: list[Finds], field: Field) -> Finds:
    """One segmentation of the field, with the best-scoring candidates first."""
    covariance = np.zeros(field.mean.shape, np.float32)
    ranked = []
    for number, (tile, part) in enumerate(zip(tiles, parts, strict=True)):
        covariance[tile.core] = part.covariance
        ranked += [(judge(c, field.target.tests).score, number, c) for c in part.candidates]
    if (assemble := field.target.assemble) and field.search:
        whole = assemble([piece for part in parts for piece in part.pieces], field.view)
        listed = [c for c in whole if is_listed(c, field.target.tests)]
        return Finds(sorted(listed, key=lambda c: -judge(c, field.target.tests).score), covariance)
    ranked.sort(key=lambda entry: -entry[0])
    owners = np.array([number for _, number, _ in ranked], int)
    distinct = without_repeats([c for _, _, c in ranked], owners, field.mean.shape)
    weighed = controlled(distinct, [decoy for part in parts for decoy in part.decoys], field.target.tests)
    return Finds(weighed.candidates, covariance, expected_false=weighed.expected_false)


def _depth(candidate: Candidate, tile: Tile) -> float:
    """How far the candidate's centre lies inside the tile's core, in pixels."""
    centre = candidate.footprint.centre
    return float(min(min(c - span.start, span.stop - c) for c, span in zip(centre, tile.core, strict=True)))


def enlarged(footprint: Footprint, factor: int) -> Footprint:
    if factor == 1:
        return footprint
    corner, weights, outline = footprint.patch(margin=1)
    weights, inside = (
        ndimage.zoom(image.astype(np.float32), factor, order=1, grid_mode=True, mode="grid-constant")
        for image in (weights, outline)
    )
    return Footprint.from_patch(corner * factor, weights * (weights > 0.03), inside >= 0.5)
