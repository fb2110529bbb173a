import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import acimg
from acimg.base.machine import keep_freed_memory
from acimg.simulation.files import write_movie
from acimg.simulation.microscope import record
from acimg.store.stage_files import Page
from truth import SCENE

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as in the command: imports make many objects, and little garbage
keep_freed_memory()  # as in the command too


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # later collections then pass over all that was imported


@pytest.fixture(scope="session")
def simulation():
    return record(SCENE, seed=1)


@pytest.fixture(scope="session")
def movie_file(simulation, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "session.tif"
    write_movie(simulation, path)
    return path


@pytest.fixture(scope="session")
def clean(movie_file):
    """The result of the clean recording with default settings. Tests must not change its folder."""
    return acimg.process(movie_file)


@pytest.fixture
def folder(clean, tmp_path):
    """A copy of that result to curate. Its raw movie stays where it is."""
    return shutil.copytree(clean.folder, tmp_path / "copy.acimg")


@pytest.fixture(scope="session")
def real():
    """The folder of real recordings. It is not part of the project, so tests that need it may skip."""
    folder = Path(os.environ.get("ACIMG_REAL_DATA") or Path(__file__).parents[2] / "shared/real")
    if not folder.is_dir():
        pytest.skip("no real data: set ACIMG_REAL_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _no_fault_of_drawing_is_hidden():
    """acimg keeps a result whose figures fail. In a test, that failure must show."""

    def fail(error):
        raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("acimg.checks.history.not_drawn", fail)
        yield


@pytest.fixture
def unrendered(monkeypatch):
    """For tests that read only numbers: matplotlib's figures are put together, but their files stay empty."""
    for method in ("savefig", "draw_without_rendering"):
        monkeypatch.setattr(f"matplotlib.figure.Figure.{method}", lambda *_, **__: None)


@pytest.fixture
def unreported(monkeypatch):
    """For tests that read only numbers: a result's report holds nothing but acimg's mark."""
    page = Page('<meta name="acimg-decisions" content="">', {})
    for command in ("process", "import_result", "trials", "behaviour"):
        monkeypatch.setattr(f"acimg.commands.{command}.render_report", lambda *_: page)
