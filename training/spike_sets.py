"""The recordings with electrode spikes, and their division into parts for fitting and for scoring.

Each file holds one set: ``dff`` and ``spikes`` of several recordings joined end to end, and for each
recording its entry in ``starts``, ``fs`` and ``neuron``. The division goes by whole neurons, and is fixed.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# Of every five neurons of a set, three are fitted. One is for comparing designs and choosing thresholds, and
# joins the fitted ones for the weights that are shipped. One is only ever scored.
PART_BY_RANK = ("fit", "fit", "test", "fit", "validation")
FITTING_PARTS = ("fit", "validation")


@dataclass(frozen=True)
class Recording:
    """One continuous stretch of one neuron."""

    set_name: str
    indicator: str
    inhibitory: bool
    neuron: int  # unique within its set
    part: str  # one of PART_BY_RANK
    fs: float
    dff: np.ndarray
    spikes: np.ndarray  # the number in each frame


def read_sets(folder: Path, parts: Collection[str] = PART_BY_RANK) -> list[Recording]:
    """Return the recordings of all sets in a folder whose neurons belong to one of these parts."""
    recordings = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            indicator, inhibitory = str(file["indicator"]), bool(file["inhibitory"])
            traces, trains = (np.split(file[name], file["starts"][1:]) for name in ("dff", "spikes"))
            neurons, rates = file["neuron"].tolist(), file["fs"].tolist()
        ranks = {neuron: rank for rank, neuron in enumerate(sorted(set(neurons)))}
        for neuron, fs, dff, spikes in zip(neurons, rates, traces, trains, strict=True):
            if (part := PART_BY_RANK[ranks[neuron] % len(PART_BY_RANK)]) in parts:
                arrays = dff.astype(np.float32), spikes.astype(np.float32)
                recordings.append(Recording(path.stem, indicator, inhibitory, neuron, part, fs, *arrays))
    return recordings
