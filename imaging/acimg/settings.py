"""Every setting, defined once. The command line, settings files and the docs are made from this."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from acimg._text import read_text
from acimg.errors import SettingsError
from acimg.indicators import DEFAULT_INDICATOR, INDICATORS, indicator_name

NWB = "nwb"  # the section of a settings file with facts about the session
SLURM = "slurm"  # and the one that describes jobs on a cluster
COMMAND_SECTIONS = "cluster", "map", "widefield", "align", "decode"  # and those of other commands
TRACKS = "Outputs of `acimg track`, separated by commas. Each tracked cell then counts once."
TRIAL_SETTINGS = "trials", "blank", "exclude", "sync", "trigger", "frame_clock"
FILE_SETTINGS = "bad_frames", "rois", "trials", "sync"  # those that may name a file
IMPORT_SETTINGS = (
    "fs",
    "pixel_size",
    "dark_level",
    "indicator",
    "tau",
    "rise",
    "deconvolution",
    "neuropil_coefficient",
    "baseline",
    "baseline_window",
    "baseline_sigma",
    "baseline_percentile",
)
_LISTS = dict.fromkeys(("tracks", "animals", "groups", "classes"), ",") | {"contrasts": ";"}
CLASSIC: dict[str, Any] = {
    "demix": False,
    "fit_neuropil": False,
    "neuropil_sigma": 170.0,
    "baseline": "minimum",
    "dark_level": 0.0,
}


def setting(default: Any, group: str, text: str, unit: str = "", **limits: Any) -> Any:
    return Field(default, description=text, json_schema_extra={"group": group, "unit": unit}, **limits)


class BaseSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Choices in any letter case; NumPy scalars; but no true or false in place of a number."""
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


