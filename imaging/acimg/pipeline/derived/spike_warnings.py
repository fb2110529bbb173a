"""What a user of a result's spikes per second must be told. For other users, these are only notes."""

import warnings

from acimg.checks.finding import warning_texts
from acimg.pipeline.derived.findings import spike_findings
from acimg.pipeline.planes.spikes import why_no_spikes
from acimg.store.results import Stored


def spike_warnings(stored: Stored) -> list[str]:
    """Return the reason why a result has no spikes per second, or else the reasons to doubt them."""
    reason = why_no_spikes(stored)
    return [reason] if reason else warning_texts(spike_findings(stored))


def warn_if_spikes(stored: Stored, signal: str, stacklevel: int = 2) -> None:
    """Give those as Python warnings if the ``signal`` is "spikes". ``stacklevel`` counts from the caller."""
    for text in spike_warnings(stored) if signal == "spikes" else ():
        warnings.warn(text, stacklevel=stacklevel + 1)
