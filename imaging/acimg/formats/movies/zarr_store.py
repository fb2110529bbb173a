"""Movies in Zarr: a single array, a group that holds one, or OME-Zarr."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zarr

from acimg.base.errors import AcimgError
from acimg.base.paths import raise_unless_damaged
from acimg.formats.movies.array_pages import ArrayPages
from acimg.formats.movies.arrays import StoredArray, attribute_facts, axes_from, choose_dataset
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.ome_zarr import Level, pyramid_levels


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
    except (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise_unless_damaged(path, error)
        raise AcimgError(f"{path} is not a Zarr store, or its metadata is damaged. Copy it again.") from None


def _describe(path: Path, root: Any, hints: Hints) -> StoredArray:
    name, attributes = "", dict(root.attrs)
    if isinstance(root, zarr.Group):
        with warnings.catch_warnings(action="ignore"):  # about files that are no part of Zarr
            members: dict[str, Any] = dict(root.members(None))
        groups = {key: item for key, item in members.items() if isinstance(item, zarr.Group)}
        levels = pyramid_levels({"": root} | groups)
        name = _choose_array(members, levels, hints.dataset, path)
        array, level = members[name], levels.get(name)
        attributes |= dict(array.attrs)
    else:
        array, level = root, _level_in_parent(path)
    if array.nchunks > 0 and not any(item.name[0] not in ".z" for item in (path / name).iterdir()):
        raise AcimgError(
            f"{path / name} claims a movie of shape {array.shape}, but holds none of its pixels. "
            "Copy it again."
        )
    labels = getattr(array.metadata, "dimension_names", None) or attributes.get(
        "_ARRAY_DIMENSIONS", attributes.get("axes")
    )
    axes, facts = axes_from(labels), attribute_facts(attributes, "Zarr")
    if level:
        axes = hints.axes if hints.axes and len(hints.axes) == array.ndim else level.axes or axes
        facts = level.facts(path / name, dict(zip(axes, array.shape, strict=False)), facts)
    pages = ArrayPages(
        ZarrOpener(path / name), axes, array.shape, array.dtype, failures=(RuntimeError, ValueError)
    )
    return StoredArray(pages, facts, array.chunks)


def _choose_array(members: dict[str, Any], levels: dict[str, Level], wanted: str | None, path: Path) -> str:
    """Return the name of the movie's array. An OME-Zarr image stands for its full resolution."""
    names = [name for name, item in members.items() if isinstance(item, zarr.Array) and item.ndim >= 3]
    images = {
        level.group: name
        for name, level in levels.items()
        if level.number == 0 and name in names and "labels" not in level.group.split("/")
    }
    if wanted:
        wanted = images.get(wanted.strip("/"), wanted)
    elif images:
        names = [images[""]] if "" in images else list(images.values())
    return choose_dataset(sorted(names), wanted, path, "array of three or more dimensions")


def _level_in_parent(path: Path) -> Level | None:
    """Return what the group around an array says about it, if that is an OME-Zarr image."""
    with contextlib.suppress(OSError, ValueError):
        return pyramid_levels({"": zarr.open_group(path.absolute().parent, mode="r")}).get(path.name)
    return None
