"""What a classifier sees of each ROI. No feature has a unit that depends on the microscope."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array, pearson
from acimg.stages.outputs import AutomaticTable, Traces

_BIN_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class RoiFeatures:
    """The features of each ROI, with NaN for one that it lacks. Classifier files use these names."""

    score: Array  # this and the next six are the ROI table's, on scales on which they spread evenly
    diameter: Array
    elongation: Array
    regularity: Array
    activity: Array
    anatomy: Array
    snr: Array
    flagged: Array  # 1 if there is any doubt about its trace
    brightness: Array  # the contrast of its mean brightness with its surround's
    hollowness: Array  # how much darker its middle is than the whole ROI
    covariance: Array  # its mean in the covariance image, less its surround's
    skew: Array  # of dF/F
    neuropil_likeness: Array  # the correlation of dF/F with the neuropil


def roi_features(
    rois: AutomaticTable,
    footprints: list[Footprint],
    traces: Traces,
    mean: Array,
    covariance: Array,
    fs: float,
) -> RoiFeatures:
    """Return the features of one plane's ROIs. The ``mean`` image must have the dark level subtracted."""
    score, width = np.clip(rois.score, 0.002, 0.998), max(round(_BIN_SECONDS * fs), 1)
    looks = np.array([_look(footprint, mean, covariance) for footprint in footprints]).reshape(-1, 3).T
    rows = zip(traces.dff, traces.f_neuropil, strict=True)
    courses = np.array([_course(dff, neuropil, width) for dff, neuropil in rows]).reshape(-1, 2).T
    return RoiFeatures(
        score=np.log(score / (1 - score)),
        diameter=np.log(rois.diameter_um),
        elongation=np.log(rois.elongation),
        regularity=np.log(1.02 - rois.regularity),
        activity=np.log1p(np.maximum(rois.activity, 0)),
        anatomy=np.arcsinh(rois.anatomy),
        snr=np.log1p(np.maximum(rois.snr, 0)),
        flagged=(rois.flags != "").astype(float),
        brightness=looks[0],
        hollowness=looks[1],
        covariance=looks[2],
        skew=courses[0],
        neuropil_likeness=courses[1],
    )


def _look(footprint: Footprint, mean: Array, covariance: Array) -> tuple[float, float, float]:
    """Return one ROI's brightness, hollowness and covariance, as ``RoiFeatures`` defines them."""
    reach = max(round(0.3 * np.sqrt(footprint.area)), 1)
    corner, _, outline = footprint.patch(margin=reach)
    depth = ndimage.distance_transform_edt(outline)
    around = ndimage.binary_dilation(outline, iterations=reach) & ~outline
    box = np.ix_(
        *(
            np.clip(np.arange(n) + c, 0, size - 1)
            for n, c, size in zip(outline.shape, corner, mean.shape, strict=True)
        )
    )
    light, alike = np.maximum(mean[box], 0), covariance[box]
    inner, outer, middle = (
        light[outline].mean(),
        light[around].mean(),
        light[depth >= 0.7 * depth.max()].mean(),
    )
    total = max(inner + outer, 1e-20)
    return (inner - outer) / total, (inner - middle) / total, alike[outline].mean() - alike[around].mean()


def _course(dff: Array, neuropil: Array, width: int) -> tuple[float, float]:
    width = min(width, len(dff))
    own, wide = (
        t[: len(t) // width * width].reshape(-1, width).mean(axis=1, dtype=float) for t in (dff, neuropil)
    )
    own -= own.mean()
    return float(np.arcsinh(np.mean(own**3) / max(own.std() ** 3, 1e-30))), pearson(own, wide)
