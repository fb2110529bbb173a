"""Measure the size of somata in an image, whatever its file says about its scale."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from acimg.base.numerics import Array
from acimg.base.tasks import Run, in_turn
from acimg.stages.segmentation.network import DIAMETER
from acimg.stages.segmentation.somata import SomaSize, find_somata

_GUESSES = np.geomspace(5.5, 56, 7)  # px
_ROUNDS = 7
_SMALLEST = 3.5  # px; smaller finds are specks of noise
_VIEWS = 18, 28  # soma diameters across the part that is looked at: for each guess, and for the best
_FEWEST = 2.0, 6.0  # certain somata, or as much from less sure ones: for any size, and for an unexpected one
_OBLONG = 1.2  # height over width, or the inverse, from which pixels are taken to be oblong
_SCATTER = 0.6  # of one soma's log stretch, three times over
_DISAGREEMENT = 1.5  # ratio of two diameters that the somata of one preparation do not span
_CONVINCING = 2.0  # times the cover at the expected size


@dataclass(frozen=True)
class _Trial:
    """What a search at one size finds."""

    size: SomaSize  # of its finds
    somata: float  # how many, each counted by how sure it is
    cover: float  # the share of the image under them, likewise


def measure_somata(
    image: Array, visible: Array, expected: float | None, run: Run = in_turn, stretch: float = 1.0
) -> SomaSize | None:
    """The size of the plain somata, or None if there are too few.

    The image is searched at several sizes. That whose finds cover most of it wins, since boutons and cut
    dendrites are many but small. One far from the ``expected`` diameter has to win clearly. The ``stretch``
    is the expected one, and stays unless the somata clearly differ.
    """

    def surprising(trial: _Trial) -> bool:
        return expected is not None and disagree(trial.size.diameter, expected)

    guesses = [SomaSize(own, stretch) for own in _GUESSES.tolist() if 2 * own <= min(image.shape)]
    trials: list[_Trial] = run(
        [partial(_trial, image, visible, size, _VIEWS[0], stretch) for size in guesses]
    )
    if not (trials := [own for own in trials if own.somata > 0]):
        return None
    best = max(trials, key=lambda own: own.cover / _CONVINCING ** surprising(own))
    for _ in range(_ROUNDS):
        before = best.size
        (best,) = run([partial(_trial, image, visible, before, _VIEWS[1], stretch)])
        if best.size.diameter < _SMALLEST:
            return None
        # The network draws somata rounder than they are, so their stretch is approached in small steps.
        if not disagree(best.size.diameter, before.diameter, 1.1) and not disagree(
            best.size.stretch, before.stretch, 1.025
        ):
            break
    return best.size if best.somata >= _FEWEST[surprising(best)] else None


def clearly_oblong(size: SomaSize, expected: float) -> bool:
    """Return whether the somata are stretched enough to show oblong pixels.

    A few somata may happen to point one way.
    """
    return disagree(size.stretch, expected, _OBLONG * np.exp(_SCATTER / np.sqrt(size.count)))


def disagree(measured: float, expected: float, ratio: float = _DISAGREEMENT) -> bool:
    return bool(abs(np.log(measured / expected)) > np.log(ratio))


def _trial(image: Array, visible: Array, size: SomaSize, view: float, expected: float) -> _Trial:
    sides = [min(round(view * DIAMETER / zoom), n) for n, zoom in zip(image.shape, size.zoom, strict=True)]
    box = tuple(slice((n - side) // 2, (n + side) // 2) for n, side in zip(image.shape, sides, strict=True))
    found = find_somata(image[box], visible[box], size)
    if not (somata := float((sure := found.certainty).sum())):
        return _Trial(size, 0, 0)
    (height, width), diameters = np.ptp(found.corners, axis=1).T, found.diameters
    diameter, stretch = (
        float(np.quantile(own, 0.5, weights=sure * diameters, method="inverted_cdf"))
        for own in (diameters, height / width)
    )
    cover = sure @ diameters**2 / np.prod(sides) * somata / (somata + _FEWEST[1])
    return _Trial(
        SomaSize(diameter, stretch if disagree(stretch, expected, _OBLONG) else expected, somata),
        somata,
        float(cover),
    )
