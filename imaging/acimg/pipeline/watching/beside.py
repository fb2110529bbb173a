"""Hand work to the side process, and its results back to the stream, which never waits for them."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from acimg.checks import live
from acimg.checks.finding import Finding
from acimg.pipeline.watching.side_process import Job, SideProcess

_T = TypeVar("_T")


class Beside:
    """A thread that does chores in order. Only the stream's thread calls its methods, apart from ``run``."""

    def __init__(self) -> None:
        self._process, self._thread = SideProcess(), ThreadPoolExecutor(1)
        self._chores: deque[tuple[str, Future[Any], Callable[[Any], None] | None]] = deque()
        self._failed: set[str] = set()

    def run(self, job: Job[_T]) -> _T:
        """Run a job in the side process, and wait for it. It is for chores to call."""
        return self._process.run(job)

    def submit(self, what: str, chore: Callable[[], _T], then: Callable[[_T], None] | None = None) -> None:
        """Queue a chore. ``collect`` hands its result to ``then``, or says once that ``what`` has failed."""
        self._chores.append((what, self._thread.submit(chore), then))

    def waiting(self, what: str) -> int:
        """Return how many such chores have not been collected."""
        return sum(name == what for name, *_ in self._chores)

    def collect(self, tell: Callable[[Finding], None]) -> None:
        while self._chores and self._chores[0][1].done():
            what, future, then = self._chores.popleft()
            if (error := future.exception()) is None:
                if then:
                    then(future.result())
            elif what not in self._failed:
                self._failed.add(what)
                tell(live.part_failed(what, error))

    def close(self) -> None:
        """Give up the chores that are left."""
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._process.kill()
        self._thread.shutdown()
        self._process.close()
