"""Do consecutive frames alternate between unlike images, as planes or channels read as one do?"""

import numpy as np

from acimg.base.numerics import Array, pearson
from acimg.stages.registration.same_tissue import BAND, compare_fields, fine_structure

FRAMES = 128  # consecutive ones that are enough
_SIDE = 128  # px; frames are binned to about this
_LEAST_CYCLES = 4
_UNLIKE = 0.15  # for equally bright images, 1 less their correlation
_RELIABLE = 0.2  # correlation between two estimates of the same images


def binned(frames: Array) -> Array:
    step = max(min(frames.shape[1:]) // _SIDE, 1)
    height, width = (side // step * step for side in frames.shape[1:])
    rows = sum(frames[:, n:height:step, :width].astype(np.float32) for n in range(step))
    sums = np.asarray(sum(np.asarray(rows)[..., n::step] for n in range(step)))
    return np.asarray(np.nan_to_num(sums, posinf=0, neginf=0))


def interleaving(frames: Array) -> int:
    """After how many frames the same image returns. It is 1 for an ordinary movie."""
    lags = np.arange(1, len(frames) // _LEAST_CYCLES + 1)
    if len(lags) < 2:
        return 1
    flat = (frames - frames.mean(axis=0)).reshape(len(frames), -1)
    flat /= max(float(np.abs(flat).max()), 1e-30)
    products = flat @ flat.T
    distances = np.diag(products)[:, None] + np.diag(products) - 2 * products
    apart = np.array([np.diagonal(distances, lag).mean() for lag in lags])
    period = int(lags[np.argmax(apart <= apart.min() + 0.25 * (apart[0] - apart.min()))])
    # Channels may differ so much more than planes that they are found first.
    return period * interleaving(frames[::period]) if period > 1 and _alternate(frames, period) else 1


def _alternate(frames: Array, period: int) -> bool:
    """Return whether the frames cycle through different images with this ``period``.

    Periodic motion only moves the image, and a periodic response changes it at one step of the cycle.
    """
    cycles = frames[: len(frames) // period * period].reshape(-1, period, *frames.shape[1:])
    # The halves follow no period themselves, so that both get the same share of a longer cycle.
    halves = np.array([n.bit_count() % 2 for n in range(len(cycles))])
    means = np.array([cycles[halves == half].mean(axis=0) for half in (0, 1)])
    first, second = np.array([[fine_structure(image, *BAND) for image in half] for half in means])
    if not pearson(first, second) > _RELIABLE:
        return False
    unlike = 0
    for a, b in zip(range(period), np.roll(np.arange(period), -1), strict=True):
        shift = compare_fields(means[:, a].mean(axis=0), means[:, b].mean(axis=0))[0]
        # Products of the two halves leave the noise out.
        change = np.vdot(*(np.roll(half[a], shift, (0, 1)) - half[b] for half in (first, second)))
        unlike += change > _UNLIKE * (np.vdot(first[a], second[a]) + np.vdot(first[b], second[b]))
    return bool(2 * unlike >= period and unlike > 1)
