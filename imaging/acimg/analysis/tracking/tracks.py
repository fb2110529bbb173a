"""Tracks from the fits and the matches of each plane."""

import numpy as np
import pandas as pd

from acimg.analysis.tracking.field_fits import Fit, align_all, within
from acimg.analysis.tracking.fields import Field
from acimg.analysis.tracking.matches import Matching
from acimg.analysis.tracking.outputs import Matches, SessionFits, Tracks
from acimg.analysis.tracking.warp import Warp
from acimg.base.numerics import Array
from acimg.base.records import columns, concatenate

_STRAY_CELLS = 3


def fit_plane(fields: list[Field], *, alone: bool) -> list[Fit]:
    """Return each session's fit to the first, for one plane.

    A nearly empty plane, as from flyback, must not make the other planes fail. If such a plane does not fit
    and is not ``alone``, its sessions are laid far apart, so that their ROIs stay unmatched.
    """
    fits = align_all(fields)
    if alone or max(len(field.ids) for field in fields) > _STRAY_CELLS or all(fit.good for fit in fits):
        return fits
    return [out_of_view(field, number) for number, field in enumerate(fields)]


def out_of_view(field: Field, number: int) -> Fit:
    """Return a fit that lays the field where none with another ``number`` lies. Number 0 stays in place."""
    return Fit(Warp.rigid(field.shape, shift=2.0 * number * max(field.shape)), np.nan, False, True)


def plane_tracks(plane: int, fields: list[Field], fits: list[Fit], matching: Matching, first: int) -> Tracks:
    """Return the tracks of one plane, with its cells numbered from ``first`` on."""
    centres = np.concatenate([(field.recorded or field).centres for field in fields])
    common = fields[0].as_recorded(matching.centres)
    matches = Matches(
        cell=first + matching.cell,
        session=matching.session,
        roi=np.concatenate([field.ids for field in fields]),
        score=matching.score,
        plane=np.full(len(centres), plane),
        y=common[:, 0],
        x=common[:, 1],
        own_y=centres[:, 0],
        own_x=centres[:, 1],
    )
    images, labels = _pictures(fields, [fit.warp for fit in fits], matching, first)
    return Tracks(matches, _session_fits(plane, fields, fits, matching), images[:, None], labels[:, None], [])


def join_planes(planes: list[Tracks]) -> Tracks:
    return Tracks(
        concatenate([plane.matches for plane in planes]),
        concatenate([plane.sessions for plane in planes]),
        np.concatenate([plane.images for plane in planes], axis=1),
        np.concatenate([plane.labels for plane in planes], axis=1),
        [concatenate(session) for session in zip(*(plane.filled for plane in planes), strict=True)],
    )


def _session_fits(plane: int, fields: list[Field], fits: list[Fit], matching: Matching) -> SessionFits:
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
                "shift_y": shift[0] / fields[0].zoom[0],
                "shift_x": shift[1] / fields[0].zoom[1],
                "rotation_deg": degrees,
                "warp_px": bend,
                "clarity": fit.clarity,
            }
        )
    return SessionFits(**{name: np.array([row[name] for row in rows]) for name in rows[0]})


def _pictures(fields: list[Field], warps: list[Warp], matching: Matching, first: int) -> tuple[Array, Array]:
    """Return the sessions' images and labels in the common frame, each as (sessions, y, x).

    An image is NaN where it is out of view. A label is the cell's number plus 1.
    """
    shape, every = fields[0].shape, []
    for number, (field, warp) in enumerate(zip(fields, warps, strict=True)):
        labels = np.zeros(field.shape, np.float32)
        for footprint, cell in zip(field.footprints, matching.cell[matching.session == number], strict=True):
            labels[footprint.y, footprint.x] = first + cell + 1
        image = field.cell_image if field.image is None else field.image
        every.append(
            (warp.picture(image, shape), np.nan_to_num(warp.picture(labels, shape, order=0)).astype(np.int32))
        )
    return np.array([image for image, _ in every]), np.array([labels for _, labels in every])


def match_table(tracks: Tracks) -> pd.DataFrame:
    """Return the table of matches that users get, with one row per ROI, sorted by cell and session."""
    table = pd.DataFrame(columns(tracks.matches)).drop(columns=["own_y", "own_x"])
    return table.sort_values(["cell", "session"], ignore_index=True)
