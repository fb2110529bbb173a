"""Go back to a finished result's raw movie, for ROIs that a person added."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.base.files import unwritable
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.records import take
from acimg.base.tasks import Runner
from acimg.pipeline.planes.raw_movie import raw_movie
from acimg.pipeline.planes.segmentation import (
    SearchedMovie,
    bins_to_search,
    field_of,
    frames_to_search,
)
from acimg.pipeline.planes.soma_size import LEAST_DIAMETER, with_somata
from acimg.pipeline.planes.spine_traces import shafts_among, without_shafts
from acimg.pipeline.planes.structural import structural_traces
from acimg.pipeline.planes.traces import extraction, measure, stored_recipe
from acimg.stages.outputs import Labels, Measured
from acimg.stages.segmentation.clicked_cell import box_around, grow_cell
from acimg.stages.segmentation.labels import call_labels
from acimg.stages.segmentation.tiles import Field
from acimg.stages.traces.weights import RankedRois
from acimg.store.results import Stored


def retrace(stored: Stored, number: int, rois: RankedRois, rows: Array, runner: Runner) -> Measured:
    """Return the traces and measures that the pipeline gives some ``rows``, if a plane has these ROIs."""
    plane, used, labels, other = stored.planes[number], stored.settings, Labels(), None
    extracted = extraction(raw_movie(stored, number), plane.registration, rois, used, runner, rows=rows)
    if structural := plane.structural:
        images = structural.image, plane.registration.mean_image
        labels = take(call_labels(rois.footprints, *images, structural.bleed_through), rows)
    if structural and structural.f is not None:
        movie = raw_movie(stored, number, used.structural_channel)
        other = structural_traces(movie, plane.registration, structural.image, rois, used, runner, rows=rows)
        other -= np.float32(structural.dark_level)
    found = measure(
        extracted, labels, ~plane.bad_frames, plane.traces.block_starts, stored_recipe(stored), runner
    )
    if plane.rois.parent is not None:
        shafts = shafts_among(plane.footprints, plane.segmentation, plane.rois.roi, plane.traces.dff, used)
        footprints = [rois.footprints[row] for row in rows]
        found = without_shafts(
            found, footprints, shafts, ~plane.bad_frames, plane.traces.block_starts, stored_recipe(stored)
        )
    return replace(found, f_structural=other)


class Grower:
    """Grows cells from points. A plane is binned when first needed, if need be into a temporary file."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._binned: dict[int, SearchedMovie] = {}
        self._fields: dict[int, Field] = {}

    def __call__(self, number: int, point: Array, runner: Runner) -> list[Footprint]:
        """Return the outlines that hold a point of plane ``number``, the likeliest first."""
        field = self._field(number, runner)
        box = box_around(point, field)
        corner = box[0].start, box[1].start
        for stretch in self._bins(number, runner).stretches():
            part = replace(field.cut(box), steps=stretch.steps)
            if found := grow_cell(stretch.binned.tile(box, field.factor), part, point - np.array(corner)):
                return [footprint.moved(*corner) for footprint in found]
        return []

    def _field(self, number: int, runner: Runner) -> Field:
        if number not in self._fields:
            plane, used = self._stored.planes[number], self._stored.settings
            field = field_of(searched := self._bins(number, runner).stretches()[0], used.fs, used)
            marker = plane.structural.image if plane.structural and used.detect_on == "structural" else None
            field = with_somata(field, searched.binned, marker, used, runner)[0]
            self._fields[number] = replace(field, diameter=max(field.diameter, LEAST_DIAMETER))
        return self._fields[number]

    def _bins(self, number: int, runner: Runner) -> SearchedMovie:
        if number not in self._binned:
            # Only one plane is held in memory at a time.
            self._binned = {n: movie for n, movie in self._binned.items() if movie.binned.held is None}
            plane, movie = self._stored.planes[number], raw_movie(self._stored, number)
            used = self._stored.settings
            frames = frames_to_search(used, self._stored.span, len(self._stored.recording_times))
            try:
                self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="acimg-")
                path = Path(self._scratch.name, f"plane{number}")
                self._binned[number] = bins_to_search(
                    movie, plane.registration, frames, used.bin_duration * used.fs, path, runner
                )
            except OSError as error:
                raise unwritable(
                    Path(tempfile.gettempdir()), error, "Make room there, or draw the cell instead."
                ) from None
        return self._binned[number]

    def close(self) -> None:
        if self._scratch:
            self._scratch.cleanup()
        self._scratch, self._binned = None, {}
