"""The stimuli that several sessions have in common."""

from collections import Counter
from dataclasses import dataclass

from acimg.analysis.responses.design import Design
from acimg.base.errors import AcimgError
from acimg.base.names import stimulus_key
from acimg.checks.finding import Finding
from acimg.checks.pooling import stimuli_not_shared
from acimg.pipeline.responses.measured import Responses
from acimg.pipeline.sessions import Session, opened

FINEST_STEP = 1 / 32  # s
_FEWEST_REPEATS = 2


@dataclass(frozen=True)
class SharedStimuli:
    """What the trials of all sessions have in common."""

    names: list[str]  # of the stimuli that each of them repeats
    response: float  # s; the shortest window
    period: float  # s; the longest time between frames
    interval: float  # s; the shortest usual time between onsets
    findings: list[Finding]
    start: float = 0.0  # s; the latest start of a window
    is_set: bool = False  # whether the user has set a window for the trials


def shared_stimuli(sessions: list[Session]) -> SharedStimuli:
    designs, periods = list[Design](), []
    for responses in map(Responses, map(opened, sessions)):
        designs.append(responses.design)
        periods.append(responses.period)
    repeats = [
        Counter(stimulus_key(d.names[code]) for code in d.codes[d.codes >= 0].tolist()) for d in designs
    ]
    names = [n for n in designs[0].names if all(own[stimulus_key(n)] >= _FEWEST_REPEATS for own in repeats)]
    if not names:
        raise AcimgError(
            f"No stimulus has {_FEWEST_REPEATS} trials in every session. This needs repeats, under "
            "the same names. Check the column stimulus."
        )
    every = {stimulus_key(name): name for design in designs[::-1] for name in design.names}
    left = [name for key, name in every.items() if key not in set(map(stimulus_key, names))]
    return SharedStimuli(
        names,
        min(d.response for d in designs),
        max(periods),
        min(d.interval for d in designs),
        list(stimuli_not_shared(left, _FEWEST_REPEATS)),
        max(d.start for d in designs),
        any(d.window for d in designs),
    )
