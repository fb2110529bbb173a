"""Traces that a user holds as arrays."""

from typing import Any

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.footprints import Footprint
from acimg.base.given_arrays import GivenTraces, as_numbers, axis_labels, given_traces
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.checks.cells import shape_of_traces
from acimg.checks.light import size_of_dff
from acimg.formats.cells.records import Foreign, ForeignPlane
from acimg.formats.movies.recording import Facts
from acimg.stages.segmentation.given import GivenRois

ARRAYS = "Arrays"  # the format's name
NAMES = "dff", "f", "f_neuropil", "y", "x", "accepted"
_WIDEST = 8192  # px
_SAMPLE = 2**22  # values, at most about, from which the size of the traces is judged


def from_arrays(arrays: dict[str, Any], diameter: float) -> Foreign:
    """Return the cells of the arrays in ``NAMES``. One that is missing or None was not given.

    Each cell gets a disc of this ``diameter`` in pixels to stand for it, on a grid if it has no place.
    """
    dff, f, f_neuropil, y, x, accepted = map(arrays.get, NAMES)
    if (dff is None) == (f is None) or (f is None and f_neuropil is not None):
        raise SettingsError("Give either dff=, or f= with or without f_neuropil=.")
    traces = given_traces("dff", dff) if f is None else given_traces("f", f)
    cells, frames = traces.rows.shape
    if frames < 3 or not cells:
        raise SettingsError(
            f"The traces have the shape {traces.shape}. Give them as (cells, frames), with 3 frames or more."
        )
    if (y is None) != (x is None):
        raise SettingsError("Give both y= and x=, or neither.")
    centres = (
        np.full((cells, 2), np.nan)
        if y is None
        else np.c_[_by_cell("y", y, traces), _by_cell("x", x, traces)]
    )
    footprints, shape = _discs(centres, diameter)
    verdicts = None if accepted is None else _verdicts(_by_cell("accepted", accepted, traces))
    plane = ForeignPlane(
        rois=GivenRois(footprints, [str(row) for row in range(cells)], verdicts),
        shape=shape,
        f=traces.rows.mapped(lambda values: values + (f is None)),
        f_neuropil=None if f_neuropil is None else _neuropil(f_neuropil, traces),
        relative=f is None,
        centres=centres,
    )
    if (size := usual_peak(traces.rows)) is None:
        raise SettingsError("The traces hold no number. Check them.")
    findings = (
        *(size_of_dff(size) if f is None else ()),
        *(shape_of_traces(cells, frames) if y is None and traces.time_axis is None else ()),
    )
    return Foreign(ARRAYS, [], [plane], Facts(traces.fs, scan_s=0.0, findings=findings))


def usual_peak(traces: Rows) -> float | None:
    """Return the 99th percentile of the absolute values, or None if no value is finite."""
    step = traces.shape[0] * traces.shape[1] // _SAMPLE + 1
    sample = np.concatenate([[], *(np.abs(block[np.isfinite(block)][::step]) for block in traces.blocks())])
    return float(np.percentile(sample, 99)) if len(sample) else None


def _neuropil(values: Any, traces: GivenTraces) -> Rows:
    neuropil = given_traces("f_neuropil", values)
    if neuropil.rows.shape != traces.rows.shape:
        raise SettingsError(
            f"f_neuropil has the shape {neuropil.rows.shape} as (cells, frames), but f has "
            f"{traces.rows.shape}. Give one trace per cell in each."
        )
    return neuropil.rows.selected(_order("f_neuropil", neuropil.cells, traces))


def _by_cell(name: str, values: Any, traces: GivenTraces) -> Array:
    numbers = np.ravel(as_numbers(name, values))
    if len(numbers) != len(traces.rows) or not np.isfinite(numbers).all():
        raise SettingsError(
            f"{name} needs one finite value for each of the {len(traces.rows):,} traces, and has "
            f"{np.isfinite(numbers).sum():,}. Traces are (cells, frames)."
        )
    return np.asarray(numbers[_order(name, axis_labels(values, 0), traces)])


def _order(name: str, labels: Any, traces: GivenTraces) -> Array:
    """Return where each trace's cell is in another array: by label if both have the same, or else in turn."""
    cells = traces.cells
    if labels is None or cells is None or not (labels.is_unique and cells.is_unique):
        return np.arange(len(traces.rows))
    places = np.asarray(labels.get_indexer(cells))
    if (places < 0).any() or len(labels) != len(cells):
        numbered = any(type(index).__name__ == "RangeIndex" for index in (labels, cells))
        if (places >= 0).any() and not numbered:
            raise SettingsError(
                f"The labels of {name} match those of the traces only in part: it lacks "
                f"{cells[places.argmin()]}. Give both the same labels, or pass {name}.to_numpy() to go by "
                "position."
            )
        return np.arange(len(traces.rows))
    if type(cells).__name__ == "RangeIndex" and (np.diff(places) < 0).any():
        raise SettingsError(
            f"The index of {name} lists the cells in another order than the traces, which are only numbered. "
            f"Pass {name}.sort_index() to go by the numbers, or {name}.to_numpy() to go by position."
        )
    return places


def _verdicts(values: Array) -> Array:
    """Return which cells are accepted. Any two-valued code will do, such as 0 and 1, or -1 and 1."""
    if (values % 1 != 0).any() or len(np.unique(values[values > 0])) > 1:
        raise SettingsError(
            f"accepted must be True or False for each cell, but holds values from {values.min():g} to "
            f"{values.max():g}. If they are probabilities, choose a threshold, as in accepted=p > 0.5."
        )
    return values > 0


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
