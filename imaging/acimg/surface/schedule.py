"""Which tone was played when, and in which movie."""

from pathlib import Path, PureWindowsPath

import numpy as np

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError
from acimg.reading.listing import TIFF_SUFFIXES, files_in, numeric_order
from acimg.reading.opening import Source, as_paths
from acimg.results.trials import onset_seconds
from acimg.surface.movies import Film, check_alike, open_film
from acimg.trials.sheets import read_sheet
from acimg.trials.table import ONSETS, in_seconds, typed_columns

_UNITS = {"frequency_hz": 1, "frequency_khz": 1000}


def read_schedule(movies: Source, table: Path, fs: float | None) -> tuple[list[tuple[Film, float]], Array]:
    """Each trial's movie and onset, and its frequency. Trials without one are blanks, and are left out."""
    sheet = read_sheet(table, "trial table", lambda names: bool(_UNITS.keys() & names))
    columns = in_seconds(typed_columns(sheet, table, text=("file",)), table).columns if sheet else {}
    unit, clock = (next((name for name in names if name in columns), None) for names in (_UNITS, ONSETS))
    if not unit or not clock:
        raise AcimgError(f"{table} needs a header row with onset_s (or onset_frame) and frequency_hz.")
    if columns[unit].dtype.kind != "f" or (columns[unit] < 0).any():
        raise AcimgError(
            f"The column {unit} of {table} must hold numbers alone. Leave it empty for blank trials."
        )
    films = _films(movies, table, columns, clock, fs)
    check_alike(films)
    played = np.flatnonzero(columns[unit] > 0)
    if len(np.unique(columns[unit][played])) < 2:
        raise AcimgError(f"{table} has fewer than two frequencies. A map needs several.")
    onsets = [onset_seconds({clock: columns[clock][[row]]}, clock, films[row].times)[0] for row in played]
    return [(films[row], onset) for row, onset in zip(played, onsets, strict=True)], columns[unit][
        played
    ] * _UNITS[unit]


def _films(
    movies: Source, table: Path, columns: dict[str, Array], clock: str, fs: float | None
) -> list[Film]:
    """One per row: the file that it names, or the next one if onsets start anew, or else all files joined."""
    paths, onsets = as_paths(movies), columns[clock]
    files = (
        files_in(paths[0], TIFF_SUFFIXES) if len(paths) == 1 and paths[0].is_dir() else numeric_order(paths)
    )
    if "file" in columns:
        named = {name.casefold(): file for file in files for name in (file.stem, file.name)}
        wanted = [PureWindowsPath(name).name for name in columns["file"].tolist()]
        if missing := [name for name in wanted if name.casefold() not in named]:
            raise AcimgError(
                f"{table} names the file {missing[0]}, which is not among the movies. Pass it too."
            )
        opened = {name: open_film(named[name.casefold()], fs) for name in set(wanted)}
        return [opened[name] for name in wanted]
    films = [open_film(file, fs) for file in files] if len(files) == len(onsets) > 1 else []
    if films and onsets.max() < min(f.times[-1] if clock == "onset_s" else len(f.times) for f in films):
        return films
    if len(np.unique(onsets)) < len(onsets):
        raise AcimgError(
            f"{table} repeats onsets, as for a movie per trial, but has {count(len(onsets), 'row')} for "
            f"{count(len(files), 'file')}. Pass one file per row, or name each row's in a column file."
        )
    return [open_film(movies, fs)] * len(onsets)
