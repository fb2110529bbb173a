"""A run into a folder that holds a result: which settings differ, and is it the same recording?"""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from acimg.base.errors import AcimgError
from acimg.base.files import moved_along
from acimg.base.origins import FILE, GIVEN, PRESET
from acimg.base.paths import raise_unless_damaged
from acimg.base.settings import FILE_SETTINGS, TRIAL_SETTINGS, Settings, flag, shapes_result
from acimg.checks import history
from acimg.checks.finding import Finding, warning_texts
from acimg.formats.movies.recording import select
from acimg.formats.movies.sources import MovieLike, open_recording
from acimg.store.manifest import CURATION, LOG, Manifest, Origin, SettingEntry, read_manifest, recording_key
from acimg.store.trials import TrialData, attached_trials


@dataclass(frozen=True)
class Earlier:
    """The result that a run is about to replace."""

    folder: Path
    manifest: Manifest
    trials: TrialData | None

    def stated(self, *, with_trials: bool) -> dict[str, Any]:
        """The settings that the user gave then. Those about trials go only with a table."""
        values = {
            name: entry["value"]
            for name, entry in _shaping(self.manifest["settings"]).items()
            if entry["origin"] == GIVEN
        }
        if with_trials and self.trials:
            values |= {name: value for name, value in self.trials.settings.items() if name != "trials"}
        return values | {name: self._file(name, values[name]) for name in FILE_SETTINGS if name in values}

    def changes(
        self, entries: dict[str, SettingEntry], trials: dict[str, str], nwb: dict[str, Any]
    ) -> list[Finding]:
        """Return a finding that lists the settings that differ, if any do.

        ``trials`` holds the settings about trials, and is empty if the trials stay as they are.
        """
        old, new = _shaping(self.manifest["settings"]), _shaping(entries)
        if trials and self.trials:
            old, new = old | _trial_entries(self.trials.settings), new | _trial_entries(trials)
        for name in FILE_SETTINGS:
            with contextlib.suppress(KeyError, OSError, TypeError):
                if os.path.samefile(self._file(name, old[name]["value"]), new[name]["value"]):
                    del old[name]
                    del new[name]
        old |= {n: _unset(n) for n, entry in new.items() if n not in old and entry["origin"] == GIVEN}
        names = [name for name in old if name in new and _differs(old[name], new[name])]
        listed = [f"{flag(name)} was {_shown(old[name])} and is {_shown(new[name])}" for name in names]
        omitted = any(old[name]["origin"] == GIVEN != new[name]["origin"] for name in names)
        if lost := [name for name in self.manifest["nwb"] if name not in nwb]:
            listed.append(f"the section [nwb] lacks {', '.join(lost)}")
        return [history.settings_changed(listed, any_omitted=bool(omitted or lost))] if listed else []

    def _file(self, name: str, value: str) -> str:
        """The file that a setting named, whatever the current folder is now."""
        source = self.manifest["source"]
        path = source.get("files", {}).get(name) if source else None
        if not source or not path or PureWindowsPath(path).name != PureWindowsPath(value).name:
            return value
        return path if os.path.exists(path) else str(moved_along(path, source["folder"], self.folder))

    def other_recording(self, origin: Origin, path: MovieLike | None = None) -> str:
        """What the result was made from, unless that is the recording which ``path`` opens."""
        old, source = self.manifest, self.manifest["source"]
        shared = [entry["path"] for entry in old["inputs"] if entry in origin["inputs"]]
        if recording_key(old) == recording_key(origin):
            return ""
        if source and (new := origin["source"]) and path is not None:
            same_movie = source["hints"].get("dataset") == new["hints"]["dataset"]
            if same_movie and (self._reads(path) or (shared and self._reads(source["paths"]))):
                return ""
            if same_movie and shared:
                return f"{shared[0]} before that changed, or as an earlier release read it"
        was, now = ([file["path"] for file in entry["inputs"]] for entry in (old, origin))
        if (
            not source
            and "content" not in origin
            and was
            and was == now
            and old["recording"] == origin["recording"]
        ):
            return ""  # the program that it was imported from ran again
        return f"another recording ({was[0]})" if was else "another recording"

    def _reads(self, path: MovieLike) -> bool:
        """Whether this, opened as the result's movie was, is that movie or goes on from it."""
        source, channel = self.manifest["source"], self.manifest["settings"]["channel"]["value"]
        with contextlib.suppress(AcimgError, OSError):
            if source:
                movie = select(open_recording(path, **source["hints"]), 0, channel)
                parts = movie, movie[: self.manifest["recording"]["frames"]]
                return source["fingerprints"][0] in [part.fingerprint() for part in parts]
        return False


