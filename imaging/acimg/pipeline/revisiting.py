"""Go back to a finished result's raw movie, for ROIs that a person added."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg._files import unwritable
from acimg._numeric import Array
from acimg.footprints import Footprint, flatten
from acimg.indicators import kinetics
from acimg.pipeline.binned import BinnedMovie
from acimg.pipeline.provenance import used_settings
from acimg.pipeline.registering import bin_again
from acimg.pipeline.replay import raw_movie
from acimg.pipeline.runner import Runner
from acimg.pipeline.segmenting import field_of
from acimg.pipeline.tracing import extraction, signals
from acimg.results.stored import Stored
from acimg.segmentation.growing import box_around, grow_cell
from acimg.segmentation.labelling import call_labels


def retrace(
    stored: Stored, number: int, footprints: list[Footprint], scores: Array, rows: Array, runner: Runner
) -> dict[str, Any]:
    """Traces and measures of some ``rows``, as the pipeline gives them if a plane has these footprints."""
    plane, settings, fs = (
        stored.planes[number],
        used_settings(stored.manifest["settings"]),
        stored.setting("fs"),
    )
    extracted = extraction(
        raw_movie(stored, number),
        plane.registration,
        {"pixels": flatten(footprints), "rois": {"score": scores}},
        settings.neuropil_sigma / stored.setting("pixel_size"),
        settings.demix,
        runner,
        rows,
    )
    found = signals(
        extracted["raw"],
        ~plane.bad_frames,
        plane.traces["block_starts"],
        fs,
        stored.setting("dark_level"),
        kinetics(settings.indicator, settings.tau, settings.rise),
        settings,
        runner,
    )
    if structural := plane.structural:
        images = structural["image"], plane.registration["mean_image"]
        labels = call_labels(footprints, *images, structural["bleed_through"])
        found |= {name: column[rows] for name, column in labels.columns.items()}
    return found | {"crowded": extracted["crowded"]}


class Grower:
    """Grows cells from points. A plane is binned when first needed, if need be into a temporary file."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._binned: dict[int, BinnedMovie] = {}

    def __call__(self, number: int, point: Array, runner: Runner) -> list[Footprint]:
        """Outlines that hold the point, the likeliest first."""
        stored, binned = self._stored, self._bins(number, runner)
        settings = used_settings(stored.manifest["settings"])
        field = field_of(stored.planes[number].registration, binned, stored.setting("fs"), settings)
        field = replace(field, diameter=max(settings.cell_diameter / stored.setting("pixel_size"), 2.5))
        box = box_around(point, field)
        corner = box[0].start, box[1].start
        found = grow_cell(binned.tile(box, field.factor), field.cut(box), point - np.array(corner))
        return [footprint.moved(*corner) for footprint in found]

    def _bins(self, number: int, runner: Runner) -> BinnedMovie:
        if number not in self._binned:
            self._binned = {n: bins for n, bins in self._binned.items() if bins.held is None}  # one in memory
            plane, movie = self._stored.planes[number], raw_movie(self._stored, number)
            try:
                self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="acimg-")
                path = Path(self._scratch.name, f"plane{number}")
                empty = BinnedMovie(path, movie.pages.shape, plane.segmentation["frames_per_bin"])
                fill = plane.registration["fill"]
                self._binned[number] = bin_again(movie, plane.registration, fill, empty, runner, "Binning")
            except OSError as error:
                raise unwritable(
                    Path(tempfile.gettempdir()), error, "Make room there, or draw the cell instead."
                ) from None
        return self._binned[number]

    def close(self) -> None:
        if self._scratch:
            self._scratch.cleanup()
        self._scratch, self._binned = None, {}
