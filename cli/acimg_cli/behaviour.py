"""Print what acimg took a result's behaviour to be, so that a misread column shows at once."""

from typing import TYPE_CHECKING

import typer

from acimg.base.text import count

if TYPE_CHECKING:
    from acimg import Result


def list_behaviour(result: "Result") -> bool:
    """Print a line for each signal and each kind of event, and return whether there are any."""
    import numpy as np

    from acimg.result import stored_of

    behaviour = stored_of(result).behaviour
    for name, signal in behaviour.streams.signals.items():
        known = signal.values[np.isfinite(signal.values)]
        values = (
            f"{known.min():.4g} to {known.max():.4g} {signal.unit}".strip() if len(known) else "no values"
        )
        wraps = f", wrapping round after {signal.wrap.period:.6g}" if signal.wrap else ""
        source = signal.file_name or "the trials' sync file"
        typer.echo(f"Signal {name}: {count(len(known), 'sample')} from {source}, {values}{wraps}.")
    for name, times in behaviour.events.items():
        source = behaviour.streams.events[name].file_name
        typer.echo(
            f"Event {name}: {count(len(times), 'time')} from {source}, {times[0]:.5g} to {times[-1]:.5g} s."
        )
    return bool(behaviour)
