"""The curation log: one line of JSON per decision, only ever appended to."""

import codecs
import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from filelock import FileLock, Timeout
from pydantic import BaseModel, Field, model_validator

from acimg.base.errors import AcimgError
from acimg.base.files import sync_folder, unwritable
from acimg.base.footprints import Footprint
from acimg.store.manifest import CURATION, LOG

_FORMAT = 1
_TORN = b" (torn)"  # ends a line that was cut off before it was acknowledged
_LOCK_SECONDS = 10
_REMEDY = "The decision was not kept. Make room, or copy the result to a place that you may write to."

Edit = Literal["draw", "grow", "merge", "split", "redraw"]
Action = Literal["accept", "reject", "clear", "classify", "dismiss", "group", "undo", "redo"] | Edit


class Shape(BaseModel):
    """A footprint that a person made. ``number`` counts all such shapes in the log."""

    number: int = Field(ge=0)
    plane: int = Field(ge=0)
    y: list[int] = Field(min_length=1)
    x: list[int]
    weight: list[float]
    inside: list[int]

    @model_validator(mode="after")
    def _one_of_each_per_pixel(self) -> Self:
        if not len(self.y) == len(self.x) == len(self.weight) == len(self.inside):
            raise ValueError("the pixel lists differ in length")
        return self

    @classmethod
    def of(cls, number: int, plane: int, footprint: Footprint) -> Self:
        return cls(
            number=number,
            plane=plane,
            y=footprint.y.tolist(),
            x=footprint.x.tolist(),
            weight=footprint.weight.astype(float).round(4).tolist(),
            inside=footprint.inside.astype(int).tolist(),
        )

    @cached_property
    def footprint(self) -> Footprint:
        weight = np.array(self.weight, np.float32)
        return Footprint(np.array(self.y), np.array(self.x), weight, np.array(self.inside, bool))


class Event(BaseModel):
    """One line of the log: a decision on some ROIs, an edit, or an undo or redo.

    ``rois`` are ids in the segmentation that ``basis`` names. An edit replaces them with its ``shapes``.
    The action ``group`` makes them one group, which no other ROI is in.
    """

    format: int
    n: int
    time: str
    action: Action
    basis: str = Field(pattern=r"^[0-9a-f]{16}$")
    rois: list[int] = []
    shapes: list[Shape] = []
    probability: list[float] = []  # a classifier's, for each of the ROIs
    target: int | None = None  # the event that is undone or redone

    @model_validator(mode="after")
    def _a_probability_per_roi(self) -> Self:
        if self.action == "classify" and len(self.probability) != len(self.rois):
            raise ValueError("ROIs and probabilities differ in number")
        return self


class Log:
    """The events of one result's curation log.

    Any number of processes may share a log. Each reads what the others wrote before it appends.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / CURATION / LOG
        self.events: list[Event] = []
        self.missing = 0  # events that were written, and can no longer be read
        self._size, self._checksum, self._mend = 0, 0, b""
        self.refresh()

    @property
    def stamp(self) -> str:
        """A short text that changes whenever the log's content does. It is empty if there are no events."""
        return f"{self._size}-{self._checksum:08x}" if self.events else ""

    def refresh(self) -> bool:
        """Read the log again if it has grown, and say whether it had."""
        try:
            if self.path.stat().st_size == self._size:
                return False
            data = self.path.read_bytes()
        except FileNotFoundError:
            data = b""
            if not self._size:
                return False
        except OSError as error:
            raise AcimgError(
                f"{self.path} cannot be read: {error.strerror}. Check its permissions."
            ) from None
        if "format".encode("utf-16-le")[:-1] in data[:64]:
            raise AcimgError(f"{self.path} was saved as UTF-16. Save it as UTF-8.")
        lines = data.removeprefix(codecs.BOM_UTF8).split(b"\n")
        parsed = [self._parse(line) for line in lines]
        self.events = [event for event in parsed if event]
        unread = [line.strip() for line, event in zip(lines[:-1], parsed, strict=False) if not event]
        numbers = {event.n for event in self.events}
        damaged = sum(bool(line) and not line.endswith(_TORN.strip()) for line in unread)
        self.missing = max(max(numbers, default=0) - len(numbers), damaged)
        self._size, self._checksum = len(data), zlib.crc32(data)
        self._mend = b"" if not lines[-1] else b"\n" if parsed[-1] else _TORN + b"\n"
        return True

    def _parse(self, line: bytes) -> Event | None:
        try:
            fields = json.loads(line)
            if fields["format"] > _FORMAT:
                raise AcimgError(f"{self.path} was written by a newer acimg. Upgrade to open it.")
            return Event.model_validate(fields)
        except (ValueError, KeyError, TypeError):
            return None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system frees the lock of a process that dies."""
        try:
            self.path.parent.mkdir(exist_ok=True)
            with FileLock(self.path.with_name(".lock"), timeout=_LOCK_SECONDS):
                yield
        except Timeout:
            raise AcimgError(
                f"Another program is holding {self.path}, so the decision was not kept. Try again."
            ) from None
        except FileNotFoundError:
            raise AcimgError(
                f"{self.path.parent.parent} was moved, so the decision was not kept. Open it at its new "
                "place."
            ) from None
        except OSError as error:
            raise unwritable(self.path, error, _REMEDY) from None

    def append(self, action: Action, basis: str, **fields: Any) -> None:
        """Write an event through to the disk. Call this within ``locked``, after ``refresh``."""
        event = Event(
            format=_FORMAT,
            n=max((event.n for event in self.events), default=0) + 1,
            time=datetime.now(UTC).isoformat(timespec="seconds"),
            action=action,
            basis=basis,
            **fields,
        )
        line = self._mend + event.model_dump_json(exclude_defaults=True).encode() + b"\n"
        with self.path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        if not self._size:
            sync_folder(self.path.parent)
            sync_folder(self.path.parent.parent)
        self.events.append(event)
        self._size, self._checksum, self._mend = self._size + len(line), zlib.crc32(line, self._checksum), b""


def history(events: list[Event]) -> tuple[list[Event], list[Event]]:
    """The events that are in force, oldest first, and those that can be redone, the next one last."""
    done: list[Event] = []
    undone: list[Event] = []
    for event in events:
        if event.action in ("undo", "redo"):
            source, sink = (done, undone) if event.action == "undo" else (undone, done)
            place = next((i for i in reversed(range(len(source))) if source[i].n == event.target), None)
            if place is not None:
                sink.append(source.pop(place))
        else:
            done.append(event)
            undone.clear()
    return done, undone
