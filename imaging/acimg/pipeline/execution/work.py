"""One recording of a batch, in the form in which this machine or a cluster takes it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from acimg.base.tasks import Runner

_T = TypeVar("_T")


@dataclass(frozen=True)
class Work(Generic[_T]):
    """All that is to be done for one recording."""

    run: Callable[[Runner], _T]  # it returns its failures, and raises nothing
    failed: Callable[[str], _T]  # what stands for its result if a cluster fails it
    workers: int | None = None  # threads, or None for all cores
    memory: float | None = None  # GB
    size: int = 0  # the bytes that it will process
    needs: tuple[Path, ...] = ()  # that another machine must be able to see
