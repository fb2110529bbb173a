"""Work that must not freeze the window."""

import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal

from acimg.base.errors import OUT_OF_MEMORY, AcimgError

_Job = tuple[Callable[[], Any], Callable[[Any], None]]


class _StoppedError(Exception):
    pass


class Worker(QObject):
    """Runs jobs in order on one thread, and hands their results to the window's thread."""

    progressed = Signal(str, int, int)
    failed = Signal(str)
    idle = Signal()
    _ended = Signal(object, object, object)

    def __init__(self) -> None:
        super().__init__()
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._stopping = False
        self.pending = 0
        self._ended.connect(self._deliver)

    def submit(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        self.pending += 1
        self._jobs.put((work, then))
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, daemon=True)
            self._thread.start()

    def progress(self, step: str, done: int, total: int) -> None:
        """The progress callback to give to the library. It raises to end the job once ``stop`` is called."""
        if self._stopping:
            raise _StoppedError
        self.progressed.emit(step, done, total)

    def stop(self) -> None:
        """Drop the jobs that wait, and wait for the running one to notice."""
        if self._thread is not None:
            self._stopping = True
            self._jobs.put(None)
            self._thread.join()
        self._thread, self._stopping, self.pending = None, False, 0

    def _run(self) -> None:
        while job := self._jobs.get():
            result, error = None, None
            try:
                result = None if self._stopping else job[0]()
            except Exception as raised:  # shown or raised again by _deliver
                error = raised
            if not self._stopping:
                with contextlib.suppress(RuntimeError):  # Qt is gone
                    self._ended.emit(job[1], result, error)

    def _deliver(self, then: Callable[[Any], None], result: Any, error: Exception | None) -> None:
        if not self.pending:
            return
        self.pending -= 1
        if not self.pending:
            self.idle.emit()
        if isinstance(error, AcimgError | OSError | MemoryError):
            self.failed.emit(str(error) or OUT_OF_MEMORY)
        elif error:
            raise error
        else:
            then(result)
