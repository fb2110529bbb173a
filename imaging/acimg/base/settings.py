"""Every setting, defined once. The command line, settings files and the docs are made from this."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from acimg.base.indicators import DEFAULT_INDICATOR, INDICATORS, Kinetics, indicator_name, kinetics

TRACKS = (
    "Outputs of `acimg track`, separated by commas. Each cell then counts once. For a field that was imaged "
    "once, name its result."
)
ONCE_PER_GROUP = "For processes and spines: count each axon or dendrite once, by its clearest ROI."
TRIAL_SETTINGS = (
    "trials",
    "columns",
    "time_offset",
    "first_frame",
    "only",
    "window",
    "blank",
    "exclude",
    "go",
    "reaction",
    "reaction_window",
    "sync",
    "trigger",
    "frame_clock",
)
BEHAVIOUR_SETTINGS = "behaviour", "time", "wrap"
SHARED_WITH_TRIALS = "time_offset", "frame_clock"  # the settings of trials that apply to behaviour too
RERUN_SETTINGS = "again", "replace"  # no result keeps them
FILE_SETTINGS = "bad_frames", "mask", "rois", "trials", "sync", "z_stack"  # those that may name a file
IMPORT_SETTINGS = (
    "fs",
    "pixel_size",
    "pixel_aspect",
    "scan_time",
    "dark_level",
    "indicator",
    "polarity",
    "tau",
    "rise",
    "deconvolution",
    "neuropil_coefficient",
    "baseline",
    "baseline_window",
    "baseline_sigma",
    "baseline_percentile",
    "again",
    "replace",
)
MOST_OBLONG = 10  # ratio of a pixel's sides
_LISTS = dict.fromkeys(("tracks", "animals", "groups", "classes", "test"), ",") | {"contrasts": ";"}
CLASSIC: dict[str, Any] = {
    "demix": False,
    "fit_neuropil": False,
    "neuropil_sigma": 170.0,
    "baseline": "minimum",
    "dark_level": 0.0,
}

# Every pydantic model has a ``register`` from its metaclass, which no model needs.
warnings.filterwarnings("ignore", r'Field name "register" in "\w*Settings" shadows', UserWarning)


def setting(default: Any, group: str, text: str, unit: str = "", **limits: Any) -> Any:
    return Field(default, description=text, json_schema_extra={"group": group, "unit": unit}, **limits)


def window_of(given: Any) -> tuple[float, float] | None:
    """Return the start and the end of a response window, from a pair or from a text such as "0 3"."""
    if given is None:
        return None
    try:
        start, stop = map(float, re.split(r"[\s,;]+", given.strip()) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise ValueError("it should be a start and an end in seconds, such as 0 3") from None
    if not 0 <= start < stop < float("inf"):
        raise ValueError("it should start at the onset, time 0, or later, and end after its start")
    return start, stop


class BaseSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Accept choices in any letter case, and NumPy scalars. Refuse true or false in place of a number."""
        value = value.item() if getattr(value, "ndim", None) == 0 else value
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation is not bool:
            raise ValueError("true and false are not values of it")
        if isinstance(value, list | tuple) and (mark := _LISTS.get(str(info.field_name))):
            return mark.join(map(str, value))
        if isinstance(value, Path):
            return str(value)
        if isinstance(value, str):
            return value.strip().lower() if "Literal" in str(annotation) else value.strip()
        return value


