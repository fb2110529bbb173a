"""Help as plain text in sections. Typer's boxed help takes longer to load than all the rest."""

from collections.abc import Iterable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = []
        for own in self.get_params(ctx):
            spelling, text = own.get_help_record(ctx) or ("", "")
            if own.param_type_name == "argument":
                rows.append(("Arguments", (own.metavar or spelling, text)))
            else:
                rows.append((_title(own, "Options"), (spelling, text)))
        _write_sections(formatter, rows)


class Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = [(_title(own, "Commands"), (name, own.help or "")) for name, own in self.commands.items()]
        _write_sections(formatter, rows)


def make_app(group: type[Group] = Group) -> typer.Typer:
    return typer.Typer(
        cls=group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _title(item: object, otherwise: str) -> str:
    return title if isinstance(title := getattr(item, "rich_help_panel", None), str) else otherwise


def _write_sections(formatter: Any, rows: Iterable[tuple[str, tuple[str, str]]]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for title, row in rows:
        sections.setdefault(title, []).append(row)
    for title, own in sections.items():
        with formatter.section(title):
            formatter.write_dl(own)
