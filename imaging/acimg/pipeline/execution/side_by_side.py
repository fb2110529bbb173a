"""Run several recordings at once: on this machine, the end of each beside the start of the next."""

import contextlib
import gc
import queue
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

from acimg.base.errors import AcimgError
from acimg.base.progress import Progress
from acimg.base.tasks import Runner, Sharing

_T = TypeVar("_T")
_EASED_BYTES = 0.25e9  # that a run needs once its cells are found
_LEAST_ROOM = 1.3e9  # for tasks, from which two runs may overlap


@dataclass(frozen=True)
class Work(Generic[_T]):
    """All that is to be done for one recording."""

    run: Callable[[Runner], _T]  # it returns its failures, and raises nothing
    failed: Callable[[str], _T]  # what stands for its result if a cluster fails it
    workers: int | None = None  # as in Runner, like the next
    memory: float | None = None
    size: int = 0  # the bytes that it will process
    needs: tuple[Path, ...] = ()  # that another machine must be able to see


def overlapped(works: Sequence[Work[_T]], progress: Progress) -> Generator[_T, None, None]:
    """Their results, in order. ``progress`` is called on this thread. Once closed, nothing is running.

    A run starts when the one before has found its cells, so that only one holds a binned movie.
    """
    events: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
    stopped, eased, cores = threading.Event(), set[int](), dict[int, threading.Semaphore]()
    runners = [Runner(work.workers, progress, memory=work.memory) for work in works]

    def tell(step: str, done: int, total: int) -> None:
        if stopped.is_set():
            raise AcimgError("The batch was stopped.")
        events.put(partial(progress, step, done, total))

    def start(number: int) -> Future[_T]:
        gc.collect()
        own = runners[number]
        sharing = Sharing(
            cores.setdefault(own.threads, threading.Semaphore(own.threads)),
            _EASED_BYTES,
            partial(events.put, partial(eased.add, number)),
        )
        future = pool.submit(works[number].run, replace(own, progress=tell, sharing=sharing))
        future.add_done_callback(lambda _: events.put(lambda: None))
        return future

    pool, following = ThreadPoolExecutor(2), None
    try:
        for number, (work, runner) in enumerate(zip(works, runners, strict=True)):
            if not _has_room(runner):
                gc.collect()
                yield work.run(runner)
                continue
            current, following = following or start(number), None
            after = runners[number + 1] if number + 1 < len(runners) else None
            alike = after is not None and (after.threads, after.room) == (runner.threads, runner.room)
            while not current.done() or not events.empty():
                if alike and number in eased and not following:
                    following = start(number + 1)
                with contextlib.suppress(queue.Empty):
                    events.get(timeout=0.5)()  # without one, Windows would not notice Ctrl-C
            yield current.result()
    finally:
        stopped.set()
        pool.shutdown()


def _has_room(runner: Runner) -> bool:
    return runner.threads > 1 and runner.room >= _LEAST_ROOM
