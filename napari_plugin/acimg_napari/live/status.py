"""A watch's state in words. Nothing here needs Qt."""

import numpy as np

from acimg.base.text import count, typed
from acimg.pipeline.watching.state import PlaneState, WatchState

_PHASES = {
    "waiting": "Waiting for the first frames",
    "template": "Building the template",
    "following": "Following the recording",
    "processing": "The recording has ended. Writing the result",
}


def status_text(state: WatchState, plane: int) -> str:
    lines = [_PHASES.get(state.phase) or f"Done. Review the result with: acimg view {typed(state.folder)}"]
    if state.frames:
        lag = f", {state.lag_s:.1f} s behind" if state.phase == "following" else ""
        lines.append(f"{count(state.frames, 'frame')}, {count(state.cells, 'cell')}{lag}")
    return "\n".join(lines + (_of_plane(state.planes[plane], state.pixel_sides) if state.planes else []))


def _of_plane(plane: PlaneState, sides: tuple[float, float] | None) -> list[str]:
    figures = (
        ("Motion {:.1f} µm", plane.motion * sides[1]) if sides else ("Motion {:.1f} px", plane.motion),
        ("Focus {:.2f}", plane.focus),
        ("Depth {:.1f} µm", plane.depth_um),
    )
    lines = ["    ".join(text.format(value) for text, value in figures if np.isfinite(value))]
    if plane.offset_um is not None and np.isfinite(plane.offset_um).all():
        y, x = plane.offset_um
        lines.append(
            f"The tissue lies {abs(y):.1f} µm {'lower' if y >= 0 else 'higher'} and {abs(x):.1f} µm further "
            f"{'right' if x >= 0 else 'left'} than in the earlier result."
        )
    elif plane.offset_um is not None:
        lines.append("The field of the earlier result is not in view.")
    if np.isfinite(z := plane.offset_z_um):
        end = "last" if z >= 0 else "first"
        lines.append(f"The focus lies {abs(z):.1f} µm nearer to the stack's {end} slice than on that day.")
    return list(filter(None, lines))
