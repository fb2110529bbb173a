"""Does the z-stack show the recording's tissue, and does it tell each frame's depth?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.finding import Finding, finding, with_frames
from acimg.stages.outputs import Depth, StackFit
from acimg.stages.registration.frame_flags import FrameFlag

_COARSE = 5.5  # µm between slices


def of_plane(depth: Depth | None, flags: Array, first_frame: int) -> Iterator[Finding]:
    if depth is None:
        return
    yield from placement(depth.fit)
    if depth.fit.usable:
        measured = np.isin(flags, (FrameFlag.GOOD, FrameFlag.UNREGISTRABLE))
        yield from unknown_frames(depth.um, measured, first_frame)


def placement(fit: StackFit) -> Iterator[Finding]:
    """Yield what is amiss with a stack as a whole."""
    if not fit.usable:
        yield finding("z-stack-mismatch", f"No depth is given. {_why_unusable(fit)}", fit.strength)
        return
    if fit.step_um > _COARSE:
        yield finding(
            "z-stack-coarse",
            f"The slices of the z-stack lie up to {fit.step_um:.3g} µm apart, so a depth may be off by up to "
            "half of that. Take a stack with steps of 5 µm or less.",
            fit.step_um,
        )
    if fit.stated_step_um is not None:
        yield finding(
            "z-step-against-file",
            f"The z-stack's file states a step of {fit.stated_step_um:.3g} µm, but the one given with "
            "--z-step was used. Leave out --z-step if the file is right.",
            fit.stated_step_um,
        )


def _why_unusable(fit: StackFit) -> str:
    if fit.alternating:
        return (
            "The images of the z-stack alternate between two looks, as those of two channels do. Save one "
            "channel alone, or save the stack as an ImageJ hyperstack that states its channels."
        )
    if not fit.found:
        return (
            "No slice of the z-stack looks like the recording. The stack shows other tissue or other depths, "
            "or was taken at another zoom or angle. Check the file given to --z-stack."
        )
    if fit.uniform:
        return (
            "All slices of the z-stack look alike. It is a time series, or it spans too few µm. Pass a stack "
            "that reaches at least 10 µm above and below the recording."
        )
    if fit.zoom != 1:
        return (
            f"The z-stack shows the tissue about {fit.zoom:.2f} times as large as the recording does. Take "
            "the stack at the recording's zoom."
        )
    return (
        f"The z-stack seems to hold {fit.repeats} frames of each slice, which its file does not state. If it "
        f"does, pass --z-repeats {fit.repeats}, and the distance between the slices with --z-step."
    )


def unknown_frames(depths: Array, measured: Array, first_frame: int = 0) -> Iterator[Finding]:
    """Yield a finding if some of the frames that ``measured`` marks have no depth."""
    if len(unknown := np.flatnonzero(np.isnan(depths) & measured)):
        share = 100 * len(unknown) / measured.sum()
        text = (
            f"The depth is unknown, and NaN, in {len(unknown):,} of {measured.sum():,} frames. They lie "
            "outside the z-stack or within a few µm of its ends, or they are too dim or too blurred to "
            "place. A stack that reaches further, or has more frames per slice, may place them."
        )
        yield with_frames(finding("depth-unknown", text, share), unknown + first_frame)
