"""What must be there before a window can open."""

import os
import sys

from acimg.base.errors import AcimgError
from acimg.base.extras import require


def require_screen(otherwise: str = "leave out --view") -> None:
    """Raise an error if napari is not installed, or has no screen. ``otherwise`` is advice for that case."""
    require("napari", "The viewer")
    if sys.platform == "linux" and not any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    ):
        raise AcimgError(f"There is no screen to open the viewer on. Connect with ssh -X, or {otherwise}.")
