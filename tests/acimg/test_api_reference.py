"""Every public function describes its parameters, and has an example that runs."""

import doctest
import inspect
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

import acimg
import released

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE, EXAMPLES = (runpy.run_path(str(DOCS / name)) for name in ("update_api.py", "example_folder.py"))
ITEMS = {
    name: item for module in REFERENCE["MODULES"] for name, item in REFERENCE["public_items"](module).items()
}
FUNCTIONS = [name for name, item in ITEMS.items() if not inspect.isclass(item)]
CLASSES = [name for name in ITEMS if name not in FUNCTIONS]
MAKERS = [f"acimg.{name}" for name in EXAMPLES["MAKERS"]]
VIEWER = "acimg_napari.view"  # its example waits until a person closes the window


@pytest.fixture(scope="module")
def example_folder(tmp_path_factory):
    """Making it runs and checks the examples of ``MAKERS``."""
    folder = tmp_path_factory.mktemp("api") / "examples"
    EXAMPLES["make_example_folder"](folder)
    return folder


def test_the_reference_has_all_that_was_released():
    assert {*released.RELEASED["functions"], *released.RELEASED["classes"]} <= ITEMS.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_what_it_returns(name):
    doc, signature = REFERENCE["parsed"](ITEMS[name]), inspect.signature(ITEMS[name])
    described = [word.strip(" *") for row in doc["Parameters"] if row.desc for word in row.name.split(",")]
    assert described == [parameter for parameter in signature.parameters if parameter != "self"]
    assert len(doc["Summary"]) == 1
    assert any(row.desc for row in doc["Returns"]) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_that_calls_it(name):
    examples = doctest.DocTestParser().get_examples("\n".join(REFERENCE["parsed"](ITEMS[name])["Examples"]))
    run = [example.source for example in examples if name == VIEWER or doctest.SKIP not in example.options]
    assert f".{ITEMS[name].__name__}(" in "".join(run)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_attributes(name):
    rows = REFERENCE["attributes"](ITEMS[name])
    described = {word.strip() for row in rows if row.desc for word in row.name.split(",")}
    assert {word for word in released.attributes(ITEMS[name]) if f"{name}.{word}" not in ITEMS} <= described


@pytest.mark.parametrize("name", MAKERS)
def test_an_example_makes_the_folder_that_others_read(name, example_folder):
    assert (example_folder / EXAMPLES["MAKERS"][ITEMS[name].__name__] / "report.html").exists()


@pytest.mark.parametrize("name", [name for name in ITEMS if name not in (*MAKERS, VIEWER)])
def test_an_example_gives_what_it_shows(name, request, monkeypatch):
    if not name.startswith(("acimg.population.", "acimg.behaviour.")):
        monkeypatch.chdir(request.getfixturevalue("example_folder"))
    pyplot.switch_backend("agg")
    failures = EXAMPLES["run_example"](ITEMS[name], name)
    pyplot.close("all")
    assert not failures, failures


def test_the_tables_of_the_examples_keep_their_released_columns(example_folder):
    result = acimg.load(example_folder / "session.acimg")
    tables = {"events": result.events, "measures": acimg.measures(result)}
    tables["tracking sessions"] = acimg.load(example_folder / "tracked").sessions
    assert released.lost_columns(tables) == {}


def test_the_reference_is_current():
    pages = REFERENCE["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "run docs/update_api.py"
