"""Take each shaft's share out of the traces of its spines."""

from dataclasses import replace
from functools import cache

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.base.settings import UsedSettings
from acimg.base.tasks import Runner
from acimg.pipeline.planes.traces import measure
from acimg.stages.outputs import Extraction, Labels, Measured, Segmentation
from acimg.stages.shafts import Shafts, shaft_coefficient
from acimg.stages.traces.signals import TraceRecipe


def shafts_among(
    footprints: list[Footprint], found: Segmentation, ids: Array, dff: Rows, used: UsedSettings
) -> Shafts:
    """Return the shafts among a plane's ROIs, as far as they were accepted before any curation."""
    rows = {int(ids[row]): int(row) for row in np.flatnonzero(found.rois.passes(used.min_score))}
    outlines = {roi: footprints[row] for roi, row in rows.items()}
    return Shafts(outlines, cache(lambda roi: dff[rows[roi]]), np.array(used.pixel_sides))


def without_shafts(
    measured: Measured,
    footprints: list[Footprint],
    shafts: Shafts,
    good: Array,
    starts: Array,
    recipe: TraceRecipe,
) -> Measured:
    """Return the measures of some ROIs with each spine's ``parent``, and without that shaft's share.

    The dF/F and the rate of ``measured`` are changed in place.
    """
    parents, coefficients = np.full(len(footprints), -1), np.full(len(footprints), np.nan)
    noise, snr, tau_s = measured.noise.copy(), measured.snr.copy(), measured.tau_s.copy()
    plain = replace(recipe, dark_level=0.0, fit_neuropil=False)
    for row, footprint in enumerate(footprints):
        dff = np.asarray(measured.dff[row])
        if (parent := shafts.parent_of(footprint, dff, recipe.fs)) is None:
            continue
        shaft = shafts.dff(parent)
        parents[row] = parent
        coefficients[row] = shaft_coefficient(recipe.sign * dff[good], recipe.sign * shaft[good], recipe.fs)
        # The rate and the quality follow as they do for a dF/F that another program has made.
        own = (1 + dff - coefficients[row] * shaft)[None].astype(np.float32)
        given = Extraction(
            Rows.of(own), Rows.of(0 * own), np.zeros(1, bool), neuropil_found=True, relative=True
        )
        found = measure(given, Labels(), good, starts, plain, Runner(workers=1))
        measured.dff[row], noise[row], snr[row] = found.dff[0], found.noise[0], found.snr[0]
        tau_s[row] = found.tau_s[0]
        if len(measured.rate):
            measured.rate[row] = found.rate[0]
    return replace(
        measured, noise=noise, snr=snr, tau_s=tau_s, parent=parents, shaft_coefficient=coefficients
    )
