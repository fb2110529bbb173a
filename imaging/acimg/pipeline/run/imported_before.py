"""An imported result as the source of another import, so that ``--again`` needs no file but the result."""

from pathlib import Path

import numpy as np

from acimg.base.origins import FILE
from acimg.checks.stored import from_json
from acimg.formats.cells.records import FACTS, Foreign, ForeignPlane, uneven
from acimg.formats.movies.recording import Facts
from acimg.stages.outputs import Extraction
from acimg.stages.segmentation.given import GivenRois
from acimg.store.hdf5 import read_hdf5
from acimg.store.manifest import STAGES
from acimg.store.results import Stored

_READERS_CODES = (  # the findings that were made while the source was read, and cannot be made again
    "arrays-unused",
    "baseline-subtracted",
    "clock-restarts",
    "dff-of-whole-light",
    "dff-too-large",
    "frame-rate-doubtful",
    "frames-unused",
    "planes-renumbered",
    "rois-in-one-view",
    "traces-transposed",
    "views-disagree",
)


def as_source(stored: Stored) -> Foreign:
    """Return what an imported result was made from, as far as the result keeps it."""
    manifest, fs = stored.manifest, stored.settings.fs
    stated = {name: entry["value"] for name, entry in manifest["settings"].items() if entry["origin"] == FILE}
    times = np.array([plane.time_s for plane in stored.planes]).T
    facts = Facts(
        **{fact: stated[name] for name, fact in FACTS.items() if name in stated},
        times=uneven(times, fs),
        findings=tuple(found for found in from_json(manifest) if found.code in _READERS_CODES),
    )
    return Foreign(
        manifest["recording"]["format"],
        [],
        [_plane(stored, number, float(offset)) for number, offset in enumerate(stored.plane_offsets * fs)],
        facts,
        {name: value for name, value in stated.items() if name not in (*FACTS, "planes", "channels")},
        float(times[0, 0]),
        stored.attached,
    )


def _plane(stored: Stored, number: int, offset: float) -> ForeignPlane:
    plane = stored.planes[number]
    registration, found, structural = plane.registration, plane.segmentation, plane.structural
    if stored.is_from_first_release:  # which kept the traces above the dark level
        level = np.float32(stored.settings.dark_level)
        kept = plane.traces.f, plane.traces.f_neuropil
        f, neuropil = (rows.mapped(lambda values: values + level) for rows in kept)
    else:
        name = Path(stored.manifest["planes"][number]["stages"]["extraction"]).name
        extraction = read_hdf5(stored.folder / STAGES / name, Extraction)
        f, neuropil = extraction.f, extraction.f_neuropil
    names = plane.rois.roi if found.rois.name is None else found.rois.name
    return ForeignPlane(
        rois=GivenRois(plane.footprints, list(map(str, names)), found.rois.verdict, found.rois.score),
        shape=(plane.shape[0], plane.shape[1]),
        f=f,
        f_neuropil=neuropil,
        relative=plane.traces.relative,
        offset=offset,
        centres=found.centres,
        shifts=plane.shifts,
        match=registration.match,
        bad_frames=plane.bad_frames,
        images={
            "mean": registration.mean_image,
            "max": registration.max_image,
            "covariance": found.covariance_image,
            **({"structural": structural.image} if structural else {}),
        },
        labelled=structural.rois.labelled if structural else None,
    )
