"""The contents of a result folder as records, for the report, the exports and ``load``."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acimg.analysis.behaviour.kinds import wrap_of
from acimg.analysis.behaviour.records import Signal
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import SettingsError
from acimg.base.footprints import Footprint, Pixels, unflatten
from acimg.base.numerics import Array
from acimg.base.paths import kept_path
from acimg.base.records import concatenate, take
from acimg.base.rows import Rows
from acimg.base.settings import UsedSettings
from acimg.base.text import count
from acimg.checks.finding import Finding
from acimg.formats.streams import Streams
from acimg.stages.outputs import (
    TRACES,
    AutomaticTable,
    Extraction,
    KeptTraces,
    Registration,
    Segmentation,
    Structural,
    Traces,
)
from acimg.stages.roi_table import Crosstalk, RoiTable
from acimg.stages.traces.deconvolution import METHODS
from acimg.store.behaviour import Behaviour, read_behaviour
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import MANIFEST, STAGES, Manifest, PlaneEntry, damaged, read_manifest
from acimg.store.open_files import HELD, OpenDatasets
from acimg.store.traces import whole_traces
from acimg.store.trials import Timeline, Trials, read_trials

_R = TypeVar("_R")
_SMALL = 2**21  # values in one kind of trace


@dataclass(frozen=True)
class Plane:
    depth_um: float | None
    registration: Registration
    segmentation: Segmentation
    traces: Traces
    structural: Structural | None
    rois: RoiTable  # that of the traces, with the curation and the places once those are applied

    @property
    def shape(self) -> tuple[int, ...]:
        return self.registration.mean_image.shape

    @property
    def time_s(self) -> Array:
        return self.traces.time_s

    @property
    def first_frame(self) -> int:
        """The number of its first processed frame in the whole recording."""
        every = self.traces.recording_time_s
        return 0 if every is None else int(np.searchsorted(every, self.time_s[0]))

    @property
    def shifts(self) -> Array:
        return np.asarray(self.registration.field.mean(axis=(1, 2)))

    @property
    def bad_frames(self) -> Array:
        return np.asarray(self.registration.flags != 0)

    @property
    def rimless_image(self) -> Array:
        """The mean image, which goes on smoothly beyond a round or masked field. Its rim is no landmark."""
        own = self.registration
        if own.aperture is None:
            return own.mean_image
        from acimg.stages.registration.aperture import surround

        return np.where(own.visible, own.mean_image, surround(own.mean_image[None], own.visible))

    @property
    def axial(self) -> Array:
        """NaN where it was not measured."""
        own = self.traces.axial
        return np.full(len(self.time_s), np.nan, np.float32) if own is None else own

    @cached_property
    def footprints(self) -> list[Footprint]:
        return unflatten(self.segmentation.pixels)

    @property
    def outline_pixels(self) -> Pixels:
        """Those inside an outline."""
        return take(self.segmentation.pixels, self.segmentation.pixels.inside)


@dataclass(frozen=True)
class Lost:
    """A decision that fits no ROI of the present segmentation. Its id and place are the old ones."""

    roi: int
    plane: int
    y: float
    x: float
    decision: str


@dataclass(frozen=True)
class Review:
    """What curation did to a result, beyond its ROI table."""

    stamp: str = ""  # of the log
    automatic: tuple[int, int] | None = None  # how many ROIs there were before, and how many accepted
    not_carried: tuple[Lost, ...] = ()
    traced: bool = True  # whether all edited ROIs have their traces
    findings: tuple[Finding, ...] = ()  # about the log of decisions
    regrouped: bool = False  # whether a person joined or split groups


@dataclass(frozen=True)
class Location:
    animal: Cortex
    reference: Cortex  # the animal whose frame is the common one
    to_animal: Array  # from pixels
    to_common: Array


@dataclass(frozen=True)
class Stored:
    folder: Path
    manifest: Manifest
    planes: list[Plane]
    review: Review = Review()
    trials: Trials | None = None
    trial_findings: tuple[Finding, ...] = ()  # from reading the trials
    location: Location | None = None
    place_findings: tuple[Finding, ...] = ()  # from following the placement
    crosstalk: tuple[Crosstalk, ...] = ()  # found together with ``duplicate_of``
    attached: Streams = field(default_factory=Streams)  # the behaviour as it is stored

    @cached_property
    def derived(self) -> dict[str, Any]:
        """Room for what is slow to work out from this record. A copy by ``replace`` starts without it."""
        return {}

    @cached_property
    def behaviour(self) -> Behaviour:
        """The signals and events on the frames, with the channels of the trials' sync file."""
        units = self.trials.data.signal_units if self.trials else {}
        synchronised = {
            name: Signal(
                times=np.arange(len(values), dtype=float),
                in_frames=True,
                values=values,
                unit=units.get(name, ""),
                wrap=wrap_of(name, units.get(name, ""), values),
            )
            for name, values in (self.trials.data.signals if self.trials else {}).items()
        }
        return Behaviour(Streams(synchronised).joined(self.attached), self.recording_times, self.span)

    @property
    def recording_times(self) -> Array:
        """Of all the frames of the recording's first plane, whether they were processed or not."""
        own = self.planes[0].traces
        return own.time_s if own.recording_time_s is None else own.recording_time_s

    @cached_property
    def span(self) -> slice:
        """The frames of the recording that were processed."""
        first = int(np.searchsorted(self.recording_times, self.planes[0].time_s[0]))
        return slice(first, first + len(self.planes[0].time_s))

    @cached_property
    def plane_offsets(self) -> Array:
        """Seconds by which each plane's frames start after the first plane's."""
        return np.array([np.median(plane.time_s - self.planes[0].time_s) for plane in self.planes])

    @cached_property
    def scan_time(self) -> float:
        """Seconds from a frame's first line to its last. A file cannot claim more than a frame has."""
        stated, apart = self.settings.scan_time, np.diff(np.unique(self.plane_offsets))
        if stated is not None and self.origin("scan_time") == "given":
            return stated
        return float(
            min(
                np.inf if stated is None else stated, np.median(apart) if len(apart) else 1 / self.settings.fs
            )
        )

    def scan_delays(self, y: Array) -> Array:
        """Seconds from the start of a frame until these lines are scanned."""
        return np.asarray(self.scan_time * np.nan_to_num(y) / self.planes[0].shape[0])

    def time_offsets(self, rois: AutomaticTable) -> Array:
        """Seconds from the time of the first plane's frame until each of these ROIs is scanned."""
        return np.asarray(self.plane_offsets[rois.plane] + self.scan_delays(rois.y))

    @cached_property
    def settings(self) -> UsedSettings:
        """A setting that is younger than the result has its default."""
        return UsedSettings.model_construct(
            **{name: own["value"] for name, own in self.manifest["settings"].items()}
        )

    def origin(self, name: str) -> str:
        return own["origin"] if (own := self.manifest["settings"].get(name)) else "default"

    @property
    def has_places(self) -> bool:
        """Traces may have been given without any."""
        return not any(np.isnan(plane.traces.rois.y).any() for plane in self.planes)

    @property
    def rate_unit(self) -> str:
        """The unit of the deconvolved traces, which depends on the method."""
        return METHODS[self.settings.deconvolution].unit

    @property
    def is_from_first_release(self) -> bool:
        """Version 0.4 sought somata along rays, and kept a fitted neuropil coefficient out of F0."""
        return self.manifest["acimg_version"].startswith("0.4.")

    def is_stated(self, name: str) -> bool:
        """Whether the user or the file gave a setting's value."""
        return self.origin(name) in ("given", "file")

    @property
    def is_small(self) -> bool:
        return len(self.rois.roi) * len(self.planes[0].time_s) <= _SMALL

    @cached_property
    def rois(self) -> RoiTable:
        """Over all planes."""
        return concatenate([plane.rois for plane in self.planes])

    def chosen(self, number: int | None) -> list[Plane]:
        """That plane, or all of them."""
        return self.planes if number is None else [self.plane(number)]

    def plane(self, number: int | None) -> Plane:
        """That plane, or the only one."""
        last = len(self.planes) - 1
        if (number is None and last) or not 0 <= (number or 0) <= last:
            raise SettingsError(
                f"This result has {count(last + 1, 'plane')}. Choose one with --plane, from 0 to {last}."
            )
        return self.planes[number or 0]


