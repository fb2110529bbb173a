"""The two stages that make a plane's traces: extraction from the raw frames, and what follows from it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.base.records import concatenate, values_of
from acimg.base.rows import Room, Rows, in_memory
from acimg.base.settings import Settings, UsedSettings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.binned_movie import BinnedMovie
from acimg.pipeline.planes.cleaned_movie import as_registered
from acimg.pipeline.planes.intruders import look_at_shapes, subtract_intruders, temporary_bins
from acimg.pipeline.planes.passes import extract
from acimg.pipeline.planes.registration import track_of
from acimg.pipeline.planes.segmentation import ASSUMED_PIXEL_SIZE
from acimg.pipeline.planes.slabs import Slabs, slab_frames
from acimg.stages.outputs import TRACES, Extraction, Labels, Measured, Registration, Signals
from acimg.stages.registration.aperture import beyond_field
from acimg.stages.registration.axial_motion import focus_probes
from acimg.stages.traces.baseline import BaselineRule
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.signals import TraceRecipe, derive_signals
from acimg.stages.traces.sums import Sums, plan_sums
from acimg.stages.traces.weights import RankedRois
from acimg.store.results import Stored

_SAMPLES_PER_TASK = 400_000  # of all its ROIs


def extraction(
    movie: Movie,
    registration: Registration,
    rois: RankedRois,
    settings: UsedSettings,
    runner: Runner,
    *,
    rows: Array | None = None,
    room: Room = in_memory,
    spare_room: Room = in_memory,
    bins: Callable[[], BinnedMovie] | None = None,
) -> Extraction:
    """Return the raw fluorescence and neuropil of the ROIs, or of some ``rows``, without their intruders.

    This takes one pass over the movie, and one more unless ``bins`` returns all its time bins. The traces go
    into ``room``, and those that are not needed afterwards into ``spare_room``.
    """
    if not rois.footprints:
        none = Rows.of(np.zeros((0, len(movie)), np.float32))
        return Extraction(none, none, np.zeros(0, bool), neuropil_found=True)
    sums = plan_sums(
        rois, rows, registration.visible, neuropil_sigmas(settings), demix=settings.demix, run=runner.quietly
    )
    with contextlib.ExitStack() as stack:
        focus_weights = stack.enter_context(runner.meanwhile(partial(_focus_probes, registration, sums)))
        bins = bins or stack.enter_context(temporary_bins(movie, registration, settings, runner))
        stretches, match = look_at_shapes(bins(), registration, sums, settings, runner)
    width, focus = slab_frames(len(sums.rows), len(movie)), np.empty((2, len(movie)), np.float32)
    f, neuropil = (room(name, (len(sums.rows), len(movie)), width) for name in ("f", "f_neuropil"))
    of_focus = focus_weights()
    for done, intruders in enumerate(reversed(stretches)):  # the system may still hold the last frames
        frames, label = intruders.frames, f", part {done + 1} of {len(stretches)}" * (len(stretches) > 1)
        probes = sparse.csr_array(sparse.vstack([intruders.cancelling, of_focus]))
        probed = spare_room(f"probed{done}", (probes.shape[0], frames.stop - frames.start), width)
        targets = _Targets(frames, width, f, neuropil, probed)
        _sum_into(targets, movie, registration, sums, probes, replace(runner, label=runner.label + label))
        subtract_intruders(f, Rows.of(probed), intruders, settings, runner)
        focus[:, frames] = probed[-2:]
    crowded = sums.weights.crowded
    return Extraction(Rows.of(f), Rows.of(neuropil), crowded, sums.neuropil_found, focus, match=match)


def plain_traces(
    movie: Movie,
    registration: Registration,
    rois: RankedRois,
    settings: Settings,
    runner: Runner,
    *,
    rows: Array | None = None,
) -> Rows:
    """Return the raw fluorescence of ROIs without looking for intruders, as suits a static label.

    Of the ``settings``, only ``demix`` and those of ``neuropil_sigmas`` count.
    """
    if not rois.footprints:
        return Rows.of(np.zeros((0, len(movie)), np.float32))
    sums = plan_sums(rois, rows, registration.visible, neuropil_sigmas(settings), demix=settings.demix)
    f, neuropil = np.empty((2, len(sums.rows), len(movie)), np.float32)
    targets = _Targets(slice(0, len(movie)), slab_frames(len(f), len(movie)), f, neuropil, f[:0])
    _sum_into(targets, movie, registration, sums, sums.weights.matrix[:0], runner)
    return Rows.of(f)


def _focus_probes(registration: Registration, sums: Sums) -> sparse.csr_array:
    return focus_probes(registration.mean_image, sums.fill.mask > 0, registration.visible)


@dataclass(frozen=True)
class _Targets:
    """The matrices that a pass over some frames fills. They are arrays, or datasets of a file."""

    frames: slice
    width: int  # of the slabs in which they are written
    f: Any  # (ROIs, all frames), like the next
    neuropil: Any
    probed: Any  # (probes, these frames)


def _sum_into(
    targets: _Targets,
    movie: Movie,
    registration: Registration,
    sums: Sums,
    probes: sparse.csr_array,
    runner: Runner,
) -> None:
    count, mean, frames = len(sums.rows), registration.mean_image, targets.frames

    def keep(span: slice, slab: Array) -> None:
        raw = slab[:, :count]
        if registration.aperture is not None:
            outlines = outline_matrix([sums.footprints[row] for row in sums.rows], mean.shape)
            shifts = registration.field[span].mean(axis=(1, 2))
            raw[:, beyond_field(outlines, registration.aperture, shifts)] = np.nan
        targets.f[:, span], targets.neuropil[:, span] = raw
        targets.probed[:, span.start - frames.start : span.stop - frames.start] = slab[0, count:]

    extractor, slabs = Extractor(sums.weights, sums.fill, mean, probes), Slabs(frames, targets.width, keep)
    part, track = as_registered(movie, registration)[frames], track_of(registration)[frames]
    extract(part, track, extractor, runner, slabs.add)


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


def rois_per_task(frames: int) -> int:
    """Return the number of ROIs whose traces are worked on together, which bounds the memory."""
    return int(np.clip(_SAMPLES_PER_TASK // frames, 2, 64))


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
    size = rois_per_task(frames)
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
    match: Any = extracted.match.by_frame(frames) if extracted.match else None
    return Measured(
        **values_of(quality) | traces, **values_of(labels), crowded=extracted.crowded, match=match
    )


def stored_recipe(stored: Stored) -> TraceRecipe:
    """Return the recipe that made a result's traces, so that new traces have the same scale."""
    return trace_recipe(stored.settings, fit_level=not stored.is_from_first_release)
