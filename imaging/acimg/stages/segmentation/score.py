"""Turn a candidate's measures into a score between 0 and 1, and the reason for it.

Each test gives a value that is 0.5 at its limit and nears 1 for a clear pass. The score is the
lowest of them, eased a little by the others, so that a single failed test rejects an ROI.
"""

import math
from dataclasses import dataclass

import numpy as np

from acimg.stages.outputs import Evidence
from acimg.stages.segmentation.candidates import Candidate


@dataclass(frozen=True)
class Verdict:
    score: float
    doubt: str  # the test that it did worst in


def judge(candidate: Candidate, *, somata: bool) -> Verdict:
    tests = _soma_tests(candidate) if somata else _process_tests(candidate)
    doubt = min(tests, key=lambda name: tests[name])
    odds = 1 / sum(math.exp(-min(max(margin, -30), 30)) for margin in tests.values())
    return Verdict(float(odds / (1 + odds)), doubt)


def evidence_for(candidates: list[Candidate], *, somata: bool) -> Evidence:
    verdicts = [judge(c, somata=somata) for c in candidates]
    return Evidence(
        activity=np.array([c.activity for c in candidates], float),
        anatomy=np.array([c.anatomy for c in candidates], float),
        elongation=np.array([c.elongation for c in candidates], float),
        regularity=np.array([c.regularity for c in candidates], float),
        score=np.array([verdict.score for verdict in verdicts], float),
        doubt=np.array([verdict.doubt for verdict in verdicts], str),
        found_by=np.array([c.found_by for c in candidates], str),
    )


def _above(value: float, limit: float, width: float) -> float:
    """Log odds that grow by one for each factor ``1 + width`` by which the value exceeds its limit."""
    return math.log(max(value, 1e-9) / limit) / math.log1p(width)


def _soma_tests(c: Candidate) -> dict[str, float]:
    """A source that the mean image confirms may be smaller, weaker and less regular."""
    support = min(max(c.anatomy - 0.3, 0), 1)
    tests = {
        "too small": _above(c.size, 0.75 - 0.15 * support, 0.07),
        "too large": -_above(c.size, 2.1, 0.07),
        "elongated": -_above(c.elongation, 1.9 + 0.3 * support, 0.1),
    }
    if c.clarity == 0:
        return tests | {
            "faint in the mean image": _above(c.anatomy, 0.85 if c.activity else 1, 0.15),
            "vessel": (0.45 - c.darkness) / 0.04,
            "neuropil grain": (0.35 - c.neuropil_share) / 0.08,
        }
    clear = min(max(math.log2(c.clarity / 20 + 1e-9), 0), 1.5)
    return tests | {
        "irregular": (c.regularity - 0.92 + 0.015 * (support + clear)) / 0.015,
        "motion artefact": _above(c.motion, 0.15, 0.2),
        "diffuse": (c.containment - 0.8 + 0.12 * (support + clear)) / 0.05,
        "weak activity": _above(c.clarity * (c.activity / 10) ** 0.2, 18 - 8 * support, 0.12),
    }


def _process_tests(c: Candidate) -> dict[str, float]:
    return {
        "soma or neuropil": max(
            -_above(c.size, 0.6, 0.07), _above(c.elongation, 2.0, 0.1), (0.8 - c.regularity) / 0.03
        ),
        "weak activity": min(_above(c.clarity, 14, 0.12), _above(c.activity, 5, 0.3)),
        "motion artefact": _above(c.motion, 0.15, 0.2),
    }
