"""Turn a candidate's measures into a score between 0 and 1, and the reason for it.

Each test gives a value that is 0.5 at its limit and nears 1 for a clear pass. The score is the
lowest of them, eased a little by the others, so that a single failed test rejects an ROI.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from acimg.stages.outputs import Evidence
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.somata import PLAIN

Tests = Callable[[Candidate], dict[str, float]]
"""Gives a candidate's log odds of passing each test, under the doubt that failing it raises."""

# The score of a candidate at the limit of one test. The search merges candidates by this score and not by
# --min-score, so that the ROIs and their ids are the same whichever of them are accepted later.
AT_LIMIT = 0.5

_SUREST = 30  # log odds at which a test is capped, so that their exponential stays finite
_LEAST_CHANCE = 1e-4  # keeps the log odds of a confidence of 0 or 1 finite
_TINY = 1e-9  # keeps the logarithm of a measure of 0 finite

# A soma that only the image outlines is scored by the network's confidence.
_STEEPNESS = 1.5  # multiplies the log odds of that confidence, so that fewer somata score as doubtful
_WITH_ACTIVITY = 1.5  # log odds that a source of activity in its place adds to a soma

# Three kinds of evidence ease the limits for a source of activity, since no patch of neuropil has them.
# "Support", from 0 to 1, is a soma in the image, or else resting light of the source's own.
_FAINT_SUPPORT = 0.3  # the power of its evidence: even a faint soma seldom lies under a source by chance
_AMPLE_LIGHT = 0.25  # the share of its resting light that, if it is not the neuropil's, shows a cell body
_LIGHT_SUPPORT = 0.7  # the most support that such light gives, since it shows no shape
# "Large" counts the doublings of its largest transient, which is measured in the tissue's usual light.
_LARGE_PEAK = 0.2  # the peak from which they are counted; neuropil seldom brightens more
_MOST_DOUBLINGS = 1.5  # so that no brightness excuses every shape
# "Partial", from 0 to 1, is how surely a source at the edge of the view is a cell that the edge cuts.
_PARTIAL_PEAKS = 0.5, 1.0  # the peaks between which that grows; a shift of the edge gives smaller ones

# The limits for a soma. Each is followed by how far a unit of evidence eases it. A STEP is the change in
# the measure that is worth 1 in log odds, and a RATIO is the same as a share of the measure.
_LEAST_SIZE = 0.75  # soma diameters; smaller sources are mostly boutons, or dendrites in cross-section
_SIZE_EASING = 0.15  # a soma that the focal plane or the edge cuts looks smaller
_COARSE_SIZE = 0.87  # in place of both where the pixels show no shape, so that size must tell a soma alone
_COARSE_EASING = 0.12
_BRILLIANT = 40.0  # clarity from which both limits ease too, since a bouton is faint in a large pixel
_MOST_SIZE = 2.1  # soma diameters; larger sources are neuropil, or several cells
_SIZE_RATIO = 0.07
_MOST_ELONGATION = 1.9  # long axis over short axis; longer sources are mostly dendrites
_ELONGATION_IF_SUPPORTED = 0.3  # a dendrite may light up with its soma
_ELONGATION_IF_PARTIAL = 0.6  # half a disc is twice as long as it is wide
_ELONGATION_IF_COARSE = -0.3  # large pixels make a piece of dendrite look rounder
_ELONGATION_RATIO = 0.1
_LEAST_REGULARITY = 0.93  # somata are nearly ellipses, while branches and patches of neuropil are ragged
_REGULARITY_EASING = 0.02
_PARTIAL_IRREGULARITY = 2  # units of that easing for a cut cell, whose straight side fits no ellipse
_REGULARITY_STEP = 0.015
_LEAST_MOTION = 0.15  # soma diameters; registration may leave a smaller shift, which would mimic the activity
_MOTION_RATIO = 0.2
_LEAST_CONTAINMENT = 0.89  # a soma's light ends at its outline, while the neuropil's fades slowly
_CONTAINMENT_EASING = 0.16  # large transients light up a soma's dendrites too
_CONTAINMENT_STEP = 0.04
_LEAST_CLARITY = 18  # a less clear footprint may have been fitted to noise
_CLARITY_EASING = 8  # noise seldom takes the place of a soma
_CLARITY_IF_COARSE = 2  # the size of a few pixels can only be trusted if they are clear
_USUAL_ACTIVITY = 10  # the activity at which clarity counts as it is measured
_ACTIVITY_POWER = 0.2  # more activity adds only a little, since clarity grows with it already
_CLARITY_RATIO = 0.12
_MOST_CUT = 0.3  # its diameters of border with the edge, which can cut neuropil to a soma's size
_CUT_STEP = 0.1


