"""Apply ``--tracks``: which tracked cell is each ROI of the pooled sessions?"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acimg.analysis.tracking.outputs import Matches
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.records import take
from acimg.store.manifest import MANIFEST
from acimg.store.outputs import read_record
from acimg.store.session_state import State, recorded_state, session_path
from acimg.store.tracks import are_tracked, changed_since_tracked, read_tracks


@dataclass(frozen=True)
class Pooled:
    folder: Path  # resolved
    state: State
    cells: Array  # the id, y and x of each accepted ROI


def count_once(
    sessions: list[Pooled], kept: list[Array], tracks: str
) -> tuple[list[Array], list[set[int]], list[dict[int, Matches]]]:
    """Return the masks ``kept`` without cells that an earlier session has, and what ``tracks`` names.

    That is the sessions of each of its entries, and each tracking's matches by the number of the session.
    """
    names = [tracks] if os.path.isdir(tracks) else filter(None, map(str.strip, tracks.split(",")))
    kept, together, trackings = list(kept), [], []
    for path in (user_path(name) for name in names):
        if (path / MANIFEST).exists():
            together.append({n for n, session in enumerate(sessions) if session.folder == path.resolve()})
            continue
        found, seen = _tracked(path, sessions), np.zeros(0, int)
        for number, matches in sorted(found.items()):
            kept[number] = kept[number] & ~np.isin(
                sessions[number].cells[:, 0], matches.roi[np.isin(matches.cell, seen)]
            )
            seen = np.r_[seen, matches.cell]
        together.append(set(found))
        trackings.append(found)
    if not any(together):
        raise SettingsError(f"None of these results was tracked into {tracks}. Check --tracks.")
    if left := [
        str(session.folder) for n, session in enumerate(sessions) if not any(n in s for s in together)
    ]:
        raise SettingsError(
            f"The tracks do not cover {', '.join(left)}, whose cells might count twice. Track each session "
            "with the other days of its field, with --same-rows if they were imported as traces. For a field "
            "that was imaged once, add its result folder itself to --tracks."
        )
    return kept, together, trackings


def _tracked(folder: Path, sessions: list[Pooled]) -> dict[int, Matches]:
    """The matches of those ``sessions``, by number, that were tracked into ``folder``."""
    record, matches, found = read_record(folder, "track"), read_tracks(folder).matches, {}
    days = [
        (take(matches, matches.session == n), recorded_state(record, n), session_path(folder, record, n))
        for n in range(len(record["sessions"]))
        if n not in record.get("skipped", ())
    ]
    for number, session in enumerate(sessions):
        # Version 0.4 stored no keys. The ROIs themselves then tell, and failing that the path.
        named = [
            own
            for own, state, path in days
            if (
                state["recording"] == session.state["recording"]
                if state
                else path.resolve() == session.folder
            )
        ]
        unknown = [own for own, state, _ in days if not state]
        if own := next((own for own in named + unknown if are_tracked(session.cells, own)), None):
            found[number] = own
        elif named:
            raise changed_since_tracked(session.folder)
    return found
