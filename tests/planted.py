"""Results with planted responses: bursts of spikes, calcium, shared neuropil and noise, but no movie."""

import shutil

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import acimg


def trial_table(random, stimuli=6, repeats=20, interval=2.0):
    order = np.concatenate([random.permutation(stimuli) for _ in range(repeats)])
    onsets = 3 + interval * np.arange(len(order))
    return pd.DataFrame(
        {"onset_s": onsets, "duration_s": 0.5, "stimulus": [f"s{n}" for n in order], "level": order}
    )


def prototypes(random, clusters, stimuli):
    """Each cluster's latency, and its drive per stimulus. No two share both latency and best stimulus."""
    kinds = random.permutation(2 * stimuli)[:clusters] if clusters <= 2 * stimuli else np.arange(clusters)
    drive = random.uniform(0.3, 0.8, (clusters, stimuli)) * (
        random.random((clusters, stimuli)) < min(0.2, 5 / stimuli)
    )
    drive[np.arange(clusters), kinds // 2 % stimuli] = 1
    return np.array([0.03, 0.53])[kinds % 2], drive


def calcium(random, trials, labels, kinds, fs, *, strength=1.5, tau=1.8, noise=0.15):
    """dF/F. A cell with label -1 only fires on its own. All share slow drift and leftover neuropil."""
    frames = round((trials.onset_s.max() + 5) * fs)
    events = random.poisson(random.lognormal(np.log(0.06), 0.9, (len(labels), 1)) / fs, (len(labels), frames))
    for cell in np.flatnonzero(labels >= 0):
        latency, drive = (part[labels[cell]] for part in kinds)
        when = np.ceil((trials.onset_s + latency + random.uniform(0, 0.12, len(trials))) * fs).astype(int)
        events[cell, when] += random.poisson(strength * random.lognormal(0, 0.3) * drive[trials.level])
    spikes = (events * random.geometric(0.55, events.shape)).astype(np.float32)
    shared = random.poisson(1 / fs, frames) * random.uniform(0, 0.15, (len(labels), 1))
    dff = signal.lfilter([0.15], [1, -np.exp(-1 / (tau * fs))], spikes + shared, axis=1)
    drift = ndimage.gaussian_filter1d(random.normal(size=frames), 20 * fs)
    return dff + 0.03 * drift / drift.std() + random.normal(0, noise, dff.shape)


def as_result(folder, dff, fs, places, trials=None, **settings):
    """Through suite2p's layout, which gives the cells outlines. Each frame is taken at once."""
    (plane := folder / "suite2p/plane0").mkdir(parents=True)
    y, x = np.mgrid[:3, :3].reshape(2, -1)
    stat = [{"ypix": y + a, "xpix": x + b, "lam": np.ones(9)} for a, b in places.astype(int)]
    side = int(places.max()) + 4
    files = {
        "F": (100 * (1 + dff)).astype(np.float32),
        "Fneu": np.zeros(dff.shape, np.float32),
        "stat": np.array(stat, object),
    }
    for name, array in (
        files | {"ops": np.array({"Ly": side, "Lx": side}), "iscell": np.ones((len(dff), 2))}
    ).items():
        np.save(plane / f"{name}.npy", array)
    result = acimg.import_suite2p(
        plane, folder / "r.acimg", **{"fs": fs, "pixel_size": 1.0, "tau": 2.0, "scan_time": 0} | settings
    )
    if trials is None:
        return result
    trials.to_csv(folder / "trials.csv", index=False)
    return acimg.attach_trials(result, folder / "trials.csv")


def session(folder, seed, labels, kinds, fs=15.0, places=None, repeats=20, **options):
    random = np.random.default_rng(seed)
    trials = trial_table(random, kinds[1].shape[1], repeats)
    places = random.uniform(0, 300, (len(labels), 2)) if places is None else places
    return as_result(folder, calcium(random, trials, labels, kinds, fs, **options), fs, places, trials)


def copy(result, folder):
    return shutil.copytree(result.folder, folder / "copy.acimg")
