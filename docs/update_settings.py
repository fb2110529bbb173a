"""Rewrite the table in settings.md from the settings' definitions."""

from pathlib import Path

from acimg.settings import Settings, describe, flag

HEADER = "| Flag | Unit | Range | Default | Meaning |\n|---|---|---|---|---|\n"
SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}


def row(name: str, schema: dict) -> str:
    about, kind = describe(name), schema.get("anyOf", [schema])[0]
    choices = kind.get("enum") or ([kind["const"]] if "const" in kind else [])
    limits = choices or [f"{sign} {kind[key]:g}" for key, sign in SIGNS.items() if key in kind]
    default = "" if about["default"] is None else str(about["default"]).lower().removesuffix(".0")
    return f"| `{flag(name)}` | {about['unit']} | {', '.join(limits)} | {default} | {about['help']} |\n"


page = Path(__file__).with_name("settings.md")
rows = [row(name, schema) for name, schema in Settings.model_json_schema()["properties"].items()]
page.write_text(page.read_text("utf-8").partition(HEADER)[0] + HEADER + "".join(rows), "utf-8")
