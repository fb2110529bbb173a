"""How tuning is fitted, mapped and tested."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class MapRecipe:
    window: float | None  # s of response; None follows the stimulus
    blur: float  # µm; the width of the Gaussian that smooths the map
    grid: float  # µm between the points of the smoothed map and the response grids
    radius: float  # µm within which scatter is measured
    permutations: int  # for the tests of tuning and gradients
    shuffle: Literal["fields", "animals"]  # the groups within which positions are shuffled
    seed: int