@dataclass(frozen=True)
class Verdict:
    """How a candidate did in the tests of a target."""

    score: float  # from 0 to 1
    doubt: str  # the test that it did worst in


def judge(candidate: Candidate, tests: Tests) -> Verdict:
    """Return a candidate's score in a target's ``tests``, and the test that it did worst in."""
    if tests not in candidate.verdicts:  # each step of the merging asks again
        margins = tests(candidate)
        doubt = min(margins, key=margins.__getitem__)
        odds = 1 / sum(math.exp(-min(max(margin, -_SUREST), _SUREST)) for margin in margins.values())
        candidate.verdicts[tests] = Verdict(float(odds / (1 + odds)), doubt)
    return cast(Verdict, candidate.verdicts[tests])


def evidence_for(candidates: list[Candidate], tests: Tests) -> Evidence:
    """Return the candidates' measures and scores as a table."""
    verdicts = [judge(c, tests) for c in candidates]
    return Evidence(
        activity=np.array([c.activity for c in candidates], float),
        anatomy=np.array([c.anatomy for c in candidates], float),
        elongation=np.array([c.elongation for c in candidates], float),
        regularity=np.array([c.regularity for c in candidates], float),
        score=np.array([verdict.score for verdict in verdicts], float),
        doubt=np.array([verdict.doubt for verdict in verdicts], str),
        found_by=np.array([c.found_by for c in candidates], str),
        twin=np.array([c.twin for c in candidates], bool),
    )


def _above(value: float, limit: float, ratio: float) -> float:
    """Return log odds that grow by one for each factor ``1 + ratio`` by which the value exceeds its limit."""
    return math.log(max(value, _TINY) / limit) / math.log1p(ratio)


def soma_tests(c: Candidate) -> dict[str, float]:
    """Return a candidate's log odds of passing each test for a soma.

    A source that the image confirms may be smaller, weaker and less regular. So may one with large
    transients, which no patch of neuropil has, and which light up its dendrites.
    """
    if c.clarity == 0:
        seen = _log_odds(c.anatomy * PLAIN) * _STEEPNESS
        return {"faint in the mean image": seen + _WITH_ACTIVITY * (c.activity > 0)}
    lit = _LIGHT_SUPPORT * min(c.own_light / _AMPLE_LIGHT, 1) * (c.cut == 0)
    support = max(min(c.anatomy, 1) ** _FAINT_SUPPORT, lit)
    large = min(max(math.log2(c.peak / _LARGE_PEAK + _TINY), 0), _MOST_DOUBLINGS)
    low, high = _PARTIAL_PEAKS
    partial = min(c.cut, 1) * min(max((c.peak - low) / (high - low), 0), 1)
    most_elongation = _MOST_ELONGATION + _ELONGATION_IF_SUPPORTED * support + _ELONGATION_IF_PARTIAL * partial
    brilliant = min(max(c.clarity / _BRILLIANT - 1, 0), 1)
    most_elongation += _ELONGATION_IF_COARSE * c.coarseness * (1 - brilliant)
    least_size = _LEAST_SIZE - _SIZE_EASING * max(support, partial)
    least_size += c.coarseness * (
        _COARSE_SIZE - _COARSE_EASING * max(support, partial, brilliant) - least_size
    )
    regularity_easing = _REGULARITY_EASING * (support + large + _PARTIAL_IRREGULARITY * partial)
    containment_easing = _CONTAINMENT_EASING * (support + large)
    least_clarity = _LEAST_CLARITY - _CLARITY_EASING * support + _CLARITY_IF_COARSE * c.coarseness
    strength = c.clarity * (c.activity / _USUAL_ACTIVITY) ** _ACTIVITY_POWER
    return {
        "too small": _above(c.size, least_size, _SIZE_RATIO),
        "too large": -_above(c.size, _MOST_SIZE, _SIZE_RATIO),
        "elongated": -_above(c.elongation, most_elongation, _ELONGATION_RATIO),
        "irregular": (c.regularity - _LEAST_REGULARITY + regularity_easing) / _REGULARITY_STEP,
        "motion artefact": _above(c.motion, _LEAST_MOTION, _MOTION_RATIO),
        "diffuse": (c.containment - _LEAST_CONTAINMENT + containment_easing) / _CONTAINMENT_STEP,
        "weak activity": _above(strength, least_clarity, _CLARITY_RATIO),
        "cut off by the edge": (_MOST_CUT + support + large - c.cut) / _CUT_STEP,
    }


def _log_odds(chance: float) -> float:
    chance = min(max(chance, _LEAST_CHANCE), 1 - _LEAST_CHANCE)
    return math.log(chance / (1 - chance))
