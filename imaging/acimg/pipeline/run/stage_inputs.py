"""What each stage is computed from. A stage's file is named after these inputs, and after nothing else.

A rerun therefore computes a stage again exactly if one of its inputs has changed. To let a stage use
something new, add a field to its record, or the name of a setting to its ``SETTINGS``.
"""

import hashlib
from dataclasses import dataclass, is_dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import values_of
from acimg.base.settings import Settings, UsedSettings, describe
from acimg.formats.movies.recording import Movie
from acimg.formats.movies.z_stack import ZStack
from acimg.pipeline.planes.registration import Timing
from acimg.stages.outputs import Depth, Extraction, KeptTraces, Registration, Segmentation, Structural
from acimg.stages.segmentation.given import GivenRois
from acimg.store.stage_files import Stage

_Output = TypeVar("_Output")
_SCALE = "pixel_size", "pixel_aspect"


def _group(title: str, *, without: str = "") -> tuple[str, ...]:
    return tuple(
        name for name in Settings.model_fields if describe(name)["group"] == title and name != without
    )


@dataclass(frozen=True)
class StageInputs(Generic[_Output]):
    NAME: ClassVar[str]
    OUTPUT: ClassVar[type]
    SETTINGS: ClassVar[tuple[str, ...]]  # the names of those that the computation reads

    settings: Settings

    def key(self) -> object:
        """Return plain data that changes whenever one of the inputs does."""
        declared = {name: getattr(self.settings, name) for name in self.SETTINGS}
        return _content(values_of(self) | {"settings": declared})


@dataclass(frozen=True)
class RegistrationInputs(StageInputs[Registration]):
    NAME, OUTPUT = "registration", Registration
    SETTINGS = _group(
        "Registration", without="bad_frames"
    )  # which may name a file; ``listed`` is its content

    files: str  # changes when the files do, but not when they are moved
    movie: Movie
    guide: Movie  # the channel in which the motion is measured
    listed: Array  # marks the frames that the user leaves out
    mask: Array | None
    frames_per_bin: (
        int  # the frames are binned as they are registered, and the mean image comes from the bins
    )
    timing: Timing
    sample_pairs: int  # how many pairs of frames build the template; --memory limits it


@dataclass(frozen=True)
class SegmentationInputs(StageInputs[Segmentation]):
    NAME, OUTPUT = "segmentation", Segmentation
    SETTINGS = *_SCALE, "target", "cell_diameter", "bin_duration", "anatomy", "polarity"

    registration: Stage[Registration]
    fs: float
    searched: Array  # the frames in which cells are sought
    marker: Movie | None  # the structural channel, if somata are sought in it
    given: GivenRois | None
    tile_side: int  # --memory limits it


@dataclass(frozen=True)
class ExtractionInputs(StageInputs[Extraction]):
    NAME, OUTPUT = "extraction", Extraction
    SETTINGS = *_SCALE, "neuropil_sigma", "demix", "fs", "bin_duration", "polarity", "target", "cell_diameter"

    settings: UsedSettings
    registration: Stage[Registration]
    segmentation: Stage[Segmentation]
    min_score: float  # demixing treats the accepted ROIs differently; 0 without demixing


@dataclass(frozen=True)
class StructuralInputs(StageInputs[Structural]):
    NAME, OUTPUT = "structural", Structural
    SETTINGS = ExtractionInputs.SETTINGS

    functional: ExtractionInputs
    extraction: Stage[Extraction]
    movie: Movie
    dark_level: float | None  # if the user or the file states it


@dataclass(frozen=True)
class DepthInputs(StageInputs[Depth]):
    NAME, OUTPUT = "depth", Depth
    SETTINGS = ()

    registration: Stage[Registration]
    stack: ZStack


@dataclass(frozen=True)
class PlaneStages:
    """The stages of one plane that need the raw frames."""

    registration: Stage[Registration]
    segmentation: Stage[Segmentation]
    extraction: Stage[Extraction]
    structural: Stage[Structural] | None
    depth: Stage[Depth] | None = None

    @property
    def files(self) -> dict[str, str]:
        return {name: stage.file for name, stage in values_of(self).items() if stage}


@dataclass(frozen=True)
class TraceInputs(StageInputs[KeptTraces]):
    NAME, OUTPUT = "traces", KeptTraces
    SETTINGS = *_SCALE, *_group("Traces"), "fs", "frames", "dark_level", "min_score", "target"

    settings: UsedSettings
    earlier: PlaneStages
    times: Array  # of all the frames of this plane in the recording
    plane: int
    first_id: int  # of the plane's ROIs
    pauses: Array  # the frames that follow a pause that ``times`` does not show


def _content(value: object) -> object:
    """Return a short stand-in for a value, made of what JSON can hold."""
    if isinstance(value, Stage):
        return value.file
    if isinstance(value, Movie):
        return value.fingerprint()
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, StageInputs):
        return value.key()
    if is_dataclass(value):
        return _content(values_of(value))
    if isinstance(value, dict):
        return {name: _content(item) for name, item in value.items()}
    return [_content(item) for item in value] if isinstance(value, list | tuple) else value
