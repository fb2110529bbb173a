"""Traces that a user holds as arrays."""

from typing import Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.checks.cells import shape_of_traces
from acimg.checks.finding import Finding
from acimg.checks.light import size_of_dff
from acimg.formats.cells.records import Foreign, ForeignPlane
from acimg.formats.movies.recording import Facts
from acimg.stages.segmentation.given import GivenRois

_WIDEST = 8192  # px


def from_arrays(
    *, dff: Any, f: Any, f_neuropil: Any, y: Any, x: Any, accepted: Any, diameter: float
) -> Foreign:
    """Each cell gets a disc of this ``diameter`` in pixels to stand for it, on a grid if it has no place."""
    if (dff is None) == (f is None) or (f is None and f_neuropil is not None):
        raise SettingsError("Give either dff=, or f= with or without f_neuropil=.")
    main = _numbers("dff", dff) if f is None else _numbers("f", f)
    if (main := np.atleast_2d(main)).ndim != 2 or main.shape[1] < 3 or not len(main):
        raise SettingsError(
            f"The traces have the shape {main.shape}. Give them as (cells, frames), with 3 frames or more."
        )
    neuropil = (
        np.zeros_like(main) if f_neuropil is None else np.atleast_2d(_numbers("f_neuropil", f_neuropil))
    )
    if neuropil.shape != main.shape:
        raise SettingsError(
            f"f_neuropil has the shape {neuropil.shape}, but f has {main.shape}. Give one trace per cell in "
            "each."
        )
    if (y is None) != (x is None):
        raise SettingsError("Give both y= and x=, or neither.")
    centres = (
        np.full((len(main), 2), np.nan)
        if y is None
        else np.c_[_by_cell("y", y, main), _by_cell("x", x, main)]
    )
    footprints, shape = _discs(centres, diameter)
    verdicts = None if accepted is None else _by_cell("accepted", accepted, main) > 0
    plane = ForeignPlane(
        rois=GivenRois(footprints, [str(row) for row in range(len(main))], verdicts),
        shape=shape,
        raw=np.array([main + (f is None), neuropil], np.float32),
        relative=f is None,
        centres=centres,
    )
    return Foreign("Arrays", [], [plane], Facts(scan_s=0.0, findings=_findings(main, f is None, y is None)))


def _numbers(name: str, values: Any) -> Array:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise SettingsError(
            f"{name} is not an array of numbers. Give rows of one length, with NaN for gaps."
        ) from None


def _by_cell(name: str, values: Any, traces: Array) -> Array:
    if (own := np.ravel(_numbers(name, values))).shape != traces.shape[:1] or not np.isfinite(own).all():
        raise SettingsError(
            f"{name} needs one finite value for each of the {len(traces):,} traces, and has "
            f"{np.isfinite(own).sum():,}. Traces are (cells, frames)."
        )
    return own


def _discs(centres: Array, diameter: float) -> tuple[list[Footprint], tuple[int, int]]:
    radius = int(np.clip(diameter / 2, 1, 30))
    if np.isnan(centres).any():
        centres = (2 * radius + 3) * np.c_[
            np.divmod(np.arange(len(centres)), np.ceil(np.sqrt(len(centres))))
        ] + radius
    places = np.rint(centres - np.minimum(centres.min(axis=0), 0)).astype(int)
    height, width = np.maximum(places.max(axis=0) + radius + 1, 16).tolist()
    if max(height, width) > _WIDEST:
        raise SettingsError(
            f"y and x reach over {_WIDEST:,} pixels. Divide them, and multiply pixel_size= by as much."
        )
    disc = np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1]) <= radius
    one = Footprint.from_patch((-radius, -radius), disc.astype(np.float32), disc)
    return [one.moved(*place).within((height, width)) for place in places.tolist()], (height, width)


def _findings(traces: Array, relative: bool, placeless: bool) -> tuple[Finding, ...]:
    if not len(known := np.abs(traces[np.isfinite(traces)])):
        raise SettingsError("The traces hold no number. Check them.")
    return (
        *(size_of_dff(float(np.percentile(known, 99))) if relative else ()),
        *(shape_of_traces(*traces.shape) if placeless else ()),
    )
