"""An NWB file with the segmentation, the traces and the summary images."""

import uuid
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.records import columns
from acimg.base.rows import Rows
from acimg.checks.finding import warning_texts
from acimg.commands.export.behaviour import NWB_CONTENTS, NWB_MODULE, add_to_nwb, nwb_clock
from acimg.commands.export.nwb_facts import SessionFacts, checked_facts
from acimg.commands.export.streams import chunk_shape, fill_transposed
from acimg.figures.report.methods import methods_paragraph
from acimg.pipeline.derived.findings import findings_of
from acimg.pipeline.derived.spike_warnings import spike_warnings
from acimg.pipeline.derived.traces import EventTable, baselines, event_table
from acimg.pipeline.planes.spikes import SPIKES_UNIT, spike_rows, why_no_spikes
from acimg.stages.outputs import TRACES
from acimg.store.hdf5 import new_hdf5
from acimg.store.results import Plane, Stored
from acimg.store.trials import Trials

_MARK = "acimg"
_TRIALS = "The {} trials that were attached in acimg, with the columns {}."
_DECONVOLVED = "Deconvolved dF/F, in dF/F per second. It is not a firing rate."
_SPIKES = "The expected spikes per second, which a neural network inferred from dF/F."
_RESERVED = (
    "id",
    "name",
    "description",
    "columns",
    "colnames",
    "start_time",
    "stop_time",
    "tags",
    "timeseries",
)
_COLUMNS = {
    "accepted": "Whether the ROI counts as a cell.",
    "score": "From 0 to 1; higher is more like a cell.",
    "reason": "What found the ROI, or the test that it failed.",
    "decided_by": "Whose verdict that is: automatic, given, classifier or person.",
    "duplicate_of": "The id of the same cell's clearest ROI in another plane, or -1.",
    "group": "Equal for the ROIs of one axon or dendrite: the lowest id among them.",
    "parent": "The id of a spine's shaft, or -1.",
    "shaft_coefficient": "The share of its shaft's dF/F that was subtracted from a spine's dF/F.",
    "flags": "Doubts about the trace, separated by commas.",
    "noise": "Standard deviation of the white noise in one frame of dF/F.",
    "snr": "Peak of dF/F over its noise.",
    "tau_s": "Decay time of the transients in seconds, or NaN if it cannot be told.",
    "time_offset_s": "Seconds from each frame's time until the ROI is scanned.",
    "labelled": "Whether it carries the label of the structural channel.",
    **{
        f"{frame}_{axis}_um": f"The ROI's {axis} in the {frame} frame of acimg align, in micrometres."
        for frame in ("animal", "common")
        for axis in "yx"
    },
    **{
        f"centre_{axis}": f"The cell's {axis} in pixels, or NaN if unknown. Its mask is only a stand-in."
        for axis in "yx"
    },
    "area": "The cortical area, from the widefield map.",
}


def write_nwb(stored: Stored, path: Path, plane: int | None) -> None:
    named = {"indicator": stored.settings.indicator} if stored.origin("indicator") == "given" else {}
    facts = checked_facts(named | stored.manifest["nwb"])
    if stored.origin("fs") == "assumed":
        raise AcimgError(
            "This result's frame rate was assumed, and NWB would record it as fact. Process it again with "
            "--fs."
        )
    import pynwb

    subject = pynwb.file.Subject(
        **facts.model_dump(include={"subject_id", "species", "sex", "age", "genotype", "strain"})
    )
    session = {
        "session_description",
        "session_start_time",
        "experimenter",
        "lab",
        "institution",
        "session_id",
        "experiment_description",
    }
    nwb = pynwb.NWBFile(
        identifier=str(uuid.uuid4()),
        subject=subject,
        data_collection=methods_paragraph(stored),
        notes="\n".join(filter(None, [*warning_texts(findings_of(stored)), why_no_spikes(stored)])) or None,
        was_generated_by=[[_MARK, stored.manifest["acimg_version"]]],
        **facts.model_dump(include=session),
    )
    device = nwb.create_device(name="Microscope", description=facts.device)
    module = nwb.create_processing_module("ophys", "Cells and traces from acimg.")
    unfilled: list[tuple[Any, Rows]] = []
    for chosen in stored.chosen(plane):
        suffix = (
            f"Plane{next(n for n, p in enumerate(stored.planes) if p is chosen)}"
            if len(stored.planes) > 1
            else ""
        )
        unfilled += _add_plane(
            module,
            _imaging_plane(nwb, device, stored, chosen, facts, suffix),
            stored,
            chosen,
            suffix,
        )
    if stored.trials:
        _add_trials(nwb, stored.trials)
    add_to_nwb(nwb, stored, stored.chosen(plane)[0])
    with new_hdf5(path) as file, pynwb.NWBHDF5IO(file=file, mode="w") as io:
        io.write(nwb)
        for data, traces in unfilled:
            fill_transposed(data.dataset, traces)


