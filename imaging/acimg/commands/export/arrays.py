"""One plane as a flat set of named arrays, for NumPy and MATLAB."""

import json
import math
import struct
import zipfile
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from scipy.io import savemat, whosmat

from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.base.rows import Rows
from acimg.checks.finding import warning_texts
from acimg.commands.export.behaviour import behaviour_arrays
from acimg.commands.export.streams import by_frames, chunk_shape, fill_transposed, write_npy
from acimg.pipeline.derived.findings import findings_of
from acimg.pipeline.derived.spike_warnings import spike_warnings
from acimg.pipeline.derived.traces import baselines, event_table
from acimg.pipeline.planes.spikes import RATE_UNIT, SPIKES_UNIT, spike_rows
from acimg.stages.outputs import TRACES
from acimg.store.hdf5 import new_hdf5
from acimg.store.results import Stored

_COLUMNS = (
    "accepted",
    "score",
    "found_by",
    "decided_by",
    "flags",
    "duplicate_of",
    "group",
    "parent",
    "shaft_coefficient",
    "noise",
    "snr",
    "tau_s",
    "neuropil_coefficient",
    "name",
    "structural_brightness",
    "labelled",
)
_MARK = "acimg_version"
_LARGEST_V5 = 2**31 - 2**20  # bytes in one variable
_INT8, _INT32, _UINT32, _SINGLE, _MATRIX = 1, 5, 6, 7, 14  # the codes of types in version 5


def plane_arrays(stored: Stored, number: int | None) -> dict[str, Any]:
    """Return the arrays by name. The traces are ``Rows``, which are read only as they are written."""
    plane = stored.plane(number)
    rois, pixels, findings = columns(plane.rois), plane.outline_pixels, findings_of(stored)
    return {
        _MARK: np.array(stored.manifest["acimg_version"]),
        "fs": float(stored.settings.fs),
        "pixel_size_um": float(stored.settings.pixel_size),
        "pixel_aspect": float(stored.settings.aspect),
        "dark_level": float(stored.settings.dark_level),
        "depth_um": np.nan if plane.depth_um is None else plane.depth_um,
        "time_s": plane.time_s,
        "time_offset_s": stored.scan_delays(plane.rois.y),
        "axial": plane.axial,
        **({"frame_depth_um": plane.traces.depth.um} if plane.traces.depth else {}),
        "bad_frames": plane.bad_frames,
        "shifts": plane.shifts,
        "mean_image": plane.registration.mean_image,
        **({"structural_image": plane.structural.image} if plane.structural else {}),
        "roi_id": plane.rois.roi,
        **{name: rois[name] for name in _COLUMNS if name in rois},
        **(columns(plane.rois.places) if plane.rois.places else {}),
        **({} if plane.segmentation.centres is None else {"centres": np.c_[plane.rois.y, plane.rois.x]}),
        **{"roi_index": pixels.index, "roi_y": pixels.y, "roi_x": pixels.x, "roi_weight": pixels.weight},
        **{name: plane.traces.named(name) for name in TRACES},
        "rate_unit": np.array(RATE_UNIT),
        "spikes": spike_rows(stored, plane),
        "spikes_unit": np.array(SPIKES_UNIT),
        "spikes_warnings": np.array(spike_warnings(stored), str),
        "f0": baselines(stored, plane),
        **({"f_structural": channel.f} if (channel := plane.structural) and channel.f is not None else {}),
        **{f"event_{name}": column for name, column in columns(event_table(stored, [plane])).items()},
        **behaviour_arrays(stored, plane),
        "warnings": np.array(warning_texts(findings), str),
        **{
            f"finding_{name}": np.array([getattr(found, name) for found in findings], str)
            for name in ("code", "severity", "text")
        },
        "setting_name": np.array(list(stored.manifest["settings"])),
        "setting_origin": np.array([entry["origin"] for entry in stored.manifest["settings"].values()]),
        "setting_value": np.array(
            [json.dumps(entry["value"]) for entry in stored.manifest["settings"].values()]
        ),
    }


