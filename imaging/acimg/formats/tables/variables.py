"""Tables that are held as variables: in a MATLAB file, an NWB file or a DataFrame."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.names import plain_name, tidy
from acimg.base.paths import raise_unless_damaged
from acimg.formats.tables.sheets import MOST_BYTES, MOST_ROWS, Sheet, check_size

_SHARED = "duration_s", "duration_ms"  # may be one number for all trials


def sheet_of(columns: Mapping[str, Sequence[Any]]) -> Sheet:
    if len(lengths := set(map(len, columns.values()))) != 1:
        raise AcimgError("The table needs columns, all of one length. Give it one row per trial.")
    check_size(lengths.pop(), len(columns), "The table")
    rows = [[_text(value) for value in row] for row in zip(*columns.values(), strict=True)]
    return Sheet([plain_name(name) for name in columns], list(columns), list(enumerate(rows, 1)), "")


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating) and np.isfinite(value):
        return str(int(value)) if value % 1 == 0 else str(value)
    if hasattr(value, "total_seconds"):
        return _text(value.total_seconds())
    text = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return "" if text in ("None", "nan", "<NA>", "[]") else tidy(text)


def matlab_sheet(variables: Mapping[str, Any], path: Path, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Return the trial table among a MATLAB file's variables.

    The vectors are grouped by length. The table is the group that holds onsets or stimuli, or else the one
    with the most vectors.
    """
    groups: dict[int, dict[str, Sequence[Any]]] = {}
    for name, values in vectors(variables, ""):
        group, short = groups.setdefault(len(values), {}), name.rpartition(".")[2]
        group[name if short in group else short] = values
    single = {name: values for name, values in groups.pop(1, {}).items() if plain_name(name) in _SHARED}
    known = [group for group in groups.values() if is_header([plain_name(name) for name in group])]
    if len(known) > 1:
        sizes = "; ".join(f"{', '.join(group)} with {len(next(iter(group.values())))}" for group in known)
        raise AcimgError(
            f"The variables of {path} differ in length: {sizes}. Save one value per trial in each."
        )
    if not groups:
        raise AcimgError(
            f"{path} holds no vectors with a value per trial. Only MATLAB can read its tables and objects: "
            "save those with writetable, or as table2struct gives them."
        )
    chosen = max(known or groups.values(), key=len)
    rows = len(next(iter(chosen.values())))
    return sheet_of({name: list(values) * rows for name, values in single.items()} | chosen)


def _check_exists(path: Path) -> None:
    if not path.is_file():
        raise AcimgError(f"The file {path} does not exist. Check the path.")


def read_matlab(path: Path) -> Any:
    """Return the variables of a MATLAB file of any version, by name."""
    import pymatreader

    _check_exists(path)
    if path.stat().st_size > MOST_BYTES:
        raise AcimgError(f"{path} is too large to be a trial table. Save the trials' variables alone.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return pymatreader.read_mat(path)
    except Exception as error:  # SciPy's reader and h5py fail in many ways
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is damaged, or is not a MATLAB file. Save it again.") from None


def vectors(value: Any, name: str, *, deep: bool = False) -> Iterator[tuple[str, Sequence[Any]]]:
    """Yield the dotted name and values of each vector, also in structs. A struct array's field is one.

    With ``deep``, so is each field of the structs within a struct array or a cell array.
    """
    if deep and isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        value = {key: [item.get(key, []) for item in value] for key in value[0]}
    if isinstance(value, Mapping):
        for key, member in value.items():
            if not key.startswith("_"):
                yield from vectors(member, f"{name}.{key}".lstrip("."), deep=deep)
    elif isinstance(value, str | int | float | np.number):
        yield name, [value]
    elif _is_vector(value):
        yield name, list(value)


def _is_vector(value: Any) -> bool:
    listed = isinstance(value, list) or (
        isinstance(value, np.ndarray) and value.ndim == 1 and not value.dtype.names
    )
    return listed and 0 < len(value) <= MOST_ROWS and all(np.isscalar(own) or not len(own) for own in value)


def nwb_trials(path: Path) -> dict[str, Sequence[Any]]:
    """Return the columns of an NWB file's trial table, except those with several values per trial."""
    import h5py

    _check_exists(path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            table = file["intervals/trials"]
            check_size(len(table["id"]), len(table), path)
            names = [str(name) for name in table.attrs["colnames"] if f"{name}_index" not in table]
            return {
                name: list(column[()])
                for name in names
                if (column := table[name]).ndim == 1 and not column.dtype.names
            }
    except KeyError:
        raise AcimgError(f"{path} has no table of trials. Pass the file that has one.") from None
    except OSError as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is cut off or damaged. Copy it again.") from None
