"""The kinds of ROI that can be sought, and all that differs between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.processes.joining import View, whole_processes
from acimg.stages.segmentation.processes.pieces import Piece
from acimg.stages.segmentation.processes.score import process_tests, spine_tests
from acimg.stages.segmentation.processes.spines import shafts_and_spines
from acimg.stages.segmentation.score import Tests, soma_tests


@dataclass(frozen=True, kw_only=True)
class Target:
    """One choice of ``--target``: the scale at which it is sought, and how its ROIs are made and scored."""

    plural: str  # what the report calls the accepted ROIs
    description: str  # the same for the methods paragraph, which fills in {cell_diameter} in µm
    # Whether the ROIs are cell bodies. Only those are sought in the mean image too, tell the pixel size,
    # and must fit in the frame.
    is_cell_body: bool
    least_diameter: float  # px; images are reduced only as far as a soma keeps this size
    tests: Tests  # give a candidate its score
    # Turns the pieces of processes from all tiles into ROIs. Without it, the tiles are searched for somata.
    assemble: Callable[[list[Piece], View], list[Candidate]] | None = None
    has_shafts: bool = False  # whether small ROIs are spines, from which their shaft's share is subtracted


SOMATA = Target(
    plural="cells",
    description="somata of about {cell_diameter:g} µm",
    is_cell_body=True,
    least_diameter=9,
    tests=soma_tests,
)
PROCESSES = Target(
    plural="processes",
    description="dendrites or boutons",
    is_cell_body=False,
    least_diameter=36,  # so that the pixels stay as fine as 0.7 µm
    tests=process_tests,
    assemble=whole_processes,
)
SPINES = replace(
    PROCESSES,
    plural="spines and shafts",
    description="dendritic shafts and their spines",
    tests=spine_tests,
    assemble=shafts_and_spines,
    has_shafts=True,
)
TARGETS = {"somata": SOMATA, "processes": PROCESSES, "spines": SPINES}
"""The targets by the value of the setting ``target``."""
