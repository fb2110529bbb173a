"""``Pupil``, and how its folder is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from acimg.base.numerics import Array
from acimg.base.paths import shown_path
from acimg.base.text import count
from acimg.checks.finding import Finding, finding_fields
from acimg.checks.stored import from_json
from acimg.outcomes.common import Outcome, opening
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import REPORT

TABLE, FRAMES = "pupil.csv", "frames.h5"


@dataclass(frozen=True)
class StoredFrames:
    columns: dict[str, Array]


@dataclass(frozen=True, repr=False, eq=False)
class Pupil(Outcome):
    """The pupil and the motion of the face in a video, as ``pupil`` gives them.

    docs/pupil.md describes the method and its limits.

    Attributes
    ----------
    folder : Path
        The folder that holds this output.
    report : Path
        The report, an HTML page.
    table : Path
        The CSV file that ``attach_behaviour`` takes.
    frames : pandas.DataFrame
        One row per frame of the video, with ``time_s``, the centre ``x`` and ``y``, ``diameter`` and
        ``motion_energy``. Lengths are in pixels, and are NaN where the pupil cannot be seen. With a
        ``pixel_size``, ``x_deg`` and ``y_deg`` give the gaze in degrees from its median.
    findings : pandas.DataFrame
        Reasons to doubt the values or their times.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    warnings : list of str
        The texts of all findings but the notes.
    """

    _PICTURES = ("trace",)

    folder: Path
    report: Path
    table: Path
    frames: pd.DataFrame
    warnings: list[str]
    _findings: Sequence[Finding] = ()

    def __repr__(self) -> str:
        seen = f"seen in {self.frames.diameter.count():,} of {count(len(self.frames), 'frame')}"
        return f"<acimg.Pupil: {seen}, in {shown_path(self.folder)}>"


def load_pupil(folder: Path) -> Pupil:
    with opening(folder, "pupil") as record:
        frames = pd.DataFrame(read_hdf5(folder / FRAMES, StoredFrames).columns)
        return Pupil(folder, folder / REPORT, folder / TABLE, frames, **finding_fields(from_json(record)))
