"""Run whole recordings side by side on the workers of a dask.distributed cluster."""

import contextlib
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import cloudpickle
import distributed

from acimg import __version__
from acimg.base.errors import AcimgError
from acimg.base.files import TEMPORARY
from acimg.base.progress import Progress
from acimg.base.tasks import Runner
from acimg.pipeline.execution.dask_cluster import Cluster, explained, prepare_worker
from acimg.pipeline.execution.work import Work

_T = TypeVar("_T")
_OUTSIZED = 1.5  # times a thread's share of the batch, from which a recording is spread over the cluster
_RECORDING_BYTES = 1.5e9  # of memory
_SECONDS = 1.0  # between looks at the cluster, and between notes of progress within a step


def on_workers(
    works: Sequence[Work[_T]], cluster: Cluster, out: Path, progress: Progress
) -> Generator[_T, None, None]:
    """Yield the recordings' results in order. Once this is closed, the workers give up what they have begun.

    ``out`` is the folder that they write to. A worker that does not see it would keep its results to itself.
    """
    run = _Dispatch(works, cluster, progress, out / f"{TEMPORARY}{uuid.uuid4().hex[:8]}")
    run.token.touch()
    try:
        for number, work in enumerate(works):
            yield run.result(number, work)
    finally:
        run.close()


class _Dispatch(Generic[_T]):
    """Keeps one recording on each thread, the largest first, so that all finish at about one time."""

    def __init__(self, works: Sequence[Work[_T]], cluster: Cluster, progress: Progress, token: Path) -> None:
        self.token, self._works, self._cluster, self._progress = token, works, cluster, progress
        self._waiting = sorted(range(len(works)), key=lambda number: (works[number].size, -number))
        self._running: dict[int, Any] = {}
        self._results: dict[int, _T] = {}
        self._events: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._topic, self._lost = f"acimg-{uuid.uuid4()}", ""
        self._total, self._threads, self._seen = sum(work.size for work in works), 0, time.monotonic()
        cluster.client.subscribe_topic(self._topic, self._heard)

    def result(self, number: int, work: Work[_T]) -> _T:
        while number not in self._results and not self._lost:
            try:
                with explained():
                    self._submit()
            except AcimgError as error:
                self._lost = str(error)
            with contextlib.suppress(queue.Empty):
                self._events.get(timeout=_SECONDS)()
        return (
            self._results.pop(number) if number in self._results else self._without_cluster(work, self._lost)
        )

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.token.unlink()
        for future in self._running.values():
            future.release()

    def _without_cluster(self, work: Work[_T], cause: str) -> _T:
        """Return the result of a recording that the cluster has failed.

        One that has nothing left to process is handled on this machine, and does not fail.
        """
        return work.failed(cause) if work.size else work.run(Runner(1, self._progress, memory=work.memory))

    def _heard(self, event: tuple[float, Any]) -> None:
        self._events.put(partial(self._progress, *event[1]))

    def _submit(self) -> None:
        if not self._threads or time.monotonic() - self._seen > _SECONDS:
            self._threads, self._seen = self._cluster.threads(self._seen)
        while self._waiting and len(self._running) < self._threads:
            work = self._works[number := self._waiting.pop()]
            spread = work.size > _OUTSIZED * self._total / self._threads
            packed = cloudpickle.dumps((work, self.token, self._topic, spread))
            self._running[number] = self._cluster.client.submit(
                _on_worker, __version__, packed, key=f"recording-{uuid.uuid4()}"
            )
            self._running[number].add_done_callback(partial(self._done, number))

    def _done(self, number: int, *_: object) -> None:
        self._events.put(partial(self._fetch, number))

    def _fetch(self, number: int) -> None:
        """Fetch a recording's result from its worker.

        Dask runs a dead worker's recording again, which then finds its finished stages.
        """
        try:
            with explained():
                self._results[number] = self._running[number].result(timeout=10 * _SECONDS)
        except TimeoutError:  # its worker died just now
            self._done(number)
            return
        except AcimgError as error:
            self._results[number] = self._without_cluster(self._works[number], str(error))
        del self._running[number]


def _on_worker(version: str, packed: bytes) -> Any:
    prepare_worker(version)
    work, token, topic, spread = pickle.loads(packed)
    for path in (token, *work.needs):
        if not path.exists():
            raise AcimgError(
                f"A worker cannot find {token.parent if path == token else path}. All machines need the "
                "recordings and the output folder under the same paths."
            )
    worker = distributed.get_worker()
    tell = _Notes(worker, str(worker.get_current_task()), topic)
    if spread:
        with distributed.worker_client() as client:
            return work.run(Runner(1, tell, cluster=Cluster(client), memory=work.memory))
    with _places(worker.memory_manager.memory_limit or 2**50):
        return work.run(Runner(1, tell, memory=work.memory))


@cache
def _places(memory: int) -> threading.Semaphore:
    """Return a semaphore for as many recordings as a worker's memory holds, however many threads it has."""
    return threading.Semaphore(max(int(memory // _RECORDING_BYTES), 1))


class _Notes:
    """Sends a recording's progress to the client, and stops the recording once nobody waits for it."""

    def __init__(self, worker: Any, key: str, topic: str) -> None:
        self._worker, self._key, self._topic, self._sent = worker, key, topic, 0.0

    def __call__(self, step: str, done: int, total: int) -> None:
        if getattr(self._worker.state.tasks.get(self._key), "state", "cancelled") == "cancelled":
            raise AcimgError("The batch was stopped.")
        if done in (0, total) or time.monotonic() - self._sent > _SECONDS:
            self._sent = time.monotonic()
            self._worker.log_event(self._topic, (step, int(done), int(total)))
