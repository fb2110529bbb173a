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
    "regress": "regression:load_regression",
    "tuning": "signal_tuning:load_signal_tuning",
    "pupil": "pupil:load_pupil",
    "batch": "batch:load_batch",
}


def load(folder: str | os.PathLike[str]) -> Any:
    """Return the contents of a folder that any command wrote, as the object that the command returned.

    The folder may have been moved, and the raw movie is not needed.

    Parameters
    ----------
    folder : path
        A result, or the output of another command.

    Returns
    -------
    object
        A ``Result`` with its curation, for the folder of ``process`` or an import. Other folders give a
        ``Tracking``, ``Clustering``, ``CellMap``, ``Decoding``, ``Encoding``, ``Regression``,
        ``SignalTuning``, ``Widefield``, ``Pupil`` or ``Alignment``, and that of ``batch`` gives its summary
        as a DataFrame.

    Examples
    --------
    >>> acimg.load("session.acimg")
    <acimg.Result: 22 cells, 640 frames at 8 Hz, in session.acimg>
    """
    source = result.as_session(folder)
    if isinstance(source, Path) and not (source / MANIFEST).exists():
        kind = output_kind(source) or ("batch" if (source / record_name("batch")).exists() else None)
        if kind:
            return pkgutil.resolve_name(f"{__package__}.{_LOADERS[kind]}")(source)
    return result.load(folder)
