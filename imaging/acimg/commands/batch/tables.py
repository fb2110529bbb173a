"""Which of a folder's trial tables belongs to which of its recordings."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from acimg.base.text import count
from acimg.commands.batch.series import series_key
from acimg.formats.movies.file_order import files_in, name_pattern
from acimg.formats.tables.bpod import is_bpod
from acimg.formats.tables.trials import holds_trials, is_trial_table

_SPREADSHEETS = ".csv", ".tsv", ".xlsx"
_TRIAL_WORD = re.compile(
    r"[ _.-]*(?<![a-z])(trials?|stimul(?:us|i)|stims?)([ _-]?(table|log|list|info|times))?(?![a-z])"
)
_BIDS = re.compile(r"(?:(.*)[_.-])?events\.tsv")
_ENTITY = re.compile(r"(?:^|_)([a-z]+)-([a-z0-9]+)(?=_|$)")  # as in sub-01_run-2
_LARGEST_MATLAB = 32 * 2**20  # bytes; a larger file is opened only if its name says that it has trials


@dataclass(frozen=True)
class Tables:
    """The files of one folder that may be trial tables.

    A spreadsheet counts by its name. BIDS's tables of events and MATLAB files are used only where no
    spreadsheet fits, and must also read as trials, since most MATLAB files hold something else.
    """

    folder: Path
    columns: str | None  # the setting
    timed: bool  # whether a table needs onsets of its own

    @cached_property
    def _sheets(self) -> list[Path]:
        return files_in(self.folder, _SPREADSHEETS)

    @cached_property
    def _matlab(self) -> list[Path]:
        files = files_in(self.folder, (".mat",))
        return [file for file in files if file.is_file() and (_subject(file) is not None or _is_small(file))]

    @cached_property
    def _others(self) -> list[Path]:
        events = [table for table in self._sheets if _BIDS.fullmatch(table.name.casefold())]
        return [
            file for file in (*events, *self._matlab) if holds_trials(file, self.columns, timed=self.timed)
        ]

    def sets_apart(self, file: Path) -> bool:
        """Return whether one file of a numbered series has its own table, and there are others."""
        if len(self._sheets) > 1 and _named_after(file, self._sheets, series=False):
            return True
        return len(self._others) > 1 and bool(_named_after(file, self._others, series=False, known=True))

    def choose(self, file: Path, *, alone: bool) -> tuple[Path | None, tuple[str, ...]]:
        """Return the trial table of the recording that starts with a file, or None and perhaps a note.

        The table is the one named after the recording, or else the only one if the recording is ``alone``.
        """
        subjects = {table: rest for table in self._sheets if (rest := _subject(table)) is not None}
        chosen = _named_after(file, self._sheets, series=True) or _unclaimed(file, subjects) * alone
        if not chosen:
            subjects |= {table: _any_subject(table) for table in self._others}
            chosen = _named_after(file, self._others, series=True, known=True)
            chosen = chosen or _unclaimed(file, subjects) * alone
        if len(chosen) == 1:
            return chosen[0], ()
        if doubtful := chosen or [table for table, rest in subjects.items() if alone or not rest]:
            return None, (
                f"No trials were attached, as {count(len(doubtful), 'table')} could belong to it or to "
                f"another recording. Name its own {file.stem}_trials{doubtful[0].suffix}, or set trials in "
                "acimg.toml.",
            )
        unread = (table for table in self._matlab if table not in self._others and _is_log(table))
        return None, tuple(
            f"No trials were attached from {table.name}, since it does not read as a trial table with these "
            "settings. To see why, and which --columns it needs, pass it to `acimg trials`."
            for table in list(unread)[:1]
        )


def _is_small(file: Path) -> bool:
    return file.stat().st_size <= _LARGEST_MATLAB


def _is_log(file: Path) -> bool:
    return _subject(file) is not None or is_bpod(file)


def _named_after(file: Path, tables: list[Path], *, series: bool, known: bool = False) -> list[Path]:
    """Return the tables that are named after a file or, with ``series``, after its whole series.

    Unless they are ``known`` to be trial tables, those without a word for trials in their name are checked.
    """
    stems = {stem := file.stem.removesuffix(".ome").casefold()}
    stems |= {series_key(file).replace("#", "").strip(" _-.")} - {""} if series else set()
    if not known:
        named = [table for table in tables if _subject(table) in stems]
        return named or [
            table for table in tables if table.stem.casefold() in stems and is_trial_table(table)
        ]
    if named := [table for table in tables if {_any_subject(table), table.stem.casefold()} & stems]:
        return named
    # In BIDS, a table holds for every recording that has its entities, and the one with the most counts.
    shared = {table: _entities(_any_subject(table)) for table in tables if table.suffix.lower() == ".tsv"}
    fitting = {table: len(own) for table, own in shared.items() if own and own <= _entities(stem)}
    return [table for table, number in fitting.items() if number == max(fitting.values())]


def _unclaimed(file: Path, subjects: dict[Path, str]) -> list[Path]:
    """Return the tables whose names do not refer to another recording that is named like this one."""
    pattern, entities = name_pattern(file.stem), dict(_entities(file.stem.casefold()))
    return [
        table
        for table, rest in subjects.items()
        if name_pattern(rest) != pattern
        and all(entities.get(key, value) == value for key, value in _entities(rest))
    ]


def _entities(name: str) -> set[tuple[str, str]]:
    return set(_ENTITY.findall(name.removesuffix(".ome")))


def _any_subject(table: Path) -> str:
    """Return the recording that the name of a BIDS table or a MATLAB file refers to."""
    if events := _BIDS.fullmatch(table.name.casefold()):
        return events[1] or ""
    return table.stem.casefold() if (subject := _subject(table)) is None else subject


def _subject(table: Path) -> str | None:
    """Return the recording that a table's name refers to: the name without its word for trials.

    It is None if the name has no such word.
    """
    name = table.stem.casefold()
    last = [*_TRIAL_WORD.finditer(name)][-1:]
    return (
        name[: last[0].start()] + name[last[0].end() :].lstrip(" _.-" * (last[0].start() == 0))
        if last
        else None
    )
