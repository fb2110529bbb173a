"""The commands, as real processes."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

from acimg.base.text import typed
from acimg_cli.app import app

COMMAND = [sys.executable, "-m", "acimg_cli"]


def acimg(*arguments, cwd=None):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", cwd=cwd)
    assert "Traceback" not in done.stderr
    return done


def in_shell(arguments, cwd):
    """Run acimg with arguments as a user would paste them: into sh, or into cmd on Windows."""
    line = f"{typed(sys.executable)} -m acimg_cli {arguments}"
    return subprocess.run(line, shell=True, capture_output=True, encoding="utf-8", cwd=cwd)


def test_from_simulate_to_export_by_the_commands_that_are_suggested(tmp_path):
    output = acimg("simulate", "my $data; 'é' Δ", cwd=tmp_path).stdout
    processed = in_shell(f"{output.split('Next: acimg ')[1].strip()} --deconvolution nonnegative", tmp_path)
    assert processed.returncode == 0
    assert "Registering\n" in processed.stderr
    assert "\x1b" not in processed.stderr + processed.stdout
    assert os.path.join("session.acimg", "report.html") in processed.stdout
    command = next(line for line in processed.stdout.splitlines() if "acimg export" in line)
    assert in_shell(command.split("  acimg ")[1], tmp_path).returncode == 0
    arrays = np.load(tmp_path / "traces.npz")
    assert arrays["accepted"].sum() >= 15
    assert arrays["rate"].min() >= 0


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (r"D:\día_1\run-2.tif", r"D:\día_1\run-2.tif"),
        (r"D:\day 1", r'"D:\day 1"'),
        (r"D:\A&B", r'"D:\A&B"'),
        (r"run(2),x;y", r'"run(2),x;y"'),
        ("D:\\day 1\\", r'"D:\day 1\\"'),
    ],
)
def test_suggested_paths_are_quoted_for_windows(monkeypatch, path, expected):
    monkeypatch.setattr(sys, "platform", "win32")
    assert typed(path) == expected


def test_info(movie_file, tmp_path):
    found = json.loads(acimg("info", movie_file, "--json").stdout)
    expected = {
        "frames": 600,
        "planes": 1,
        "channels": 1,
        "height": 80,
        "width": 96,
        "fs": 10,
        "pixel_size_um": 1.3,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    tifffile.imwrite(tmp_path / "plain.tif", np.zeros((6, 20, 20), np.uint16))
    assert "Frame rate  not stated" in acimg("info", tmp_path / "plain.tif").stdout


def test_assumptions_reach_the_terminal(simulation, tmp_path):
    tifffile.imwrite(tmp_path / "plain.tif", simulation.movie[:100])
    done = acimg("process", tmp_path / "plain.tif")
    assert "Warning: The file states no frame rate" in done.stderr
    assert "30 Hz (assumed)" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["process", "nothing.tif"], 1, "nothing.tif does not exist"),
        (["process", "nothing.tif", "--fs", "-3"], 2, "--fs cannot be -3"),
        (["process", "nothing.tif", "--indicator", "gfp"], 2, "GCaMP6s"),
        (["process", "nothing.tif", "--taw", "1"], 2, "--tau"),
        (["export", ".", "out.npz"], 1, "not an acimg result"),
    ],
)
def test_exit_status_and_message(tmp_path, arguments, status, message):
    done = acimg(*arguments, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (status, True)
    assert list(tmp_path.iterdir()) == []


def test_help_imports_no_science():
    slow = {"numpy", "numba", "dask", "pydantic", "rich"}
    code = f"import sys, acimg_cli.app; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_listed_command_has_its_own_help():
    listed = re.findall(r"^  ([a-z]+)  ", CliRunner().invoke(app, ["--help"]).output, re.MULTILINE)
    assert {"process", "import", "widefield"} < set(listed)
    for words in (*listed, "widefield tones", "widefield bars", "widefield import"):
        done = CliRunner().invoke(app, [*words.split(), "-h"])
        assert done.exit_code == 0
        assert re.search(r"DIR|INPUT|ROOT|COMMAND", done.output)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c(movie_file, tmp_path):
    with subprocess.Popen(
        [*COMMAND, "process", movie_file, "--out", tmp_path / "out"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job inherits it ignored
    ) as process:
        while process.stderr.readline() not in ("Finding cells\n", ""):
            pass
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Stopped" in rest
    assert "Traceback" not in rest
    assert {
        path.suffix for path in (tmp_path / "out").rglob("*") if path.is_file() and path.name != ".lock"
    } == {".h5"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_bars_with_the_time_left(movie_file, tmp_path):
    screen, terminal = os.openpty()
    command, shown = [*COMMAND, "process", movie_file, "--out", tmp_path], b""
    with subprocess.Popen(
        command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ):
        os.close(terminal)
        with open(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):  # Linux ends with EIO
            while data := file.read(4096):
                shown += data
    assert "━" in shown.decode()
    assert b"00:0" in shown
