"""What every reader of behaviour returns, and what a result stores of it."""

import os
from collections.abc import Collection, Container
from dataclasses import dataclass, field, replace

from acimg.analysis.behaviour.records import Signal, Stamps
from acimg.checks.finding import Finding


def meant_by(name: str, known: Collection[str]) -> list[str]:
    """Return the name if it is known, or else those that differ only in case, or in spaces for underscores.

    Other marks count, since CS+ and CS- are different cues.
    """
    if name in known:
        return [name]
    return [key for key in known if key.casefold().replace(" ", "_") == name.casefold().replace(" ", "_")]


@dataclass(frozen=True)
class Streams:
    """Signals and kinds of event, by name."""

    signals: dict[str, Signal] = field(default_factory=dict)
    events: dict[str, Stamps] = field(default_factory=dict)
    findings: dict[str, list[Finding]] = field(default_factory=dict)  # from reading each file

    def __bool__(self) -> bool:
        return bool(self.signals or self.events)

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(one.file for one in (*self.signals.values(), *self.events.values())))

    def of_file(self, file: str, offset_s: float = 0.0) -> "Streams":
        """Return the streams, marked as those of this file, whose clock has this offset."""
        return Streams(
            {name: replace(one, file=file, offset_s=offset_s) for name, one in self.signals.items()},
            {name: replace(one, file=file, offset_s=offset_s) for name, one in self.events.items()},
            {file: [found for findings in self.findings.values() for found in findings]},
        )

    def without(self, names: Container[str] = (), files: Container[str] = ()) -> "Streams":
        """Return the streams that have none of these names, and come from none of these files."""
        left = Streams(
            {name: one for name, one in self.signals.items() if name not in names and one.file not in files},
            {name: one for name, one in self.events.items() if name not in names and one.file not in files},
        )
        return replace(left, findings={file: self.findings.get(file, []) for file in left.files})

    def updated(self, newer: "Streams") -> "Streams":
        """Return both together. The newer ones replace those of the same name, or of the same file."""
        kept = self.without({*newer.signals, *newer.events}, set(filter(os.path.isabs, newer.files)))
        return kept.joined(newer)

    def joined(self, other: "Streams") -> "Streams":
        files = self.findings | other.findings
        findings = {file: [*self.findings.get(file, []), *other.findings.get(file, [])] for file in files}
        return Streams(self.signals | other.signals, self.events | other.events, findings)
