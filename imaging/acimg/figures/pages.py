"""HTML pages from the templates, with Jinja set up so that users' text stays text."""

import contextlib
import importlib.util
import os
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from acimg.base.files import relative_path
from acimg.checks import history
from acimg.checks.finding import by_severity, explanations, findings_in
from acimg.figures.images import data_uri
from acimg.store.manifest import REPORT
from acimg.store.outputs import Content, Output
from acimg.store.session_state import STYLE_SHEET, State, place_key


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Keeps compiled templates beside the compiled modules, where that is possible."""

    def __init__(self) -> None:
        super().__init__(str(Path(importlib.util.cache_from_source(__file__)).parent))

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with contextlib.suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("acimg.figures", "templates")
    made = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        bytecode_cache=_CompiledTemplates(),
    )
    made.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    made.filters["by_severity"] = by_severity
    made.globals |= {"explanations": explanations, "findings_in": findings_in}
    return made


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def page_files(template: str, draw: Callable[[], dict[str, str]], **values: Any) -> dict[str, Content]:
    """Return a command's page, which holds the SVG figures that ``draw`` makes, and each of those as a file.

    If they cannot be drawn, the page and a Python warning say why, and the command's tables are not lost.
    """
    try:
        figures = draw()
        inline = {
            name: data_uri(text.encode("utf-8", "replace"), "svg+xml") for name, text in figures.items()
        }
        page = render(template, figures=inline, **values)
    except Exception as error:
        warnings.warn((failure := history.not_drawn(error)).text, stacklevel=2)
        figures, page = {}, render("undrawn.html", title="No figures", findings=[failure])
    return {REPORT: page, **{f"{name}.svg": text for name, text in figures.items()}}


def publish_analysis(
    output: Output,
    files: dict[str, Content],
    sessions: list[Path],
    states: Sequence[State | None],
    about: dict[str, Any],
) -> None:
    """Its page gets a hidden notice for each session, which that session's style sheet can uncover."""
    watched = [
        {
            "name": path,
            "place": place_key(path),
            "sheet": _address(path / STYLE_SHEET, output.folder),
            **state,
        }
        for path, state in zip(sessions, states, strict=True)
        if state
    ]
    shared = {key for key, n in Counter(own["recording"] for own in watched).items() if n > 1}
    watched = [own | {"recording": ""} if own["recording"] in shared else own for own in watched]
    notices = render("outdated.html", sessions=watched, command=output.command)
    page = str(files[REPORT]).replace("</h1>", f"</h1>\n{notices}", 1)
    output.publish(files | {REPORT: page}, sessions, about | {"states": list(states)})


def _address(file: Path, folder: Path) -> str:
    way = Path(relative_path(os.path.abspath(file), os.path.abspath(folder)))
    return way.as_uri() if way.is_absolute() else quote(way.as_posix(), errors="surrogateescape")
