"""How a batch's recordings overlap on one machine."""

import contextlib
import threading

import pytest
from threadpoolctl import threadpool_info

from acimg.pipeline.execution.side_by_side import Work, overlapped


def test_the_next_starts_once_one_has_eased_and_results_keep_their_order():
    log, started, threads = [], [threading.Event() for _ in range(4)], set()
    before = threadpool_info()

    def run(number, runner):
        log.append(f"start {number}")
        started[number].set()
        runner.run("heavy", [lambda: None] * 3)
        log.append(f"ease {number}")
        runner.sharing.easing()
        assert runner.run("light", [lambda: number == 3 or started[number + 1].wait(30)]) == [True]
        return number

    works = [Work(lambda runner, n=n: run(n, runner), str, 2, 4) for n in range(4)]
    assert list(overlapped(works, lambda *_: threads.add(threading.current_thread()))) == [0, 1, 2, 3]
    assert log == [f"{word} {n}" for n in range(4) for word in ("start", "ease")]
    assert threads == {threading.current_thread()}
    assert threadpool_info() == before


@pytest.mark.parametrize(("workers", "memory"), [(1, 8), (2, 1)])
def test_nothing_overlaps_with_one_thread_or_little_memory(workers, memory):
    work = Work(lambda runner: (runner.sharing, threading.current_thread()), str, workers, memory)
    assert list(overlapped([work] * 2, print)) == [(None, threading.current_thread())] * 2


def test_an_interruption_stops_all_that_runs():
    ended = []

    def endless(runner):
        runner.sharing.easing()
        with contextlib.suppress(Exception):
            while not threading.Event().wait(0.01):
                runner.note(threading.current_thread().name)
        ended.append(True)

    def interrupt(step, *_, seen=set()):  # noqa: B006
        seen.add(step)
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(overlapped([Work(endless, str, 2, 4)] * 5, interrupt))
    assert ended == [True, True]
