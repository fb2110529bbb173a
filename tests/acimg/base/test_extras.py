import importlib.util
import sys
import tomllib
from pathlib import Path

import pytest

import acimg
from acimg.base.extras import EXTRAS
from acimg.base.text import typed

PROJECT = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]


def test_the_requirements_are_those_of_the_package():
    stated = {name: listed for name, listed in PROJECT["optional-dependencies"].items() if name != "dev"}
    assert {name: listed.split() for name, (_, listed) in EXTRAS.items()} == stated


@pytest.mark.parametrize(
    ("extra", "module", "call"),
    [
        ("nwb", "pynwb", lambda path: acimg.export(path / "absent.acimg", path / "a.nwb")),
        ("video", "av", lambda path: acimg.pupil(path / "a.mp4", path / "out")),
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
    for name in "a.nd2", "a.tif", "a.mp4":
        (tmp_path / name).touch()
    with pytest.raises(acimg.AcimgError, match=f"{extra} extra") as error:
        call(tmp_path)
    requirements = " ".join(f'"{requirement}"' for requirement in PROJECT["optional-dependencies"][extra])
    assert str(error.value).endswith(f"Run: {typed(sys.executable)} -m pip install {requirements}")