def _add_trials(nwb: Any, trials: Trials) -> None:
    """Add the trials and the synchronised signals to an NWB file.

    NWB requires trials to be in order and to have an end, so one without a duration lasts for one frame.
    """
    from pynwb import TimeSeries
    from pynwb.core import VectorData
    from pynwb.epoch import TimeIntervals

    order, given = np.argsort(trials.onsets), trials.columns
    period, start = np.median(np.diff(trials.times)), given.pop("onset_s")
    lasting = given.pop("duration_s", np.zeros(len(start)))
    table = {f"{name}_given" if name in _RESERVED else name: values for name, values in given.items()}
    table = {"start_time": start, "stop_time": start + np.where(lasting > 0, lasting, period)} | table
    nwb.trials = TimeIntervals(
        name="trials",
        description=_TRIALS.format(len(order), ", ".join(table)),
        id=order.tolist(),
        columns=[
            VectorData(name=name, description=f"The trial table's {name}.", data=values[order].tolist())
            for name, values in table.items()
        ],
    )
    for name, values in trials.signals.items():
        description = f"The channel {name} of the synchronisation recording, averaged over each frame."
        series = TimeSeries(
            name=f"Signal_{name}",
            data=values,
            unit="a.u.",
            description=description,
            **nwb_clock(trials.times),
        )
        nwb.processing["ophys"].add(series)


def _imaging_plane(
    nwb: Any, device: Any, stored: Stored, plane: Plane, facts: SessionFacts, suffix: str
) -> Any:
    from pynwb.ophys import OpticalChannel

    measured = stored.is_stated("pixel_size")
    return nwb.create_imaging_plane(
        name=f"ImagingPlane{suffix}",
        description="The imaged field"
        + ("." if plane.depth_um is None else f", at z = {plane.depth_um:g} micrometres."),
        optical_channel=OpticalChannel(
            name="Functional",
            description="The channel with the indicator.",
            emission_lambda=facts.emission_wavelength,
        ),
        device=device,
        excitation_lambda=facts.excitation_wavelength,
        imaging_rate=float(stored.settings.fs),
        indicator=facts.indicator,
        location=facts.location,
        grid_spacing=[side * 1e-6 for side in stored.settings.pixel_sides[::-1]] if measured else None,
    )


