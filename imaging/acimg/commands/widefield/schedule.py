"""Which tone was played when, and in which movie."""

from pathlib import Path, PureWindowsPath

import numpy as np

from acimg.analysis.widefield.tones import LOWEST_TONE
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.commands.widefield.movies import Film, check_alike, open_film
from acimg.formats.movies.file_order import TIFF_SUFFIXES, files_in, numeric_order
from acimg.formats.movies.sources import MovieLike, as_paths
from acimg.formats.tables.columns import ONSETS, typed_columns
from acimg.formats.tables.sheets import read_sheet
from acimg.formats.tables.trials import in_seconds
from acimg.store.trials import onset_seconds

_UNITS = {"frequency_hz": 1, "frequency_khz": 1000}


def read_schedule(movies: MovieLike, table: Path, fs: float | None) -> tuple[list[tuple[Film, float]], Array]:
    """Return each trial's movie and onset in seconds, and the trials' frequencies in Hz.

    Trials without a frequency are blanks, and are left out.
    """
    sheet = read_sheet(table, "trial table", lambda names: bool(_UNITS.keys() & names))
    columns = in_seconds(typed_columns(sheet, table, text=("file",)), table).columns if sheet else {}
    unit, clock = (next((name for name in names if name in columns), None) for names in (_UNITS, ONSETS))
    if not unit or not clock:
        raise AcimgError(f"{table} needs a header row with onset_s (or onset_frame) and frequency_hz.")
    if columns[unit].dtype.kind != "f" or (columns[unit] < 0).any():
        raise AcimgError(
            f"The column {unit} of {table} must hold numbers alone. Leave it empty for blank trials."
        )
    if np.nanmax(columns[unit], initial=0) * _UNITS[unit] < LOWEST_TONE:
        raise AcimgError(
            f"No tone in {table} reaches {LOWEST_TONE} Hz. If they are in kHz, name the column frequency_khz."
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
    movies: MovieLike, table: Path, columns: dict[str, Array], clock: str, fs: float | None
) -> list[Film]:
    """Return the movie of each row of the trial table.

    That is the file that the row names. Without such names, it is one file per row if the onsets count from
    each file's start, and otherwise all files joined.
    """
    paths, onsets = as_paths(movies), columns[clock]
    files = (
        files_in(paths[0], TIFF_SUFFIXES) if len(paths) == 1 and paths[0].is_dir() else numeric_order(paths)
    )
    if "file" in columns:
        named = {name: _named(name, files, table) for name in set(columns["file"].tolist())}
        if len(set(zip(map(named.get, columns["file"].tolist()), onsets, strict=True))) < len(onsets):
            raise AcimgError(
                f"Two rows of {table} lead to one movie and onset. Pass all the movies that it names."
            )
        opened = {name: open_film(file, fs) for name, file in named.items()}
        return [opened[name] for name in columns["file"].tolist()]
    films = [open_film(file, fs) for file in files] if len(files) == len(onsets) > 1 else []
    if films and onsets.max() < min(f.times[-1] if clock == "onset_s" else len(f.times) for f in films):
        return films
    if len(np.unique(onsets)) < len(onsets):
        raise AcimgError(
            f"{table} repeats onsets, as for a movie per trial, but has {count(len(onsets), 'row')} for "
            f"{count(len(files), 'file')}. Pass one file per row, or name each row's in a column file."
        )
    return [open_film(movies, fs)] * len(onsets)


def _named(name: str, files: list[Path], table: Path) -> Path:
    """Return the file whose path ends most like ``name``.

    The name may lack its suffix, or be a path on another computer.
    """
    wanted = PureWindowsPath(name.casefold()).parts[::-1]

    def shared(file: Path) -> int:
        parts = PureWindowsPath(str(file.absolute()).casefold()).parts[::-1]
        parts = (wanted[0], *parts[1:]) if wanted and wanted[0] == file.stem.casefold() else parts
        return next(
            (i for i, (a, b) in enumerate(zip(wanted, parts, strict=False)) if a != b),
            min(len(wanted), len(parts)),
        )

    lengths = np.array([0, *map(shared, files)])
    if not lengths.any():
        raise AcimgError(f"{table} names the file {name}, which is not among the movies. Pass it too.")
    if (lengths == lengths.max()).sum() > 1:
        raise AcimgError(
            f"{table} names the file {name}, and several movies are called so. Name its folder too."
        )
    return files[lengths.argmax() - 1]
