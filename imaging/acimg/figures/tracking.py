"""The tracking page: each session over the first, and each cell across sessions."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.outputs import Tracks
from acimg.analysis.tracking.tracks import match_table
from acimg.base.footprints import Footprint
from acimg.base.names import short_names
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.checks.finding import Finding
from acimg.figures.images import brightness, outline_paths, picture
from acimg.figures.pages import page_files
from acimg.figures.style import panels, say_why_empty, style, svg, wrapped_title
from acimg.store.outputs import Content

PARTS = "images", "cells"


def tracking_files(
    tracks: Tracks, sessions: list[Path], first: Field, findings: list[Finding]
) -> dict[str, Content]:
    """Each picture is embedded once, and every close-up is a window on it."""
    shown = np.array([[_shown(image) for image in planes] for planes in tracks.images])
    tracked, names = np.unique(tracks.sessions.session).tolist(), short_names(sessions)
    side, strips = round(3 * first.diameter), []
    filled = {(cell, n) for n, own in enumerate(tracks.filled) for cell in own.cell.tolist()}
    for _, rows in match_table(tracks).groupby("cell"):
        cell = int(rows.cell.iloc[0])
        plane, found = int(rows.plane.iloc[0]), {row.session: row for row in rows.itertuples()}
        top, left = (
            round((rows[axis].mean() + 0.5) * zoom - 0.5 - side / 2)
            for axis, zoom in zip("yx", first.zoom, strict=True)
        )
        views = []
        for number, labels in enumerate(tracks.labels[:, plane]):
            y, x = np.nonzero(
                labels[max(top, 0) : max(top + side, 0), max(left, 0) : max(left + side, 0)] == cell + 1
            )
            outline = Footprint(
                y + max(top, 0) - top, x + max(left, 0) - left, np.ones(len(y)), np.ones(len(y), bool)
            )
            views.append(
                {
                    "row": found.get(number),
                    "path": outline_paths([outline])[0] if len(y) else "",
                    "filled": (cell, number) in filled,
                }
            )
        strips.append(
            {
                "cell": cell,
                "plane": plane,
                "top": top,
                "left": left,
                "views": views,
                "found": len(rows),
                "score": rows.score.min(),
            }
        )
    return page_files(
        "tracking.html",
        lambda: {"overlays": _overlays(tracks, names, tracked[1:])},
        title=f"Cells across {len(tracked)} sessions",
        tracked=tracked,
        findings=findings,
        names=names,
        paths=sessions,
        sessions=pd.DataFrame(columns(tracks.sessions)).to_dict("records"),
        pictures=[[picture(image) for image in planes] for planes in shown],
        shape=shown.shape[2:],
        side=side,
        strips=sorted(strips, key=lambda strip: (-strip["found"], -strip["score"])),
    )


def _shown(image: Array) -> Array:
    seen = np.isfinite(image)
    return np.nan_to_num(brightness(image, seen)) if seen.any() else np.zeros(image.shape)


def draw_overlay(ax: Any, tracks: Tracks, names: list[str], session: int, plane: int, part: str) -> None:
    """Draw one session in green over the first in magenta. ``part`` is "images" or "cells"."""
    if tracks.same_rows is not None:
        return say_why_empty(ax, "These sessions were paired by their rows, so no images were aligned.")
    pair = [int(tracks.sessions.session.min()), session]
    if part == "cells":
        first, other = np.sign(tracks.labels[pair, plane]).astype(float)
    else:
        first, other = map(_shown, tracks.images[pair, plane])
    ax.imshow(np.stack([first, other, first], axis=-1), interpolation="none")
    wrapped_title(ax, names[session] + f", plane {plane}" * (tracks.images.shape[1] > 1) + f": {part}")
    ax.set_axis_off()


def _overlays(tracks: Tracks, names: list[str], sessions: list[int]) -> str:
    shown = list(product(range(tracks.images.shape[1]), sessions, PARTS))
    with style():
        figure, axes = panels(len(shown), 5 if len(shown) <= 8 else 2.8, 2 if len(shown) <= 8 else 4)
        for ax, (plane, session, part) in zip(axes, shown, strict=False):
            draw_overlay(ax, tracks, names, session, plane, part)
        return svg(figure)
