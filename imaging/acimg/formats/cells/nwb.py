"""The segmentations of an NWB file, with their traces."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.checks.clocks import rate_of_imaging_plane, rate_told_to
from acimg.checks.finding import Finding
from acimg.checks.light import dff_of_whole_light, resting_light
from acimg.formats.cells.nwb_behaviour import nwb_streams
from acimg.formats.cells.nwb_caiman import caiman_plane, is_from_caiman
from acimg.formats.cells.nwb_parts import (
    Series,
    column_of,
    footprints_of,
    image_groups,
    last_name,
    series_by_table,
    text,
    traces_of,
)
from acimg.formats.cells.nwb_suite2p import PLACEHOLDER_SPACING, is_from_suite2p, suite2p_planes
from acimg.formats.cells.records import Foreign, ForeignPlane, scan_time
from acimg.formats.movies import units
from acimg.formats.movies.recording import Facts, check_frame_size, positive
from acimg.formats.movies.timestamps import with_times
from acimg.stages.segmentation.given import GivenRois

_VERDICTS = "accepted", "iscell", "valid_roi"
_IMAGES = {
    "mean": ("mean", "average", "meanimg"),
    "covariance": ("covariance",),
    "structural": ("structural",),
}


def read_nwb(path: Path, file: h5py.File) -> Foreign:
    """Return each segmentation that has traces as a plane, with its dF/F or else its fluorescence."""
    if not (tables := series_by_table(file)):
        raise AcimgError(f"{path} has no segmentation with traces. If it holds a movie, use `acimg process`.")
    first, first_series = next((file[name], series) for name, series in tables.items())
    facts, starts = _facts(first.get("imaging_plane"), [_main(series) for series in tables.values()])
    planes: list[ForeignPlane] = []
    for (name, series), start in zip(tables.items(), starts, strict=True):
        found, findings = _planes(file[name], series, facts.fs)
        planes += [replace(p, offset=p.offset + (start - starts[0]) * (facts.fs or 0)) for p in found]
        facts = facts.with_findings(*(finding for finding in findings if finding not in facts.findings))
    if len({plane.f.shape[1] for plane in planes}) > 1:
        raise AcimgError(
            f"The segmentations of {path} differ in their number of frames. Save each as a file of its own."
        )
    if facts.times is not None and facts.times.shape[1] < len(planes):  # one table held several planes
        delays = np.array([plane.offset for plane in planes]) / (facts.fs or 1)
        facts = replace(facts, times=facts.times[:, :1] + delays)
    if is_from_suite2p(first, first_series) and facts.pixel_size_um == PLACEHOLDER_SPACING:
        facts = replace(facts, pixel_size_um=None, pixel_aspect=None)
    shape = int(max(plane.shape[0] for plane in planes)), int(max(plane.shape[1] for plane in planes))
    if "time_offset_s" in first and len(delays := first["time_offset_s"][()]) == len(planes[0].f):
        facts = replace(facts, scan_s=scan_time(delays, planes[0]))
    planes = [
        replace(plane, shape=shape, images={k: v for k, v in plane.images.items() if v.shape == shape})
        for plane in planes
    ]
    ranges = np.concatenate([p.f.map(_range) for p in planes if not p.relative] or [np.ones((1, 2))])
    facts, behaviour = facts.with_findings(*resting_light(*ranges.T)), nwb_streams(file, path.name)
    return Foreign(
        "NWB",
        [path],
        planes,
        facts,
        start=starts[0],
        behaviour=behaviour.of_file(str(path.absolute())),
        trials=_own_trials(file, facts.fs),
    )


def _own_trials(file: h5py.File, fs: float | None) -> dict[str, Array] | None:
    """Return the trials that acimg exported, in their first order. Other programs' need --trials."""
    table = file.get("intervals/trials")
    if table is None or "attached in acimg" not in text(table.attrs.get("description")):
        return None
    order, names = np.argsort(table["id"][()]), map(text, table.attrs["colnames"])
    columns = {name: table[name][()][order] for name in names if f"{name}_index" not in table}
    onsets = columns.pop("start_time")
    lasting = np.round(columns.pop("stop_time") - onsets, 9)
    unstated = np.isclose(lasting * (fs or 0), 1, rtol=1e-3)  # NWB needs an end, so these got one frame
    durations = {} if unstated.all() else {"duration_s": np.where(unstated, np.nan, lasting)}
    stimuli = np.array([text(name) for name in columns.pop("stimulus")])
    return {"onset_s": onsets, "stimulus": stimuli} | durations | columns


def _range(traces: Array) -> Array:
    """Return the resting level and the peak of each trace, as (ROIs, 2)."""
    return np.asarray(np.percentile(np.nan_to_num(traces), [8, 99], axis=1).T)


def _main(series: Series) -> h5py.Group:
    return series["dff" if "dff" in series else "f"][0]


