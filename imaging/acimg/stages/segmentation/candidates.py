"""A possible ROI, with the measures by which it is judged."""

from dataclasses import dataclass

from acimg.base.footprints import Footprint


@dataclass(frozen=True)
class Candidate:
    footprint: Footprint
    activity: float = 0.0  # event energy, in multiples of the least that counts
    anatomy: float = 0.0  # evidence for a soma in the mean image, in multiples of the least that counts
    size: float = 1.0  # diameter of a disc of the same area, in soma diameters
    elongation: float = 1.0  # long axis over short axis
    regularity: float = 1.0  # share of the outline within the best-fitting ellipse
    motion: float = 1.0  # the shift of the tissue that would mimic its activity, in soma diameters
    containment: float = 1.0  # share of the source's light that is inside the outline
    clarity: float = 0.0  # the weights over their error, in quadrature; 0 for an outline from anatomy
    darkness: float = 0.0  # log ratio of its surround to its centre in the mean image
    neuropil_share: float = 0.0  # how much of its look in the mean image the neuropil explains

    @property
    def found_by(self) -> str:
        if self.activity > 0 and self.anatomy >= 1:
            return "both"
        return "activity" if self.activity > 0 else "anatomy"
