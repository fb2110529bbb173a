"""A second Python process with a low priority, for work that must not hold up the stream of frames.

A thread would not do, since the search for cells holds the interpreter's lock for long stretches. Nor would
``multiprocessing``, which runs the user's script again in the new process.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import psutil

from acimg.base.errors import AcimgError

_T = TypeVar("_T")
_NICENESS = 5

Job = Callable[[dict[Any, Any]], _T]
"""Work that can be pickled. It gets a dictionary in which it may leave things for later jobs."""


class SideProcess:
    """Runs one job at a time. In a program that embeds Python, the calling thread runs them instead."""

    def __init__(self) -> None:
        self._kept: dict[Any, Any] = {}
        self._child: subprocess.Popen[bytes] | None = None
        if not Path(sys.executable or "").name.lower().startswith("python"):
            return
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C does not reach it, like the next on Windows
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        with contextlib.suppress(psutil.Error):
            psutil.Process(self._child.pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", _NICENESS))

    def run(self, job: Job[_T]) -> _T:
        """Return what the job returns, or raise what it raises."""
        if (child := self._child) is None or child.stdin is None or child.stdout is None:
            return job(self._kept)
        message = pickle.dumps(job)
        try:
            child.stdin.write(message)
            child.stdin.flush()
            answer: tuple[_T, Exception | None] = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise AcimgError("Its process ended, perhaps because memory ran out.") from None
        if answer[1] is not None:
            raise answer[1]
        return answer[0]

    def kill(self) -> None:
        """End the process at once. A job that is running raises an error."""
        if self._child:
            self._child.kill()
            self._child.wait()

    def close(self) -> None:
        """Free the pipes, once no thread uses them."""
        if self._child:
            with contextlib.suppress(OSError), self._child:
                self.kill()


def serve() -> None:
    """Run the jobs that arrive on standard input. It ends when the watching process does."""
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a library prints gets among the answers
    kept: dict[Any, Any] = {}
    while jobs.peek(1):
        job = pickle.load(jobs)
        try:
            answer: tuple[Any, Exception | None] = job(kept), None
        except Exception as error:
            error.add_note(traceback.format_exc())
            answer = None, error
        pickle.dump(answer, answers)
        answers.flush()
