"""The ROI table: where each ROI is, how good it is, and whether it counts as a cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.records import values_of
from acimg.stages.outputs import AutomaticTable, Evidence, Measured
from acimg.stages.thin_shapes import is_shaft

_LEAST_IN_VIEW = 0.5  # share of the good frames
_FLAGGED_IN_VIEW = 0.95
_SUITE2P_LIMIT = 0.5  # the probability from which its classifier calls an ROI a cell; not our --min-score
_EVIDENCE = {
    "activity": "found by activity",
    "anatomy": "found by anatomy",
    "both": "found by activity and anatomy",
    "given": "given",
    "drawn": "drawn",
}
AUTOMATIC, GIVEN, CLASSIFIER, PERSON = "automatic", "given", "classifier", "person"
LOW_BASELINE, CROWDED, LEAVES_VIEW = "low baseline", "crowded", "leaves the view"
TWIN, RISING_BASELINE = "possible duplicate", "baseline rises"
CLIPPED, NO_SHAFT = "clipped", "no shaft"
_CLIPPED_SHARE = 0.3  # of an outline's pixels in one frame; the peak has then lost about a tenth
OUT_OF_VIEW = "mostly out of view"


@dataclass(frozen=True)
class Places:
    """Where ROIs lie once their field is aligned, in µm."""

    animal_y_um: Array
    animal_x_um: Array
    common_y_um: Array  # in the frame of the animal that all are aligned to
    common_x_um: Array
    area: Array  # its name, or empty
    widefield: Mapping[str, Array]  # each map's value there, by the name of its column


@dataclass(frozen=True)
class Crosstalk:
    """A leak between two planes that lie too far apart to share a soma."""

    planes: tuple[int, int]
    apart_um: float
    share: float  # of a cell's light that shows in the other plane
    ghosts: Array  # the ids of the ROIs that are such copies


@dataclass(frozen=True, kw_only=True)
class RoiTable(AutomaticTable):
    """The ROI table with the columns that curation and alignment add."""

    decided_by: Array  # whose verdict ``accepted`` is: AUTOMATIC, GIVEN, CLASSIFIER or PERSON
    duplicate_of: Array  # the id of the same cell's clearest ROI in another plane, or -1
    probability: Array | None = None  # a classifier's, that a person would accept the ROI
    places: Places | None = None

    @classmethod
    def undecided(cls, table: AutomaticTable) -> "RoiTable":
        """Return the table before any curation, in which verdicts are automatic or came with given ROIs.

        ROIs from ImageJ score 1. A verdict from suite2p that contradicts its score is a person's.
        """
        chosen = (table.score >= 1) | (table.accepted != (table.score >= _SUITE2P_LIMIT))
        given = (table.found_by == "given") & chosen
        return cls(
            **values_of(table),
            decided_by=np.where(given, GIVEN, AUTOMATIC),
            duplicate_of=np.full(len(given), -1),
        )


def roi_table(
    footprints: list[Footprint],
    found: Evidence,
    measured: Measured,
    *,
    plane: int,
    first_id: int,
    pixel_sides: tuple[float, float],
    min_score: float,
    places: Array | None = None,
    clipped: Array | None = None,
) -> AutomaticTable:
    """Return the ROI table of one plane, with the automatic verdicts.

    With ``places``, the footprints only stand in for the ROIs, and tell nothing of their shape. ``clipped``
    is the image of that name in ``Misfit``.
    """
    centres = (
        np.array([footprint.centre for footprint in footprints]).reshape(-1, 2) if places is None else places
    )
    real = 1.0 if places is None else np.nan
    area = np.array([footprint.area for footprint in footprints], float)
    passed = found.passes(min_score)
    seen, evidence = (
        measured.in_view >= _LEAST_IN_VIEW,
        np.array([_EVIDENCE[how] for how in found.found_by], str),
    )
    flags = {
        LOW_BASELINE: measured.low_baseline,
        RISING_BASELINE: measured.rising_baseline,
        CROWDED: measured.crowded,
        LEAVES_VIEW: measured.in_view < _FLAGGED_IN_VIEW,
        TWIN: np.zeros(len(area), bool) if found.twin is None else found.twin,
        CLIPPED: np.array(
            [
                clipped is not None and _mean_within(footprint, clipped) > _CLIPPED_SHARE
                for footprint in footprints
            ],
            bool,
        ),
    }
    if measured.parent is not None:
        shafts = np.array([is_shaft(footprint, np.array(pixel_sides)) for footprint in footprints], bool)
        flags[NO_SHAFT] = (measured.parent < 0) & ~shafts & np.isfinite(measured.noise)
    return AutomaticTable(
        roi=first_id + np.arange(len(footprints)),
        plane=np.full(len(footprints), plane),
        accepted=passed & seen,
        reason=np.select([~passed, ~seen], [found.doubt, OUT_OF_VIEW], evidence),
        score=found.score,
        found_by=found.found_by,
        flags=np.array(
            [", ".join(name for name, on in flags.items() if on[i]) for i in range(len(area))], str
        ),
        y=centres[:, 0],
        x=centres[:, 1],
        y_um=centres[:, 0] * pixel_sides[0],
        x_um=centres[:, 1] * pixel_sides[1],
        diameter_um=real * 2 * np.sqrt(area / np.pi) * np.sqrt(np.prod(pixel_sides)),
        elongation=real * found.elongation,
        regularity=real * found.regularity,
        activity=found.activity,
        anatomy=found.anatomy,
        noise=measured.noise.astype(float),
        snr=measured.snr.astype(float),
        neuropil_coefficient=measured.neuropil_coefficient.astype(float),
        tau_s=measured.tau_s,
        name=found.name,
        parent=measured.parent,
        shaft_coefficient=measured.shaft_coefficient,
        structural_brightness=measured.structural_brightness,
        structural_contrast=measured.structural_contrast,
        labelled=measured.labelled,
    )


def named_groups(labels: Array, ids: Array) -> Array:
    """Return, for each ROI, the lowest id among the ROIs that have the same label."""
    names, rows = np.unique(labels, return_inverse=True)
    np.minimum.at(lowest := np.full(len(names), ids.max(initial=0)), rows, ids)
    return np.asarray(lowest[rows])


def _mean_within(footprint: Footprint, image: Array) -> float:
    return float(image[footprint.y, footprint.x][footprint.inside].mean())
