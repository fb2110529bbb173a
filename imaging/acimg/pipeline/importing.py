"""``import_suite2p``: a suite2p folder as an acimg result."""

import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.configuring import make_settings
from acimg.errors import AcimgError, SettingsError
from acimg.pipeline.given import estimated_pixel_size, given_stage
from acimg.pipeline.provenance import ESTIMATED, FILE, start_provenance
from acimg.pipeline.publishing import file_entries, publish
from acimg.pipeline.runner import Runner
from acimg.reading.opening import unreadable
from acimg.reading.recording import Facts, positive
from acimg.registration.quality import FrameFlag
from acimg.results.result import Result
from acimg.results.store import Stage, Store, open_store
from acimg.rois.suite2p import Suite2pPlane, plane_folders, read_plane
from acimg.settings import IMPORT_SETTINGS, flag


def import_suite2p(folder: str | os.PathLike[str], out: str | os.PathLike[str], **values: Any) -> Result:
    """Turn a suite2p folder into a result in ``out``, with its ROIs, its curation and its raw traces.

    dF/F and rates are computed anew, so that they have acimg's units. The settings that shape them
    may be given by name, as may ``fs`` and ``pixel_size``. No code from the folder's pickles is run.
    """
    given = make_settings(values)
    if other := sorted(given.model_fields_set - set(IMPORT_SETTINGS)):
        raise SettingsError(
            f"{flag(other[0])} needs the raw movie. Use `acimg process --rois` with it instead."
        )
    try:
        folders = plane_folders(Path(folder).expanduser())
        planes = [
            read_plane(path) for path in [path for path in folders if (path / "stat.npy").exists()] or folders
        ]
        numbers = np.array([int(plane.folder.name[5:]) for plane in planes] if len(folders) > 1 else [0])
        scanned = max(len(folders), int(numbers[-1]) + 1)
        raws = [_raw_traces(plane, planes[0]) for plane in planes]
        frames = min(raw.shape[2] for raw in raws)
        options = planes[0].options
        stated = _stated(options, given.model_fields_set)
        facts = Facts(
            positive(options.get("fs")), warnings=_doubts(options, given.fs, raws, numbers, scanned)
        )
        known = start_provenance(
            make_settings(stated | {k: v for k, v in values.items() if v is not None}), facts, len(planes), 1
        )
        for name in stated:
            known.entries[name]["origin"] = FILE
        if np.isfinite(estimate := estimated_pixel_size(planes[0].rois, known["cell_diameter"])):
            known.settle("pixel_size", estimate, ESTIMATED)
        height, width = planes[0].shape
        about = {
            "recording": {
                "format": "suite2p",
                "frames": frames,
                "planes": len(planes),
                "channels": 1,
                "height": height,
                "width": width,
            },
            "source": None,
            "nwb": {},
            "inputs": file_entries(
                [plane.folder / name for plane in planes for name in ("stat.npy", "F.npy", "Fneu.npy")]
            ),
        }
        times = (np.arange(frames)[:, None] + numbers / scanned) / known["fs"]
        labelled = all((plane.folder / "redcell.npy").is_file() for plane in planes)
        with open_store(Path(out).expanduser()) as store:
            stages = [
                _stages(store, n, plane, raw[..., :frames], labelled)
                for n, (plane, raw) in enumerate(zip(planes, raws, strict=True))
            ]
            return Result(publish(store, stages, times, facts, known, about, Runner()))
    except OSError as error:
        raise unreadable(error) from None


def _stated(options: dict[str, Any], given: set[str]) -> dict[str, Any]:
    """The settings that suite2p was run with, unless the user gives their own."""
    extraction = options.get("extraction")
    newer = extraction.get("neuropil_coefficient") if isinstance(extraction, dict) else None
    coefficient, tau = positive(options.get("neucoeff", newer)), positive(options.get("tau"))
    stated = {}
    if coefficient and coefficient <= 1.5 and "neuropil_coefficient" not in given:
        stated["neuropil_coefficient"] = coefficient
    if tau and 0.01 <= tau <= 30 and not given & {"tau", "indicator"}:
        stated["tau"] = tau
    return stated


