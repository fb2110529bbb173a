"""Movies in HDF5 files: plain datasets, NWB's two-photon series, and Femtonics' .mesc."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.checks.clocks import rate_of_one_layer
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages
from acimg.formats.movies.arrays import StoredArray, attribute_facts, axes_from, choose_dataset, open_arrays
from acimg.formats.movies.headers import whole
from acimg.formats.movies.joined import JoinedPages
from acimg.formats.movies.layout import Hints, Layout, z_stack_error
from acimg.formats.movies.recording import MAX_PAGES, Facts, Recording, check_page_count, positive

_MESC_UNIT = re.compile(r"(MSession_\d+/MUnit_\d+)/Channel_(\d{1,3})")
_LEAST_STORED = 1e-4  # share of a dataset's size; no real movie compresses further


@dataclass(frozen=True)
class DatasetOpener:
    path: Path
    name: str

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Any]:
        with h5py.File(self.path, "r", locking=False) as file:
            yield file[self.name]


def open_hdf5(files: list[Path], hints: Hints) -> Recording:
    kind, arrays = "HDF5", []
    for path in files:
        path.open("rb").close()  # so that a lack of permission is named as such
        try:
            with h5py.File(path, "r", locking=False) as file:
                movies = _movies(file)
                if any(_MESC_UNIT.fullmatch(name) for name in movies):
                    if len(files) > 1:
                        raise AcimgError(
                            f"{path} is one of several .mesc files, which are separate recordings. Pass one."
                        )
                    return _open_mesc(path, file, movies, hints)
                kind = "NWB" if "nwb_version" in file.attrs else "HDF5"
                arrays.append((_nwb_array if kind == "NWB" else _plain_array)(path, file, movies, hints))
        except AcimgError:
            raise
        except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:
            raise_unless_damaged(path, error)
            raise AcimgError(f"{path} is empty, cut off or not an HDF5 file. Copy it again.") from None
    return open_arrays(kind, files, arrays, hints)


def _movies(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visititems(
        lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) and item.ndim >= 3 else None
    )
    return names


def _text(value: Any) -> str:
    """An attribute as text. Femtonics stores text as arrays of integers."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return "".join(chr(code) for code in value.ravel().tolist() if 0 < code < 0xD800)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _pages(path: Path, dataset: h5py.Dataset, axes: str) -> ArrayPages:
    if dataset.external or dataset.is_virtual:
        folder = path.parent
        sources = (
            [entry[0] for entry in dataset.external]
            if dataset.external
            else [s.file_name for s in dataset.virtual_sources()]
        )
        if missing := [name for name in sources if name != "." and not (folder / name).exists()]:
            raise AcimgError(
                f"{path} keeps its pixels in {missing[0]}, which cannot be found. Copy that file too."
            )
    elif dataset.id.get_storage_size() < _LEAST_STORED * dataset.nbytes:
        raise AcimgError(
            f"{path} claims a movie of shape {dataset.shape}, but holds almost none of its pixels. Copy it "
            "again."
        )
    if dataset.chunks:
        filters = dataset.id.get_create_plist()
        if absent := [
            f[0]
            for i in range(filters.get_nfilters())
            if not h5py.h5z.filter_avail((f := filters.get_filter(i))[0])
        ]:
            raise AcimgError(
                f"{path} is compressed with HDF5 filter {absent[0]}, which is not installed. Repack it with "
                "gzip."
            )
    return ArrayPages(
        DatasetOpener(path, dataset.name), axes, dataset.shape, dataset.dtype, failures=(OSError,)
    )


def _plain_array(path: Path, file: h5py.File, movies: list[str], hints: Hints) -> StoredArray:
    dataset = file[choose_dataset(movies, hints.dataset, path, "array of three or more dimensions")]
    axes = axes_from(axis.label for axis in dataset.dims) or axes_from(_text(dataset.attrs.get("axes", "")))
    scalars = {
        name: item[()]
        for name, item in dataset.parent.items()
        if isinstance(item, h5py.Dataset) and item.size == 1
    }
    facts = attribute_facts({**scalars, **file.attrs, **dataset.parent.attrs, **dataset.attrs}, "HDF5")
    usual = "TXY" if "MATLAB_class" in dataset.attrs else "TYX"
    return StoredArray(_pages(path, dataset, axes), facts, dataset.chunks, usual)


