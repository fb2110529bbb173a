"""Rewrite the API reference in docs/api/ from the docstrings of the public functions and classes."""

import inspect
import re
from functools import cached_property
from pathlib import Path
from types import ModuleType

from numpydoc.docscrape import NumpyDocString, Parameter

import acimg
import acimg_napari

FOLDER = Path(__file__).with_name("api")
MODULES = acimg, acimg.plot, acimg.population, acimg.behaviour, acimg_napari
NOTICE = "<!-- docs/update_api.py writes this page from the docstrings. Edit those, and run it. -->"


def public_items(module: ModuleType) -> dict[str, object]:
    """Return a module's public functions and classes by their full names, with each class's methods."""
    items = {}
    for name in sorted(module.__all__, key=str.lower):
        if callable(item := getattr(module, name)):
            items[f"{module.__name__}.{name}"] = item
            for method, function in members(item, inspect.isfunction).items():
                items[f"{module.__name__}.{name}.{method}"] = function
    return items


def members(item: object, predicate) -> dict[str, object]:
    """Return the public members of a class that meet the predicate, in the order of its source."""
    classes = item.__mro__ if inspect.isclass(item) else ()
    found = {name: member for kind in classes for name, member in vars(kind).items()}
    return {name: member for name, member in found.items() if name[0] != "_" and predicate(member)}


def parsed(item: object) -> NumpyDocString:
    return NumpyDocString(inspect.getdoc(item) or "")


def attributes(kind: type) -> list[Parameter]:
    """Return the attributes that a class's docstring lists, and then its properties with their docstrings."""
    rows = list(parsed(kind)["Attributes"])
    for name, member in members(kind, lambda member: isinstance(member, property | cached_property)).items():
        returns = (member.fget if isinstance(member, property) else member.func).__annotations__["return"]
        text = returns if isinstance(returns, str) else returns.__name__
        text = text.replace("xr.", "xarray.").replace("pd.", "pandas.").replace(" | ", " or ")
        rows.append(Parameter(name, text, (inspect.getdoc(member) or "").splitlines()))
    return rows


def signature(name: str, function: object) -> str:
    """Return a function's call with its defaults. The types are in the table of its parameters."""
    parameters = inspect.signature(function).parameters.values()
    plain = [item.replace(annotation=item.empty) for item in parameters if item.name != "self"]
    return f"{name}{inspect.Signature(plain)}"


def markdown(lines: list[str]) -> str:
    """Return a docstring's text with Markdown's code spans, and with links to the pages that it names."""
    return re.sub(r"docs/(\w+\.md)", r"[docs/\1](../\1)", "\n".join(lines).replace("``", "`"))


def table(title: str, rows: list[Parameter]) -> str:
    lines = [f"| {title} | Type | Meaning |", "|---|---|---|"]
    for row in rows:
        cells = f"`{row.name}`", row.type, " ".join(markdown(row.desc).split())
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) if rows else ""


def section(name: str, item: object) -> str:
    doc, is_class = parsed(item), inspect.isclass(item)
    parts = [
        f"## {name}" if is_class or "." not in item.__qualname__ else f"### {name}",
        "" if is_class else f"`{signature(item.__qualname__, item)}`",
        markdown(doc["Summary"]),
        markdown(doc["Extended Summary"]),
        table("Attribute", attributes(item)) if is_class else table("Parameter", doc["Parameters"]),
        *(f"**Returns** `{row.type}`. {markdown(row.desc)}" for row in doc["Returns"]),
        "\n".join(["```pycon", *doc["Examples"], "```"]) if doc["Examples"] else "",
    ]
    return "\n\n".join(filter(None, parts))


def page(module: ModuleType) -> str:
    items, index = public_items(module), ["| Name | Summary |", "|---|---|"]
    for name, item in items.items():
        link = f"[`{item.__qualname__}`](#{name.lower().replace('.', '')})"
        index.append(f"| {link} | {markdown(parsed(item)['Summary'])} |")
    parts = [
        f"# {module.__name__}",
        NOTICE,
        markdown(inspect.getdoc(module).splitlines()),
        "The [overview](../api.md) says how to run the examples.",
        "\n".join(index),
        *(section(name, item) for name, item in items.items()),
    ]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    """Return the text that each page of the reference should have."""
    return {FOLDER / f"{module.__name__}.md": page(module) for module in MODULES}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
