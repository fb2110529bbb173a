"""Placing by hand what ``align`` was given."""

import os
from dataclasses import dataclass
from pathlib import Path

from acimg.placing.publishing import FILES, PLACED, Alignment, Verdict, publish
from acimg.placing.run import read_target, standing_placement
from acimg.placing.settings import AlignSettings
from acimg.placing.subjects import Subject, read_subject
from acimg.results.cortex import Cortex
from acimg.results.outputs import open_output, read_record, session_path
from acimg.results.placement import Placement, write_placement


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
            (own and Placement(**own), status, message) for own, status, message in record["verdicts"]
        ]
        return cls(folder, read_target(target), subjects, given, verdicts)

    def standing(self, number: int) -> Placement | None:
        """A plain image stores no place, so it has only the one on record here."""
        subject = self.subjects[number]
        return standing_placement(subject, self.target) if subject.key else self.verdicts[number][0]

    def save(self, number: int, placement: Placement) -> Alignment:
        """Store the placement, and write the page again."""
        if (own := self.subjects[number]).key:
            write_placement(own.path, placement)
        self.verdicts[number] = placement, PLACED, ""
        verdicts = [
            (self.standing(n), status, message) for n, (_, status, message) in enumerate(self.verdicts)
        ]
        with open_output(self.folder, "align", FILES) as output:
            return publish(output, self.target, self.subjects, verdicts, self.settings)
