"""ScanImage pages that are not simply frames: strips of several ROIs, and repeats of a slice."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.files import (
    repeats_averaged,
    scan_fields_differ_in_height,
    scan_fields_differ_in_scale,
    scan_fields_do_not_add_up,
)
from acimg.formats.movies import units
from acimg.formats.movies.headers import whole
from acimg.formats.movies.joined import DerivedPages
from acimg.formats.movies.recording import Facts, Pages, positive

_LEAST_BLOCK = 5.0  # s; repeats of a slice that last less are averaged into one frame


@dataclass(frozen=True)
class Strips:
    """The ROIs that are stacked in each page."""

    heights: tuple[int, ...]
    pixel: tuple[float | None, float | None]  # height and width in µm
    one_scale: bool


@dataclass(frozen=True)
class Packing:
    repeats: int = 1  # consecutive pages of one slice
    strips: Strips | None = None
    line_period: float = 0.0
    averaged: int = 1  # scanned frames in each saved one


def read_strips(roi_groups: str, depths: list[float], microns_per_degree: float | None) -> Strips | None:
    """Return the strips of a multi-ROI page, or None if their list is damaged or differs between slices."""
    try:
        rois = [
            roi
            for roi in _listed(json.loads(roi_groups)["RoiGroups"]["imagingRoiGroup"]["rois"])
            if roi.get("enable", 1)
        ]
        slices = [[field for roi in rois if (field := _field_at(roi, z))] for z in [*depths] or [math.nan]]
        heights = {tuple(whole(field["pixelResolutionXY"][1]) for field in fields) for fields in slices}
        first = slices[0][0]
        scales = [field["sizeXY"][0] / field["pixelResolutionXY"][0] for fields in slices for field in fields]
        one_scale = max(scales) < 1.05 * min(scales)
        width, height = (
            positive(s * (microns_per_degree or 0) / n)
            for s, n in zip(first["sizeXY"], first["pixelResolutionXY"], strict=True)
        )
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError):
        return None
    return Strips(heights.pop(), (height, width), one_scale) if len(heights) == 1 else None


def _listed(value: Any) -> list[Any]:
    """Return the value as a list, since MATLAB writes an array of one element as that element alone."""
    return value if isinstance(value, list) else [value]


def _field_at(roi: Any, depth: float) -> Any:
    fields, zs = _listed(roi["scanfields"]), _listed(roi.get("zs", 0))
    if math.isnan(depth) or (len(zs) == 1 and not roi.get("discretePlaneMode")):
        return fields[0]
    nearest = int(np.argmin(np.abs(np.array(zs, float) - depth)))
    scanned = abs(zs[nearest] - depth) < 1e-3 if roi.get("discretePlaneMode") else min(zs) <= depth <= max(zs)
    return fields[nearest] if scanned else None


def unpack(
    packing: Packing, pages: Pages, order: Array, times: Array | None, facts: Facts
) -> tuple[Pages, Array, Array | None, Facts]:
    """``order`` is (volumes, slices * repeats, channels), and ``times`` is its first two axes.

    Strips of one height become planes. Repeats become a block of frames, or their mean if brief.
    """
    volumes, _, channels = order.shape
    sources = order.reshape(volumes, -1, packing.repeats, channels)
    if packing.repeats > 1:
        period = 1 / (facts.fs or 1) / (order.shape[1] + facts.flyback)
        if times is None:
            times = period * (
                np.arange(volumes)[:, None] * (order.shape[1] + facts.flyback) + np.arange(order.shape[1])
            )
        times = times.reshape(volumes, -1, packing.repeats)
        if packing.repeats * period >= _LEAST_BLOCK:
            sources = sources.transpose(0, 2, 1, 3).reshape(volumes * packing.repeats, -1, 1, channels)
            times = times.transpose(0, 2, 1).reshape(len(sources), -1)
            facts = replace(facts, fs=facts.fs and 1 / period)
        else:
            times, facts = times.mean(axis=2), facts.with_findings(repeats_averaged(packing.repeats))
    lines, facts = _strip_lines(packing.strips, pages.shape[0], facts)
    facts = replace(facts, scan_s=positive(lines.shape[1] * packing.line_period) or facts.scan_s)
    if sources.shape[2] == 1 and lines.shape == (1, pages.shape[0]):
        return pages, sources[:, :, 0], times, facts

    frames, slices, strips = len(sources), sources.shape[1], len(lines)
    table = np.repeat(sources.transpose(0, 1, 3, 2).reshape(-1, sources.shape[2]), strips, axis=0)
    order = np.arange(len(table)).reshape(frames, slices, channels, strips).transpose(0, 1, 3, 2)
    if times is not None:
        times = (times[..., None] + lines[:, 0] * packing.line_period).reshape(frames, -1)
    depths = facts.depths_um and tuple(np.repeat(facts.depths_um, strips).tolist())
    facts = replace(facts, depths_um=depths, flyback=facts.flyback * strips)
    return DerivedPages(pages, table, lines), order.reshape(frames, -1, channels), times, facts


def _strip_lines(strips: Strips | None, height: int, facts: Facts) -> tuple[Array, Facts]:
    """(strips, lines): the lines of a page that belong to each strip."""
    if strips is None:
        return np.arange(height)[None], facts
    size, aspect = units.pixel_size(*strips.pixel)
    if not strips.one_scale:
        facts = facts.with_findings(scan_fields_differ_in_scale())
    sources = facts.sources | {"pixel_size_um": "ScanImage RoiGroups"}
    heights = np.array(strips.heights)
    gap, spare = divmod(height - int(heights.sum()), max(len(heights) - 1, 1))
    if len(heights) == 1:
        lines = [np.arange(height)]
    elif gap < 0 or spare:
        lines = [np.arange(height)]
        facts = facts.with_findings(scan_fields_do_not_add_up())
    else:
        lines = [
            top + np.arange(n)
            for top, n in zip(np.cumsum(heights + gap) - heights - gap, heights, strict=True)
        ]
        if np.ptp(heights):
            lines = [np.concatenate(lines)]
            facts = facts.with_findings(scan_fields_differ_in_height())
    return np.array(lines), replace(facts, pixel_size_um=size, pixel_aspect=aspect, sources=sources)
