"""ROIs that a file or a person gives, in place of those that a search would find."""

from dataclasses import dataclass, replace

import numpy as np

from acimg.base.footprints import Footprint, flatten
from acimg.base.numerics import Array
from acimg.stages.outputs import Evidence, Placement, Segmentation
from acimg.stages.registration.rigid import estimate_shifts, prepare_template
from acimg.stages.roi_table import OUT_OF_VIEW
from acimg.stages.segmentation.outlines import equivalent_diameter, shape_measures


@dataclass(frozen=True)
class GivenRois:
    """The ROIs of one plane, in the file's order."""

    footprints: list[Footprint]
    names: list[str]
    accepted: Array | None = None  # a curator's verdicts; all are cells without them
    scores: Array | None = None
    image: Array | None = None  # the mean image that they were found on
    moved: tuple[int, int] = (0, 0)
    placement: Placement | None = None


@dataclass(frozen=True, kw_only=True)
class EarlierRois(GivenRois):
    """The ROIs of an acimg result, whose field may have another place, shape and scale."""

    shape: tuple[int, int]  # of its frames
    pixel_size: float | None  # only if it was stated
    aspect: float


_LEAST_MATCH = 0.3


def placed_on(given: GivenRois, mean: Array) -> GivenRois:
    """Return the given ROIs, moved onto the ``mean`` image if the image that they were found on is known.

    Another program's template lies elsewhere in the tissue.
    """
    if given.image is None or not np.isfinite(given.image).all() or not given.image.std():
        return given
    theirs = (given.image - given.image.mean()) * (mean.std() / given.image.std()) + mean.mean()
    template = prepare_template(theirs.astype(np.float32), line_offset=0.0, max_shift=0.15, smoothing=1.0)
    fit = estimate_shifts(
        mean[None].astype(np.float32), np.array([[0, mean.shape[0], 0, mean.shape[1]]]), template
    )
    if fit.gain[0] < _LEAST_MATCH:
        return given
    dy, dx = np.rint(fit.shifts[0]).astype(int).tolist()
    moved = [footprint.moved(dy, dx).within(mean.shape) for footprint in given.footprints]
    footprints = [new if new.area else old for new, old in zip(moved, given.footprints, strict=True)]
    return replace(given, footprints=footprints, moved=(dy, dx))


def estimated_pixel_size(given: GivenRois, cell_diameter: float, aspect: float) -> float:
    """Return the pixel size in µm at which the given cells have the stated diameter, or NaN without cells."""
    diameters = np.array([equivalent_diameter(footprint) for footprint in given.footprints])
    diameters = diameters if given.accepted is None else diameters[given.accepted]
    return round(cell_diameter / float(np.median(diameters) * aspect**0.5), 3) if len(diameters) else np.nan


def unsought_evidence(footprints: list[Footprint], found_by: str, aspect: float) -> Evidence:
    """Return the evidence for outlines that are taken on trust: their shape, and a score of 1."""
    count = len(footprints)
    elongation, regularity = shape_measures(footprints, aspect)
    return Evidence(
        activity=np.full(count, np.nan),
        anatomy=np.full(count, np.nan),
        elongation=elongation,
        regularity=regularity,
        score=np.ones(count),
        doubt=np.full(count, found_by),
        found_by=np.full(count, found_by),
    )


def given_segmentation(
    given: GivenRois, covariance: Array, aspect: float, program: str = "suite2p"
) -> Segmentation:
    """Return a segmentation that holds the given ROIs, and in which no time bin was searched."""
    plain, count = unsought_evidence(given.footprints, "given", aspect), len(given.footprints)
    doubt = np.full(count, "not a cell" + f" in {program}" * (program != "Arrays"))
    if given.placement is not None:
        doubt = np.where(np.isin(np.arange(count), given.placement.out_of_view), OUT_OF_VIEW, doubt)
    rois = replace(
        plain,
        score=plain.score if given.scores is None else given.scores,
        doubt=doubt,
        name=np.array(given.names, str),
        verdict=np.ones(count, bool) if given.accepted is None else given.accepted,
    )
    return Segmentation(
        pixels=flatten(given.footprints),
        rois=rois,
        covariance_image=covariance,
        bins=0,
        frames_per_bin=0,
        moved=np.array(given.moved),
        placement=given.placement,
    )
