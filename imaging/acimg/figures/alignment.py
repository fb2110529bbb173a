"""The figures of an alignment."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable

from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex, Extras
from acimg.base.geometry import centre_of, corners, moved, resizing, similarity, warped
from acimg.base.names import short_names
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.images import brightness
from acimg.figures.style import INK, ORANGE, as_map, extent, mark, panels, style, svg, wrapped_title
from acimg.figures.widefield import (
    LABELS,
    draw_areas,
    draw_cortex,
    draw_map,
    factor_of,
    map_colours,
)
from acimg.store.placement import Placement

FIGURES: tuple[str, ...] = "overview", "overlays"
_MOST_ROWS = 24
_SIDE = 300  # pixels of a close-up

PARTS = "input", "target", "both"


@dataclass(frozen=True)
class Placed:
    """One input, in the target's frame."""

    number: int
    name: str
    outline: Array  # a closed loop of (y, x) in µm
    matrix: Array  # from the input's frame to the target's, in µm
    corner: Array  # the pictures' top left (y, x), in µm
    side: float  # of the square pictures, in µm
    cortex: Cortex | None = None
    pictures: Array | None = None  # of its vessels and the target's, from 0 to 1; NaN where it shows none


@dataclass(frozen=True)
class AlignDrawing:
    """All that the figures show."""

    target: Cortex
    placed: list[Placed]

    @classmethod
    def of(cls, target: Cortex, placed: dict[int, tuple[Subject, Placement]]) -> "AlignDrawing":
        names = short_names([subject.path for subject, _ in placed.values()]) if placed else []
        inputs = zip(placed.items(), names, strict=True)
        return cls(_light(target), [_placed(number, name, target, *own) for (number, own), name in inputs])

    def figures(self) -> dict[str, str]:
        with style():
            names, shown = ["vessels", *list(self.target.maps)[:1]], self.placed[:_MOST_ROWS]
            figure, axes = panels(len(names), 4.6, 2, beside=0.9)
            for ax, name in zip(axes, names, strict=True):
                self.overview(ax, name)
            figures = {"overview": figure}
            if shown:
                figures["overlays"], axes = panels(3 * len(shown), 3.0, 3)
                for ax, (own, part) in zip(axes, itertools.product(shown, PARTS), strict=True):
                    self.overlay(ax, own, part)
            return {name: svg(figure) for name, figure in figures.items()}

    def overview(self, ax: Any, name: str) -> None:
        draw_cortex(ax, self.target, name)
        for own, colour in zip(self.placed, cluster_colours(len(self.placed)), strict=True):
            if own.cortex:
                draw_areas(ax, own.cortex, own.matrix, colour, named=False)
                continue
            ax.plot(*own.outline.T[::-1], "-o", color="#e6199b", linewidth=1.2, markevery=[0], markersize=2.5)
            mark(ax, own.outline[:, 0].min(), own.outline[:4, 1].mean(), str(own.number), above=6)

    def overlay(self, ax: Any, own: Placed, part: str) -> None:
        if own.pictures is not None:
            ours, theirs = own.pictures.astype(np.float32)
            squares = ((np.indices(ours.shape) * 8 // _SIDE).sum(axis=0) % 2 == 0) & np.isfinite(ours)
            image = (ours, theirs, np.where(squares, ours, theirs))[PARTS.index(part)]
            ax.imshow(image, "gray", vmin=0, vmax=1, extent=extent(image.shape, own.side / _SIDE, own.corner))
            as_map(ax, own.corner, own.corner + own.side)
        elif own.cortex:
            _animals(ax, self.target, own.cortex, own.matrix, part)
        wrapped_title(ax, (f"{own.number}: {own.name}", "The target", "Both")[PARTS.index(part)])


def landmark_pictures(target: Cortex, subject: Subject) -> tuple[Array, Array]:
    """Return the pictures of the target and the subject on which a person marks points, from 0 to 1.

    Vessels differ between animals, so two animals' pictures show a map that they share, in RGB.
    """
    pictures = [brightness(image, np.isfinite(image), gamma=1) for image in (target.vessels, subject.image)]
    if subject.cortex and (names := [name for name in target.maps if name in subject.cortex.maps]):
        colours = ScalarMappable(**map_colours(target, names[-1]))
        for number, cortex in enumerate((target, subject.cortex)):
            image = warped(
                cortex.maps[names[-1]], resizing(cortex.pixel_size / cortex.vessel_size), cortex.vessels.shape
            )
            pictures[number] = np.where(
                np.isnan(image)[..., None], pictures[number][..., None], colours.to_rgba(image)[..., :3]
            )
    return pictures[0], pictures[1]


def _light(cortex: Cortex) -> Cortex:
    return replace(cortex, extras=Extras(frequencies_hz=cortex.extras.frequencies_hz))


def _placed(number: int, name: str, target: Cortex, subject: Subject, placement: Placement) -> Placed:
    matrix = similarity(scale=target.vessel_size) @ subject.from_image(placement.transform)
    outline = target.vessel_size * moved(placement.transform, corners(subject.shape or subject.image.shape))
    side = 1.1 * np.ptp(moved(matrix, corners(subject.image.shape)), axis=0).max()
    corner, pictures = moved(matrix, centre_of(subject.image.shape)) - side / 2, None
    if not (subject.cortex and target.maps.keys() & subject.cortex.maps.keys()):
        inward = np.linalg.inv(similarity(scale=side / _SIDE, shift=corner))
        both = (subject.image, matrix), (target.vessels, similarity(scale=target.vessel_size))
        seen = [warped(image, inward @ own, (_SIDE, _SIDE)) for image, own in both]
        shown = [
            brightness(own, np.isfinite(own), gamma=1) if np.isfinite(own).any() else own for own in seen
        ]
        pictures = np.array(shown, np.float16)
    onward = matrix @ similarity(scale=1 / subject.size)
    return Placed(
        number, name, outline, onward, corner, side, subject.cortex and _light(subject.cortex), pictures
    )


def _animals(ax: Any, target: Cortex, own: Cortex, matrix: Array, part: str) -> None:
    name = [name for name in target.maps if name in own.maps][-1]
    corner, far = moved(target.from_maps, np.array([(0, 0), target.areas.shape]))
    if part == "input":
        flip = -1 if name == "field_sign" and np.linalg.det(matrix) < 0 else 1
        onto = np.linalg.inv(target.from_maps) @ matrix @ own.from_maps
        image = flip * warped(own.maps[name], onto, target.areas.shape)
        edges = extent(image.shape, target.pixel_size, corner)
        ax.imshow(image, extent=edges, interpolation="nearest", **map_colours(target, name))
    if part == "target":
        colour_bar(draw_map(ax, target, name), ax, LABELS[name], factor_of(name))
    else:
        draw_areas(ax, own, matrix, ORANGE if part == "both" else INK, named=part == "input")
    if part != "input":
        draw_areas(ax, target)
    as_map(ax, corner, far)