def _add_plane(
    module: Any, imaging_plane: Any, stored: Stored, plane: Plane, suffix: str
) -> list[tuple[Any, Rows]]:
    """Add a plane to the module, and return its empty series with the traces that are to fill them."""
    from pynwb import H5DataIO, TimeSeries, base, image, ophys

    def container(kind: Any) -> Any:
        if kind.__name__ not in module.data_interfaces:
            module.add(kind())
        return module[kind.__name__]

    clock = nwb_clock(plane.time_s)
    module.add(
        TimeSeries(
            name=f"Shifts{suffix}",
            data=plane.shifts[:, ::-1],
            unit="pixels",
            description="Where each frame's content lies relative to the template, as (x, y).",
            **clock,
        )
    )
    module.add(
        TimeSeries(
            name=f"BadFrames{suffix}",
            data=plane.bad_frames,
            unit="n.a.",
            description="Frames that were left out. Their traces are interpolated.",
            **clock,
        )
    )
    if np.isfinite(plane.axial).any():
        text = (
            "Evidence that the focus has moved: the share of the tissue's fine structure that a frame lacks."
        )
        module.add(
            TimeSeries(name=f"Axial{suffix}", data=plane.axial, unit="n.a.", description=text, **clock)
        )
    if depth := plane.traces.depth:
        text = "Each frame's depth, from the first slice of the z-stack towards its last. NaN is unknown."
        module.add(
            TimeSeries(name=f"Depth{suffix}", data=depth.um, unit="micrometers", description=text, **clock)
        )
    images = {"mean": plane.registration.mean_image, "covariance": plane.segmentation.covariance_image}
    images |= {"structural": plane.structural.image} if plane.structural else {}
    pictures = [
        image.GrayscaleImage(name=name, data=data.T, description=f"The {name} image, as (x, y).")
        for name, data in images.items()
    ]
    module.add(
        base.Images(
            name=f"SummaryImages{suffix}", images=pictures, description="Images of the registered movie."
        )
    )
    if not plane.footprints:
        return []

    rois = plane.rois
    table = container(ophys.ImageSegmentation).create_plane_segmentation(
        "Accepted and rejected ROIs.", imaging_plane, f"PlaneSegmentation{suffix}"
    )
    for roi, footprint in zip(rois.roi.tolist(), plane.footprints, strict=True):
        inner = footprint.keeping(footprint.inside)
        table.add_roi(
            id=roi,
            pixel_mask=list(zip(inner.x.tolist(), inner.y.tolist(), inner.weight.tolist(), strict=True)),
        )
    named = columns(rois) | {"time_offset_s": stored.scan_delays(rois.y)}
    if plane.segmentation.centres is not None:
        named |= {"centre_y": rois.y, "centre_x": rois.x}
    for name in (name for name in _COLUMNS if name in named):
        table.add_column(name, _COLUMNS[name], data=named[name].tolist())
    series = (
        (ophys.Fluorescence, "RoiResponseSeries", "f", "a.u.", "Fluorescence above the dark level."),
        (ophys.Fluorescence, "Neuropil", "f_neuropil", "a.u.", "The neuropil under each ROI."),
        (ophys.Fluorescence, "Baseline", "f0", "a.u.", "F0, after neuropil subtraction."),
        (ophys.Fluorescence, "Structural", "f_structural", "a.u.", "The structural channel under each ROI."),
        (ophys.Fluorescence, "Deconvolved", "rate", stored.rate_unit, _DECONVOLVED),
        (ophys.Fluorescence, "SpikeRate", "spikes", SPIKES_UNIT, _SPIKES),
        (
            ophys.DfOverF,
            "RoiResponseSeries",
            "dff",
            "n.a.",
            "dF/F as a fraction, after neuropil subtraction.",
        ),
    )
    arrays = {name: plane.traces.named(name) for name in TRACES} | {"f0": baselines(stored, plane)}
    arrays |= {"f_structural": channel.f} if (channel := plane.structural) and channel.f is not None else {}
    arrays |= {} if why_no_spikes(stored) else {"spikes": spike_rows(stored, plane)}
    if len((events := event_table(stored, [plane])).roi):
        module.add(_event_intervals(events, f"Events{suffix}"))
    unfilled, doubts = [], {"spikes": "\n".join(spike_warnings(stored))}
    for kind, name, trace, unit, description in (entry for entry in series if entry[2] in arrays):
        traces = arrays[trace]
        data = H5DataIO(
            shape=traces.shape[::-1],
            dtype=np.dtype(np.float32),
            chunks=chunk_shape(traces),
            compression="gzip",
            compression_opts=1,
        )
        unfilled.append((data, traces))
        container(kind).create_roi_response_series(
            name=name + suffix,
            data=data,
            rois=table.create_roi_table_region("All ROIs of the plane.", list(range(len(table)))),
            unit=unit,
            description=description,
            comments=doubts.get(trace) or "no comments",
            **clock,
        )
    return unfilled


def _event_intervals(events: EventTable, name: str) -> Any:
    from pynwb.core import VectorData
    from pynwb.epoch import TimeIntervals

    order = np.argsort(events.onset_s, kind="stable")
    listed = (
        ("start_time", events.onset_s, "Its onset."),
        ("stop_time", np.maximum(events.peak_s, np.nextafter(events.onset_s, np.inf)), "Its peak."),
        ("roi", events.roi, "The id of its ROI."),
        ("amplitude", events.amplitude, "Its size in dF/F."),
        ("match", events.match, "How well its light has the ROI's shape, from 0 to 1. NaN if unknown."),
    )
    return TimeIntervals(
        name=name,
        description="The transients of the accepted cells, from onset to peak.",
        columns=[VectorData(name=key, description=text, data=values[order]) for key, values, text in listed],
    )


def is_our_nwb(path: Path) -> bool:
    """Return whether acimg wrote this NWB file, and nobody has added data to it since."""
    with h5py.File(path, "r") as file:
        alone = not len(file["acquisition"]) and _only_our_modules(file) and _only_our_trials(file)
        return alone and file["general/was_generated_by"].asstr()[0][0] == _MARK


def _only_our_modules(file: h5py.File) -> bool:
    if sorted(file["processing"]) != [NWB_MODULE, "ophys"]:
        return list(file["processing"]) == ["ophys"]
    module = file["processing"][NWB_MODULE]
    return bool(module.attrs["description"] == NWB_CONTENTS.format(", ".join(sorted(module))))


def _only_our_trials(file: h5py.File) -> bool:
    if "intervals" not in file:
        return True
    if list(file["intervals"]) != ["trials"]:
        return False
    trials = file["intervals/trials"]
    return bool(
        trials.attrs["description"] == _TRIALS.format(len(trials["id"]), ", ".join(trials.attrs["colnames"]))
    )
