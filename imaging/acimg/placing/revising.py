"""Placing by hand what ``align`` was given."""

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

    @classmethod
    def open(cls, folder: Path) -> "Revision":
        record = read_record(folder, "align")
        *paths, target = (session_path(folder, record, number) for number in range(len(record["sessions"])))
        given = AlignSettings(**record["settings"])
        return cls(folder, read_target(target), [read_subject(path, given) for path in paths], given)

    def save(self, number: int, placement: Placement) -> Alignment:
        """Store the placement, and write the page again."""
        if (own := self.subjects[number]).key:
            write_placement(own.path, placement)
        verdicts: list[Verdict] = [
            (standing_placement(subject, self.target), status, message)
            for subject, (status, message) in zip(
                self.subjects, read_record(self.folder, "align")["verdicts"], strict=True
            )
        ]
        verdicts[number] = placement, PLACED, ""
        with open_output(self.folder, "align", FILES) as output:
            return publish(output, self.target, self.subjects, verdicts, self.settings)
