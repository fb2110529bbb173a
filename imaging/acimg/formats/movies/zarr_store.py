"""Movies in Zarr: a single array, a group that holds one, or OME-Zarr."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zarr

from acimg.base.errors import AcimgError
from acimg.formats.movies import units
from acimg.formats.movies.array_pages import ArrayPages
from acimg.formats.movies.arrays import StoredArray, attribute_facts, axes_from, choose_dataset
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.recording import Facts


@dataclass(frozen=True)
class ZarrOpener:
    path: Path

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Any]:
        yield zarr.open_array(self.path, mode="r")


def zarr_array(path: Path, hints: Hints) -> StoredArray:
    try:
        return _describe(path, zarr.open(store=path, mode="r"), hints)
    except AcimgError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError):
        raise AcimgError(f"{path} is not a Zarr store, or its metadata is damaged. Copy it again.") from None


def _describe(path: Path, root: Any, hints: Hints) -> StoredArray:
    array, attributes = root, dict(root.attrs)
    pyramid = attributes.get("ome", attributes).get("multiscales")
    if isinstance(root, zarr.Group):
        names = [name for name, item in root.members(None) if isinstance(item, zarr.Array) and item.ndim >= 3]
        wanted = hints.dataset or (pyramid[0]["datasets"][0]["path"] if pyramid else None)
        name = choose_dataset(sorted(names), wanted, path, "array of three or more dimensions")
        array, path = root[name], path / name
        attributes |= dict(array.attrs)
    if array.nchunks > 0 and not any(item.name[0] not in ".z" for item in path.iterdir()):
        raise AcimgError(
            f"{path} claims a movie of shape {array.shape}, but holds none of its pixels. Copy it again."
        )
    labels = getattr(array.metadata, "dimension_names", None) or attributes.get(
        "_ARRAY_DIMENSIONS", attributes.get("axes")
    )
    facts = attribute_facts(attributes, "Zarr")
    if pyramid and not hints.dataset:
        labels, facts = _ome(pyramid[0], array.shape)
    pages = ArrayPages(
        ZarrOpener(path), axes_from(labels), array.shape, array.dtype, failures=(RuntimeError, ValueError)
    )
    return StoredArray(pages, facts, array.chunks)


def _ome(pyramid: Any, shape: tuple[int, ...]) -> tuple[list[str], Facts]:
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    transforms = [
        *pyramid["datasets"][0].get("coordinateTransformations", []),
        *pyramid.get("coordinateTransformations", []),
    ]
    steps = {}
    for i, axis in enumerate(axes):
        step = 1.0
        for transform in transforms:
            step *= transform["scale"][i] if transform["type"] == "scale" else 1
        steps[axis["name"]] = (units.seconds if axis["name"] == "t" else units.microns)(
            step, axis.get("unit", "")
        )
    names = list(steps)
    size, aspect = units.pixel_size(steps.get("y"), steps.get("x"))
    depths = (
        tuple(z * spacing for z in range(min(shape[names.index("z")], 10_000)))
        if (spacing := steps.get("z"))
        else None
    )
    sources = dict.fromkeys(("fs", "pixel_size_um", "depths_um"), "OME-Zarr scale")
    return names, Facts(
        units.rate(steps.get("t")), size, depths_um=depths, sources=sources, pixel_aspect=aspect
    )