def read_stored(folder: str | Path, keeper: OpenDatasets = HELD) -> Stored:
    """The result as it was computed, without curation. Its traces stay on the disk."""
    manifest = read_manifest(folder := kept_path(folder))
    try:
        planes = [_read_plane(folder, entry, keeper) for entry in manifest["planes"]]
    except (KeyError, TypeError):
        raise damaged(folder / MANIFEST) from None
    return with_behaviour(Stored(folder, manifest, planes))


def detached(stored: Stored) -> Stored:
    """With its traces in memory. On Windows, a folder cannot be moved while a file in it is open."""

    def held(plane: Plane) -> Plane:
        traces: dict[str, Any] = {name: Rows.of(plane.traces.named(name)[:]) for name in TRACES}
        traces["match"] = Rows.of(plane.traces.match[:])
        if (structural := plane.structural) and structural.f is not None:
            structural = replace(structural, f=Rows.of(structural.f[:]))
        return replace(plane, traces=replace(plane.traces, **traces), structural=structural)

    return replace(stored, planes=list(map(held, stored.planes)))


def timeline(stored: Stored) -> Timeline:
    axial = np.array([plane.axial for plane in stored.planes])
    return Timeline(
        stored.recording_times, stored.span, axial, stored.attached.signals, stored.attached.events
    )


def with_trials(stored: Stored) -> Stored:
    trials, findings = read_trials(stored.folder, stored.manifest, timeline(stored))
    return replace(stored, trials=trials, trial_findings=tuple(findings))


def with_behaviour(stored: Stored) -> Stored:
    """Return the result with its folder's behaviour, and with its trials, which can depend on that."""
    return with_trials(replace(stored, attached=read_behaviour(stored.folder, stored.manifest)))


def _read_plane(folder: Path, entry: PlaneEntry, keeper: OpenDatasets) -> Plane:
    def stage(name: str, kind: type[_R]) -> _R:
        try:
            return read_hdf5(path := folder / STAGES / Path(entry["stages"][name]).name, kind, keeper)
        except OSError:
            raise damaged(path) from None

    found = stage("registration", Registration), stage("segmentation", Segmentation)
    kept, good = stage("traces", KeptTraces), found[0].flags == 0
    traces = whole_traces(kept, good, lambda: stage("extraction", Extraction))
    structural = stage("structural", Structural) if "structural" in entry["stages"] else None
    return Plane(entry["depth_um"], *found, traces, structural, RoiTable.undecided(traces.rois))
