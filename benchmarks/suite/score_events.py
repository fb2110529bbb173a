"""Score discrete events against spikes that an electrode recorded, and on noise.

    python score_events.py FOLDER        (FOLDER holds gcamp6s.npz and the like)

An event is false if no spike lies between 0.25 s before its onset and its peak. Spikes less than 0.5 s apart
are one burst, which is caught if an event holds one of them.
"""

import json
import sys
from pathlib import Path

import numpy as np

from acimg.base.indicators import kinetics
from acimg.stages.traces.events import find_events

EARLY, APART, NOISE_HOURS = 0.25, 0.5, 10


def events_in(dff, fs, model):
    return find_events(dff, np.ones(len(dff), bool), np.zeros(1, int), fs, model)


def score(file, model):
    events = false = 0
    caught = {"single": [], "burst": []}
    for name in (name[4:] for name in file if name.startswith("dff_")):
        dff, spikes, fs = file[f"dff_{name}"], file[f"spikes_{name}"], float(file[f"fs_{name}"])
        found, frames = events_in(dff, fs, model), np.repeat(np.arange(len(dff)), spikes.astype(int))
        holds = (frames >= found.onset[:, None] - EARLY * fs) & (frames <= found.peak[:, None])
        events, false = events + len(holds), false + int((~holds.any(axis=1)).sum())
        for group in np.split(holds.any(axis=0), 1 + np.flatnonzero(np.diff(frames) > APART * fs)):
            if len(group):
                caught["single" if len(group) == 1 else "burst"].append(group.any())
    noise = np.random.default_rng(0).standard_normal(NOISE_HOURS * 3600 * 30)
    return {
        "events": events,
        "false": round(false / events, 3),
        **{kind: round(float(np.mean(own)), 2) for kind, own in caught.items()},
        "per hour of noise": len(events_in(noise, 30, model).onset) / NOISE_HOURS,
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    paths = sorted(Path(sys.argv[1]).glob("*.npz"))
    print(json.dumps({path.stem: score(np.load(path), kinetics(path.stem, None, None)) for path in paths}))
