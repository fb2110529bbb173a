import importlib.util
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

import acimg
from acimg.base.extras import EXTRAS

PROJECT = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]


def test_the_requirements_are_those_of_the_package():
    stated = {name: own for name, own in PROJECT["optional-dependencies"].items() if name != "dev"}
    assert {name: own.split() for name, (_, own) in EXTRAS.items()} == stated


@pytest.mark.parametrize(
    ("extra", "module", "call"),
    [
        ("nwb", "pynwb", lambda path: acimg.export(path / "absent.acimg", path / "a.nwb")),
        ("nd2", "nd2", lambda path: acimg.info(path / "a.nd2")),
        (
            "distributed",
            "distributed",
            lambda path: acimg.process(path / "a.tif", scheduler="tcp://127.0.0.1:1"),
        ),
    ],
)
def test_a_missing_extra_is_reported_first(monkeypatch, tmp_path, extra, module, call):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == module else find(name, *rest)
    )
    for name in "a.nd2", "a.tif":
        (tmp_path / name).touch()
    with pytest.raises(acimg.AcimgError, match=f"{extra} extra") as error:
        call(tmp_path)
    command = shlex.split(str(error.value).split("Run: ")[1])
    assert command == [sys.executable, "-m", "pip", "install", *PROJECT["optional-dependencies"][extra]]
