"""What clusters are found from, and how."""

from dataclasses import dataclass
from typing import Literal

from acimg.analysis.cells import Cells
from acimg.analysis.responses.design import Design
from acimg.analysis.responses.significance import Measures
from acimg.base.numerics import Array


@dataclass(frozen=True)
class Signatures:
    """The responses of pooled cells, on one grid of stimuli and times."""

    names: list[str]  # of the stimuli
    grid: Array  # s from the onset
    step: float  # s between its points
    cells: Cells
    measures: Measures  # without amplitudes, since sessions differ in their trials
    amplitudes: list[Array]  # per session, (cells, trials); kept only for contrasts
    designs: list[Design]  # per session
    unsmoothed: Array | None = None  # (cells, all trials and each half, stimuli, times); kept only for ward


@dataclass(frozen=True, kw_only=True)
class ClusterRecipe:
    form: Literal["default", "correlation", "complete", "ward"]
    cut: float | None  # the distance at which the tree is cut,
    clusters: int | None  # or the number of branches; with neither, the cut is found
    min_size: int  # smaller clusters are dropped
    join: float  # the correlation above which other cells join a cluster
    share: float  # for complete: the share of the cells, best SNR first, that the tree is built from
    roughness: float  # for ward: clusters whose mean lies this far from itself smoothed are dropped
    seed: int


@dataclass(frozen=True, kw_only=True)
class ClusterTests:
    radius: float  # µm within which homogeneity is tested
    permutations: int  # for spatial nulls; shares get ten times as many
    shuffle: Literal["fields", "animals"]  # the groups within which labels are shuffled
    resample: Literal["auto", "animals", "fields", "trials", "cells"]  # the unit for shares and contrasts
    held_out: bool  # whether contrasts are tested on trials that did not form the clusters
    seed: int