def _doubts(
    options: dict[str, Any], fs: float | None, raws: list[Array], numbers: Array, scanned: int
) -> tuple[str, ...]:
    doubts = []
    if len(numbers) < scanned:
        doubts.append(
            f"Only suite2p's planes {', '.join(map(str, numbers))} have ROIs. They are numbered from 0 here."
        )
    if fs is None and (stated := positive(options.get("fs"))):
        doubts.append(
            f"The frame rate, {stated:g} Hz, is the one that suite2p was told. If that is wrong, import "
            "again with --fs."
        )
    if len({raw.shape[2] for raw in raws}) > 1:
        doubts.append("The planes differ in length. Only the frames that all have are used.")
    return tuple(doubts)


def _raw_traces(plane: Suite2pPlane, first: Suite2pPlane) -> Array:
    if plane.shape != first.shape:
        raise AcimgError(
            f"{plane.folder} and {first.folder.name} differ in frame size. Import each of them alone."
        )
    f, neuropil = plane.table("F.npy"), plane.table("Fneu.npy")
    if f.shape != neuropil.shape or f.shape[1] < 3:
        raise AcimgError(
            f"F.npy and Fneu.npy in {plane.folder} are too short or differ in length. Copy the folder again."
        )
    return np.array([f, neuropil], np.float32)


def _option(plane: Suite2pPlane, name: str, shape: tuple[int, ...], default: float) -> Array:
    """One of suite2p's arrays at this shape, or ``default`` if it has none that fits."""
    values, out = plane.options.get(name), np.full(shape, default, np.float32)
    if not isinstance(values, np.ndarray) or values.ndim != len(shape) or values.dtype.kind not in "biuf":
        return out
    if len(shape) == 1 and len(values) >= shape[0]:
        return np.nan_to_num(values[: shape[0]]).astype(np.float32)
    if len(shape) == 2:  # suite2p crops some images to the part that is always in view
        starts = (
            [0, 0]
            if values.shape == shape
            else [int(positive(np.ravel(plane.options.get(k, 0))[0]) or 0) for k in ("yrange", "xrange")]
        )
        target = out[starts[0] : starts[0] + values.shape[0], starts[1] : starts[1] + values.shape[1]]
        target[:] = np.nan_to_num(values[: target.shape[0], : target.shape[1]])
    return out


def _stages(store: Store, number: int, plane: Suite2pPlane, raw: Array, labelled: bool) -> dict[str, Stage]:
    frames, (height, width) = raw.shape[2:], plane.shape
    match = _option(plane, "corrXY", frames, 1)
    registration = {
        "field": np.stack([_option(plane, name, frames, 0) for name in ("yoff", "xoff")], axis=1)[
            :, None, None
        ],
        "line_offset": 0.0,
        "flags": ((_option(plane, "badframes", frames, 0) > 0) * FrameFlag.LISTED).astype(np.uint8),
        "match": match / (positive(np.median(match)) or 1),
        "live": np.array([0, height, 0, width]),
        "mean_image": _option(plane, "meanImg", plane.shape, 0),
        "max_image": _option(plane, "max_proj", plane.shape, 0),
        "visible": np.ones(plane.shape, bool),
        "featureless": False,
        "distortion": np.nan,
        "likeness": np.full(1, np.nan),
        "dark_level": np.nan,
        "incomplete_frames": 0,
    }
    extras = {"covariance_image": _option(plane, "Vcorr", plane.shape, 0), "bins": 0, "frames_per_bin": 0}
    stages = {
        "registration": registration,
        "segmentation": given_stage(plane.rois) | extras,
        "extraction": {"raw": raw, "crowded": np.zeros(raw.shape[1], bool), "neuropil_found": True},
    }
    if labelled:
        image = _option(plane, "meanImg_chan2", plane.shape, 0)
        stages["structural"] = {
            "image": image,
            "bleed_through": np.nan,
            "rois": {"labelled": plane.table("redcell.npy")[:, 0] > 0},
        }
    key = uuid.uuid4().hex  # importing is quick, so nothing is reused
    return {name: store.stage(f"plane{number}-{name}", key, data.copy) for name, data in stages.items()}
