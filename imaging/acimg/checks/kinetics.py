"""Do the transients decay in the time that the rate and the events take for granted?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from acimg.base.indicators import DEFAULT_INDICATOR, INDICATORS
from acimg.base.origins import ASSUMED, ESTIMATED, FILE, GIVEN
from acimg.base.text import count
from acimg.checks.finding import Finding, finding

if TYPE_CHECKING:
    from acimg.checks.records import Assumptions
    from acimg.stages.traces.recording_decay import RecordingDecay

# One indicator's decay time differs two- or threefold between preparations. Bursts make it look longer still.
_SHORTER, _LONGER = 3.0, 4.0  # times
_UNLIKE = 1.25  # ratio of the decay times of pooled sessions


def decay_time(assumed: "Assumptions", measured: "RecordingDecay") -> Iterator[Finding]:
    """Say where the decay time came from unless the user stated it, and whether the cells contradict it."""
    used, origins = assumed.used, assumed.origins
    if origins["tau"] == ESTIMATED:
        yield finding(
            "decay-estimated",
            f"No indicator was named, and the transients decay far faster than the "
            f"{INDICATORS[DEFAULT_INDICATOR].tau:g} s of {DEFAULT_INDICATOR}. The rate and the events use "
            f"{used.tau:g} s, as measured in the cells. To treat all sessions of a study alike, give "
            "--indicator or --tau.",
            used.tau,
        )
        return
    if origins["indicator"] == ASSUMED:
        yield finding(
            "indicator-assumed",
            f"The indicator is assumed to be {used.indicator}, which decays in {used.tau:g} s. This affects "
            "the rate and the events. If you used another, name it with --indicator.",
            used.tau,
        )
    if measured.at_most < used.tau / _SHORTER:
        yield _contradiction(assumed, measured, "The rate swings below zero after each transient.")
    # A decay that is over within a frame cannot be seen, and only slower changes would then be measured.
    elif measured.at_least > used.tau * _LONGER and used.tau * used.fs >= 1:
        effect = "Unless the cells' firing itself fades that slowly, the rate outlasts the spikes."
        yield _contradiction(assumed, measured, effect)


def _contradiction(assumed: "Assumptions", measured: "RecordingDecay", effect: str) -> Finding:
    used, origins = assumed.used, assumed.origins
    source = {GIVEN: "as given", FILE: "from the imported file"}.get(origins["tau"], f"for {used.indicator}")
    return finding(
        "decay-contradicted",
        f"The transients decay in {measured.tau:.2g} s (the median of {count(measured.cells, 'cell')}), but "
        f"{used.tau:g} s was used, {source}. {effect} Check --indicator and the frame rate of {used.fs:.4g} "
        f"Hz. If both are right, run again with --tau {measured.tau:.2g}.",
        measured.tau,
    )


def pooled_decays(sessions: list[tuple[float, str]]) -> Iterator[Finding]:
    """Say if estimates gave pooled sessions different decay times. Each comes with its origin."""
    taus = [tau for tau, _ in sessions]
    if any(origin == ESTIMATED for _, origin in sessions) and max(taus) > _UNLIKE * min(taus):
        yield finding(
            "decay-times-differ",
            f"The sessions were processed with decay times from {min(taus):g} to {max(taus):g} s, of which "
            "some were estimated. That alone sets their rates and responses apart. If they share an "
            "indicator, process all with the same --indicator or --tau.",
            max(taus) / min(taus),
        )
