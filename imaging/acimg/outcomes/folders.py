"""``load``: open whatever a command wrote."""

import os
import pkgutil
from pathlib import Path
from typing import Any

from acimg import result
from acimg.store.manifest import MANIFEST
from acimg.store.outputs import output_kind, record_name

# Each is imported only when needed.
_LOADERS = {
    "track": "tracking:load_tracking",
    "cluster": "clustering:load_clustering",
    "map": "cell_map:load_cell_map",
    "widefield": "widefield:load_widefield",
    "align": "alignment:load_alignment",
    "decode": "decoding:load_decoding",
    "encode": "encoding:load_encoding",
    "batch": "batch:load_batch",
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Open the folder that any command wrote, as the object that the command returned.

    That of ``process`` or ``import`` gives a ``Result``, with its curation. A folder may have been moved, and
    the raw movie is not needed.
    """
    source = result.as_session(folder)
    if isinstance(source, Path) and not (source / MANIFEST).exists():
        kind = output_kind(source) or ("batch" if (source / record_name("batch")).exists() else None)
        if kind:
            return pkgutil.resolve_name(f"{__package__}.{_LOADERS[kind]}")(source)
    return result.load(folder)
