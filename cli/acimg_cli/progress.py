"""Progress on standard error: bars on a terminal, and plain lines elsewhere."""

import contextlib
import sys
import time
from collections.abc import Iterator

from acimg.base.progress import Progress

_SECONDS_BETWEEN_LINES = 10.0
_COMPILING = "Compiling for this computer. That adds up to 20 s, and is kept for later runs."


class PlainLines:
    """A line when a step starts, and then one now and again with the time that is left."""

    def __init__(self) -> None:
        self._step, self._started, self._shown = "", 0.0, 0.0

    def __call__(self, step: str, done: int, total: int) -> None:
        now = time.monotonic()
        if step != self._step:
            self._step, self._started, self._shown = step, now, now
            print(step, file=sys.stderr, flush=True)
        elif 0 < done < total and now - self._shown >= _SECONDS_BETWEEN_LINES:
            self._shown, left = now, (now - self._started) * (total - done) / done
            print(f"{step}: {done / total:.0%}, about {left:.0f} s left", file=sys.stderr, flush=True)


@contextlib.contextmanager
def show_progress(*, keep: bool = True) -> Iterator[Progress]:
    """Without ``keep``, only the present step has a bar."""
    from acimg.base.compilation import on_compiling

    with on_compiling(lambda: print(_COMPILING, file=sys.stderr, flush=True)), _display(keep) as progress:
        yield progress


@contextlib.contextmanager
def _display(keep: bool) -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    if not sys.stderr.isatty():
        yield PlainLines()
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
    )
    tasks: dict[str, bars.TaskID] = {}
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=not keep, redirect_stdout=sys.stdout.isatty()
    ) as display:

        def update(step: str, done: int, total: int) -> None:
            if step not in tasks:
                while tasks and not keep:
                    display.remove_task(tasks.popitem()[1])
                tasks[step] = display.add_task(step, total=total)
            display.update(tasks[step], completed=done, total=total)

        yield update
