"""A result as every command sees it: with its curation and its place."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.store.location import located
from acimg.store.manifest import CURATION, LOG
from acimg.store.open_files import BRIEF, OpenDatasets
from acimg.store.results import Stored, read_stored

Session = Stored | Path
"""A result that the user has loaded, or the folder of one that is read when it is needed."""


def opened(session: Session, keeper: OpenDatasets = BRIEF) -> Stored:
    if isinstance(session, Stored):
        return session
    stored = read_stored(session, keeper)
    if (stored.folder / CURATION / LOG).exists():
        from acimg.pipeline.curation.curated import curated

        stored = curated(stored)
    return located(with_duplicates(stored))


def with_duplicates(stored: Stored) -> Stored:
    """Return the result with ``duplicate_of`` filled in for cells that show in several planes.

    That depends on which ROIs are accepted, so it is computed each time and never stored.
    """
    if len(planes := stored.planes) == 1:
        return stored
    from acimg.analysis.across_planes import duplicates_across_planes

    depths, traces = np.array([plane.depth_um for plane in planes], float), [p.traces for p in planes]
    found = duplicates_across_planes(stored.rois, traces, depths, stored.settings.fs)
    parts = np.split(found.duplicate_of, np.cumsum([len(plane.rois.roi) for plane in planes])[:-1])
    return replace(
        stored,
        crosstalk=found.crosstalk,
        planes=[
            replace(plane, rois=replace(plane.rois, duplicate_of=duplicate_of))
            for plane, duplicate_of in zip(planes, parts, strict=True)
        ],
    )


def session_folder(session: Session) -> Path:
    return session.folder if isinstance(session, Stored) else session
