"""How a batch's recordings run on one machine."""

from threadpoolctl import threadpool_info

from acimg.base.tasks import Runner
from acimg.pipeline.execution.work import Work
from acimg.pipeline.execution.workers import run_recordings


def test_recordings_run_one_by_one_each_with_its_threads_and_memory(tmp_path):
    started, before = [], threadpool_info()

    def run(runner):
        started.append(runner.threads)
        return runner.run("step", [lambda: runner.memory])

    results = run_recordings(
        [Work(run, str, 2, 4), Work(run, str, 1, 8), Work(run, str, 3)], Runner(), tmp_path
    )
    assert (next(results), started) == ([4], [2])
    assert (next(results), started) == ([8], [2, 1])
    results.close()
    assert started == [2, 1]
    assert threadpool_info() == before
