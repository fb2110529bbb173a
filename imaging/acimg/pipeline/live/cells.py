"""The cells of one plane, ready to be traced: those of an earlier result, or those found in the stream."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from acimg.base.footprints import outline_matrix
from acimg.base.numerics import Array
from acimg.base.records import concatenate
from acimg.base.settings import UsedSettings
from acimg.pipeline.live.reference import Reference
from acimg.pipeline.planes.traces import neuropil_sigmas, rois_per_task, stored_recipe, trace_recipe
from acimg.stages.registration.resample import Motion, Resampler
from acimg.stages.traces.extraction import Extractor
from acimg.stages.traces.neuropil import fit_coefficients
from acimg.stages.traces.resting import Resting, resting_levels
from acimg.stages.traces.sums import plan_sums
from acimg.stages.traces.weights import RankedRois
from acimg.store.results import Stored

_LAST_IMAGES = 4  # that tell the present brightness
_SAME_POWER = 1.3  # the factor within which earlier images count as taken at that laser power


@dataclass(frozen=True, kw_only=True)
class Cells:
    """The traced ROIs. The first ones have ``ids``, and any others are shafts that only their spines need."""

    ids: Array
    extractor: Extractor
    outlines: sparse.csr_array  # (ROIs, pixels)
    resting: Resting
    fresh: bool  # whether the resting levels are those of the frames just before
    structural: Extractor | None = None
    shafts: sparse.csr_array | None = None  # (ROIs, ROIs): the share of its shaft that each spine loses


def cells_of(stored: Stored, number: int, reference: Reference) -> Cells | None:
    """Return the accepted cells of a result's plane, or None if it has none."""
    plane, used = stored.planes[number], stored.settings
    table, traces, recipe = plane.rois, plane.traces, stored_recipe(stored)
    if not len(accepted := np.flatnonzero(table.accepted)):
        return None
    rows, shafts = accepted, None
    if table.parent is not None and table.shaft_coefficient is not None:
        rows = np.r_[accepted, np.flatnonzero(np.isin(table.roi, table.parent[accepted]) & ~table.accepted)]
        spines, parents = np.nonzero(table.parent[rows, None] == table.roi[rows])
        shafts = sparse.csr_array(
            (table.shaft_coefficient[rows[spines]], (spines, parents)), (len(rows),) * 2
        )
    rois, place = _as_demixed(stored, number)
    sums = plan_sums(rois, place[rows], reference.visible, neuropil_sigmas(used), demix=used.demix)
    groups = np.array_split(rows, -(-len(rows) // rois_per_task(len(plane.time_s))))
    resting = [
        resting_levels(
            traces.f[some], traces.f_neuropil[some], table.neuropil_coefficient[some], recipe, at_end=False
        )
        for some in groups
    ]
    other = reference.structural_mean
    return Cells(
        ids=table.roi[accepted],
        extractor=Extractor(sums.weights, sums.fill, reference.mean),
        outlines=outline_matrix([plane.footprints[row] for row in rows], plane.shape),
        resting=concatenate(resting),
        fresh=False,
        structural=None if other is None else Extractor(sums.weights, sums.fill, other),
        shafts=shafts,
    )


def _as_demixed(stored: Stored, number: int) -> tuple[RankedRois, Array]:
    """Return the ROIs as they ranked when the result's traces were made, and each row's place among them.

    People's verdicts changed no trace, so they change none here. A rejected drawing is no source of light.
    """
    plane = stored.planes[number]
    table, found = plane.rois, plane.segmentation.rois
    drawn = table.found_by == "drawn"
    passed = drawn | (table.score >= stored.settings.min_score if found.verdict is None else table.accepted)
    standing = ~drawn | table.accepted
    footprints = [plane.footprints[row] for row in np.flatnonzero(standing)]
    rois = RankedRois(footprints, np.where(drawn, 1.0, table.score)[standing], passed[standing])
    return rois, np.cumsum(standing) - 1


def cells_from_images(
    reference: Reference,
    rois: RankedRois,
    rows: Array,
    ids: Array,
    images: Array,
    frames_per_image: int,
    used: UsedSettings,
) -> Cells | None:
    """Return these ``rows`` of a plane's ROIs as cells with ``ids``, or None if there are no rows.

    ``images`` (n, y, x) are registered means of the last good frames, oldest first. They give each cell's
    share of the neuropil and its first baseline.
    """
    if not len(rows):
        return None
    rows, (height, width) = np.asarray(rows), reference.mean.shape
    sums = plan_sums(rois, rows, reference.visible, neuropil_sigmas(used), demix=used.demix)
    extractor = Extractor(sums.weights, sums.fill, reference.mean)
    still = Motion(np.zeros((1, 1, 1, 2)), np.array([[0, height, 0, width]]), 0.0)
    plan, raw, light = Resampler((height, width), (1, 1)).plan(still), [], []
    for number in range(len(images)):
        image = np.array(images[number : number + 1], np.float32)
        raw.append(extractor.extract(image, *plan))
        light.append(image[0][reference.visible].mean() - reference.dark_level)
    alike = np.abs(np.log(np.maximum(light, 1e-30) / max(np.median(light[-_LAST_IMAGES:]), 1e-30)))
    chosen = alike <= max(np.log(_SAME_POWER), np.sort(alike)[:_LAST_IMAGES][-1])
    f, neuropil = np.concatenate(raw, axis=2)[..., chosen] - np.float32(reference.dark_level)
    recipe = trace_recipe(used.model_copy(update={"fs": used.fs / frames_per_image}))
    recipe = replace(recipe, baseline=replace(recipe.baseline, window=max(recipe.baseline.window, 1)))
    coefficient = np.full(len(rows), recipe.neuropil_coefficient)
    if recipe.fit_neuropil:
        good, starts = np.ones(f.shape[1], bool), np.zeros(1, int)
        coefficient = fit_coefficients(
            recipe.sign * f, recipe.sign * neuropil, good, starts, recipe.fs, recipe.neuropil_coefficient
        )
    return Cells(
        ids=np.asarray(ids),
        extractor=extractor,
        outlines=outline_matrix([rois.footprints[row] for row in rows], (height, width)),
        resting=resting_levels(f, neuropil, coefficient, recipe, at_end=True),
        fresh=True,
    )
