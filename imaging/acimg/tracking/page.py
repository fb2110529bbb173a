"""The tracking page: each session over the first, and each cell across sessions."""

from typing import Any

import numpy as np

from acimg._numeric import Array
from acimg.footprints import Footprint
from acimg.report.images import brightness, outline_path, picture
from acimg.report.templating import render
from acimg.tracking.result import Tracking
from acimg.tracking.sessions import Session


def tracking_page(tracking: Tracking, arrays: dict[str, Any], sessions: list[Session]) -> str:
    """Each picture is embedded once, and every close-up is a window on it."""
    shown = np.array([[_shown(image) for image in planes] for planes in arrays["images"]])
    cells = np.sign(arrays["labels"]).astype(float)
    overlays = [
        {
            "session": n,
            "plane": p,
            "images": _overlay(shown[0, p], shown[n, p]),
            "cells": _overlay(cells[0, p], cells[n, p]),
        }
        for p in range(shown.shape[1])
        for n in range(1, len(shown))
    ]
    side, strips = round(3 * sessions[0].fields[0].diameter), []
    filled = {(cell, int(n)) for n, own in arrays["filled"].items() for cell in own["cell"].tolist()}
    for _, rows in tracking.matches.groupby("cell"):
        cell = int(rows.cell.iloc[0])
        plane, found = int(rows.plane.iloc[0]), {row.session: row for row in rows.itertuples()}
        top, left = (round(rows[axis].mean() - side / 2) for axis in "yx")
        views = []
        for number, labels in enumerate(arrays["labels"][:, plane]):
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
        title=f"Cells across {len(sessions)} sessions",
        names=[str(session.path) for session in sessions],
        sessions=tracking.sessions.to_dict("records"),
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