_S = TypeVar("_S", bound=BaseSettings)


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
        le=10,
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
    bad_frames: str | None = setting(
        None,
        "Registration",
        "Frames to leave out, from 0, such as 12,40-45 (ends included), or a text file that lists them.",
    )

    rois: str | None = setting(
        None,
        "Cells",
        "ROIs to use instead of finding them: an ImageJ RoiSet.zip, a label image or a suite2p folder.",
    )
    target: Literal["somata", "processes"] = setting(
        "somata", "Cells", "What to accept: somata, or processes (dendrites and boutons)."
    )
    cell_diameter: float = setting(12.0, "Cells", "Diameter of a typical soma.", "µm", ge=2, le=100)
    bin_duration: float = setting(
        0.5,
        "Cells",
        "Length of the time bins in which cells are sought. Long recordings get longer bins.",
        "s",
        gt=0,
        le=60,
    )
    anatomy: bool = setting(True, "Cells", "Also find silent somata in the mean image.")
    min_score: float = setting(0.5, "Cells", "Score from which an ROI is accepted.", ge=0, le=1)

    preset: Literal["classic"] | None = setting(
        None, "Traces", "classic gives the published recipe for traces. Other settings override it."
    )
    indicator: str | None = setting(
        None, "Traces", f"Sets the kinetics: {', '.join(INDICATORS)}. Default: {DEFAULT_INDICATOR}."
    )
    tau: float | None = setting(None, "Traces", "Decay time. Default: the indicator's.", "s", ge=0.01, le=30)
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
        "Fit the share of the neuropil's fluctuations for each cell. Giving a coefficient turns this off.",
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
        None, "Trials", "A CSV, TSV or .xlsx table with onset_s (or onset_frame) and stimulus."
    )
    blank: str | None = setting(
        None, "Trials", "The stimulus that marks blank trials. Separate several by commas."
    )
    exclude: str | None = setting(
        None, "Trials", "Leave out trials that meet a condition on a column, such as 'eye_deg > 2'."
    )
    sync: str | None = setting(
        None,
        "Trials",
        "A CSV or HDF5 recording of the frame clock, with a trigger, running speed or the like.",
    )
    trigger: str | None = setting(None, "Trials", "Its channel that marks the onsets. Default: by its name.")
    frame_clock: str | None = setting(
        None, "Trials", "Its channel that marks the frames. Default: by its name."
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

    @field_validator("blank", mode="before")
    @classmethod
    def _names_as_text(cls, names: Any) -> Any:
        if isinstance(names, list | tuple):
            return ",".join(map(str, names))
        return str(names) if isinstance(names, int | float) else names

    @field_validator("bad_frames", mode="before")
    @classmethod
    def _frames_as_text(cls, frames: Any) -> Any:
        if isinstance(frames, Path | int):
            return str(frames)
        if isinstance(frames, Iterable) and not isinstance(frames, str):
            return ",".join(str(frame) for frame in frames)
        return frames


def flag(name: str) -> str:
    """A setting's spelling on the command line."""
    return "--" + name.replace("_", "-")


def make_settings(values: Mapping[str, Any], file: str | os.PathLike[str] | None = None) -> Settings:
    """Settings from a TOML ``file``, overridden by ``values``. None counts as not given."""
    given = read_settings(Path(file).expanduser()) if file is not None else {}
    _check_names(values, "")
    given |= {name: value for name, value in values.items() if value is not None}
    return _validated(Settings, given, "")


def command_settings(
    model: type[_S], title: str, values: Mapping[str, Any], file: str | os.PathLike[str] | None
) -> _S:
    """The same for another command, whose settings stand in the section ``title``."""
    given = read_section(file, title, model.model_fields)
    alone = model.model_fields.keys() - Settings.model_fields.keys() - {title}
    if file is not None and (stray := [n for n in _read_table(Path(file).expanduser()) if n in alone]):
        raise SettingsError(f"In {file}, {stray[0]!r} belongs under a line [{title}]. Move it there.")
    _check_names(given, f" in {file}", model)
    _validated(model, given, f" in {file}")
    _check_names(values, "", model)
    return _validated(model, given | {name: value for name, value in values.items() if value is not None}, "")


def with_preset(settings: Settings) -> Settings:
    """The settings with what the preset, or a given coefficient, implies wherever nothing was given."""
    given = settings.model_fields_set
    implied = (
        CLASSIC if settings.preset else {"fit_neuropil": False} if "neuropil_coefficient" in given else {}
    )
    return settings.model_copy(update={name: value for name, value in implied.items() if name not in given})


def read_section(file: str | os.PathLike[str] | None, title: str, own: Container[str] = ()) -> dict[str, Any]:
    """A section of a settings file, with dates as text. Whoever uses it checks its values.

    It may hold a setting of ``process`` only if that name is its ``own`` too.
    """
    section = {} if file is None else _read_table(Path(file).expanduser()).get(title, {})
    if not isinstance(section, dict):
        raise SettingsError(
            f"In {file}, {title} must be a section: a line [{title}], and its values below it."
        )
    section = _plain_keys(section, file)
    own = {NWB: ("indicator",), SLURM: ("memory",)}.get(title, own)
    if misplaced := [name for name in section if name in Settings.model_fields and name not in own]:
        raise SettingsError(
            f"In {file}, the setting {misplaced[0]!r} stands under [{title}]. Move it above that line."
        )
    values: dict[str, Any] = json.loads(json.dumps(section, default=str), parse_constant=str)
    return values


def _plain_keys(table: dict[str, Any], path: object) -> dict[str, Any]:
    values = {re.sub(r"[-\s]", "_", name.strip().lower()): value for name, value in table.items()}
    if len(values) < len(table):
        raise SettingsError(
            f"The settings file {path} gives one setting twice, in two spellings. Remove one."
        )
    return values


def _read_table(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path, "settings file"))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"The settings file {path} is not valid TOML: {error}. Write one setting a line, with a decimal "
            "point in numbers and straight quotes around text, as in: tau = 1.5 or indicator = 'GCaMP6f'."
        ) from None
    return _plain_keys(table, path)


def read_settings(path: Path) -> dict[str, Any]:
    """Files that it names are sought beside it first."""
    values = {
        name: value
        for name, value in _read_table(path).items()
        if name not in (NWB, SLURM, *COMMAND_SECTIONS)
    }
    _check_names(values, f" in {path}")
    for name in FILE_SETTINGS:
        if isinstance(other := values.get(name), str) and other and os.path.exists(path.parent / other):
            values[name] = str(path.parent / other)
    _validated(Settings, values, f" in {path}")
    return values


def _check_names(values: Mapping[str, Any], where: str, model: type[BaseSettings] = Settings) -> None:
    for name, value in values.items():
        if name in model.model_fields:
            continue
        if isinstance(value, dict):
            raise SettingsError(
                f"The section [{name}]{where} is unknown. Write the settings without a heading."
            )
        nearest = difflib.get_close_matches(name, model.model_fields, 1, cutoff=0)[0]
        raise SettingsError(f"The setting {name!r}{where} is unknown. The nearest known one is {nearest!r}.")


def _validated(model: type[_S], values: Mapping[str, Any], where: str) -> _S:
    try:
        return model(**values)
    except ValidationError as error:
        lines = []
        for problem in error.errors():
            name = str(problem["loc"][0])
            if isinstance(cause := problem.get("ctx", {}).get("error"), SettingsError):
                lines.append(str(cause))
                continue
            reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            unit = describe(name, model)["unit"]
            subject = f"{name}{where}" if where else flag(name)
            lines.append(f"{subject} cannot be {values[name]!r}: {reason}{f' (in {unit})' if unit else ''}.")
        raise SettingsError("\n".join(lines)) from None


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
