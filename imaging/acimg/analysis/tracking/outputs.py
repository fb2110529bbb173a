"""What tracking leaves. The store keeps these records under the names of their fields."""

from dataclasses import dataclass

from acimg.base.numerics import Array
from acimg.checks.same_rows import RowEvidence
from acimg.stages.outputs import FourTraces


@dataclass(frozen=True, kw_only=True)
class Matches:
    """The tracked cell and the position of each ROI, with one row per ROI."""

    cell: Array  # the number that its ROIs share
    session: Array
    roi: Array
    score: Array  # the probability of its match, or of its having none
    plane: Array
    y: Array  # in the pixels of session 0
    x: Array
    own_y: Array  # in its session's pixels, so that later changes to the ROI are noticed
    own_x: Array


@dataclass(frozen=True, kw_only=True)
class SessionFits:
    """How well each session fits the first, with one row per session and plane."""

    session: Array
    plane: Array
    cells: Array
    in_view: Array  # how many of the cells another session could have seen
    matched: Array
    distance_px: Array  # the median distance between a matched cell and its partners
    shift_y: Array  # of the field's centre, in pixels
    shift_x: Array
    rotation_deg: Array
    warp_px: Array  # the RMS of what shift and rotation leave
    clarity: Array  # the fit over its chance level; NaN for the first session


@dataclass(frozen=True, kw_only=True)
class Filled(FourTraces):
    """One session's traces at the places of cells that it did not detect."""

    cell: Array


@dataclass(frozen=True)
class Tracks:
    matches: Matches
    sessions: SessionFits
    images: Array  # (sessions, planes, y, x) in the pixels of session 0, made square; NaN out of view
    labels: Array  # shaped like images: each pixel's cell plus 1, or 0 for none
    filled: list[Filled]  # by session, if that was asked for
    same_rows: RowEvidence | None = None  # each later session against the first, if users stated the matches