def earlier_run(folder: Path) -> Earlier | None:
    """A damaged result counts as none, since processing mends it."""
    try:
        manifest = read_manifest(folder)
        return Earlier(folder, manifest, attached_trials(folder, manifest))
    except (AcimgError, OSError) as error:
        raise_unless_damaged(folder, error)
        return None


@dataclass(frozen=True)
class Replacement:
    """What a run does to the result in its folder."""

    folder: Path
    earlier: Earlier | None
    other: str  # the recording that the result belongs to, if it is another
    allowed: bool  # whether curation that does not carry over may be set aside

    @property
    def is_curated(self) -> bool:
        return (self.folder / CURATION / LOG).exists()

    def check(self) -> None:
        if self.other and self.is_curated and not self.allowed:
            raise AcimgError(
                f"{self.folder} holds the curated result of {self.other}, so it was left as it is. Choose "
                "another --out, or add --replace to set its curation aside and start afresh."
            )

    def aside(self) -> Path:
        """A free name for the curation."""
        names = (self.folder / f"{CURATION}-replaced-{number}" for number in itertools.count(1))
        return next(name for name in names if not name.exists())

    def forecast(
        self, entries: dict[str, SettingEntry], trials: dict[str, str], nwb: dict[str, Any]
    ) -> list[str]:
        """Return sentences that say what a run with these settings would change."""
        curation = ", and set its curation aside" * self.is_curated
        replaced = [f"It would replace the result of {self.other}{curation}."] if self.other else []
        return replaced + warning_texts(self.earlier.changes(entries, trials, nwb) if self.earlier else [])

    def findings(self, manifest: Manifest, trials: TrialData | None, aside: Path | None) -> Iterator[Finding]:
        if self.other:
            yield history.result_replaced(self.other)
        if aside:
            yield history.curation_set_aside(aside.name)
        if self.earlier:
            yield from self.earlier.changes(
                manifest["settings"], trials.settings if trials else {}, manifest["nwb"]
            )


def replacement(folder: Path, origin: Origin, given: Settings, path: MovieLike | None = None) -> Replacement:
    """It refuses to put another recording over a curated result."""
    other = earlier.other_recording(origin, path) if (earlier := earlier_run(folder)) else ""
    (planned := Replacement(folder, earlier, other, given.replace)).check()
    return planned


def _shaping(entries: dict[str, SettingEntry]) -> dict[str, SettingEntry]:
    """Return the settings that can change a result, without those such as --workers."""
    return {name: entry for name, entry in entries.items() if shapes_result(name)}


def _unset(name: str) -> SettingEntry:
    return {"value": Settings.model_fields[name].default, "unit": "", "origin": "default"}


def _trial_entries(given: dict[str, str]) -> dict[str, SettingEntry]:
    return {
        name: {"value": given[name], "unit": "", "origin": GIVEN} if name in given else _unset(name)
        for name in TRIAL_SETTINGS
    }


def _differs(old: SettingEntry, new: SettingEntry) -> bool:
    """Estimates follow from the other settings, and are not listed."""
    one, other = old["value"], new["value"]
    if {old["origin"], new["origin"]}.isdisjoint((GIVEN, PRESET, FILE)):
        return False
    if isinstance(one, int | float) and isinstance(other, int | float):
        return not math.isclose(one, other, rel_tol=1e-5)
    return bool(one != other)


def _shown(entry: SettingEntry) -> str:
    value, origin = entry["value"], entry["origin"]
    if value is None:
        return "not given"
    text = (
        ("off", "on")[value]
        if isinstance(value, bool)
        else f"{value:g}"
        if isinstance(value, float)
        else value
    )
    return f"{text} {entry['unit']}".strip() + {GIVEN: "", FILE: " (from the file)"}.get(
        origin, f" ({origin})"
    )
