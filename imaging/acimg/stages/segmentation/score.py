"""Turn a candidate's measures into a score between 0 and 1, and the reason for it.

Each test gives a value that is 0.5 at its limit and nears 1 for a clear pass. The score is the
lowest of them, eased a little by the others, so that a single failed test rejects an ROI.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acimg.stages.outputs import Evidence
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.somata import PLAIN

Tests = Callable[[Candidate], dict[str, float]]
"""Gives a candidate's log odds of passing each test, under the doubt that failing it raises."""

# The score of a candidate at the limit of one test. The search merges candidates by this score and not by
# --min-score, so that the ROIs and their ids are the same whichever of them are accepted later.
AT_LIMIT = 0.5

_STEEPNESS = 1.5  # of a soma's score against its confidence
_FAINT_SUPPORT = 0.3  # the power of its evidence: even a faint soma seldom lies under a source by chance
_WITH_ACTIVITY = 1.5  # log odds that a source of activity in its place adds to a soma


@dataclass(frozen=True)
class Verdict:
    score: float
    doubt: str  # the test that it did worst in


def judge(candidate: Candidate, tests: Tests) -> Verdict:
    """Return a candidate's score in a target's ``tests``, and the test that it did worst in."""
    margins = tests(candidate)
    doubt = min(margins, key=lambda name: margins[name])
    odds = 1 / sum(math.exp(-min(max(margin, -30), 30)) for margin in margins.values())
    return Verdict(float(odds / (1 + odds)), doubt)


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


def _above(value: float, limit: float, width: float) -> float:
    """Log odds that grow by one for each factor ``1 + width`` by which the value exceeds its limit."""
    return math.log(max(value, 1e-9) / limit) / math.log1p(width)


def soma_tests(c: Candidate) -> dict[str, float]:
    """A source that the image confirms may be smaller, weaker and less regular.

    So may one with large transients, which no patch of neuropil has, and which light up its dendrites.
    """
    if c.clarity == 0:
        return {
            "faint in the mean image": _log_odds(c.anatomy * PLAIN) * _STEEPNESS
            + _WITH_ACTIVITY * (c.activity > 0),
        }
    support = max(min(c.anatomy, 1) ** _FAINT_SUPPORT, 0.7 * min(c.own_light / 0.25, 1) * (c.cut == 0))
    large = min(max(math.log2(c.peak / 0.2 + 1e-9), 0), 1.5)
    part = min(c.cut, 1) * min(
        max(2 * c.peak - 1, 0), 1
    )  # how surely it is a cell that lies partly out of view
    return {
        "too small": _above(c.size, 0.75 - 0.15 * max(support, part), 0.07),
        "too large": -_above(c.size, 2.1, 0.07),
        "elongated": -_above(c.elongation, 1.9 + 0.3 * support + 0.6 * part, 0.1),
        "irregular": (c.regularity - 0.93 + 0.02 * (support + large + 2 * part)) / 0.015,
        "motion artefact": _above(c.motion, 0.15, 0.2),
        "diffuse": (c.containment - 0.89 + 0.16 * (support + large)) / 0.04,
        "weak activity": _above(c.clarity * (c.activity / 10) ** 0.2, 18 - 8 * support, 0.12),
        "cut off by the edge": (0.3 + support + large - c.cut) / 0.1,
    }


def process_tests(c: Candidate) -> dict[str, float]:
    return {
        "soma or neuropil": max(
            -_above(c.size, 0.6, 0.07), _above(c.elongation, 2.0, 0.1), (0.8 - c.regularity) / 0.03
        ),
        "weak activity": min(_above(c.clarity, 14, 0.12), _above(c.activity, 5, 0.3)),
        "motion artefact": _above(c.motion, 0.15, 0.2),
    }


def _log_odds(chance: float) -> float:
    chance = min(max(chance, 1e-4), 1 - 1e-4)
    return math.log(chance / (1 - chance))
