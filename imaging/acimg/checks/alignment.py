"""Do the fits of one field to another day, or to its animal, make sense?"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.finding import Finding, finding

_NOTABLE_STRETCH = 0.05  # between days
_ODD_STRETCH = 0.2  # between a field and its animal
_LOOSE = 0.15  # of the points' spread
_CLICKING_ERROR = 3  # px


def session_left_out(number: int, reason: str) -> Finding:
    return finding("session-left-out", f"Session {number} is left out. {reason}", number)


def stretch_between_days(number: int, first: Path, ratios: Array) -> Iterator[Finding]:
    """``ratios`` are the height and width of the field in this session over those in the ``first``."""
    if np.abs(ratios - 1).max() > _NOTABLE_STRETCH:
        yield finding(
            "scale-unexpected",
            f"Session {number} shows the field {ratios[0]:.0%} as high and {ratios[1]:.0%} as wide as "
            f"{first} does. Tracking allows for that, but check its zoom, --pixel-size and --pixel-aspect.",
            ratios[np.abs(ratios - 1).argmax()],
        )


def refused(path: str, reason: str) -> Finding:
    return finding("alignment-refused", f"{path} was refused. {reason}")


def stretch_to_target(path: str, stretch: float) -> Iterator[Finding]:
    if abs(stretch - 1) > _ODD_STRETCH:
        text = f"{path} fits at {stretch:.2f} times its stated size. Check the overlay and the pixel sizes."
        yield finding("scale-unexpected", text, stretch)


def pairs(path: str, points: Array, error_um: float, pixel_size: float) -> Iterator[Finding]:
    """``points`` (pairs, 2) are the user's points in the target, whose pixels have this size."""
    if error_um / pixel_size > max(_CLICKING_ERROR, _LOOSE * np.std(points, axis=0).max()):
        text = (
            f"The pairs of {path} lie {error_um:.0f} µm apart after the fit. Check each, and the pixel sizes."
        )
        yield finding("landmarks-apart", text, error_um)


def animal_mirrored(path: str) -> Finding:
    return finding(
        "mirrored",
        f"{path} fits as the target's mirror image. If it is the other hemisphere, say so with --mirror yes. "
        "If not, check the names of its landmarks.",
    )


def some_fields_mirrored() -> Finding:
    return finding(
        "mirrored",
        "Some fields are mirrored and some are not, which one microscope does not do. Check the overlays.",
    )


def not_in_animal(reason: Exception) -> Finding:
    return finding("not-placed", f"The cells have no place in the animal. {reason}")


def no_common_frame(reason: Exception) -> Finding:
    return finding("not-placed", f"Its animal is in no common frame. {reason}")
