"""Real Dask schedulers and workers, all on loopback."""

import ctypes
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import tifffile

import acimg
from acimg.pipeline.execution.work import Work

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
pytestmark = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"),
    reason="under Wine, Dask never starts: it waits for Windows' coarse clock to repeat a value",
)
needs_bash = pytest.mark.skipif(sys.platform == "win32", reason="SLURM and its stand-ins need a POSIX shell")


@pytest.fixture
def cluster(tmp_path):
    """The address, the scheduler and two workers, which have another current folder."""
    import distributed

    def dask(*words):
        return subprocess.Popen([sys.executable, "-m", "dask", *words, *LOCAL], cwd=tmp_path, **QUIET)

    file = tmp_path / "scheduler.json"
    processes = [dask("scheduler", "--port", "0", "--scheduler-file", file)]
    processes += [dask("worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(file.read_text())["address"], *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def assert_equal(result, clean):
    assert result.rois.equals(clean.rois)
    for name in ("shifts", "mean_image", "f", "f_neuropil", "dff", "rate"):
        np.testing.assert_array_equal(getattr(result, name), getattr(clean, name))


def test_results_equal_the_local_ones_whoever_dies(cluster, movie_file, clean, tmp_path, monkeypatch):
    address, scheduler, worker, _ = cluster
    monkeypatch.chdir(movie_file.parent)
    assert_equal(acimg.process(movie_file.name, tmp_path / "a", scheduler=address), clean)

    def killing(victim):
        return lambda step, done, _: victim.kill() if step.endswith("Registering") and done else None

    table = acimg.batch(".", tmp_path / "b", scheduler=address, progress=killing(worker))  # spread over both
    assert worker.wait(30) == (1 if sys.platform == "win32" else -9)
    assert_equal(acimg.load(tmp_path / "b" / table.result[0]), clean)
    with pytest.raises(acimg.AcimgError, match="connection to the scheduler was lost"):
        acimg.process(movie_file, tmp_path / "c", scheduler=address, progress=killing(scheduler))


def assert_two_run_at_once_and_stop_when_interrupted(address, folder):
    from acimg.pipeline.execution.dask_cluster import connect
    from acimg.pipeline.execution.dask_recordings import on_workers

    def endless(runner):
        try:
            while not time.sleep(0.05):
                runner.note(str(os.getpid()))
        finally:
            (folder / f"{os.getpid()}.ended").touch()

    def interrupt(step, *_):
        seen.add(step)
        if len(seen) == 2:
            raise KeyboardInterrupt

    seen, deadline = set(), time.monotonic() + 60
    with connect(address) as own, pytest.raises(KeyboardInterrupt):
        list(on_workers([Work(endless, str)] * 3, own, folder, interrupt))
    while {path.stem for path in folder.glob("*.ended")} != seen:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_batch_runs_side_by_side_on_the_workers(cluster, simulation, tmp_path, monkeypatch):
    address, scheduler, worker, _ = cluster
    (root := tmp_path / "lab/data").mkdir(parents=True)
    for number in range(4):
        part = simulation.movie[100 * number :][:150]
        tifffile.imwrite(root / f"field{number}.tif", part, photometric="minisblack")
    (root / "broken.tif").write_bytes(b"II*\0" + bytes(99))
    (root.parent / "bad.txt").write_text("3\n")
    monkeypatch.chdir(root.parent)
    flags = {"fs": 10, "pixel_size": 1.3, "bad_frames": "bad.txt"}
    local = acimg.batch("data", "local", **flags)
    monkeypatch.setattr("acimg.commands.batch.attempt.run_stages", None)  # so the client cannot have done it

    def remote(out, progress=None):
        rows = []
        table = acimg.batch("data", out, scheduler=address, progress=progress, finished=rows.append, **flags)
        assert [row["recording"] for row in rows] == list(local.recording)
        return table, [row.get("processed") for row in rows]

    assert_two_run_at_once_and_stop_when_interrupted(address, tmp_path)
    table, processed = remote("out", lambda step, *_: step.endswith("Registering") and worker.kill())
    assert worker.wait(30) == (1 if sys.platform == "win32" else -9)
    assert table.equals(local)
    assert processed == [None, True, True, True, True]
    for name in local.result[1:]:
        assert_equal(*(acimg.load(f"{top}/{name}") for top in ("out", "local")))
    assert acimg.load("out/field0.acimg").bad_frames[0, 3]
    assert not list(root.parent.rglob(".writing-*"))

    (root.parent / "out/field2.acimg/report.html").unlink()
    assert remote("out")[1] == [None, False, False, True, False]
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.touch", lambda _: None)  # as if the workers saw another disk
        assert remote("unseen")[0].message[1:].str.contains("A worker cannot find").all()
    shutil.rmtree("out/field1.acimg")
    table = remote("out", lambda *_: scheduler.kill())[0]
    assert list(table.status) == ["failed", "done", "failed", "done", "done"]
    assert "connection to the scheduler was lost" in table.message[2]


def test_a_scheduler_that_is_not_there(movie_file, tmp_path, monkeypatch):
    monkeypatch.setattr("acimg.pipeline.execution.dask_cluster._CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(acimg.AcimgError, match="No Dask scheduler answers"):
            acimg.process(movie_file, tmp_path / "a", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


@needs_bash
def test_slurm_with_stand_ins_for_its_commands(movie_file, clean, tmp_path, monkeypatch):
    """This sbatch runs the job script here."""
    commands = {
        "sbatch": f'cd {tmp_path}; cp "$1" job$$.sh; setsid bash job$$.sh &>/dev/null & echo job $!',
        "scancel": f'echo "$1" >> {tmp_path}/cancelled; kill -9 -- -"$1"; true',
        "squeue": "echo running",
    }
    for name, line in commands.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{line}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    (shared := tmp_path / "Ann's files; (1)").mkdir()
    (shared / "python").write_text(f'#!/bin/bash\nexec "{sys.executable}" "$@"\n')
    (shared / "python").chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(shared / "python"))
    section = (
        "[slurm]\ncores = 2\nmemory = '4GB'\njobs = 2\nqueue = 'short'\n"
        f'shared_temp_directory = "{shared}"\nlog_directory = "{shared}/logs"\n'
    )
    (settings := tmp_path / "settings.toml").write_text(section)
    with pytest.raises(acimg.AcimgError, match="Name the interface"):
        acimg.process(movie_file, tmp_path / "a", settings=settings)
    settings.write_text(section + "interface = 'lo'")
    listening = set()

    def look(step, *_):
        if step == "Registering":
            listening.update(c.laddr.ip for c in psutil.Process().net_connections() if c.status == "LISTEN")

    assert_equal(acimg.process(movie_file, tmp_path / "a", settings=settings, progress=look), clean)
    assert listening == {"127.0.0.1"}
    scripts = [path.read_text() for path in tmp_path.glob("job*.sh")]
    assert [("#SBATCH -p short" in script, "tls://127.0.0.1" in script) for script in scripts] == [
        (True, True)
    ] * 2
    assert f'#SBATCH -o "{shared}/logs/acimg-%J.out"' in scripts[0]
    assert len((tmp_path / "cancelled").read_text().split()) == 2


@pytest.mark.parametrize(("cores", "memory", "processes"), [(8, "16GB", 8), (8, "12 GiB", 4), (6, "1GB", 1)])
def test_a_job_has_as_many_processes_as_its_memory_allows(cores, memory, processes):
    from acimg.pipeline.execution import slurm

    assert slurm._processes(slurm.Jobs(interface="lo", cores=cores, memory=memory)) == processes


@needs_bash
def test_the_workers_interface_may_differ(movie_file, tmp_path, monkeypatch):
    """This sbatch keeps the script and refuses the job."""
    (tmp_path / "sbatch").write_text(
        f'#!/bin/bash\ncp "$1" {tmp_path}/job.sh; echo No such queue >&2; exit 1\n'
    )
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    (settings := tmp_path / "settings.toml").write_text(
        f"[slurm]\ncores = 1\nmemory = '4GB'\nshared_temp_directory = '{tmp_path}'\n"
        "interface = 'lo'\nworker_interface = 'ib0'"
    )
    with pytest.raises(acimg.AcimgError, match="could not be started: No such queue"):
        acimg.process(movie_file, tmp_path / "a", settings=settings)
    assert re.search(r"tls://127\.0\.0\.1:.* --interface ib0", (tmp_path / "job.sh").read_text())