def _nwb_array(path: Path, file: h5py.File, movies: list[str], hints: Hints) -> StoredArray:
    groups = [name.removesuffix("/data") for name in movies if name.endswith("/data")]
    names = [name for name in groups if _text(file[name].attrs.get("neurodata_type")) == "TwoPhotonSeries"]
    raw = [name for name in names if name.startswith("acquisition/") and not hints.dataset]
    series = file[choose_dataset(raw or names, hints.dataset, path, "TwoPhotonSeries")]
    data = series["data"]
    if "external_file" in series:
        raise AcimgError(
            f"{path} holds no pixels, and refers to {_text(series['external_file'][0])} for them. Pass that "
            "file."
        )
    fs = positive(series["starting_time"].attrs.get("rate")) if "starting_time" in series else None
    times = series["timestamps"][:MAX_PAGES].astype(float) if "timestamps" in series else None
    axes = hints.axes if hints.axes and len(hints.axes) == data.ndim else "TYXZ"[: data.ndim]
    sides: dict[str, float | None] = {}
    if (spacing := series.get("imaging_plane/grid_spacing")) is not None:
        unit = _text(spacing.attrs.get("unit", "m"))
        # The spacings follow the order in which the data's axes are stored.
        spatial = [axis for axis in axes if axis in "ZYX"]
        sides = {axis: units.microns(side, unit) for axis, side in zip(spatial, spacing[:3], strict=False)}
    size, aspect = units.pixel_size(sides.get("Y"), sides.get("X"))
    depths = units.depths(sides.get("Z"), data.shape[axes.index("Z")]) if "Z" in axes else None
    sources = {
        "fs": "NWB rate",
        "times": "NWB timestamps",
        "pixel_size_um": "NWB grid_spacing",
        "depths_um": "NWB grid_spacing",
    }
    facts = Facts(fs, size, times, depths_um=depths, sources=sources, pixel_aspect=aspect)
    return StoredArray(_pages(path, data, axes), facts, data.chunks)


def _open_mesc(path: Path, file: h5py.File, movies: list[str], hints: Hints) -> Recording:
    matches = [match for name in movies if (match := _MESC_UNIT.fullmatch(name))]
    names = list(dict.fromkeys(match[1] for match in matches))

    def period(name: str) -> float | None:
        unit = _text(file[name].attrs.get("ZAxisConversionUnitName", "ms"))
        return units.seconds(file[name].attrs.get("ZAxisConversionConversionLinearScale"), unit or "ms")

    lengths = {match[1]: len(file[match[0]]) for match in matches}
    series = [name for name in names if period(name) and lengths[name] > 1]
    name = choose_dataset(names if hints.dataset else series or names[:1], hints.dataset, path, "movie")
    attributes = file[name].attrs
    if units.microns(1, _text(attributes.get("ZAxisConversionUnitName", ""))) and not hints.axes:
        raise z_stack_error(path, lengths[name])
    channels = sorted(int(match[2]) for match in matches if match[1] == name)
    parts = []
    for channel in channels:
        scale, offset = (
            attributes.get(f"Channel_{channel}_Conversion_ConversionLinear{key}", d)
            for key, d in (("Scale", 1), ("Offset", 0))
        )
        parts.append(
            replace(
                _pages(path, file[f"{name}/Channel_{channel}"], "TYX"),
                conversion=(float(scale), float(offset)),
            )
        )
    frames = min(part.size("T") for part in parts)
    check_page_count(frames * len(parts), path)
    size, aspect = units.pixel_size(
        *(units.microns(attributes.get(f"{axis}AxisConversionConversionLinearScale")) for axis in "YX")
    )
    sources = {"fs": "MESc ZAxisConversion", "pixel_size_um": "MESc XAxisConversion"}
    layout = Layout("CTZ", hints.planes or whole(attributes.get("Slices")), len(parts))
    order = layout.arrange(
        (np.arange(frames - frames % layout.planes) + frames * np.arange(len(parts))[:, None]).ravel()
    )[0]
    fs = units.rate(period(name))
    pages = JoinedPages(parts, [frames] * len(parts), [path] * len(parts))
    doubts = (rate_of_one_layer(),) if fs and layout.planes > 1 and not hints.planes else ()
    facts = Facts(fs and fs / layout.planes, size, sources=sources, pixel_aspect=aspect, findings=doubts)
    return Recording("Femtonics MESc", [path], pages, order, facts)
