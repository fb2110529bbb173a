"""A possible ROI, with the measures by which it is judged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from acimg.base.footprints import Footprint


@dataclass(frozen=True)
class Candidate:
    footprint: Footprint
    activity: float = 0.0  # event energy, in multiples of the least that counts
    anatomy: float = 0.0  # the confidence of a soma in the image, in multiples of the least that counts
    anatomy_at_best: float = 0.0  # and what it becomes if the soma has light of its own
    size: float = 1.0  # diameter of a disc of the same area, in soma diameters
    elongation: float = 1.0  # long axis over short axis
    regularity: float = 1.0  # share of the outline within the best-fitting ellipse
    motion: float = 1.0  # the shift of the tissue that would mimic its activity, in soma diameters
    containment: float = 1.0  # share of the source's light that is inside the outline
    clarity: float = 0.0  # the weights over their error, in quadrature; 0 for an outline from anatomy
    peak: float = 0.0  # its largest transient, over the tissue's usual light
    own_light: float = 0.0  # the share of its resting light that is surely not the neuropil's
    cut: float = 0.0  # length of its border with what is out of view, in its own diameters
    coarseness: float = 0.0  # from 0 to 1: how little of its shape the pixels can show
    twin: bool = False  # whether an ROI on the same pixels may be the same cell

    @cached_property
    def verdicts(self) -> dict[Any, Any]:
        """What ``judge`` has said of it so far, by the tests that were asked for."""
        return {}

    @property
    def found_by(self) -> str:
        if self.activity > 0 and self.anatomy >= 1:
            return "both"
        return "activity" if self.activity > 0 else "anatomy"
