"""What ``track`` stores, and whether it still holds for its sessions."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.analysis.tracking.outputs import Matches, Tracks
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.store.hdf5 import read_hdf5
from acimg.store.results import Stored

TRACKS_FILE, MATCHES_FILE = "tracking.h5", "matches.csv"


def read_tracks(folder: Path) -> Tracks:
    try:
        return read_hdf5(folder / TRACKS_FILE, Tracks)
    except OSError:
        raise AcimgError(f"{folder / TRACKS_FILE} is missing or damaged. Run `acimg track` again.") from None


def accepted_places(stored: Stored) -> Array:
    """The id, y and x of each accepted ROI."""
    return np.asarray(np.c_[stored.rois.roi, stored.rois.y, stored.rois.x][stored.rois.accepted])


def are_tracked(cells: Array, tracked: Matches, *, whole: bool = True) -> bool:
    """Whether the ``tracked`` ROIs are these ``accepted_places``, or without ``whole`` are among them."""
    places = pd.DataFrame(cells[:, 1:], cells[:, 0].astype(int)).reindex(tracked.roi)
    same = np.allclose(places, np.c_[tracked.own_y, tracked.own_x], atol=0.01, equal_nan=True)
    same = same and bool(np.isin(tracked.roi, cells[:, 0]).all())  # ROIs without coordinates are all NaN
    return same and (not whole or len(cells) == len(tracked.roi))


def changed_since_tracked(folder: Path) -> AcimgError:
    return AcimgError(f"The ROIs of {folder} have changed since they were tracked. Run `acimg track` again.")
