"""What the user should know while the microscope still runs, when it can be put right.

The checks of a plane return None while all is well. ``time`` is in seconds from the first frame.
"""

from acimg.checks.finding import Finding, finding

_LIKENESS = 0.75  # of the best so far
_FADED = 0.25  # share of the light
_CLIPPED = 0.5  # share of the pixels in a patch
_LOST = 0.5  # share of the frames
_NEAR_LIMIT = 0.6  # of the largest shift that is sought
_OTHER_DARK = 0.2  # share of the cells' light; an estimate from a few seconds is seldom that far off


def _at(time: float) -> str:
    return f"At {int(time // 60)}:{int(time % 60):02d}"


def focus_drifts(time: float, likeness: float) -> Finding | None:
    """``likeness`` is that of the tissue to the template, as a share of the best so far."""
    if not likeness < _LIKENESS:
        return None
    text = (
        f"{_at(time)}, the tissue looks different: its likeness to the template has fallen to "
        f"{likeness:.0%} of what it was. The focus has probably drifted. Move it until the value 'focus' "
        "has recovered."
    )
    return finding("live-focus-drifts", text, likeness)


def field_drifts(time: float, somata: float, of_limit: float, distance: str) -> Finding | None:
    """The field's distance comes in soma diameters, as a share of the largest shift, and as a text."""
    if not (somata > 1 or of_limit > _NEAR_LIMIT):
        return None
    text = (
        f"{_at(time)}, the field lies {distance} from the template. Cells at its edge leave the view, and "
        "frames that lie further off than --max-shift cannot be registered. Move the stage back."
    )
    return finding("live-field-drifts", text, somata)


def light_fades(time: float, loss: float) -> Finding | None:
    if not loss > _FADED:
        return None
    text = (
        f"{_at(time)}, the tissue gives {loss:.0%} less light than at the start. Unless you have turned the "
        "laser down, check the immersion water, or lower the power to limit bleaching."
    )
    return finding("live-light-fades", text, loss)


def light_clips(time: float, ceiling: float, share: float) -> Finding | None:
    """``share`` is the largest share of neighbouring pixels that one frame has at the ``ceiling``."""
    if not share > _CLIPPED:
        return None
    text = (
        f"{_at(time)}, the brightest places are clipped at the pixel value {ceiling:g}, which is the top of "
        "the digitiser's range. Large transients will come out too small. Lower the gain or the laser "
        "power."
    )
    return finding("live-light-clips", text, ceiling)


def frames_lost(time: float, bad_share: float) -> Finding | None:
    if not bad_share > _LOST:
        return None
    text = (
        f"{_at(time)}, {bad_share:.0%} of the latest frames are blank, saturated or unlike the template, so "
        "they give no traces. Check the shutter and the focus, and whether the field has moved."
    )
    return finding("live-frames-lost", text, bad_share)


def no_template(time: float) -> Finding:
    text = (
        f"{_at(time)}, the frames still share no structure that a template could be built from, so there "
        "are no cells yet. Check the shutter, the focus and --channel."
    )
    return finding("live-no-template", text)


def behind(time: float, lag: float) -> Finding:
    text = (
        f"{_at(time)}, acimg is {lag:.1f} s behind the microscope. It takes the waiting frames as fast as it "
        "can, and leaves none out. Until it has caught up, the traces come late."
    )
    return finding("live-behind", text, lag)


def frame_rate_assumed(fs: float) -> Finding:
    text = (
        f"The recording does not state its frame rate, so {fs:g} Hz is assumed for the live traces. If that "
        "is wrong, stop the watch and start it again with --fs."
    )
    return finding("frame-rate-assumed", text, fs)


def rate_of_earlier_day(fs: float, assumed: float) -> Finding:
    text = (
        f"The recording does not state its frame rate. The live traces use the earlier day's {fs:g} Hz, but "
        f"the result at the end will assume {assumed:g} Hz. Start the watch again with --fs, or give it to "
        "`acimg process` afterwards."
    )
    return finding("frame-rate-assumed", text, assumed)


def dark_level_differs(time: float, used: float, change: float, light: float) -> Finding | None:
    """``light`` is the median cell's light above the dark level that is ``used``."""
    if not abs(change) > _OTHER_DARK * abs(light):
        return None
    wrong = "small" if change > 0 else "large"
    text = (
        f"{_at(time)}, the noise of the frames shows a dark level near {used + change:.4g}, but the live "
        f"traces use the earlier day's {used:.4g}. Their dF/F is then too {wrong}. If the digitiser's "
        "offset was changed, start the watch again with --dark-level."
    )
    return finding("live-dark-level-differs", text, used + change)


def trials_unreadable(time: float, reason: str) -> Finding:
    text = (
        f"{_at(time)}, the trials still cannot be read. {reason} Unless that changes by the end, the watch "
        "will write no result, and you will have to run `acimg process` yourself."
    )
    return finding("live-part-failed", text)


def part_failed(what: str, error: BaseException) -> Finding:
    """``what`` starts a sentence, such as "The search for cells"."""
    reason = str(error).rstrip(".") or type(error).__name__
    return finding("live-part-failed", f"{what} failed: {reason}. The watch goes on without it.")


def recording_lost(error: BaseException) -> Finding:
    return finding("live-part-failed", f"{error} The watch ends here, and processes what it can still read.")


def ended_early() -> Finding:
    text = (
        "The microscope may still be writing. The result will hold the frames so far, and may call the last "
        "file cut off. If more frames come, run `acimg process` on the whole recording afterwards."
    )
    return finding("live-ended-early", text)
