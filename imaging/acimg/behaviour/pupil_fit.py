"""The pupil in one frame: the network marks it, an ellipse is fitted to its edge, and both must agree."""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from acimg.base.numerics import Array, block_mean
from acimg.behaviour.ellipses import Ellipse, fit_edge
from acimg.behaviour.eye_network import (
    OPENING,
    SEEN,
    SIDE,
    STEP,
    WHOLE,
    network_input,
    run_network,
    shipped_weights,
)

_FINER = 2  # times the network's input, at which the edge is fitted
CLOSE_UP = _FINER * SIDE  # px
MARKS = SIDE // STEP  # points a side, at which the network answers

# Why a frame has no number. The first four are judged from the frame alone.
NO_PUPIL, COVERED, UNCLEAR, NO_EDGE, UNLIKE, UNREAD, FROZEN = DOUBTS = (
    "no pupil in view",
    "mostly covered",
    "unclear",
    "no clear edge",
    "unlike its neighbours",
    "damaged frame",
    "frozen picture",
)

_LEAST_SEEN = 0.5  # share of the pupil
_LEAST_SUPPORT = 0.25  # share of the outline that lies on an edge
_MOST_ERROR = 0.05  # standard error of the diameter, as a share of it
# The next limits ease from their first value to their second as the support of a dark pupil grows, since a
# clear edge outweighs the network. That of a bright pupil does not, because a glint has one too.
_SUPPORTS = 0.4, 0.65
_MOST_VAGUE = 0.2, 0.5  # width of the band in which the network is unsure of the outline, over the radius
_MOST_CHANGE = 0.15, 0.3  # share of the diameter by which the edge and the network may differ
_FLATTEST = 0.45  # short over long axis
_EASY = 0.6  # of all those limits


@dataclass(frozen=True)
class Square:
    """A part of a frame, in pixels from the frame's top left corner. It may reach beyond the frame.

    It is made square when it is cut out, so a ``squeeze`` makes an oblong pupil round.
    """

    left: int
    top: int
    side: int  # its width
    squeeze: float = 1.0  # its height over its width

    @classmethod
    def around(cls, x: float, y: float, side: float) -> "Square":
        return cls(round(x - side / 2), round(y - side / 2), round(side))

    @property
    def corner(self) -> Array:
        return np.array([self.left, self.top])

    @property
    def height(self) -> int:
        return round(self.side * self.squeeze)

    def in_frame(self, ellipse: Ellipse) -> Ellipse:
        """Return an ellipse of the close-up in the pixels of the frame."""
        return ellipse.enlarged(np.array([self.side, self.height]) / CLOSE_UP, self.corner)

    def cut(self, frame: Array, side: int = CLOSE_UP) -> Array:
        """Return this part of the frame, resized. Beyond the frame, its outermost pixels are repeated."""
        rows, columns = self.top + np.arange(self.height), self.left + np.arange(self.side)
        part = frame.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip").astype(np.float32)
        return np.asarray(Image.fromarray(part).resize((side, side), Image.Resampling.BICUBIC))

    def within(self, shape: tuple[int, ...], side: int) -> Array:
        """Return a mask of the pixels of the resized square that lie in a frame of this shape."""
        shares = (np.arange(side) + 0.5) / side
        y, x = self.top + shares * self.height, self.left + shares * self.side
        return np.asarray(((y > 0) & (y < shape[0]))[:, None] & (x > 0) & (x < shape[1]))


@dataclass(frozen=True)
class PupilFit:
    ellipse: Ellipse | None  # in the pixels of the close-up; it may be there in spite of a doubt
    doubt: str  # one of DOUBTS, or empty
    strain: float = np.inf  # how near the fit comes to the nearest of its limits, which is at 1
    is_bright: bool = False


def marks_of(close_up: Array) -> Array:
    """Return the network's masks for a square image whose side is ``SIDE`` or a multiple of it."""
    return run_network(network_input(block_mean(close_up, len(close_up) // SIDE)), shipped_weights())


def largest_part(chances: Array) -> Array:
    """Return a mask of the largest connected region in which the chances are over a half."""
    labels, _ = ndimage.label(chances > 0.5)
    return np.asarray(labels == 1 + np.argmax(np.bincount(labels.ravel(), minlength=2)[1:]))


def vagueness(chances: Array) -> float:
    """Return the width of the band in which a mask is neither on nor off, as a share of its radius.

    Even a sharp outline passes through some of the mask's points, and that much is not counted.
    """
    wide, narrow = (np.sqrt(np.count_nonzero(chances > level) / np.pi) for level in (0.15, 0.85))
    return float(max(wide - narrow - 0.7, 0) / wide) if narrow else 1.0


def fit_pupil(close_up: Array, marks: Array, within: Array) -> PupilFit:
    """Return the pupil in a square of ``CLOSE_UP`` pixels. ``within`` masks the ``marks`` in the frame.

    Unless the fit is easy, the network also looks at the square's three mirror images. The mean of its
    answers is more exact, and is vague where they disagree.
    """
    fit = _fitted(close_up, marks, within)
    if fit.strain < _EASY or marks[SEEN].max() < 0.2:
        return fit
    mirrored = [np.flip(marks_of(np.flip(close_up, axes)), axes) for axes in (-1, -2, (-1, -2))]
    return _fitted(close_up, np.mean([marks, *mirrored], axis=0), within)


def _fitted(close_up: Array, marks: Array, within: Array) -> PupilFit:
    if (part := largest_part(marks[WHOLE])).sum() < 2:
        return PupilFit(None, NO_PUPIL)
    whole = np.where(ndimage.binary_dilation(part), marks[WHOLE], 0)
    scale, free = CLOSE_UP // MARKS, (marks[OPENING] > 0.5) & within
    guess = Ellipse.of_mask(whole).enlarged(scale)
    if (edge := fit_edge(close_up, guess, free.repeat(scale, axis=0).repeat(scale, axis=1))) is None:
        return PupilFit(guess, NO_EDGE)
    long, short = edge.ellipse.radii
    seen = np.minimum(whole, marks[SEEN])[within].sum() / whole.sum()
    change = max(abs(long - guess.radii[0]), np.hypot(*(edge.ellipse.centre - guess.centre)) / 2)
    if short < _FLATTEST * long:
        return PupilFit(edge.ellipse, COVERED)
    support = 0 if edge.is_bright else edge.support
    most_vague, most_change = (np.interp(support, _SUPPORTS, ends) for ends in (_MOST_VAGUE, _MOST_CHANGE))
    strains = {
        COVERED: (1 - seen) / (1 - _LEAST_SEEN),
        UNCLEAR: vagueness(marks[SEEN]) / most_vague,
        NO_EDGE: max(
            _LEAST_SUPPORT / max(edge.support, 0.01),
            edge.error / _MOST_ERROR,
            change / (most_change * long + 0.5),
        ),
    }
    doubt = next((doubt for doubt, strain in strains.items() if strain > 1), "")
    return PupilFit(edge.ellipse, doubt, float(max(strains.values())), edge.is_bright)
