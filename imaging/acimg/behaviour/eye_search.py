"""Find the square that holds the eye, in a close-up or in a whole face."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acimg.base.numerics import Array
from acimg.behaviour.eye_network import OPENING, SEEN, SIDE, WHOLE
from acimg.behaviour.pupil_fit import MARKS, Square, fit_pupil, largest_part, marks_of, vagueness

_SMALLER = 0.6  # each size of tile, as a share of the one before
_SMALLEST = 64, 0.1  # the side of a tile in pixels, and as a share of the frame's longer side
_TRIED = 4  # places, at most, in which pupils are fitted
_OBLONG = 1.25  # ratio of a pupil's axes, from which a squeezed square is tried, as for an oblique view
_RIVAL = 0.75  # share of the best merit
_AROUND_EYE, _AROUND_PUPIL = 1.3, 1.5  # the square's side over their widths


@dataclass(frozen=True)
class Eye:
    square: Square
    merit: float  # how much it looks like an eye with a pupil. Of two alike, the larger has more
    pupil: Array | None  # its usual (x, y) in the frame's pixels, if any fit was sure
    squeeze: float  # the pupil's usual height over its width


def find_eyes(frames: Sequence[Array]) -> list[Eye]:
    """Return the places that may be the eye in a few frames of a video, with the likeliest first.

    The network looks at tiles of every size in the frames' median. The best tiles are centred on what it
    marks, and then judged by the pupils that can be fitted in them.
    """
    usual = np.median(frames, axis=0)
    tiles = [(tile, marks_of(tile.cut(usual, SIDE))) for tile in _tiles(usual.shape)]
    tiles = [tiles[0], *sorted(tiles[1:], key=lambda tile: -_likeness(tile[1]) * tile[0].side ** 0.25)]
    squares: list[Square] = []
    for tile, marks in tiles[: 8 * _TRIED]:
        square = _centred(tile, [marks], usual.shape)
        nearby = [other for other in squares if _apart(square, other) < 0.4]
        is_new = not any(
            _apart(square, other) < 0.2 and 0.75 < square.side / other.side < 1.33 for other in squares
        )
        if len(squares) < _TRIED and is_new and len(nearby) < _TRIED - 1:
            squares.append(square)
    eyes = sorted(
        (_judged(_settled(square, frames), frames) for square in squares), key=lambda eye: -eye.merit
    )
    if not 1 / _OBLONG < eyes[0].squeeze < _OBLONG:
        square = eyes[0].square
        top = round(square.top + square.side * (1 - eyes[0].squeeze) / 2)
        rounder = _judged(replace(square, top=top, squeeze=eyes[0].squeeze), frames)
        eyes[0] = max(eyes[0], rounder, key=lambda eye: eye.merit)
    return eyes


def _tiles(shape: tuple[int, ...]) -> Iterator[Square]:
    """Yield the square around the whole frame, and then smaller ones that overlap by half."""
    side = float(max(shape))
    while side == max(shape) or side >= max(_SMALLEST[0], _SMALLEST[1] * max(shape)):
        ys, xs = (
            np.linspace(side / 2, n - side / 2, round(2 * (n - side) / side + 1.3))
            if n > 1.1 * side
            else [n / 2]
            for n in shape
        )
        yield from (Square.around(x, y, side) for y in ys for x in xs)
        side *= _SMALLER


def _likeness(marks: Array) -> float:
    """Return how clearly the marks show an eye and a pupil, from 0 to 1."""
    return (1 - vagueness(marks[OPENING])) * (1 - 0.7 * vagueness(marks[SEEN]))


def _centred(square: Square, marks: Sequence[Array], shape: tuple[int, ...]) -> Square:
    """Return the square around the eye that is marked in some views of another square."""
    opening = np.mean([one[OPENING] for one in marks], axis=0)
    eye = largest_part(2 * opening / max(opening.max(), 0.5)) & square.within(shape, MARKS)
    if eye.sum() < 4:
        return square
    places, step = np.argwhere(eye)[:, ::-1], square.side / MARKS
    low, high = places.min(axis=0), places.max(axis=0) + 1
    pupil = max(2 * np.sqrt(np.sum(one[WHOLE] > 0.5) / np.pi) for one in marks)
    side = step * max(_AROUND_EYE * (high - low).max(), _AROUND_PUPIL * pupil)
    x, y = square.corner + step * (low + high) / 2
    return Square.around(x, y, float(np.clip(side, 24, 1.1 * max(shape))))


def _apart(one: Square, other: Square) -> float:
    """Return the distance between the squares' centres, as a share of the smaller one's side."""
    way = one.corner - other.corner + (one.side - other.side) / 2
    return float(np.abs(way).max() / min(one.side, other.side))


def _settled(square: Square, frames: Sequence[Array]) -> Square:
    """Return the square after it has been centred on the eye twice more, now in single frames."""
    for some in (frames[::3], frames[::2]):
        square = _centred(square, [marks_of(square.cut(frame, SIDE)) for frame in some], frames[0].shape)
    return square


def _judged(square: Square, frames: Sequence[Array]) -> Eye:
    views = [(view, marks_of(view)) for view in map(square.cut, frames)]
    fits = [fit_pupil(view, marks, square.within(frames[0].shape, MARKS)) for view, marks in views]
    ease = np.mean([0 if fit.doubt else 1 - fit.strain**2 / 2 for fit in fits])
    area = square.side * square.height * np.mean([largest_part(marks[OPENING]) for _, marks in views])
    merit = float(np.mean([_likeness(marks) for _, marks in views]) * (1 + 1.5 * ease) * area**0.25)
    if not (sure := [square.in_frame(fit.ellipse) for fit in fits if fit.ellipse and not fit.doubt]):
        return Eye(square, merit, None, 1.0)
    width, height = np.median([np.hypot(*one.shape) for one in sure], axis=0)
    return Eye(square, merit, np.median([one.centre for one in sure], axis=0), float(height / width))


def rival_of(eyes: Sequence[Eye]) -> Array | None:
    """Return the (x, y) of another pupil that is nearly as convincing as the first eye's, if any."""
    first = eyes[0]
    for eye in eyes[1:]:
        if eye.pupil is not None and first.pupil is not None and eye.merit > _RIVAL * first.merit:
            apart = np.hypot(*(eye.pupil - first.pupil))
            if apart > min(eye.square.side, first.square.side) / 2:
                return eye.pupil
    return None
