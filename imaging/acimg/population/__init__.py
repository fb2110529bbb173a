"""What a population of cells encodes. docs/population.md describes each function.

``responses`` is (cell, trial, time) or (cell, trial): a result's labelled array, or a plain one such as
spike counts, whose time is then the number of the bin. ``labels`` holds a value per trial, or names a
column of the trials. A ``window`` is a start and a stop, and by default all times from 0 on.
"""

from acimg.population.accuracy import Score, decode, decode_across, decode_by_cells, decode_over_time
from acimg.population.fisher import fisher_information
from acimg.population.geometry import angles, extraction_index, similarity, trajectories
from acimg.population.projections import project, target_enhancement
from acimg.population.pseudo_populations import pool
from acimg.population.reconstruction import reconstruct

__all__ = [
    "Score",
    "angles",
    "decode",
    "decode_across",
    "decode_by_cells",
    "decode_over_time",
    "extraction_index",
    "fisher_information",
    "pool",
    "project",
    "reconstruct",
    "similarity",
    "target_enhancement",
    "trajectories",
]
