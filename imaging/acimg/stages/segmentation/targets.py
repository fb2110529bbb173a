"""The kinds of ROI that can be sought, and all that differs between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.merging import TileSearch, merge_somata, unmerged
from acimg.stages.segmentation.process_score import process_tests
from acimg.stages.segmentation.score import Tests, soma_tests


@dataclass(frozen=True, kw_only=True)
class Target:
    """One choice of ``--target``: the scale at which it is sought, and how its ROIs are scored and merged."""

    plural: str  # what the report calls the accepted ROIs
    description: str  # the same for the methods paragraph, which fills in {cell_diameter} in µm
    # Whether the ROIs are cell bodies. Only those are sought in the mean image too, tell the pixel size,
    # and must fit in the frame.
    is_cell_body: bool
    least_diameter: float  # px; images are reduced only as far as a soma keeps this size
    thinnest_branch: float | None  # radius in soma diameters below which a branch is cut off; None keeps all
    tests: Tests  # give a candidate its score
    merge: Callable[[TileSearch], list[Candidate]]  # turns all that a tile's search found into its ROIs


SOMATA = Target(
    plural="cells",
    description="somata of about {cell_diameter:g} µm",
    is_cell_body=True,
    least_diameter=9,
    thinnest_branch=0.2,
    tests=soma_tests,
    merge=merge_somata,
)
PROCESSES = Target(
    plural="processes",
    description="dendrites or boutons",
    is_cell_body=False,
    least_diameter=math.inf,  # they may be a pixel wide, so images keep their resolution
    thinnest_branch=None,
    tests=process_tests,
    merge=unmerged,
)
TARGETS = {"somata": SOMATA, "processes": PROCESSES}
"""The targets by the value of the setting ``target``."""
