"""A result as every command sees it: with its curation and its place."""

from pathlib import Path

from acimg.store.location import located
from acimg.store.manifest import CURATION, LOG
from acimg.store.results import Stored, read_stored

Session = Stored | Path
"""A result that the user has loaded, or the folder of one that is read when it is needed."""


def opened(session: Session, *, mapped: bool = True) -> Stored:
    """With ``mapped``, traces stay on the disk."""
    if isinstance(session, Stored):
        return session
    stored = read_stored(session, mapped=mapped)
    if (stored.folder / CURATION / LOG).exists():
        from acimg.pipeline.curation.curated import curated

        stored = curated(stored)
    return located(stored)


def session_folder(session: Session) -> Path:
    return session.folder if isinstance(session, Stored) else session
