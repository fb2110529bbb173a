"""A folder in suite2p's layout. That format needs pickles, which hold only arrays and plain values here."""

from pathlib import Path
from typing import Any

import numpy as np

from acimg.base.footprints import Footprint
from acimg.base.rows import Rows
from acimg.commands.export.behaviour import write_beside
from acimg.commands.export.streams import write_npy
from acimg.formats.cells.exported_behaviour import BESIDE_SUITE2P
from acimg.formats.npy import save_npy
from acimg.pipeline.derived.spike_warnings import spike_warnings
from acimg.pipeline.planes.spikes import RATE_UNIT, spike_rows, why_no_spikes
from acimg.store.results import Plane, Stored


def write_suite2p(stored: Stored, path: Path, plane: int | None) -> None:
    planes = stored.chosen(plane)
    for number, chosen in enumerate(planes):
        rois, traces = chosen.rois, chosen.traces
        files = {
            "F": traces.f,
            "Fneu": traces.f_neuropil,
            "spks": traces.rate,
            "iscell": np.c_[rois.accepted, rois.score].astype(float),
            "stat": np.array(_stats(chosen), object),
        }
        if not why_no_spikes(stored):
            files["spikes_per_s"] = spike_rows(stored, chosen)
        facts, settings = _facts(stored, chosen, len(planes)), _settings(stored)
        for name, values in (("db", facts), ("settings", settings), ("ops", facts | settings)):
            files[name] = np.array(values, object)
        if rois.labelled is not None:
            unmeasured = Rows.filled(traces.f.shape, np.nan)  # suite2p merges no ROIs without both
            measured = chosen.structural and chosen.structural.f
            files |= {"F_chan2": unmeasured if measured is None else measured, "Fneu_chan2": unmeasured}
            files["redcell"] = np.c_[rois.labelled, rois.labelled].astype(float)
        (folder := path / f"plane{number}").mkdir(parents=True)
        write_beside(stored, chosen, folder / BESIDE_SUITE2P)
        for name, array in files.items():
            if isinstance(array, Rows):
                with (folder / f"{name}.npy").open("wb") as file:
                    write_npy(file, array)
            else:
                save_npy(folder / f"{name}.npy", array)


def _stats(plane: Plane) -> list[dict[str, Any]]:
    usual = float(np.median([footprint.area for footprint in plane.footprints] or [1]))
    rows = zip(plane.footprints, plane.traces.dff, plane.rois.elongation, strict=True)
    return [
        _stat(footprint.keeping(footprint.inside), dff - dff.mean(), elongation, usual)
        for footprint, dff, elongation in rows
    ]


def _stat(footprint: Footprint, trace: Any, elongation: float, usual_area: float) -> dict[str, Any]:
    radius, spread = float(np.sqrt(footprint.area / np.pi)), float(trace.std())
    distance = np.hypot(footprint.y - footprint.centre[0], footprint.x - footprint.centre[1]).mean()
    return {
        "ypix": footprint.y,
        "xpix": footprint.x,
        "lam": footprint.weight / footprint.weight.sum(),
        "med": [int(np.median(footprint.y)), int(np.median(footprint.x))],
        "npix": footprint.area,
        "npix_norm": footprint.area / usual_area,
        "radius": radius,
        "aspect_ratio": float(elongation),
        "compact": float(distance / (2 * radius / 3)),  # 1 for a disc
        "skew": float(np.mean((trace / spread) ** 3)) if spread else 0.0,
        "std": spread,
        "footprint": 1.0,
        "overlap": np.zeros(footprint.area, bool),
        "soma_crop": np.ones(footprint.area, bool),
    }


def _settings(stored: Stored) -> dict[str, Any]:
    """Return the settings that suite2p's window reads.

    Some appear twice, since suite2p 1 keeps them in sections and earlier versions do not.
    """
    used = stored.settings
    return {
        "fs": used.fs,
        "tau": used.tau,
        "neucoeff": used.neuropil_coefficient,
        "diameter": [used.cell_diameter / side for side in used.pixel_sides],
        "aspect": 1 / used.aspect,
        "batch_size": 500,
        "extraction": {"neuropil_coefficient": used.neuropil_coefficient},
        "detection": {"soma_crop": False},
        "io": {"save_mat": False},
    }


def _facts(stored: Stored, plane: Plane, planes: int) -> dict[str, Any]:
    mean = plane.registration.mean_image
    return {
        "Ly": mean.shape[0],
        "Lx": mean.shape[1],
        "yrange": [0, mean.shape[0]],
        "xrange": [0, mean.shape[1]],
        "nframes": len(plane.time_s),
        "nplanes": planes,
        "nchannels": 2 if plane.structural else 1,
        "meanImg": mean,
        "max_proj": plane.registration.max_image,
        "Vcorr": plane.segmentation.covariance_image,
        "yoff": plane.shifts[:, 0],
        "xoff": plane.shifts[:, 1],
        "corrXY": plane.registration.match,
        "badframes": plane.bad_frames,
        "spks_unit": RATE_UNIT,
        "spikes_warnings": spike_warnings(stored),
    } | ({"meanImg_chan2": plane.structural.image} if plane.structural else {})
