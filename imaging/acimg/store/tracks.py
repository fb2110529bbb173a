"""What ``track`` stores, and whether it still holds for its sessions."""

from pathlib import Path

import numpy as np
import pandas as pd

from acimg.analysis.tracking.outputs import Matches, Tracks
from acimg.base.errors import AcimgError
from acimg.store.hdf5 import read_hdf5
from acimg.store.results import Stored

TRACKS_FILE = "tracking.h5"


def read_tracks(folder: Path) -> Tracks:
    try:
        return read_hdf5(folder / TRACKS_FILE, Tracks)
    except OSError:
        raise AcimgError(f"{folder / TRACKS_FILE} is missing or damaged. Run `acimg track` again.") from None


def check_tracked(stored: Stored, tracked: Matches, *, whole: bool) -> None:
    """Refuse a session whose ``tracked`` ROIs have changed. With ``whole``, no cell may have been added."""
    rois = stored.rois
    cells = pd.DataFrame({"y": rois.y, "x": rois.x}, rois.roi)[rois.accepted]
    same = np.allclose(cells.reindex(tracked.roi), np.c_[tracked.own_y, tracked.own_x], atol=0.01)
    if not same or (whole and len(cells) != len(tracked.roi)):
        raise AcimgError(
            f"The ROIs of {stored.folder} have changed since they were tracked. Run `acimg track` again."
        )


def traces_key(stored: Stored) -> list[str]:
    """It changes when the session is processed again."""
    return [plane["stages"]["traces"] for plane in stored.manifest["planes"]]
