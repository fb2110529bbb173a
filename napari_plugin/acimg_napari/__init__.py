"""The napari plugin, which shows results and lets a person review their ROIs. Only ``view`` is public."""

import os
from typing import TYPE_CHECKING

from acimg.base.errors import AcimgError
from acimg.base.extras import require
from acimg.base.paths import kept_path
from acimg_napari.screen import require_screen

if TYPE_CHECKING:
    import napari

__all__ = ["view"]


def view(folder: str | os.PathLike[str]) -> "napari.Viewer":
    """Open a result in a new napari window for review, and return the viewer.

    In a script, this returns when the window is closed. It needs the ``napari`` extra and a screen.
    docs/curation.md lists the keys.

    Parameters
    ----------
    folder : path
        A result, or the output of ``track``, ``cluster``, ``map_cells`` or ``align``.

    Returns
    -------
    napari.Viewer
        The viewer.

    Examples
    --------
    >>> import acimg_napari
    >>> viewer = acimg_napari.view("review.acimg")  # doctest: +SKIP
    """
    require("napari", "The viewer")
    from acimg.store.manifest import read_manifest
    from acimg.store.outputs import output_kind
    from acimg_napari.entry_points import get_reader, show

    if (kind := output_kind(path := kept_path(folder))) is None:
        read_manifest(path)
    elif kind not in ("track", "cluster", "map", "align"):
        from acimg.pipeline.pooling.changed_sessions import outdated

        text = f"The viewer does not show the output of `acimg {kind}`. Open {path / 'report.html'}"
        changes = outdated(path, kind) if kind != "widefield" else []
        raise AcimgError("\n".join([*(found.text for found in changes), text]))
    require_screen("copy the result folder to your own computer")
    import napari

    from acimg_napari.napari_internals import fill_screen

    viewer = napari.Viewer(title=f"acimg: {path.name}")
    fill_screen(viewer)
    if kind == "align":
        viewer.window.add_plugin_dock_widget("acimg", "Align by landmarks")[1].open(path)
    elif kind and (read := get_reader(str(path))):
        for data, options, layer in read(str(path)):
            getattr(viewer, f"add_{layer}")(data, **options)
    else:
        show(viewer, path)
    napari.run()
    return viewer
