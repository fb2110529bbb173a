"""The tracking page: each session over the first, and each cell across sessions."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.outputs import Tracks
from acimg.analysis.tracking.tracks import match_table
from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.figures.images import brightness, outline_path, picture
from acimg.figures.pages import render


def tracking_page(tracks: Tracks, sessions: list[Path], first: Field, warnings: list[str]) -> str:
    """Each picture is embedded once, and every close-up is a window on it."""
    shown = np.array([[_shown(image) for image in planes] for planes in tracks.images])
    cells = np.sign(tracks.labels).astype(float)
    reference, *others = np.unique(tracks.sessions.session).tolist()
    overlays = [
        {
            "session": n,
            "plane": p,
            "images": _overlay(shown[reference, p], shown[n, p]),
            "cells": _overlay(cells[reference, p], cells[n, p]),
        }
        for p in range(shown.shape[1])
        for n in others
    ]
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
                    "path": outline_path(outline) if len(y) else "",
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
    return render(
        "tracking.html",
        title=f"Cells across {len(others) + 1} sessions",
        tracked=[reference, *others],
        warnings=warnings,
        names=list(map(str, sessions)),
        sessions=pd.DataFrame(columns(tracks.sessions)).to_dict("records"),
        overlays=overlays,
        pictures=[[picture(image) for image in planes] for planes in shown],
        shape=shown.shape[2:],
        side=side,
        strips=sorted(strips, key=lambda strip: (-strip["found"], -strip["score"])),
    )


def _shown(image: Array) -> Array:
    seen = np.isfinite(image)
    return np.nan_to_num(brightness(image, seen)) if seen.any() else np.zeros(image.shape)


def _overlay(first: Array, other: Array) -> str:
    return picture(np.stack([first, other, first], axis=-1))
