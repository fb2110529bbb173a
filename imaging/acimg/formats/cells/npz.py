"""A NumPy .npz file: the arrays that ``from_traces`` takes, or acimg's own export."""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.footprints import Pixels, unflatten
from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, FILE, GIVEN
from acimg.base.rows import Rows
from acimg.base.settings import IMPORT_SETTINGS, RERUN_SETTINGS
from acimg.checks.files import arrays_unused
from acimg.formats.cells.arrays import NAMES, from_arrays
from acimg.formats.cells.exported_behaviour import exported_streams
from acimg.formats.cells.records import FACTS, Foreign, ForeignPlane, scan_time, uneven
from acimg.formats.movies.recording import Facts, check_frame_size, positive
from acimg.stages.segmentation.given import GivenRois

EXPORT = "acimg export"  # the format's name
_OF_THE_RATE = "indicator", "polarity", "tau", "rise", "deconvolution"  # settings that act after dF/F


def read_npz(path: Path, diameter: Callable[[dict[str, Any]], float]) -> Foreign:
    """Return the cells in the file.

    ``diameter`` gets the settings that the file states, checks them, and returns a cell's size in pixels.
    """
    try:
        with np.load(path, allow_pickle=False) as file:
            if "roi_index" in file and "dff" in file:
                return _export(path, file)
            return _plain(path, file, diameter)
    except SettingsError as error:
        raise SettingsError(f"In {path}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise AcimgError(
            f"{path} is damaged, holds Python objects, or has arrays that do not fit together. Save it again "
            "with np.savez, from arrays of numbers."
        ) from None


def _plain(path: Path, file: Mapping[str, Array], diameter: Callable[[dict[str, Any]], float]) -> Foreign:
    if "dff" not in file and "f" not in file:
        raise AcimgError(
            f"{path} has no array named dff or f, only: {', '.join(file) or 'nothing'}. Save the traces "
            "under one of those names, as in np.savez('traces.npz', dff=dff, fs=30)."
        )
    arrays = [name for name in NAMES if name in file and not ("dff" in file and name in ("f", "f_neuropil"))]
    settings = [name for name in IMPORT_SETTINGS if name in file and name not in RERUN_SETTINGS]
    if several := [name for name in settings if file[name].size != 1]:
        raise SettingsError(f"{several[0]} must be a single value. Save the file again.")
    stated = {name: file[name].item() for name in settings}
    source = from_arrays({name: file[name] for name in arrays}, diameter(stated))
    told: dict[str, Any] = {FACTS[name]: float(stated.pop(name)) for name in settings if name in FACTS}
    facts = replace(source.facts, **told)
    if unused := [name for name in file if name not in (*arrays, *settings)]:
        facts = facts.with_findings(arrays_unused(path.name, unused))
    return replace(source, files=[path], facts=facts, stated=stated)


def _export(path: Path, file: Mapping[str, Array]) -> Foreign:
    """Return the cells of acimg's own export. What acimg had only estimated or assumed is left open."""
    names = file["setting_name"].tolist() if "setting_name" in file else []
    origins = dict(zip(names, file.get("setting_origin", ()), strict=True))
    values = dict(zip(names, file.get("setting_value", ()), strict=False))
    stated = {name for name, origin in origins.items() if origin in (GIVEN, FILE)}
    plane, times = _exported_plane(path, file), file["time_s"].astype(float)
    if times.shape != plane.f.shape[1:] or not (fs := positive(file["fs"])):
        raise ValueError
    facts = Facts(
        None if origins.get("fs") == ASSUMED else fs,
        positive(file["pixel_size_um"]) if "pixel_size" in stated else None,
        uneven(times[:, None], fs),
        pixel_aspect=positive(file["pixel_aspect"]) if "pixel_aspect" in stated else None,
        scan_s=scan_time(file["time_offset_s"], plane) if "time_offset_s" in file else None,
    )
    settings = {name: json.loads(values[name]) for name in _OF_THE_RATE if name in stated & values.keys()}
    behaviour = exported_streams(file).of_file(str(path.absolute()))
    return Foreign(EXPORT, [path], [plane], facts, settings, float(times[0]), behaviour)


def _exported_plane(path: Path, file: Mapping[str, Array]) -> ForeignPlane:
    dff, mean, ids = file["dff"], file["mean_image"], file["roi_id"]
    check_frame_size(shape := (mean.shape[0], mean.shape[1]), path)
    index, y, x, weight = (file[f"roi_{name}"] for name in ("index", "y", "x", "weight"))
    np.ravel_multi_index((y, x), shape)  # raises ValueError for a pixel outside the frame
    footprints = unflatten(Pixels(index, y, x, weight, np.ones(len(index), bool)))
    accepted, score, bad, shifts = (file[name] for name in ("accepted", "score", "bad_frames", "shifts"))
    if {len(footprints), len(ids), len(accepted), len(score)} != {len(dff)}:
        raise ValueError
    if bad.shape != dff.shape[1:] or shifts.shape != (len(bad), 2):
        raise ValueError
    centres = file.get("centres")
    if "setting_value" not in file and not mean.any() and not np.any(file.get("time_offset_s", 1)):
        centres = np.full((len(dff), 2), np.nan)  # version 0.5 did not say if such discs had real places
    return ForeignPlane(
        rois=GivenRois(footprints, [str(roi) for roi in ids], accepted > 0, score),
        shape=shape,
        f=Rows.of(dff).mapped(lambda values: values + 1),
        relative=True,
        centres=centres,
        shifts=shifts,
        bad_frames=bad > 0,
        images={name: file[f"{name}_image"] for name in ("mean", "structural") if f"{name}_image" in file},
        labelled=file.get("labelled"),
    )
