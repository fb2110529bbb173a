"""The two stages that make a plane's traces: extraction from the raw frames, and what follows from it."""

from dataclasses import replace
from functools import partial

import numpy as np

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array
from acimg.base.records import concatenate, values_of
from acimg.base.settings import Settings, UsedSettings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.cleaned_movie import as_registered
from acimg.pipeline.passes import extract
from acimg.pipeline.registration import track_of
from acimg.pipeline.segmentation import ASSUMED_PIXEL_SIZE
from acimg.stages.outputs import TRACES, Extraction, Labels, Measured, Registration, Signals
from acimg.stages.registration.aperture import beyond_field
from acimg.stages.registration.axial_motion import focus_probes
from acimg.stages.traces.baseline import BaselineRule
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.neuropil import neuropil_mask, plan_fill
from acimg.stages.traces.signals import TraceRecipe, derive_signals
from acimg.stages.traces.weights import Weights, demixing_weights, mean_weights
from acimg.store.results import Stored

_SAMPLES_PER_TASK = 400_000  # of all its ROIs


def roi_weights(
    footprints: list[Footprint], scores: Array, shape: tuple[int, int], demix: bool, rows: Array | None = None
) -> Weights:
    if demix:
        return demixing_weights(footprints, shape, scores, rows)
    return mean_weights(footprints if rows is None else [footprints[row] for row in rows], shape)


def extraction(
    movie: Movie,
    registration: Registration,
    footprints: list[Footprint],
    scores: Array,
    sigmas: Array,
    demix: bool,
    runner: Runner,
    rows: Array | None = None,
) -> Extraction:
    """``sigmas`` are those of ``neuropil_sigmas``. ``rows`` picks some of the ROIs."""
    if not footprints:
        return Extraction(np.zeros((2, 0, len(movie)), np.float32), np.zeros(0, bool), neuropil_found=True)
    weights = roi_weights(footprints, scores, movie.pages.shape, demix, rows)
    mask, found = neuropil_mask(footprints, registration.visible, without_halos=demix)
    probes = focus_probes(mean := registration.mean_image, mask, registration.visible)
    extractor = Extractor(weights, plan_fill(weights.matrix, mask, sigmas), mean, probes)
    raw = extract(as_registered(movie, registration), track_of(registration), extractor, runner)
    raw, (light, structure) = raw[:, :-2], raw[0, -2:]
    if registration.aperture is not None:
        outlines = outline_matrix(
            footprints if rows is None else [footprints[row] for row in rows], mean.shape
        )
        raw[:, beyond_field(outlines, registration.aperture, registration.field.mean(axis=(1, 2)))] = np.nan
    return Extraction(raw, weights.crowded, found, np.array([light, structure]))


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
    extracted: Extraction, labels: Labels, good: Array, starts: Array, recipe: TraceRecipe, runner: Runner
) -> Measured:
    """The raw traces are overwritten: they alone grow in memory with a recording's length."""
    raw, recipe = extracted.raw, replace(recipe, relative=extracted.relative)
    size = int(np.clip(_SAMPLES_PER_TASK // raw.shape[2], 2, 32))
    traces = dict(zip(TRACES, (*raw, *np.empty_like(raw)), strict=True))

    def derive_group(first: int) -> Signals:
        """Its traces go straight to their place, and only their quality is returned."""
        found = derive_signals(raw[:, first : first + size], good, starts, recipe)
        for name, values in traces.items():
            values[first : first + size] = found.named(name)
        return replace(found, **dict.fromkeys(TRACES, np.zeros(0)))

    local = replace(runner, cluster=None)  # sending the traces would take longer
    groups = range(0, max(raw.shape[1], 1), size)
    quality = concatenate(local.run("Deconvolving", [partial(derive_group, first) for first in groups]))
    return Measured(**values_of(quality) | traces, **values_of(labels), crowded=extracted.crowded)


def stored_recipe(stored: Stored) -> TraceRecipe:
    """New traces must have the size of those that the result has."""
    return trace_recipe(stored.settings, fit_level=not stored.is_from_first_release)
