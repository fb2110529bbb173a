"""What the reader of each growing format supplies to ``Follower``."""

from pathlib import Path
from typing import Any, Protocol

from acimg.base.numerics import Array
from acimg.checks.finding import Finding
from acimg.formats.movies.recording import Pages
from acimg.formats.movies.sources import MovieLike
from acimg.formats.movies.tiff_dialects import Dialect


class Feed(Protocol):
    @property
    def volumes(self) -> int:
        """The number of whole volumes that have been found. The members below need at least one."""

    def poll(self, last: bool) -> None:
        """Look for new volumes. ``last`` says that the microscope has stopped."""

    @property
    def dialect(self) -> Dialect: ...

    @property
    def pages(self) -> Pages: ...

    @property
    def files(self) -> list[Path]: ...

    @property
    def doubts(self) -> list[Finding]:
        """What is doubtful about the files so far."""

    def order(self, start: int, stop: int) -> Array:
        """Return the page numbers of these volumes, with shape (volumes, planes, channels)."""

    def for_process(self) -> tuple[MovieLike, dict[str, Any]]:
        """Return the movie and the settings with which ``process`` reads the same frames."""
