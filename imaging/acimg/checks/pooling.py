"""Can several sessions be pooled, with each cell counted once and all coordinates in one frame?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.origins import ESTIMATED
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding

_UNEVEN = 0.7  # share of a session's trials, under which pooling is said to waste them


def no_coordinates() -> Finding:
    return finding(
        "no-coordinates", "Its ROIs have no coordinates, so they are in no map and no spatial statistic."
    )


def pixel_size_guessed(origin: str) -> Finding:
    return finding(
        "pixel-size-estimated" if origin == ESTIMATED else "pixel-size-assumed",
        f"Its pixel size is {origin}, so distances are rough. Process it with --pixel-size.",
    )


def same_recording(one: int, other: int) -> Finding:
    return finding(
        "cells-counted-twice",
        f"Sessions {one} and {other} are the same recording, so its cells count twice, and p-values are too "
        "small. Pass one of them.",
    )


def same_place(pairs: list[tuple[int, int]]) -> Iterator[Finding]:
    if pairs:
        yield finding(
            "cells-counted-twice",
            f"Sessions {listed([f'{i} and {j}' for i, j in pairs], 6, '; ')} lie at one place. If they hold "
            "the same cells, those count twice, and p-values are too small. Pass one of each, or their "
            "trackings with --tracks.",
            len(pairs),
        )


def same_group(repeats: int) -> Iterator[Finding]:
    if repeats:
        yield finding(
            "cells-counted-twice",
            f"Some axons or dendrites have several ROIs, so {count(repeats, 'ROI')} only repeated another. "
            "That makes p-values too small. Pass --once-per-group to count each of them once.",
            repeats,
        )


def frames_of_reference(keys: list[str]) -> Iterator[Finding]:
    """``keys`` names the frame of reference of each session, and is empty for one that is not aligned."""
    if len(set(keys)) > 1:
        frames = len(set(keys) - {""}) + keys.count("")
        yield finding(
            "sessions-not-aligned",
            f"The sessions lie in {frames} frames of reference, whose coordinates are not compared. To pool "
            "them, align every field to its animal, and the animals to one of them.",
            frames,
        )


def stimuli_not_shared(names: list[str], fewest_trials: int) -> Iterator[Finding]:
    if names:
        text = (
            f"Stimuli that lack {fewest_trials} trials in some session were left out of all: "
            f"{listed(names, 8)}."
        )
        yield finding("stimuli-left-out", text, len(names))


def label_not_shared(label: object) -> Finding:
    return finding("stimuli-left-out", f"Not all sessions have the label {label}. Such trials are left out.")


def trials_paired(used: int, most: int) -> Iterator[Finding]:
    if used < _UNEVEN * most:
        yield finding(
            "few-trials-pooled",
            f"Only {used:,} trials are used, of up to {most:,}: those that are whole, and have a partner in "
            "every session.",
            used / most,
        )


def blanks(has_blanks: list[bool]) -> Iterator[Finding]:
    if any(has_blanks) and not all(has_blanks):
        yield finding(
            "sessions-differ",
            "Only some sessions have blank trials to subtract, which may set their cells apart. Check "
            "--blank.",
        )


def ranges_shown(ends: Array, column: str) -> Iterator[Finding]:
    """``ends`` (sessions, 2) holds the lowest and the highest value that each session showed."""
    if np.ptp(ends, axis=0).max() > 0.1 * np.ptp(ends):
        yield finding(
            "sessions-differ",
            f"The sessions cover different ranges of {column}, which alone sets their cells apart. Check "
            "that all use one unit.",
        )