def _planes(table: h5py.Group, series: Series, fs: float | None) -> tuple[list[ForeignPlane], list[Finding]]:
    """Return the planes of one segmentation, read by the habits of the program that wrote it."""
    if is_from_suite2p(table, series):
        planes, findings = suite2p_planes(table, series)
        return planes, findings + ([rate_told_to("suite2p", fs)] if fs else [])
    if is_from_caiman(table, series):
        return [caiman_plane(table, series)], [
            dff_of_whole_light(),
            *([rate_told_to("CaImAn", fs)] if fs else []),
        ]
    return [_standard_plane(table, series)], []


def _standard_plane(table: h5py.Group, series: Series) -> ForeignPlane:
    main, relative = _main(series), "dff" in series
    rows, traces = main["rois"][()], traces_of(main)
    every, shape = footprints_of(table, rows)
    kept = np.flatnonzero([footprint is not None for footprint in every])
    neuropil = None
    if not relative and "neuropil" in series and np.array_equal(series["neuropil"][0]["rois"][()], rows):
        neuropil = Rows.of(traces_of(series["neuropil"][0])).selected(kept)
        if neuropil.shape[1] != traces.shape[1]:
            raise ValueError
    rows, suffix = rows[kept], last_name(table).removeprefix("PlaneSegmentation")
    images = _images(table.file, suffix)
    if "image_mask" not in table and "mean" in images and (np.array(images["mean"].shape) >= shape).all():
        shape = images["mean"].shape
    check_frame_size(shape, table.file.filename)
    verdicts = column_of(
        table, next((name for name in table if name.lower() in _VERDICTS), _VERDICTS[0]), rows
    )
    plane = ForeignPlane(
        rois=GivenRois(list(filter(None, every)), [str(roi) for roi in table["id"][()][rows]], verdicts),
        shape=shape,
        f=Rows.of(traces).selected(kept).mapped(lambda values: values + relative),
        f_neuropil=neuropil,
        relative=relative,
        images=images,
    )
    is_ours = f"processing/ophys/BadFrames{suffix}" in table.file and "decided_by" in table
    return _with_our_additions(plane, table, rows, suffix) if is_ours else plane


def _with_our_additions(plane: ForeignPlane, table: h5py.Group, rows: Array, suffix: str) -> ForeignPlane:
    """Return the plane with what only acimg's export holds, such as the shifts and the bad frames."""
    module = table.file["processing/ophys"]
    bad, shifts = (module[f"{name}{suffix}/data"][()] for name in ("BadFrames", "Shifts"))
    if not len(bad) == len(shifts) == plane.f.shape[1]:
        raise ValueError
    return replace(
        plane,
        rois=replace(plane.rois, scores=table["score"][()][rows]),
        bad_frames=bad > 0,
        shifts=shifts[:, ::-1],
        labelled=column_of(table, "labelled", rows),
        centres=np.c_[table["centre_y"], table["centre_x"]][rows] if "centre_y" in table else None,
    )


def _images(file: h5py.File, suffix: str) -> dict[str, Array]:
    """Return a plane's images as (y, x).

    They come from the collection whose name ends as the segmentation's does, or else from the only one.
    """
    groups = {name: group for name, group in image_groups(file).items() if group.keys() & _IMAGES["mean"]}
    chosen = [group for name, group in groups.items() if suffix and name.endswith(suffix)]
    if len(chosen := chosen or list(groups.values())) != 1:
        return {}
    return {
        ours: np.nan_to_num(chosen[0][name][()].T)
        for ours, names in _IMAGES.items()
        for name in names
        if name in chosen[0]
    }


def _facts(plane: h5py.Group | None, series: list[h5py.Group]) -> tuple[Facts, list[float]]:
    """Return the rate, times and pixel size, and the time of each series' first frame."""
    starts = [
        float(one["timestamps"][0] if "timestamps" in one else one["starting_time"][()]) for one in series
    ]
    fs = positive(series[0]["starting_time"].attrs.get("rate")) if "starting_time" in series[0] else None
    size, aspect, doubts = None, None, tuple[Finding, ...]()
    if plane is not None and (spacing := plane.get("grid_spacing")) is not None:
        size, aspect = units.pixel_size(
            *(units.microns(side, text(spacing.attrs.get("unit", "m"))) for side in spacing[:2][::-1])
        )
    stamped = all("timestamps" in one for one in series)
    if (
        not fs
        and not stamped
        and plane is not None
        and "imaging_rate" in plane
        and (fs := positive(plane["imaging_rate"][()]))
    ):
        doubts = (rate_of_imaging_plane(fs),)
    times = np.array([one["timestamps"][()] for one in series], float).T if stamped else None
    return with_times(Facts(fs, size, pixel_aspect=aspect, findings=doubts), times), starts
