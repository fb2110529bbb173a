"""Which causes the settings of ``regress`` stand for, over all sessions."""

from collections.abc import Iterable
from dataclasses import dataclass

from acimg.analysis.regression.causes import Sampled
from acimg.base.errors import AcimgError, SettingsError
from acimg.checks.finding import Finding
from acimg.checks.regression import stimuli_grouped
from acimg.commands.regress.settings import RegressSettings
from acimg.pipeline.behaviour.causes import (
    ALL_STIMULI,
    MOST_STIMULI,
    chosen_from,
    names_in,
    offered_by,
    same_name,
)
from acimg.pipeline.behaviour.regressing import ARTEFACTS, Plan
from acimg.store.results import Stored

_MOST_CAUSES = 40


@dataclass(frozen=True)
class Choice:
    """The names of the causes, spelt as in the first session that has them."""

    causes: list[str]
    nuisance: list[str]
    places: list[str] | None
    has_window: bool  # whether any session's trials were given a response window
    given: RegressSettings
    findings: list[Finding]

    def plan(self, stored: Stored) -> Plan:
        offered = offered_by(stored, self.given.before, self.given.after)
        apart = self.causes + self.nuisance
        return Plan(
            causes=chosen_from(offered, self.causes, self.places, apart),
            nuisance=chosen_from(offered, self.nuisance, self.places, apart),
            artefacts=[name for name in self.nuisance if name in ARTEFACTS],
            excluded=offered.excluded,
            named=bool(self.given.use),
            seed=self.given.seed,
        )


def choose(sessions: Iterable[Stored], given: RegressSettings) -> Choice:
    """Return the causes to fit, or raise an error that says why there are none."""
    spelt, stimuli, signals = dict[str, str](), dict[str, None](), set[str]()
    has_window = False
    for stored in sessions:
        has_window |= bool(stored.trials and stored.trials.data.window)
        offered = offered_by(stored, given.before, given.after)
        if not offered.stimuli and not offered.behaviour:
            raise AcimgError(
                f"{stored.folder} has neither behaviour nor trials, so there is nothing that its cells could "
                "follow. Attach some with `acimg behaviour` or `acimg trials`."
            )
        for written in [*offered.stimuli, *offered.behaviour]:
            name = spelt.setdefault(same_name(written), written)
            if written in offered.stimuli:
                stimuli[name] = None
            elif isinstance(offered.behaviour[written], Sampled):
                signals.add(name)
    behaviour = [name for name in spelt.values() if name not in stimuli]
    known = list(dict.fromkeys([*behaviour, *[ALL_STIMULI] * bool(stimuli), *stimuli]))
    nuisance = names_in(given.nuisance, list(dict.fromkeys([*ARTEFACTS, *known])), "--nuisance")
    named, grouped = names_in(given.use, known, "--use"), len(stimuli) > MOST_STIMULI
    if both := [name for name in named if name in nuisance]:
        raise SettingsError(f"{both[0]!r} is named in both --use and --nuisance. Take it out of one.")
    by_default = [] if ALL_STIMULI in nuisance else [ALL_STIMULI] if grouped else list(stimuli)
    causes = named or [name for name in dict.fromkeys([*by_default, *behaviour]) if name not in nuisance]
    if not causes:
        raise SettingsError("--nuisance leaves no cause to test. Take one out of it.")
    if len(causes) > _MOST_CAUSES:
        raise SettingsError(
            f"There are {len(causes)} causes, and at most {_MOST_CAUSES} can be fitted. Choose some with "
            "--use. If most of them are stimuli, attach those with `acimg trials`, which lets them be "
            "tested together."
        )
    places = None
    if given.places:
        places = [] if given.places.lower() == "none" else names_in(given.places, sorted(signals), "--places")
    findings = [stimuli_grouped(len(stimuli))] * (not named and ALL_STIMULI in causes and grouped)
    return Choice(causes, nuisance, places, has_window, given, findings)
