"""The tests that give a dendrite or a bouton its score."""

import math

from acimg.stages.segmentation.candidates import Candidate

_BOUTON_SIZE = 0.6  # soma diameters, below which a round source is a bouton
_DENDRITE_ELONGATION = 2.0  # above which a source is longer than a soma may be
_BRANCHED_REGULARITY = 0.8  # below which a source is too ragged for a soma
_LEAST_CLARITY = 14  # lower than a soma's, since a process has fewer pixels
_LEAST_ACTIVITY = 5  # no shape and no image confirms a process, so its events alone must
_LEAST_MOTION = 0.15  # soma diameters; registration may leave a smaller shift, which would mimic the activity


def process_tests(c: Candidate) -> dict[str, float]:
    """Return a candidate's log odds of passing each test for a dendrite or a bouton."""
    return {
        "soma or neuropil": max(
            _odds(_BOUTON_SIZE, c.size),
            _odds(c.elongation, _DENDRITE_ELONGATION),
            _odds(_BRANCHED_REGULARITY, c.regularity),
        ),
        "weak activity": min(_odds(c.clarity, _LEAST_CLARITY), _odds(c.activity, _LEAST_ACTIVITY)),
        "motion artefact": _odds(c.motion, _LEAST_MOTION),
    }


def _odds(larger: float, smaller: float) -> float:
    """Return log odds that grow by one for each tenth by which one value exceeds the other."""
    return math.log(max(larger, 1e-9) / max(smaller, 1e-9), 1.1)
