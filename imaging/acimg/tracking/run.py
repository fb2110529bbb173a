"""``track``: align sessions, match their cells, and write the outcome."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acimg._numeric import Array
from acimg._text import count
from acimg.errors import AcimgError, SettingsError
from acimg.exports.tables import csv_bytes
from acimg.pipeline.replay import raw_movie
from acimg.pipeline.runner import Runner
from acimg.progress import Progress, silent
from acimg.results.outputs import open_output
from acimg.results.result import Source, as_list
from acimg.results.stagefile import stage_bytes
from acimg.results.stored import REPORT, TRACES
from acimg.tracking.aligning import CLEAR, MOST_DEGREES, Fit, align_all, within
from acimg.tracking.fields import Field
from acimg.tracking.matching import Matching, match_cells
from acimg.tracking.page import tracking_page
from acimg.tracking.result import ARRAYS, MATCHES, Tracking, load_tracking, traces_key
from acimg.tracking.sessions import Session, read_session
from acimg.tracking.warp import Warp

_FILLED = "filled.csv"
_STRAY_CELLS = 3


def track(
    results: Iterable[Source],
    out: str | os.PathLike[str],
    *,
    fill: bool = False,
    progress: Progress | None = None,
) -> Tracking:
    """Follow the accepted cells of one field across sessions: results, or .npz files of ROIs.

    With ``fill``, a cell also gets traces in the sessions in which it was not detected, which needs
    their raw movies. docs/tracking.md describes the method and the files in ``out``.
    """
    sessions, runner = (
        [read_session(source) for source in as_list(results)],
        Runner(progress=progress or silent),
    )
    _check(sessions, fill)
    with open_output(Path(out).expanduser(), "track", (MATCHES, _FILLED, ARRAYS, REPORT)) as output:
        planes: list[dict[str, Any]] = []
        for number in range(len(sessions[0].fields)):
            first = max((int(plane["matches"]["cell"].max(initial=-1)) + 1 for plane in planes), default=0)
            planes.append(_track_plane(sessions, number, first, fill, runner))
        runner.note("Writing the report")
        arrays = _joined(planes, len(sessions) * fill)
        paths = [os.path.abspath(session.path) for session in sessions]
        record: dict[str, Any] = {"sessions": paths, "folder": os.path.abspath(output.folder)}
        record["traces"] = [session.stored and traces_key(session.stored) for session in sessions]
        tracking = Tracking(output.folder, record, arrays)
        filled = [(cell, int(n)) for n, own in arrays["filled"].items() for cell in own["cell"]]
        files: dict[str, bytes | str] = {
            ARRAYS: stage_bytes(arrays),
            MATCHES: csv_bytes(tracking.matches.round(3)),
            _FILLED: csv_bytes(pd.DataFrame(sorted(filled), columns=["cell", "session"])),
            REPORT: tracking_page(tracking, arrays, sessions),
        }
        output.publish(files, record)
        runner.note("Writing the report", 1)
    return load_tracking(output.folder)


def _check(sessions: list[Session], fill: bool) -> None:
    if len(sessions) < 2:
        raise SettingsError("Tracking needs at least two sessions. Pass the result folder of each day.")
    for session in sessions:
        if len(session.fields) != len(sessions[0].fields):
            raise AcimgError(
                f"{session.path} has {count(len(session.fields), 'plane')}, but {sessions[0].path} has "
                f"{len(sessions[0].fields)}. Export the planes that belong together as .npz, and track those."
            )
        if not any(len(field.ids) for field in session.fields):
            raise AcimgError(f"{session.path} has no accepted cell to track. Leave it out.")
        if fill and session.stored is None:
            raise SettingsError(f"--fill needs result folders, but {session.path} holds only ROIs.")
        if fill and session.stored:
            raw_movie(session.stored, 0)


def _track_plane(
    sessions: list[Session], plane: int, first: int, fill: bool, runner: Runner
) -> dict[str, Any]:
    fields = [session.fields[plane] for session in sessions]
    runner.note("Aligning", plane, len(sessions[0].fields))
    fits = align_all(fields)
    if len(sessions[0].fields) > 1 and max(len(field.ids) for field in fields) <= _STRAY_CELLS:
        # A flyback plane must not cost the others. Its ROIs are laid far apart, and so stay unmatched.
        apart = (Warp.rigid(f.shape, shift=2.0 * n * max(f.shape)) for n, f in enumerate(fields))
        fits = fits if all(fit.good for fit in fits) else [Fit(warp, np.nan, False, True) for warp in apart]
    if refusals := [
        _refusal(s, sessions[0], fit) for s, fit in zip(sessions, fits, strict=True) if not fit.good
    ]:
        raise AcimgError(
            "\n".join(f"Plane {plane}: " * (len(sessions[0].fields) > 1) + text for text in refusals)
        )
    warps = [fit.warp for fit in fits]
    matching, filled = match_cells(fields, warps), {}
    runner.note("Aligning", plane + 1, len(sessions[0].fields))
    for number, session in enumerate(sessions):
        if fill and session.stored:
            from acimg.tracking.filling import fill_session

            own = Runner(progress=runner.progress, label=f", session {number}")
            filled[number] = fill_session(session.stored, plane, number, fields, warps, matching, own)
            filled[number]["cell"] += first
    centres = np.concatenate([field.centres for field in fields])
    return {
        "matches": {
            "cell": first + matching.cell,
            "session": matching.session,
            "roi": np.concatenate([field.ids for field in fields]),
            "score": matching.score,
            "plane": np.full(len(centres), plane),
            **dict(zip(("y", "x", "own_y", "own_x"), np.c_[matching.centres, centres].T, strict=True)),
        },
        "sessions": _figures(plane, fields, fits, matching),
        "pictures": _pictures(fields, warps, matching, first),
        "filled": filled,
    }


def _refusal(session: Session, reference: Session, fit: Fit) -> str:
    if fit.mirrored:
        why = "It would fit if it were mirrored or upside down: check how it was scanned and saved."
    elif fit.clarity >= CLEAR:
        why = "The images fit, but the cells do not, as at another depth."
    else:
        why = f"No shift with a turn of up to {MOST_DEGREES:g}° fits clearly better than chance."
    return (
        f"{session.path} does not match the field of {reference.path}. {why} Leave it out to track the "
        "others."
    )


def _figures(plane: int, fields: list[Field], fits: list[Fit], matching: Matching) -> dict[str, Array]:
    rows, found = [], np.bincount(matching.cell, minlength=1)[matching.cell]
    sums = np.array([np.bincount(matching.cell, axis, 1) for axis in matching.centres.T]).T[matching.cell]
    apart = np.linalg.norm(
        matching.centres - (sums - matching.centres) / np.maximum(found - 1, 1)[:, None], axis=1
    )
    for number, fit in enumerate(fits):
        own, (shift, degrees, bend) = matching.session == number, fit.warp.summary()
        matched = own & (found > 1)
        others = (
            within(f.warp.inverse(matching.centres), fields[n].shape)
            for n, f in enumerate(fits)
            if n != number
        )
        rows.append(
            {
                "session": number,
                "plane": plane,
                "cells": own.sum(),
                "in_view": (own & (matched | np.any(list(others), axis=0))).sum(),
                "matched": matched.sum(),
                "distance_px": np.median(apart[matched]) if matched.any() else np.nan,
                "shift_y": shift[0],
                "shift_x": shift[1],
                "rotation_deg": degrees,
                "warp_px": bend,
                "clarity": fit.clarity,
            }
        )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _pictures(fields: list[Field], warps: list[Warp], matching: Matching, first: int) -> dict[str, Array]:
    """(sessions, y, x) in the common frame: images, NaN out of view, and labels, which are cells plus 1."""
    shape, every = fields[0].shape, []
    for number, (field, warp) in enumerate(zip(fields, warps, strict=True)):
        labels = np.zeros(field.shape, np.float32)
        for footprint, cell in zip(field.footprints, matching.cell[matching.session == number], strict=True):
            labels[footprint.y, footprint.x] = first + cell + 1
        image = field.cell_image if field.image is None else field.image
        every.append(
            (warp.picture(image, shape), np.nan_to_num(warp.picture(labels, shape, order=0)).astype(np.int32))
        )
    return {
        "images": np.array([image for image, _ in every]),
        "labels": np.array([labels for _, labels in every]),
    }


def _joined(planes: list[dict[str, Any]], filled: int) -> dict[str, Any]:
    def columns(parts: list[dict[str, Array]], names: Iterable[str]) -> dict[str, Array]:
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    return {
        **{key: columns([plane[key] for plane in planes], planes[0][key]) for key in ("matches", "sessions")},
        **{
            key: np.stack([plane["pictures"][key] for plane in planes], axis=1)
            for key in ("images", "labels")
        },
        "filled": {
            str(n): columns([plane["filled"][n] for plane in planes], ("cell", *TRACES))
            for n in range(filled)
        },
    }
