"""Rewrite the tables that end some pages, from the settings' definitions."""

from pathlib import Path

from acimg.base.settings import Settings, describe, flag
from acimg.commands.align.settings import AlignSettings
from acimg.commands.cluster.settings import ClusterSettings
from acimg.commands.decode.settings import DecodeSettings
from acimg.commands.encode.settings import EncodeSettings
from acimg.commands.map.settings import MapSettings
from acimg.commands.pupil.settings import PupilSettings
from acimg.commands.regress.settings import RegressSettings
from acimg.commands.tuning.settings import TuningSettings
from acimg.commands.watch.settings import WatchSettings
from acimg.commands.widefield.settings import WidefieldSettings

HEADER = "| Flag | Unit | Range | Default | Meaning |\n|---|---|---|---|---|\n"
SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}


def row(name: str, schema: dict, model: type) -> str:
    about, kind = describe(name, model), schema.get("anyOf", [schema])[0]
    choices = kind.get("enum") or ([kind["const"]] if "const" in kind else [])
    limits = choices or [f"{sign} {kind[key]:g}" for key, sign in SIGNS.items() if key in kind]
    default = "" if about["default"] is None else str(about["default"]).lower().removesuffix(".0")
    return f"| `{flag(name)}` | {about['unit']} | {', '.join(limits)} | {default} | {about['help']} |\n"


PAGES = {
    "settings.md": Settings,
    "clustering.md": ClusterSettings,
    "maps.md": MapSettings,
    "places.md": TuningSettings,
    "widefield.md": WidefieldSettings,
    "alignment.md": AlignSettings,
    "population.md": DecodeSettings,
    "encoding.md": EncodeSettings,
    "pupil.md": PupilSettings,
    "watch.md": WatchSettings,
    "regression.md": RegressSettings,
}

for title, model in PAGES.items():
    page = Path(__file__).with_name(title)
    rows = [row(name, schema, model) for name, schema in model.model_json_schema()["properties"].items()]
    page.write_text(page.read_text("utf-8").partition(HEADER)[0] + HEADER + "".join(rows), "utf-8")
