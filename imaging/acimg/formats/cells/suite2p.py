"""A suite2p folder's cells and raw traces."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.checks.clocks import rate_told_to
from acimg.checks.files import planes_renumbered, unequal_lengths
from acimg.checks.finding import Finding
from acimg.formats.cells.exported_behaviour import BESIDE_SUITE2P, streams_beside
from acimg.formats.cells.records import Foreign, ForeignPlane
from acimg.formats.movies.recording import Facts, positive
from acimg.formats.rois.suite2p import Suite2pPlane, plane_folders, read_plane

IMAGES = {"mean": "meanImg", "max": "max_proj", "covariance": "Vcorr", "structural": "meanImg_chan2"}


def read_suite2p(folder: Path) -> Foreign:
    """Return the cells of all planes that have any."""
    folders = plane_folders(folder)
    planes = [
        read_plane(path) for path in [path for path in folders if (path / "stat.npy").exists()] or folders
    ]
    numbers = np.array([int(plane.folder.name[5:]) for plane in planes] if len(folders) > 1 else [0])
    scanned = max(len(folders), int(numbers[-1]) + 1)
    raws, options = [_raw_traces(plane, planes[0]) for plane in planes], planes[0].options
    frames = min(f.shape[1] for f, _ in raws)
    labelled = all(plane.labelled is not None for plane in planes)
    findings = [*_findings(options, raws, numbers, scanned), *(f for p in planes for f in p.rois.findings)]
    return Foreign(
        "suite2p",
        [plane.folder / name for plane in planes for name in ("stat.npy", "F.npy", "Fneu.npy")],
        [
            _plane(plane, [traces[:, :frames] for traces in raw], number / scanned, labelled)
            for plane, raw, number in zip(planes, raws, numbers.tolist(), strict=True)
        ],
        Facts(positive(options.get("fs")), findings=tuple(findings)),
        _stated(options),
        behaviour=streams_beside(planes[0].folder / BESIDE_SUITE2P),
    )


def _plane(plane: Suite2pPlane, raw: list[Array], offset: float, labelled: bool) -> ForeignPlane:
    match = _option(plane, "corrXY", frames := raw[0].shape[1:], 1)
    return ForeignPlane(
        rois=plane.rois,
        shape=plane.shape,
        f=Rows.of(raw[0]),
        f_neuropil=Rows.of(raw[1]),
        offset=offset,
        shifts=np.stack([_option(plane, name, frames, 0) for name in ("yoff", "xoff")], axis=1),
        match=match / (positive(np.median(match)) or 1),
        bad_frames=_option(plane, "badframes", frames, 0) > 0,
        images={ours: _option(plane, theirs, plane.shape, 0) for ours, theirs in IMAGES.items()},
        labelled=plane.labelled if labelled else None,
    )


def _stated(options: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that suite2p was run with. Its neuropil coefficient may be 0."""
    extraction = options.get("extraction")
    newer = extraction.get("neuropil_coefficient") if isinstance(extraction, dict) else None
    coefficient: Any = options.get("neucoeff", newer)
    tau = positive(options.get("tau"))
    stated = {}
    if (
        share := 0.0 if np.array_equal(coefficient, 0) else positive(coefficient)
    ) is not None and share <= 1.5:
        stated["neuropil_coefficient"] = share
    if tau and 0.01 <= tau <= 30:
        stated["tau"] = tau
    return stated


def _findings(
    options: dict[str, Any], raws: list[list[Array]], numbers: Array, scanned: int
) -> Iterator[Finding]:
    if len(numbers) < scanned:
        yield planes_renumbered(numbers)
    if stated := positive(options.get("fs")):
        yield rate_told_to("suite2p", stated)
    if len(lengths := {f.shape[1] for f, _ in raws}) > 1:
        yield unequal_lengths("planes", min(lengths))


def _raw_traces(plane: Suite2pPlane, first: Suite2pPlane) -> list[Array]:
    if plane.shape != first.shape:
        raise AcimgError(
            f"{plane.folder} and {first.folder.name} differ in frame size. Import each of them alone."
        )
    f, neuropil = plane.table("F.npy"), plane.table("Fneu.npy")
    if f.shape != neuropil.shape or f.shape[1] < 3:
        raise AcimgError(
            f"F.npy and Fneu.npy in {plane.folder} are too short or differ in length. Copy the folder again."
        )
    return [f, neuropil]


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