class Settings(BaseSettings):
    """The settings of ``process``. None stands for a value that is found from the data."""

    fs: float | None = setting(
        None,
        "Recording",
        "Frames per second of each plane. Default: from the file, or else 30.",
        "Hz",
        ge=0.001,
        le=10_000,
    )
    pixel_size: float | None = setting(
        None,
        "Recording",
        "Width of a pixel. Default: from the file, or else estimated from the cells.",
        "µm",
        ge=0.02,
        le=20,
    )
    pixel_aspect: float | None = setting(
        None,
        "Recording",
        "A pixel's height over its width. Default: from the file, or else from the shape of the somata.",
        ge=1 / MOST_OBLONG,
        le=MOST_OBLONG,
    )
    scan_time: float | None = setting(
        None,
        "Recording",
        "Time from a frame's first line to its last, or 0 for a camera. Default: from the file, or else "
        "the whole time that a frame takes.",
        "s",
        ge=0,
        le=1000,
    )
    frames: str | None = setting(
        None, "Recording", "Process only these frames, from 0, such as 100-2999 (ends included) or 100-."
    )
    mask: str | None = setting(
        None,
        "Recording",
        "The part of the frame to use: an image that is 0 elsewhere, or an ImageJ ROI. Default: what gets "
        "light.",
    )
    dark_level: float | None = setting(
        None,
        "Recording",
        "Pixel value with no light. Default: from the file, or else estimated from the noise.",
    )
    planes: int | None = setting(
        None, "Recording", "Number of interleaved planes, if the file does not say.", ge=1, le=1000
    )
    channels: int | None = setting(
        None, "Recording", "Number of interleaved channels, if the file does not say.", ge=1, le=16
    )
    channel: int = setting(0, "Recording", "The channel with the calcium indicator, from 0.", ge=0, le=15)
    axes: str | None = setting(
        None,
        "Recording",
        "Order of the file's axes, slowest first, such as TYX or TZCYX, if the file does not say.",
    )

    dataset: str | None = setting(
        None, "Recording", "Which movie to read, in an HDF5, NWB, MESc or Zarr file that holds several."
    )
    structural_channel: int | None = setting(
        None, "Recording", "The channel with a static label. Default: the other one of two.", ge=0, le=15
    )

    register: bool = setting(
        True, "Registration", "Correct motion. Turn it off for a movie that is registered already."
    )
    register_on: Literal["functional", "structural"] = setting(
        "functional", "Registration", "The channel that supplies the shifts. Both get the same ones."
    )
    max_shift: float = setting(
        0.1, "Registration", "Largest shift, as a share of the frame's size.", gt=0, le=0.4
    )
    nonrigid: bool = setting(False, "Registration", "Also correct distortion within frames.")
    line_offset: float | None = setting(
        None,
        "Registration",
        "How far odd scan lines lie to the right of even ones. Default: measured.",
        "px",
        ge=-64,
        le=64,
    )
    flag_frames: bool = setting(
        True, "Registration", "Leave out blank, saturated, striped and unregistrable frames."
    )
    flag_stripes: bool = setting(
        True,
        "Registration",
        "Treat stripes as faults: striped frames, lost lines and ripple. It is off for processes and spines "
        "unless you turn it on, since dendrites can look like stripes.",
    )
    bad_frames: str | None = setting(
        None,
        "Registration",
        "Frames to leave out, from 0, such as 12,40-45 (ends included), or a text file that lists them.",
    )

    z_stack: str | None = setting(
        None, "Depth", "A z-stack of the same field at the same zoom. Each frame then gets its depth in µm."
    )
    z_step: float | None = setting(
        None, "Depth", "Distance between the stack's slices. Default: from its file.", "µm", ge=0.05, le=50
    )
    z_repeats: int | None = setting(
        None,
        "Depth",
        "Frames in a row that show one slice, if the stack's file does not say.",
        ge=1,
        le=10_000,
    )

    rois: str | None = setting(
        None,
        "Cells",
        "ROIs to use instead of finding them: an acimg result of the same field, a suite2p folder, an ImageJ "
        "RoiSet.zip or a label image. They are moved onto their cells if the field clearly lies elsewhere.",
    )
    target: Literal["somata", "processes", "spines"] = setting(
        "somata",
        "Cells",
        "What to seek: somata, processes (dendrites, axons and boutons), or spines with their shafts.",
    )
    cell_diameter: float = setting(
        12.0,
        "Cells",
        "Diameter of a typical soma. If the cells clearly differ, they count.",
        "µm",
        ge=2,
        le=100,
    )
    bin_duration: float = setting(
        0.5,
        "Cells",
        "Length of the time bins in which cells are sought. Long recordings get slightly longer bins.",
        "s",
        gt=0,
        le=60,
    )
    anatomy: bool = setting(True, "Cells", "Also find silent somata in the mean image.")
    detect_on: Literal["functional", "structural"] = setting(
        "functional",
        "Cells",
        "The channel in whose mean image somata are sought. Activity is sought all the same.",
    )
    detect_frames: str | None = setting(
        None, "Cells", "Find cells in these frames alone, such as 0-2999. Traces still cover all frames."
    )
    min_score: float = setting(0.5, "Cells", "Score from which an ROI is accepted.", ge=0, le=1)

    preset: Literal["classic"] | None = setting(
        None, "Traces", "classic gives the published recipe for traces. Other settings override it."
    )
    indicator: str | None = setting(
        None,
        "Traces",
        f"Sets the kinetics: {', '.join(INDICATORS)}. Default: {DEFAULT_INDICATOR}, "
        "unless the cells clearly decay faster.",
    )
    polarity: Literal["positive", "negative"] = setting(
        "positive", "Traces", "negative is for an indicator that dims when a cell fires."
    )
    tau: float | None = setting(
        None,
        "Traces",
        "Decay time. Default: the indicator's or, if none is named, a clearly faster one of the cells.",
        "s",
        ge=0.01,
        le=30,
    )
    rise: float | None = setting(
        None,
        "Traces",
        "Rise time. Default: the indicator's, or 4% of a decay time given alone.",
        "s",
        gt=0,
        le=5,
    )
    deconvolution: Literal["linear", "nonnegative"] = setting(
        "linear",
        "Traces",
        "linear is unbiased in trial averages; nonnegative is less noisy in single trials.",
    )
    demix: bool = setting(
        True,
        "Traces",
        "Weight pixels by the footprint and cancel overlapping neighbours, instead of a plain mean.",
    )
    neuropil_sigma: float = setting(
        15.0, "Traces", "Width of the Gaussian that fills in the neuropil.", "µm", ge=2, le=2000
    )
    neuropil_coefficient: float = setting(
        0.7, "Traces", "Share of the neuropil that is subtracted.", ge=0, le=1.5
    )
    fit_neuropil: bool = setting(
        True,
        "Traces",
        "Fit the share of the neuropil for each cell. Giving a coefficient turns this off.",
    )
    baseline: Literal["envelope", "minimum", "percentile", "blocks"] = setting(
        "envelope", "Traces", "How F0 is taken from the smoothed trace."
    )
    baseline_window: float = setting(
        42.0, "Traces", "Length of the sliding window for F0.", "s", ge=1, le=100_000
    )
    baseline_sigma: float = setting(
        1.0, "Traces", "Width of the Gaussian that smooths the trace for F0.", "s", ge=0, le=60
    )
    baseline_percentile: float = setting(
        3.0, "Traces", "The percentile, for that kind of baseline.", "%", ge=0, le=50
    )

    trials: str | None = setting(
        None, "Trials", "A CSV, TSV, .xlsx, .mat or .nwb table with onset_s (or onset_frame) and stimulus."
    )
    columns: str | None = setting(
        None, "Trials", "The table's own names for these, as in 'onset_s=Start,offset_s=End,stimulus=Sound'."
    )
    time_offset: float | None = setting(
        None, "Trials", "Is added to the times of the trials, and to those of the behaviour.", "s"
    )
    first_frame: int | None = setting(
        None, "Trials", "The number that onset_frame gives the first frame. Default: 0.", ge=0, le=1
    )
    only: str | None = setting(
        None, "Trials", "The stimuli whose rows are trials, separated by commas. Other rows are ignored."
    )
    window: str | None = setting(
        None,
        "Trials",
        "When a response starts and ends, from the onset. Default: from 0 until 0.5 s after each stimulus.",
        "s",
    )
    blank: str | None = setting(
        None, "Trials", "The stimulus that marks blank trials. Separate several by commas."
    )
    exclude: str | None = setting(
        None, "Trials", "Leave out trials that meet a condition on a column, such as 'eye_deg > 2'."
    )
    go: str | None = setting(
        None, "Trials", "The stimuli at which the animal should lick, separated by commas. Others are no-go."
    )
    reaction: str | None = setting(
        None,
        "Trials",
        "The attached event that marks the licks, or the signal that shows the startle. Default: the event "
        "with 'lick' in its name.",
    )
    reaction_window: str | None = setting(
        None, "Trials", "When a lick or a startle counts as the reaction to a trial, from its onset.", "s"
    )
    sync: str | None = setting(
        None,
        "Trials",
        "A recording of the frame clock with a trigger, running speed or the like: a CSV or HDF5 file, or "
        "that of ThorSync, WaveSurfer or Prairie View.",
    )
    trigger: str | None = setting(None, "Trials", "Its channel that marks the onsets. Default: by its name.")
    frame_clock: str | None = setting(
        None, "Trials", "Its channel that marks the frames. Default: by its name."
    )

    behaviour: tuple[str, ...] | None = setting(
        None,
        "Behaviour",
        "A file of signals or events, such as running speed or licks. Repeat the flag for several files.",
    )
    time: str | None = setting(None, "Behaviour", "Its column that holds the times. Default: by its name.")
    wrap: str | None = setting(
        None,
        "Behaviour",
        "The length after which a signal starts again, as in 'position=200', or 0 if it never does. Default: "
        "found from its jumps.",
    )

    workers: int | None = setting(
        None,
        "Running",
        "Threads to use. Default: all available cores. Results do not depend on it.",
        ge=1,
        le=1024,
    )
    memory: float | None = setting(
        None,
        "Running",
        "Bounds chunks, tiles, and how many are worked on at once. Under 2 GB it can change results "
        "slightly.",
        "GB",
        ge=0.1,
    )
    scheduler: str | None = setting(
        None, "Running", "Address of a dask.distributed scheduler to run on, such as tcp://node1:8786."
    )
    again: bool = setting(
        False, "Running", "Start from the settings of the result that is in the folder. Flags override them."
    )
    replace: bool = setting(
        False, "Running", "Allow another recording into a curated result's folder. The curation is set aside."
    )

    @property
    def sign(self) -> int:
        """The sign of the change in light when a cell fires: 1 or -1."""
        return -1 if self.polarity == "negative" else 1

    @property
    def aspect(self) -> float:
        """A pixel's height over its width, which is 1 unless it was given or found."""
        return self.pixel_aspect or 1.0

    @field_validator("indicator")
    @classmethod
    def _known_indicator(cls, name: str | None) -> str | None:
        return None if name is None else indicator_name(name)

    @field_validator("axes")
    @classmethod
    def _known_axes(cls, axes: str | None) -> str | None:
        axes = None if axes is None else axes.upper()
        if axes is not None and (len(set(axes)) < len(axes) or not set("TYX") <= set(axes) <= set("TZCYX")):
            raise ValueError("it must name T, Y and X once each, and may name Z (planes) and C (channels)")
        return axes

    @field_validator("behaviour", mode="before")
    @classmethod
    def _files_as_texts(cls, files: Any) -> Any:
        files = [files] if isinstance(files, str | Path) else files
        return tuple(map(str, files)) if isinstance(files, list | tuple) else files

    @field_validator("columns", "wrap", mode="before")
    @classmethod
    def _pairs_as_text(cls, pairs: Any) -> Any:
        if isinstance(pairs, Mapping):
            return ",".join(f"{ours}={str(theirs).replace(',', ' ')}" for ours, theirs in pairs.items())
        return pairs

    @field_validator("blank", "only", "go", mode="before")
    @classmethod
    def _names_as_text(cls, names: Any) -> Any:
        if isinstance(names, list | tuple):
            return ",".join(map(str, names))
        return str(names) if isinstance(names, int | float) else names

    @field_validator("window", "reaction_window", mode="before")
    @classmethod
    def _window_as_text(cls, window: Any) -> Any:
        return (span := window_of(window)) and f"{span[0]:.10g} {span[1]:.10g}"

    @field_validator("frames", "detect_frames", mode="before")
    @classmethod
    def _range_as_text(cls, span: Any) -> Any:
        """Turn a range of frames into its text.

        A pair includes both ends, like the text. A range or a slice means what it does in Python.
        """
        if isinstance(span, range | slice) and span.step in (1, None):
            return f"{span.start or 0}-{'' if span.stop is None else span.stop - 1}"
        if isinstance(span, list | tuple) and len(span) == 2:
            return f"{span[0]}-{'' if span[1] is None else span[1]}"
        if not isinstance(span, str | None):
            raise ValueError("it should be a first and a last frame, such as '100-2999'")
        return span

    @field_validator("bad_frames", mode="before")
    @classmethod
    def _frames_as_text(cls, frames: Any) -> Any:
        if isinstance(frames, Path | int):
            return str(frames)
        if isinstance(frames, Iterable) and not isinstance(frames, str):
            return ",".join(str(frame) for frame in frames)
        return frames


