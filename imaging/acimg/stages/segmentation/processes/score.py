"""The tests that give a dendrite, a bouton or a spine its score."""

import math

from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.score import Tests

_TOO_WIDE = "soma or neuropil"
_LISTED_ODDS = -2.0
_MOST_WIDTH = 0.42  # soma diameters; a soma, measured in the same way, has about 0.7
_THREAD = 4.0  # the elongation from which a source is no soma, however wide it seems
# A process's light ends at its outline, while a patch of neuropil has a glow around it. The glow is the
# light beyond the halo over that in the core. The larger a source's transients, the more glow it may have.
_GLOW_PER_PEAK, _MOST_GLOW, _LEAST_GLOW = 0.5, 0.3, 0.02
_MOST_CUT = 0.6  # share of its length that runs along the edge of the view, which shifts fill and empty
_LEAST_ACTIVITY = 3.0  # no shape and no image confirms a process, so its activity alone must
_LEAST_MOTION = 0.08  # soma diameters; registration may leave a smaller shift, which would mimic the activity
# Along parallel dendrites it may leave more, and moving grain gives small peaks. These need a larger shift.
_FAINT_PEAK, _PLAIN_PEAK = 0.1, 0.8


def process_tests(c: Candidate) -> dict[str, float]:
    """Return a candidate's log odds of passing each test for a dendrite or a bouton."""
    return {
        _TOO_WIDE: max(_odds(_MOST_WIDTH, c.size), _odds(c.elongation, _THREAD)),
        "diffuse": _odds(min(_GLOW_PER_PEAK * c.peak, _MOST_GLOW), max(1 - c.containment, 0) + _LEAST_GLOW),
        "cut off by the edge": _odds(_MOST_CUT, c.cut),
        "weak activity": _odds(c.activity, _LEAST_ACTIVITY) / 3,
        "motion artefact": _odds(c.motion * min(max(c.peak, _FAINT_PEAK) / _PLAIN_PEAK, 1), _LEAST_MOTION),
    }


def spine_tests(c: Candidate) -> dict[str, float]:
    """Return the log odds that a shaft or a spine is real. The image or its activity may show that."""
    return {"faint in the mean image": max(_odds(c.anatomy, 1) / 2, _odds(c.activity, _LEAST_ACTIVITY) / 3)}


def is_listed(c: Candidate, tests: Tests) -> bool:
    """Return whether a candidate becomes an ROI. Otherwise it stays part of the neuropil.

    An active soma is listed although it is rejected, so that it is demixed from the processes that cross it.
    """
    return all(odds > _LISTED_ODDS for doubt, odds in tests(c).items() if doubt != _TOO_WIDE)


def _odds(larger: float, smaller: float) -> float:
    """Return log odds that grow by one for each tenth by which one value exceeds the other."""
    return math.log(max(larger, 1e-9) / max(smaller, 1e-9), 1.1)
