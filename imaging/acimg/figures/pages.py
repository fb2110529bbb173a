"""HTML pages from the templates, with Jinja set up so that users' text stays text."""

from functools import cache
from typing import Any

import jinja2

from acimg.figures.images import data_uri
from acimg.store.manifest import REPORT
from acimg.store.outputs import Content


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("acimg.figures", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def page_files(template: str, figures: dict[str, str], **values: Any) -> dict[str, Content]:
    """A command's page, which holds its SVG figures, and each of those as a file."""
    inline = {name: data_uri(text.encode("utf-8", "replace"), "svg+xml") for name, text in figures.items()}
    page = render(template, figures=inline, **values)
    return {REPORT: page, **{f"{name}.svg": text for name, text in figures.items()}}
