"""``track --same-rows``: the user states which ROIs are the same cell, and the data are asked to agree."""

from pathlib import Path

import numpy as np

from acimg.analysis.tracking.same_rows import RowTraits, row_evidence, tracks_by_row
from acimg.analysis.tracking.tracks import match_table
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.names import short_names
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks import same_rows
from acimg.checks.stored import as_json
from acimg.figures.pages import publish_analysis, render
from acimg.pipeline.pooling.row_traits import row_traits
from acimg.pipeline.sessions import Session, opened, session_folder
from acimg.store.hdf5 import hdf5_bytes
from acimg.store.manifest import REPORT
from acimg.store.outputs import Content, Output
from acimg.store.results import Stored
from acimg.store.session_state import state_of, traces_key
from acimg.store.tracks import MATCHES_FILE, TRACKS_FILE, accepted_places


def write_same_rows(sessions: list[Session], output: Output) -> None:
    """Write the tracking in which ROIs with one id are one cell, unless the sessions plainly deny that."""
    paths = list(map(session_folder, sessions))
    if files := [path for path in paths if path.is_file()]:
        raise SettingsError(f"--same-rows needs result folders, but {files[0]} is a file. Import it first.")
    first, traits = _ids(opened(sessions[0])), list[RowTraits]()
    cells, planes, states, keys = [], [], [], []
    for stored in map(opened, sessions):
        _check_rows(stored, first, paths[0])
        traits.append(row_traits(stored))
        cells.append(accepted_places(stored))
        planes.append(stored.rois.plane[stored.rois.accepted])
        states.append(state_of(stored, traces=False))
        keys.append(traces_key(stored))
    evidence = row_evidence(traits[0], traits[1:])
    for path, share in zip(paths[1:], evidence.in_place.tolist(), strict=True):
        if share < same_rows.REFUSED:
            raise AcimgError(
                f"The rows of {path} are not the cells of {paths[0]} in the same order: only {share:.0%} of "
                "them lie at their partner's place. Import both with their rows in one order. If they have "
                "outlines, leave out --same-rows, and acimg matches the cells itself."
            )
    tracks, findings = tracks_by_row(cells, planes, evidence), list(same_rows.claim(evidence))
    page = render(
        "same_rows.html",
        title=f"The same cells in {len(paths)} sessions",
        findings=findings,
        found=np.bincount(tracks.matches.cell).tolist(),
        names=short_names(paths),
        paths=paths,
        cells=list(map(len, cells)),
        checks=["The others are compared with it.", *same_rows.evidence_in_words(evidence)],
    )
    written: dict[str, Content] = {
        TRACKS_FILE: hdf5_bytes(tracks),
        MATCHES_FILE: match_table(tracks).round(3),
        REPORT: page,
    }
    publish_analysis(output, written, paths, states, {"traces": keys, "skipped": [], **as_json(findings)})


def _ids(stored: Stored) -> Array:
    return np.asarray(np.c_[stored.rois.roi, stored.rois.plane])


def _check_rows(stored: Stored, first: Array, first_path: Path) -> None:
    if not stored.rois.accepted.any():
        raise AcimgError(f"{stored.folder} has no accepted cell to track. Leave it out.")
    if not np.array_equal(ids := _ids(stored), first):
        other = "other ids or planes than those" if len(ids) == len(first) else f"there are {len(first):,}"
        raise AcimgError(
            f"{stored.folder} has {count(len(ids), 'ROI')}, but {other} in {first_path}. Their rows cannot "
            "all be the same cells. Import every run with all its rows, and mark unwanted cells as "
            "not accepted."
        )
