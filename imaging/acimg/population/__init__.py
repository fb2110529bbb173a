"""Analyses of what a population of cells encodes, on labelled or plain arrays.

``responses`` has the shape (cell, trial, time) or (cell, trial). It is a result's labelled array, whose times
are seconds from the onset, or a plain array such as spike counts, whose times are the bin numbers 0, 1, 2 and
so on. A cell's baseline is its mean before time 0, so nothing is subtracted from a plain array. Cells that
have no value at all are left out. docs/population.md and docs/encoding.md describe the methods.

The examples assume ``import numpy as np`` and ``from acimg import population``.
"""

from acimg.population.accuracy import Score, decode, decode_across, decode_by_cells, decode_over_time
from acimg.population.correlations import correlations_by_distance, noise_correlations, signal_correlations
from acimg.population.encoding import EncodingFit, fit_encoding
from acimg.population.encoding_scores import compare_encodings
from acimg.population.fisher import fisher_information
from acimg.population.geometry import angles, extraction_index, similarity, trajectories
from acimg.population.information import InformationRate, information_rate
from acimg.population.latents import GpfaFit, gpfa
from acimg.population.measure_table import cell_measures, shares
from acimg.population.projections import project, target_enhancement
from acimg.population.pseudo_populations import pool
from acimg.population.reconstruction import reconstruct
from acimg.population.robustness import decode_joined, level_invariance, noise_classes
from acimg.population.time_course import adaptation_index, fano_factor, vector_strength
from acimg.population.trial_tests import additivity, excitation, modulation_index

__all__ = [
    "EncodingFit",
    "GpfaFit",
    "InformationRate",
    "Score",
    "adaptation_index",
    "additivity",
    "angles",
    "cell_measures",
    "compare_encodings",
    "correlations_by_distance",
    "decode",
    "decode_across",
    "decode_by_cells",
    "decode_joined",
    "decode_over_time",
    "excitation",
    "extraction_index",
    "fano_factor",
    "fisher_information",
    "fit_encoding",
    "gpfa",
    "information_rate",
    "level_invariance",
    "modulation_index",
    "noise_classes",
    "noise_correlations",
    "pool",
    "project",
    "reconstruct",
    "shares",
    "signal_correlations",
    "similarity",
    "target_enhancement",
    "trajectories",
    "vector_strength",
]
