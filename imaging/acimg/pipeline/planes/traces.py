"""The two stages that make a plane's traces: extraction from the raw frames, and what follows from it."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.base.records import concatenate, values_of
from acimg.base.rows import Room, Rows, in_memory
from acimg.base.settings import Settings, UsedSettings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.passes import extract
from acimg.pipeline.planes.registration import track_of
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.planes.slabs import Slabs, slab_frames
from acimg.stages.outputs import TRACES, Extraction, Labels, Measured, Registration, Signals
from acimg.stages.registration.aperture import beyond_field
from acimg.stages.registration.axial_motion import focus_probes
from acimg.stages.traces.baseline import BaselineRule
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.neuropil import neuropil_mask, plan_fill
from acimg.stages.traces.signals import TraceRecipe, derive_signals
from acimg.stages.traces.weights import RankedRois, Weights, demixing_weights, mean_weights
from acimg.store.results import Stored

_SAMPLES_PER_TASK = 400_000  # of all its ROIs


def _roi_weights(rois: RankedRois, shape: tuple[int, int], rows: Array | None, *, demix: bool) -> Weights:
    if demix:
        return demixing_weights(rois, shape, rows)
    return mean_weights(rois.footprints if rows is None else [rois.footprints[row] for row in rows], shape)


def extraction(
    movie: Movie,
    registration: Registration,
    rois: RankedRois,
    settings: Settings,
    runner: Runner,
    *,
    rows: Array | None = None,
    room: Room = in_memory,
) -> Extraction:
    """Return the raw fluorescence and neuropil of the ROIs, or of some ``rows``, in one pass over the movie.

    Of the ``settings``, only ``demix`` and those of ``neuropil_sigmas`` count.
    """
    footprints, sigmas, demix = rois.footprints, neuropil_sigmas(settings), settings.demix
    chosen = footprints if rows is None else [footprints[row] for row in rows]
    width, focus = slab_frames(len(chosen), len(movie)), np.empty((2, len(movie)), np.float32)
    f, neuropil = (room(name, (len(chosen), len(movie)), width) for name in ("f", "f_neuropil"))
    if not footprints:
        return Extraction(Rows.of(f), Rows.of(neuropil), np.zeros(0, bool), neuropil_found=True)
    mean, (mask, found) = (
        registration.mean_image,
        neuropil_mask(footprints, registration.visible, without_halos=demix),
    )
    with runner.meanwhile(partial(focus_probes, mean, mask, registration.visible)) as probes:
        weights = _roi_weights(rois, movie.pages.shape, rows, demix=demix)
        extractor = Extractor(weights, plan_fill(weights.matrix, mask, sigmas), mean, probes())

    def keep(span: slice, slab: Array) -> None:
        raw, focus[:, span] = slab[:, :-2], slab[0, -2:]
        if registration.aperture is not None:
            outlines, shifts = outline_matrix(chosen, mean.shape), registration.field[span].mean(axis=(1, 2))
            raw[:, beyond_field(outlines, registration.aperture, shifts)] = np.nan
        f[:, span], neuropil[:, span] = raw

    slabs = Slabs(len(movie), width, keep)
    extract(as_registered(movie, registration), track_of(registration), extractor, runner, slabs.add)
    return Extraction(Rows.of(f), Rows.of(neuropil), weights.crowded, found, focus)


def neuropil_sigmas(settings: Settings) -> Array:
    """The width of the neuropil's Gaussian along y and x, in pixels."""
    width = settings.pixel_size or ASSUMED_PIXEL_SIZE
    return np.asarray(settings.neuropil_sigma / np.array([width * settings.aspect, width]))


def trace_recipe(used: UsedSettings, *, fit_level: bool = True) -> TraceRecipe:
    window, sigma = round(used.baseline_window * used.fs), used.baseline_sigma * used.fs
    return TraceRecipe(
        fs=used.fs,
        sign=used.sign,
        dark_level=used.dark_level,
        neuropil_coefficient=used.neuropil_coefficient,
        fit_neuropil=used.fit_neuropil,
        fit_level=used.fit_neuropil and fit_level,
        baseline=BaselineRule(used.baseline, window, sigma, used.baseline_percentile),
        kinetics=used.kinetics,
        deconvolution=used.deconvolution,
    )


def measure(
    extracted: Extraction,
    labels: Labels,
    good: Array,
    starts: Array,
    recipe: TraceRecipe,
    runner: Runner,
    *,
    kept: tuple[str, ...] = TRACES,
    room: Room = in_memory,
) -> Measured:
    """Return each ROI's dF/F, rate and quality. Only the traces that are named in ``kept`` are filled in.

    ``good`` marks the usable frames, and ``starts`` has the first frame of each block.
    """
    (rois, frames), recipe = extracted.f.shape, replace(recipe, relative=extracted.relative)
    size = int(np.clip(_SAMPLES_PER_TASK // frames, 2, 32))
    traces = {name: room(name, (rois, frames), frames) for name in kept}

    def derive_group(rows: slice) -> Signals:
        """Write the traces of some ROIs straight to their place, and return only their quality."""
        found = derive_signals(
            np.array([extracted.f[rows], extracted.f_neuropil[rows]]), good, starts, recipe
        )
        for name, values in traces.items():
            values[rows] = found.named(name)
        return replace(found, **dict.fromkeys(TRACES, np.zeros(0)))

    local = replace(runner, cluster=None)  # sending the traces would take longer
    groups = [slice(first, first + size) for first in range(0, max(rois, 1), size)]
    quality = concatenate(local.run("Deconvolving", [partial(derive_group, rows) for rows in groups]))
    return Measured(**values_of(quality) | traces, **values_of(labels), crowded=extracted.crowded)


def stored_recipe(stored: Stored) -> TraceRecipe:
    """Return the recipe that made a result's traces, so that new traces have the same scale."""
    return trace_recipe(stored.settings, fit_level=not stored.is_from_first_release)