class UsedSettings(Settings):
    """The settings of a run once all that was left open is settled."""

    fs: float
    pixel_size: float
    dark_level: float
    tau: float
    rise: float
    register: bool = True  # or pydantic would take its metaclass's method of this name for the default

    @property
    def pixel_sides(self) -> tuple[float, float]:
        """A pixel's height and width in µm."""
        return self.pixel_size * self.aspect, self.pixel_size

    @property
    def kinetics(self) -> Kinetics:
        model = kinetics(self.indicator, self.tau, self.rise)
        return replace(model, lead=0.0) if self.preset else model


def flag(name: str) -> str:
    """A setting's spelling on the command line."""
    return "--" + name.replace("_", "-")


def shapes_result(name: str) -> bool:
    """Return whether a setting can change the result, and does not only say how a run is carried out."""
    return name in Settings.model_fields and describe(name)["group"] != "Running"


def with_preset(settings: Settings) -> Settings:
    """The settings with what a preset, a given coefficient or the target implies where nothing was given."""
    given = settings.model_fields_set
    implied = (
        CLASSIC if settings.preset else {"fit_neuropil": False} if "neuropil_coefficient" in given else {}
    )
    implied = implied | {"flag_stripes": settings.target == "somata"}
    return settings.model_copy(update={name: value for name, value in implied.items() if name not in given})


def describe(name: str, model: type[BaseSettings] = Settings) -> dict[str, Any]:
    """A setting's group, unit, help and default, its ``kind`` (a type) and its ``choices``."""
    field = model.model_fields[name]
    extra, parts = field.json_schema_extra, [field.annotation, *get_args(field.annotation)]
    return {
        **(extra if isinstance(extra, dict) else {}),
        "help": field.description,
        "default": field.default,
        "kind": next((kind for kind in (bool, int, float) if kind in parts), str),
        "choices": next((get_args(part) for part in parts if get_origin(part) is Literal), ()),
    }
