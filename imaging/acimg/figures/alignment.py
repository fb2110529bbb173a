"""The figures of an alignment, as SVG."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.geometry import centre_of, corners, moved, resizing, similarity, warped
from acimg.base.numerics import Array
from acimg.figures.colour_maps import colour_bar
from acimg.figures.colours import cluster_colours
from acimg.figures.images import brightness
from acimg.figures.style import INK, as_map, extent, mark, panels, style, svg
from acimg.figures.widefield import LABELS, ON_VESSELS, draw_areas, draw_map, draw_vessels, map_colours
from acimg.store.placement import Placement

FIGURES: tuple[str, ...] = "overview", "overlays"
_MOST_ROWS = 24
_SIDE = 300  # pixels of a close-up

Placed = dict[int, tuple[Subject, Placement]]


def draw_figures(target: Cortex, placed: Placed) -> dict[str, str]:
    with style():
        figures = {"overview": _overview(target, placed)} | (
            {"overlays": _overlays(target, placed)} if placed else {}
        )
        return {name: svg(figure) for name, figure in figures.items()}


def landmark_pictures(target: Cortex, subject: Subject) -> tuple[Array, Array]:
    """What a person compares, from 0 to 1. Vessels differ between animals, so those show a map."""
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


def _to_frame(target: Cortex, subject: Subject, placement: Placement) -> Array:
    """From the pixels of the subject's image to the target's frame."""
    return np.asarray(similarity(scale=target.vessel_size) @ subject.from_image(placement.transform))


def _overview(target: Cortex, placed: Placed) -> Figure:
    names = list(target.maps)[:1]
    figure, axes = panels(1 + len(names), 4.6, 2, beside=0.9)
    colours = cluster_colours(max(placed, default=0) + 1)
    for ax in axes:
        draw_vessels(ax, target)
    for name in names:
        colour_bar(draw_map(axes[1], target, name), axes[1], LABELS[name])
    for ax, ink in zip(axes, (ON_VESSELS, INK), strict=False):
        draw_areas(ax, target, colour=ink)
        for number, (subject, placement) in placed.items():
            if subject.cortex:
                matrix = _to_frame(target, subject, placement) @ similarity(scale=1 / subject.size)
                draw_areas(ax, subject.cortex, matrix, colours[number], named=False)
                continue
            outline = target.vessel_size * moved(
                placement.transform, corners(subject.shape or subject.image.shape)
            )
            ax.plot(*outline.T[::-1], "-o", color="#e6199b", linewidth=1.2, markevery=[0], markersize=2.5)
            mark(ax, outline[:4, 0].mean(), outline[:4, 1].mean(), str(number))
    return figure


def _overlays(target: Cortex, placed: Placed) -> Figure:
    shown = list(placed.items())[:_MOST_ROWS]
    figure, axes = panels(3 * len(shown), 3.0, 3)
    for row, (number, (subject, placement)) in zip(axes.reshape(-1, 3), shown, strict=True):
        matrix = _to_frame(target, subject, placement)
        if subject.cortex and (names := [name for name in target.maps if name in subject.cortex.maps]):
            _animals(row, target, subject.cortex, matrix @ similarity(scale=1 / subject.size), names[-1])
        else:
            _vessels(row, target, subject, matrix)
        for ax, title in zip(row, (f"{number}: {subject.name}", "The target", "Both"), strict=True):
            ax.set_title(title)
    return figure


def _vessels(axes: Any, target: Cortex, subject: Subject, matrix: Array) -> None:
    side = 1.1 * np.ptp(moved(matrix, corners(subject.image.shape)), axis=0).max()
    corner, step = moved(matrix, centre_of(subject.image.shape)) - side / 2, side / _SIDE
    inward = np.linalg.inv(similarity(scale=step, shift=corner))
    own = warped(subject.image, inward @ matrix, (_SIDE, _SIDE))
    other = warped(target.vessels, inward @ similarity(scale=target.vessel_size), (_SIDE, _SIDE))
    own, other = (
        brightness(image, np.isfinite(image), gamma=1) if np.isfinite(image).any() else image
        for image in (own, other)
    )
    squares = (np.indices(own.shape) * 8 // _SIDE).sum(axis=0) % 2 == 0
    for ax, image in zip(axes, (own, other, np.where(squares & np.isfinite(own), own, other)), strict=True):
        ax.imshow(image, "gray", vmin=0, vmax=1, extent=extent(image.shape, step, corner))
        as_map(ax, corner, corner + side)


def _animals(axes: Any, target: Cortex, own: Cortex, matrix: Array, name: str) -> None:
    flip = -1 if name == "field_sign" and np.linalg.det(matrix) < 0 else 1
    image = flip * warped(
        own.maps[name], np.linalg.inv(target.from_maps) @ matrix @ own.from_maps, target.areas.shape
    )
    corner, far = moved(target.from_maps, np.array([(0, 0), target.areas.shape]))
    axes[0].imshow(
        image,
        extent=extent(image.shape, target.pixel_size, corner),
        interpolation="nearest",
        **map_colours(target, name),
    )
    colour_bar(draw_map(axes[1], target, name), axes[1], LABELS[name])
    for ax in axes[::2]:
        draw_areas(ax, own, matrix, "#d55e00" if ax is axes[2] else INK, named=ax is axes[0])
    for ax in axes[1:]:
        draw_areas(ax, target)
    for ax in axes:
        as_map(ax, corner, far)
