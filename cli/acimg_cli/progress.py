"""Progress on standard error: bars on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import time
from collections.abc import Iterator

from acimg.base.progress import Progress

_SECONDS_BETWEEN_LINES = 10.0
_MOST_BARS = 12
_COMPILING = "Compiling for this computer. That adds about 20 s, and is kept for later runs."
_COMPILING_EACH_TIME = (
    "Compiling for this computer. That adds 20 s or more to every run, because acimg found no folder in "
    "which it may keep the compiled code. Set the environment variable NUMBA_CACHE_DIR to a writable folder."
)


class PlainLines:
    """Prints a line when a step starts, and then one every 10 s with the time that is left."""

    def __init__(self) -> None:
        self._steps: dict[
            str, tuple[str, float, float]
        ] = {}  # by recording, with when it began and was shown

    def __call__(self, step: str, done: int, total: int) -> None:
        now, recording = time.monotonic(), _recording(step)
        last, started, shown = self._steps.get(recording, ("", now, now))
        if step != last:
            self._steps[recording] = step, now, now
            print(step, file=sys.stderr, flush=True)
        elif 0 < done < total and now - shown >= _SECONDS_BETWEEN_LINES:
            self._steps[recording], left = (step, started, now), (now - started) * (total - done) / done
            print(f"{step}: {done / total:.0%}, about {left:.0f} s left", file=sys.stderr, flush=True)


def _recording(step: str) -> str:
    """Return the recording's name, which a batch puts before each step since it works on several at once."""
    return step.rpartition(": ")[0]


@contextlib.contextmanager
def show_progress(*, keep: bool = True) -> Iterator[Progress]:
    """Yield a callback that shows progress on standard error.

    With ``keep``, every step keeps its bar. Without it, only the latest few steps have one, and each
    recording has at most one.
    """
    from acimg.base.compilation import on_compiling

    with on_compiling(_announce_compiling), _display(keep) as progress:
        yield progress


def _announce_compiling(kept: bool) -> None:
    print(_COMPILING if kept else _COMPILING_EACH_TIME, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _display(keep: bool) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield PlainLines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
    )
    tasks, ended = dict[str, bars.TaskID](), set[str]()
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=not keep, redirect_stdout=sys.stdout.isatty()
    ) as display:

        def update(step: str, done: int, total: int) -> None:
            if step not in tasks:
                for other in [] if keep else list(tasks):
                    if _recording(other) == _recording(step) or len(tasks) >= _MOST_BARS or other in ended:
                        display.remove_task(tasks.pop(other))
                tasks[step] = display.add_task(step, total=total)
            display.update(tasks[step], completed=done, total=total)
            if done >= total:
                ended.add(step)

        yield update
