"""``import_suite2p``: a suite2p folder as an acimg result."""

import os
import uuid
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.settings import IMPORT_SETTINGS, flag
from acimg.base.settings_files import make_settings
from acimg.base.tasks import Runner
from acimg.figures.report.page import render_report
from acimg.formats.movies.recording import Facts, positive
from acimg.formats.movies.sources import unreadable
from acimg.formats.rois.suite2p import Suite2pPlane, plane_folders, read_plane
from acimg.pipeline.final_stages import file_entries, publish
from acimg.pipeline.plane_stages import PlaneStages
from acimg.pipeline.provenance import ESTIMATED, FILE, start_provenance
from acimg.result import Result
from acimg.stages.outputs import Extraction, Labels, Registration, Structural
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.segmentation.given import estimated_pixel_size, given_segmentation
from acimg.store.manifest import Origin
from acimg.store.stage_files import Stage, Store, open_store

_R = TypeVar("_R")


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
            known.origins[name] = FILE
        if np.isfinite(
            estimate := estimated_pixel_size(
                planes[0].rois, known.settings.cell_diameter, known.settings.aspect
            )
        ):
            known.settle("pixel_size", estimate, ESTIMATED)
        height, width = planes[0].shape
        origin: Origin = {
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
        times = (np.arange(frames)[:, None] + numbers / scanned) / known.fs
        labelled = all((plane.folder / "redcell.npy").is_file() for plane in planes)
        with open_store(Path(out).expanduser()) as store:
            stages = [
                _stages(store, n, plane, raw[..., :frames], labelled, known.settings.aspect)
                for n, (plane, raw) in enumerate(zip(planes, raws, strict=True))
            ]
            return Result(publish(store, stages, times, facts, known, origin, Runner(), render_report))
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


def _stages(
    store: Store, number: int, plane: Suite2pPlane, raw: Array, labelled: bool, aspect: float
) -> PlaneStages:
    key = uuid.uuid4().hex  # importing is quick, so nothing is reused

    def kept(name: str, record: _R) -> Stage[_R]:
        return store.stage(f"plane{number}-{name}", type(record), key, lambda: record)

    structural = None
    if labelled:
        labels = Labels(labelled=plane.table("redcell.npy")[:, 0] > 0)
        structural = Structural(_option(plane, "meanImg_chan2", plane.shape, 0), np.nan, labels)
    return PlaneStages(
        kept("registration", _registration(plane, raw.shape[2:])),
        kept("segmentation", given_segmentation(plane.rois, _option(plane, "Vcorr", plane.shape, 0), aspect)),
        kept("extraction", Extraction(raw, np.zeros(raw.shape[1], bool), neuropil_found=True)),
        kept("structural", structural) if structural else None,
    )


def _registration(plane: Suite2pPlane, frames: tuple[int, ...]) -> Registration:
    match, (height, width) = _option(plane, "corrXY", frames, 1), plane.shape
    shifts = np.stack([_option(plane, name, frames, 0) for name in ("yoff", "xoff")], axis=1)
    return Registration(
        field=shifts[:, None, None],
        line_offset=0.0,
        flags=((_option(plane, "badframes", frames, 0) > 0) * FrameFlag.LISTED).astype(np.uint8),
        match=match / (positive(np.median(match)) or 1),
        live=np.array([0, height, 0, width]),
        mean_image=_option(plane, "meanImg", plane.shape, 0),
        max_image=_option(plane, "max_proj", plane.shape, 0),
        visible=np.ones(plane.shape, bool),
        featureless=False,
        distortion=np.nan,
        likeness=np.full(1, np.nan),
        dark_level=np.nan,
        incomplete_frames=0,
    )