def write_npz(stored: Stored, path: Path, plane: int | None) -> None:
    arrays = plane_arrays(stored, plane)
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                write_npy(file, values)


def write_mat(stored: Stored, path: Path, plane: int | None) -> None:
    """Write a MATLAB file of version 5, or of 7.3 if an array is too large for that. Vectors are columns."""
    named = plane_arrays(stored, plane)
    traces = {name: value for name, value in named.items() if isinstance(value, Rows) and len(value)}
    arrays = {name: np.asarray(value) for name, value in named.items() if name not in traces}
    if max(4 * math.prod(named["dff"].shape), *(array.nbytes for array in arrays.values())) > _LARGEST_V5:
        _write_v73(arrays, traces, path)
        return
    cells = {
        name: array.astype(object) for name, array in arrays.items() if array.dtype.kind == "U" and array.ndim
    }
    with path.open("wb") as file:
        savemat(file, arrays | cells, oned_as="column")
        for name, rows in traces.items():
            _append_v5(file, name, rows, path.parent)


def _append_v5(file: IO[bytes], name: str, traces: Rows, scratch: Path) -> None:
    """Add a matrix of singles to a MATLAB file of version 5. SciPy would need all of it in memory.

    Each part is a tag with its type and length, and then its bytes, padded to a multiple of eight.
    """

    def part(kind: int, data: bytes) -> bytes:
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    size = 4 * math.prod(traces.shape)
    head = (
        part(_UINT32, struct.pack("=II", _SINGLE, 0))  # the matrix's class
        + part(_INT32, struct.pack("=ii", *traces.shape))
        + part(_INT8, name.encode("ascii"))
        + struct.pack("=II", _SINGLE, size)
    )
    file.write(struct.pack("=II", _MATRIX, len(head) + size + -size % 8) + head)
    for block in by_frames(traces, scratch):
        file.write(block.tobytes())
    file.write(bytes(-size % 8))


def _write_v73(arrays: dict[str, Array], traces: dict[str, Rows], path: Path) -> None:
    """Write a MATLAB 7.3 file, which is HDF5 with MATLAB's header, classes and reversed axes.

    Text becomes a character matrix.
    """
    with new_hdf5(path, userblock_size=512) as file:
        for name, array in arrays.items():
            kind = {"float32": "single", "float64": "double", "bool": "logical"}.get(
                array.dtype.name, array.dtype.name
            )
            if array.dtype.kind == "U":
                codes = np.ascontiguousarray(array).view(np.uint32).reshape(array.size, array.itemsize // 4)
                array, kind = np.where(codes, codes, ord(" ")).astype(np.uint16), "char"
            matrix = array.reshape(-1, 1) if array.ndim < 2 else array
            data = matrix.T.astype(np.uint8) if kind == "logical" else matrix.T
            dataset = file.create_dataset(name, data=data if data.size else np.array(matrix.shape, np.uint64))
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            if not data.size:
                dataset.attrs["MATLAB_empty"] = np.uint8(1)
            elif kind in ("logical", "char"):
                dataset.attrs["MATLAB_int_decode"] = np.int32(1 if kind == "logical" else 2)
        for name, rows in traces.items():
            dataset = file.create_dataset(name, rows.shape[::-1], np.float32, chunks=chunk_shape(rows))
            dataset.attrs["MATLAB_class"] = np.bytes_("single")
            fill_transposed(dataset, rows)
    with path.open("r+b") as file:
        file.write(
            b"MATLAB 7.3 MAT-file, written by acimg. HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
        )


def is_our_npz(path: Path) -> bool:
    with np.load(path, allow_pickle=False) as arrays:
        return "roi_index" in arrays and "dff" in arrays


def is_our_mat(path: Path) -> bool:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _MARK in file
    return any(name == _MARK for name, _, _ in whosmat(path))
