"""Placing by hand what ``align`` was given."""

import os
from dataclasses import dataclass
from pathlib import Path

from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.commands.align.output import FILES, Verdict, publish
from acimg.commands.align.placements import standing_placement
from acimg.commands.align.settings import AlignSettings
from acimg.commands.align.subjects import read_subject, read_target
from acimg.outcomes.alignment import PLACED, Alignment
from acimg.store.outputs import open_output, read_record
from acimg.store.placement import Placement, write_placement
from acimg.store.session_state import session_path


@dataclass(frozen=True)
class Revision:
    """An output of ``align``, opened so that a person can place its inputs."""

    folder: Path
    target: Cortex
    subjects: list[Subject]
    settings: AlignSettings
    verdicts: list[Verdict]

    @classmethod
    def open(cls, folder: Path) -> "Revision":
        record = read_record(folder, "align")
        *paths, target = (session_path(folder, record, number) for number in range(len(record["sessions"])))
        given = AlignSettings(**record["settings"])
        subjects = [read_subject(Path(os.path.normpath(path)), given) for path in paths]
        verdicts = [
            Verdict(placement and Placement(**placement), status, message)
            for placement, status, message in record["verdicts"]
        ]
        return cls(folder, read_target(target), subjects, given, verdicts)

    def standing(self, number: int) -> Placement | None:
        """Return an input's current placement, or None.

        A plain image stores no placement of its own, so it has only the one that this output recorded.
        """
        subject = self.subjects[number]
        return standing_placement(subject, self.target) if subject.key else self.verdicts[number].placement

    def save(self, number: int, placement: Placement) -> Alignment:
        """Store the placement, and write the page again."""
        if (subject := self.subjects[number]).key:
            write_placement(subject.path, placement)
        self.verdicts[number] = Verdict(placement, PLACED, "")
        verdicts = [verdict._replace(placement=self.standing(n)) for n, verdict in enumerate(self.verdicts)]
        with open_output(self.folder, "align", FILES) as output:
            return publish(output, self.target, self.subjects, verdicts, self.settings)
