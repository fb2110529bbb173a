"""Names that people give to columns and stimuli, compared as they mean them."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from acimg.base import numbers
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.text import nearest


def plain_name(text: str) -> str:
    """Return a name in lower case with underscores. For instance, "Onset (s)" gives onset_s."""
    return re.sub(r"\W+", "_", tidy(text).lower()).strip("_")


def tidy(text: str) -> str:
    visible = "".join(c for c in unicodedata.normalize("NFC", text) if unicodedata.category(c) != "Cf")
    return " ".join(visible.replace("\0", " ").split())


def stimulus_key(name: str) -> str:
    """Return the text by which two spellings of one stimulus are recognised as the same.

    Names of one or two letters keep their case, since designs use A and a for different things.
    """
    value = numbers.parse(name, "." if "." in name else ",")
    if value is not None and not numbers.is_ambiguous(name) and len(name) < 16:
        return f"{value:.15g}"
    return name.casefold() if len(name) > 2 else name


def stimulus_order(names: list[str]) -> list[str]:
    """Return stimulus names in natural order: numbers count by their value, so 8 kHz comes before 16 kHz."""

    def key(name: str) -> list[tuple[float, str]]:
        if (value := numbers.parse(name, ".")) is not None:
            return [(0, ""), (value, "")]
        parts = re.split(r"([0-9]+(?:[.,][0-9]+)?)", name.casefold())
        return [(float(part.replace(",", ".")), "") if i % 2 else (0, part) for i, part in enumerate(parts)]

    return sorted(names, key=lambda name: (key(name), name))


def column_named(name: str, columns: dict[str, Array]) -> Array:
    if plain_name(name) not in columns:
        meant = nearest(plain_name(name), columns)
        raise SettingsError(f"The trials have no column {name.strip()!r}. The nearest is {meant!r}.")
    return columns[plain_name(name)]


def short_names(paths: Sequence[str | Path]) -> list[str]:
    """Return a short name for each path, without the folders and the ending that all of them share."""
    parts = [Path(os.path.abspath(path).removesuffix(".acimg").removesuffix(".npz")).parts for path in paths]
    for end in (0, -1):
        while min(map(len, parts)) > 1 and len({path_parts[end] for path_parts in parts}) == 1:
            parts = [path_parts[1:] if end == 0 else path_parts[:-1] for path_parts in parts]
    return ["/".join(path_parts[-4:]) for path_parts in parts]
