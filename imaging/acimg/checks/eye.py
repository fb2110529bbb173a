"""Was the pupil seen, is the video whole and rightly timed, and can the trials be judged by the eye?"""

from collections.abc import Iterator, Mapping

import numpy as np

from acimg.base.numerics import Array
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding

_OFTEN = 0.1  # share of the frames without a pupil, which is more than blinks explain
_OBLONG = 0.75  # short over long axis, as in a view from over 40 degrees to the side
_SMALL = 10  # px, a diameter at which a third of a pixel is 3%


def pupil_unseen(doubts: Mapping[str, int], frames: int) -> Iterator[Finding]:
    """``doubts`` counts the frames without a number, by their reason."""
    if not (unseen := sum(doubts.values())):
        return
    reasons = ", ".join(f"{reason}: {number:,}" for reason, number in doubts.items() if number)
    text = f"The pupil has no value in {unseen:,} of {count(frames, 'frame')} ({reasons})."
    if unseen == frames:
        advice = (
            "Look at the pictures on the page. If the square is not on the eye, give --box X,Y,WIDTH,HEIGHT."
        )
        yield finding("pupil-not-found", f"{text} {advice}", 1)
    elif unseen > _OFTEN * frames:
        advice = (
            "If those are the frames with the widest or the narrowest pupil, its mean is biased. Look at "
            "them on the page, and if the square is not on the eye, give --box."
        )
        yield finding("pupil-often-unseen", f"{text} {advice}", unseen / frames)
    else:
        yield finding("pupil-unseen", text, unseen / frames)


def pupil_small(diameters: Array) -> Iterator[Finding]:
    if np.isfinite(diameters).any() and (usual := np.nanmedian(diameters)) < _SMALL:
        text = (
            f"The pupil is usually only {usual:.1f} pixels wide, so its diameter is inexact, and a glint "
            "could pass for it. Check the fits on the page, and film the eye from closer if you can."
        )
        yield finding("pupil-small", text, usual)


def pupil_oblong(roundness: Array) -> Iterator[Finding]:
    """``roundness`` is the short axis over the long one in each frame."""
    if np.isfinite(roundness).any() and (usual := np.nanmedian(roundness)) < _OBLONG:
        text = (
            f"The pupil's short axis is usually only {usual:.2f} of its long one. If the video is stretched, "
            "the diameter jumps whenever the eye turns: give a pixel's height over its width with "
            "--pixel-aspect. If the camera only looks from the side, give --pixel-aspect 1."
        )
        yield finding("pupil-oblong", text, usual)


def another_eye(x: float, y: float) -> Finding:
    return finding(
        "eye-ambiguous",
        f"Something at x = {x:.0f}, y = {y:.0f} looks nearly as much like an eye as the one that was "
        "measured. Check the square on the page, and give --box to choose.",
    )


def no_scale() -> Finding:
    return finding(
        "gaze-in-pixels",
        "The eye's position and its movements are in pixels. For degrees, give the width of the camera's "
        "pixel at the eye with --pixel-size.",
    )


def rate_assumed(video: str, fs: float) -> Finding:
    return finding(
        "video-rate-assumed",
        f"There are no times in {video}, so {fs:g} frames per second are assumed. The table's times are "
        "wrong unless that is right. Give the camera's rate with --fs.",
        fs,
    )


def frames_dropped(dropped: Array, times: Array) -> Iterator[Finding]:
    """``dropped`` counts the frames that are missing before each frame."""
    if dropped.any():
        places = listed([f"{time:.2f}" for time in times[dropped > 0]], 5)
        text = (
            f"The camera dropped {count(int(dropped.sum()), 'frame')}, just before {places} s. The other "
            "frames keep their right times."
        )
        yield finding("video-frames-dropped", text, dropped.sum())


def frames_repeated(repeated: Array) -> Iterator[Finding]:
    if number := int(repeated.sum()):
        text = (
            f"The video repeats the picture before in {count(number, 'frame')}, as some recorders do in "
            "place of dropped frames. The motion energy has no value there, and the pupil's is that of the "
            "frame before, for up to three frames."
        )
        yield finding("video-frames-repeated", text, number)


def video_damaged(video: str, unread: int, lacking: int) -> Iterator[Finding]:
    """``unread`` frames could not be decoded, and ``lacking`` more are promised by the file's header."""
    parts = [f"{count(unread, 'frame')} could not be read"] * (unread > 0)
    parts += [f"it ends {count(lacking, 'frame')} before its header says"] * (lacking > 0)
    if parts:
        text = f"There is damage in {video}: {', and '.join(parts)}. Copy it again if you can."
        yield finding("video-damaged", text, unread + lacking)


def pulses_miscount(counts: str, surplus: int, period: float) -> Finding:
    """``counts`` is a sentence with the numbers of pulses and of frames."""
    return finding(
        "camera-pulses-miscount",
        f"{counts} They are paired from the start, so later frames may be up to {abs(surplus) * period:.2g} "
        "s off.",
        surplus,
    )


def condition_waits(column: str, instead: list[str]) -> Finding:
    """--exclude names a ``column`` about the eye that the trials lack. They have those ``instead``."""
    remedy = (
        f"They have {instead[0]}. Use that, or run `acimg pupil` with --pixel-size for degrees and without "
        "it for pixels."
        if instead
        else "Attach the table of `acimg pupil` with `acimg behaviour`, and the condition is then applied."
    )
    text = f"--exclude names {column}, which the trials do not have, so no trial is left out by it. {remedy}"
    return finding("eye-condition-waits", text)


def trials_unjudged(unknown: Array) -> Iterator[Finding]:
    """``unknown`` marks the trials that are in use although their eye movement is not known."""
    if number := int(unknown.sum()):
        text = (
            f"The eye's movement is unknown in {count(number, 'trial')}, because the pupil was not seen for "
            "most of the stimulus. They are kept. To leave them out, add 'or eye_unseen > 0.5' to "
            "--exclude."
        )
        yield finding("eye-movement-unknown", text, number)
