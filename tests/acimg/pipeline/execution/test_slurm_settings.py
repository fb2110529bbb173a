"""What the [slurm] section may put into a job script. The stand-in for sbatch keeps it and runs nothing."""

import json
import os
import sys

import pytest

import acimg
from acimg.base.errors import SettingsError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="SLURM and its stand-in need a POSIX shell")


@pytest.fixture
def submit(movie_file, tmp_path, monkeypatch):
    (tmp_path / "sbatch").write_text(f'#!/bin/bash\ncp "$1" {tmp_path}/job.sh; echo Kept >&2; exit 1\n')
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("TWO_LINES", "logs\necho hello")
    monkeypatch.chdir(tmp_path)

    def run(**keys):
        keys = {"interface": "lo", "cores": 1, "memory": "4GB", "shared_temp_directory": str(tmp_path)} | keys
        lines = [f"{name} = {json.dumps(value)}" for name, value in keys.items()]
        (tmp_path / "settings.toml").write_text("\n".join(["[slurm]", *lines]))
        acimg.process(movie_file, tmp_path / "out", settings=tmp_path / "settings.toml")

    return run


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("account", "lab\necho hello"),
        ("account", "lab\n"),
        ("account", "my lab"),
        ("queue", "short\recho hello"),
        ("queue", "short --exclusive"),
        ("queue", ""),
        ("walltime", "1:00:00\necho hello"),
        ("walltime", "2 hours"),
        ("memory", "plenty"),
        ("memory", "16"),
        ("worker_interface", "ib0\necho hello"),
        ("job_extra_directives", ["--qos=low", "--nice\necho hello"]),
        ("log_directory", "logs\necho hello"),
        ("log_directory", "$TWO_LINES"),
        ("log_directory", "logs\\"),
    ],
)
def test_text_that_would_be_misread_is_refused_before_any_job(submit, tmp_path, key, value):
    with pytest.raises(SettingsError, match=f"{key} cannot be"):
        submit(**{key: value})
    assert not (tmp_path / "job.sh").exists()
    assert not list(tmp_path.glob("logs*"))


def test_the_prologue_and_the_worker_are_the_only_commands(submit, tmp_path):
    with pytest.raises(acimg.AcimgError, match="could not be started: Kept"):
        submit(
            account="lab-2_b@cpu",
            queue="short,long",
            walltime="1-12:30",
            job_extra_directives=['--comment="day 1"'],
            job_script_prologue=["module load python"],
            log_directory="100% logs",
        )
    lines = [line for line in (tmp_path / "job.sh").read_text().splitlines() if line]
    directives = {line.removeprefix("#SBATCH ") for line in lines if line.startswith("#SBATCH ")}
    assert {"-A lab-2_b@cpu", "-p short,long", "-t 1-12:30", '--comment="day 1"'} < directives
    assert f'-o "{tmp_path}/100%% logs/acimg-%J.out"' in directives
    prologue, worker = (line for line in lines if not line.startswith("#"))
    assert (prologue, "dask_worker tls://127.0.0.1" in worker) == ("module load python", True)
