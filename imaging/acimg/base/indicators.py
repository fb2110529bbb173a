"""Kinetics of calcium indicators, as seen in cortical somata in vivo."""

import difflib
import re
from dataclasses import dataclass

from acimg.base.errors import SettingsError

DEFAULT_INDICATOR = "GCaMP6s"
_RISE_PER_DECAY = 0.04  # for a decay time that is given without an indicator


@dataclass(frozen=True)
class Kinetics:
    """Time constants in seconds. ``delay`` passes between a spike and the start of the rise."""

    tau: float
    rise: float
    delay: float = 0.0
    lead: float = 0.02  # the most of the rise that the linear rate makes up for


INDICATORS = {
    "GCaMP6s": Kinetics(2.0, 0.07, 0.03),
    "GCaMP6m": Kinetics(1.0, 0.05, 0.03),
    "GCaMP6f": Kinetics(0.5, 0.025, 0.03),
    "GCaMP7s": Kinetics(1.8, 0.05, 0.02),
    "GCaMP7b": Kinetics(1.2, 0.04, 0.02),
    "GCaMP7c": Kinetics(1.2, 0.04, 0.02),
    "GCaMP7f": Kinetics(0.6, 0.02, 0.01),
    "GCaMP8s": Kinetics(0.7, 0.007),
    "GCaMP8m": Kinetics(0.35, 0.005),
    "GCaMP8f": Kinetics(0.2, 0.004),
    "jRGECO1a": Kinetics(0.8, 0.02, 0.01),
    "GCaMP5K": Kinetics(0.9, 0.035, 0.01),
    "XCaMP-Gf": Kinetics(0.27, 0.01),
    "jRCaMP1a": Kinetics(1.9, 0.035),
    "R-CaMP1.07": Kinetics(0.7, 0.01, 0.01),
    "OGB-1": Kinetics(1.0, 0.01),
    "Cal-520": Kinetics(0.56, 0.01),
}
"""training/kinetics.py compares these with electrode recordings. Results store ``tau`` and ``rise`` but not
``delay``, so a delay that was released must never change."""


def _plain(name: str) -> str:
    """Return a name without punctuation, the j of Janelia's sensors, or the AM of a dye's ester."""
    letters = re.sub(r"[\W_]", "", name.lower()).removeprefix("j").removesuffix("am")
    return re.sub(r"^(ogb|oregongreen(488)?bapta)1?$", "ogb1", letters)


def indicator_name(text: str) -> str:
    """The table's spelling of a name, whatever its letter case, hyphens or leading j."""
    names = {_plain(name): name for name in INDICATORS}
    if _plain(text) in names:
        return names[_plain(text)]
    near = difflib.get_close_matches(_plain(text), names, 1)
    hint = f" Did you mean {names[near[0]]}?" if near else ""
    raise SettingsError(
        f"The indicator {text!r} is unknown.{hint} Use one of {', '.join(INDICATORS)}, "
        "or give its decay time in seconds with --tau."
    )


def kinetics(indicator: str | None, tau: float | None, rise: float | None) -> Kinetics:
    """The indicator's kinetics, with any time constant that is given in place of its own."""
    if indicator is None and tau is not None:
        known = Kinetics(tau, _RISE_PER_DECAY * tau)
    else:
        known = INDICATORS[indicator_name(indicator or DEFAULT_INDICATOR)]
    return Kinetics(tau or known.tau, rise or known.rise, known.delay)
