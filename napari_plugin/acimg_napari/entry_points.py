"""The ways into the review: the reader and the sample data."""

import gc
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import acimg

if TYPE_CHECKING:
    import napari

    from acimg_napari.layers import LayerData
    from acimg_napari.review import ReviewWidget


def get_reader(path: str | list[str]) -> "Callable[[str | list[str]], list[LayerData]] | None":
    from acimg.store.manifest import MANIFEST
    from acimg.store.outputs import output_kind

    folder = _folder(path)
    if output_kind(folder) == "track":
        from acimg_napari.tracks import tracked_layers

        return lambda _: _warned(tracked_layers(folder), folder, "track")
    if (kind := output_kind(folder)) in ("cluster", "map"):
        return lambda _: _fields(folder, str(kind))
    if (folder / MANIFEST).is_file() or folder.suffix == ".acimg":
        return read
    return _offer if not kind and _is_recording(folder) else None


def _warned(layers: "list[LayerData]", folder: Path, command: str) -> "list[LayerData]":
    """An output whose sessions have changed says so in a notification, and for good in its layer's name."""
    from napari.utils.notifications import show_warning

    from acimg.pipeline.pooling.changed_sessions import outdated

    if changes := outdated(folder, command):
        show_warning("\n".join(found.text for found in changes))
        layers[-1][1]["name"] += " (out of date)"
    return layers


def read(path: str | list[str]) -> "list[LayerData]":
    """Return a result's layers. If there is a window, the review opens too, and takes the layers over."""
    import napari

    from acimg.pipeline.curation.ledger import open_ledger
    from acimg_napari.layers import layer_data

    layers = layer_data(open_ledger(_folder(path)))
    if (viewer := napari.current_viewer()) is not None:
        review_widget(viewer)
    return layers


def sample() -> "list[LayerData]":
    return read(str(acimg.process(acimg.simulate(tempfile.mkdtemp(prefix="acimg-sample-"))).folder))


def show(viewer: "napari.Viewer", folder: str | os.PathLike[str]) -> "ReviewWidget":
    """Open the review of a result in the viewer, and return its widget.

    Garbage collection is paused, since much is imported and built here and it would add a third to the time.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        from acimg.pipeline.curation.ledger import open_ledger

        widget = review_widget(viewer)
        widget.review(open_ledger(folder))
    finally:
        if collecting:
            gc.enable()
    return widget


def review_widget(viewer: "napari.Viewer") -> "ReviewWidget":
    from acimg_napari.docks import REVIEW, opened

    return cast("ReviewWidget", opened(viewer, REVIEW))


def _offer(path: str | list[str]) -> "list[Any]":
    import napari

    from acimg_napari.docks import process_form

    several = isinstance(path, list) and len(path) > 1
    if (viewer := napari.current_viewer()) is not None:
        process_form(viewer).offer(str(_folder(path).parent if several else _folder(path)))
    return [(None,)]  # napari's sign for no layer


def _is_recording(path: Path) -> bool:
    from acimg.formats.movies.sources import open_recording

    try:
        return open_recording(path).frames > 1
    except acimg.AcimgError:
        return path.is_file()  # the form says what it lacks


def _fields(folder: Path, command: str) -> "list[LayerData]":
    import napari

    from acimg_napari.pooled import PooledFields, show_legend

    layers = _warned((found := PooledFields(folder)).layers(), folder, command)
    if (viewer := napari.current_viewer()) is not None:
        show_legend(viewer, found)
    return layers


def _folder(path: str | list[str]) -> Path:
    first = Path(path[0] if isinstance(path, list) else path)
    return first.parent if first.name == "acimg.json" else first
