"""The window of ``acimg watch --view``. It only reads the watch's state, and can ask it to stop."""

import contextlib
from typing import TYPE_CHECKING

from acimg_napari.screen import require_screen

if TYPE_CHECKING:
    from acimg.pipeline.watching.loop import Watch


def show_watch(watch: "Watch") -> None:
    """Show a running watch in a new window, and return when that is closed. The watch then goes on."""
    require_screen()
    import napari

    from acimg_napari.live.window import LiveWindow
    from acimg_napari.napari_internals import fill_screen

    viewer = napari.Viewer(title=f"acimg watch: {watch.state.folder.name}")
    fill_screen(viewer)
    LiveWindow(viewer, watch)
    napari.run()
    with contextlib.suppress(RuntimeError):  # Ctrl-C ends Qt's loop, but leaves the window open
        viewer.close()
