"""Do the pixel values, or imported traces, measure the indicator's light from a known zero?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, GIVEN
from acimg.base.text import count
from acimg.checks.finding import Finding, finding, with_rois

if TYPE_CHECKING:
    from acimg.checks.records import Assumptions, MeasuredPlane
    from acimg.stages.outputs import Registration

_DARK_SHARE = 0.2  # of the median brightness
_WIDE_MARGINS = 0.15  # share of the frame
_OFTEN_AT_FLOOR = 0.05  # share of the pixel values
_BELOW_FLOOR = 0.15  # of the median brightness
_PERCENT = 30.0  # dF/F that no cell reaches
_NO_BASELINE = 0.25  # share of the traces that go down to zero, from which they have lost their resting light


def channel(assumed: "Assumptions", channel_names: tuple[str, ...] | None) -> Iterator[Finding]:
    """Say if it was guessed which channel holds the indicator."""
    used = assumed.used
    if (used.channels or 1) > 1 and assumed.origins["channel"] != GIVEN:
        name = f" ({channel_names[0]})" if channel_names else ""
        yield finding(
            "channel-assumed",
            f"Of {used.channels} channels, channel 0{name} is assumed to hold the calcium indicator. If "
            "another does, run again with --channel.",
        )


def dark_level(assumed: "Assumptions", registration: "Registration") -> Iterator[Finding]:
    used, estimate = assumed.used.dark_level, registration.dark_level
    if assumed.origins["dark_level"] == ASSUMED:
        yield finding(
            "dark-level-assumed",
            f"The noise does not reveal the pixel value of darkness, so {used:g} is assumed. If the "
            "digitiser adds an offset, dF/F has the wrong size: run again with --dark-level.",
            used,
        )
    elif abs(used - estimate) > _DARK_SHARE * (
        np.median(registration.mean_image[registration.visible]) - estimate
    ):
        yield finding(
            "dark-level-doubtful",
            f"The dark level used is {used:g}, but the noise points to about {estimate:.4g}. If that is "
            "right, dF/F has the wrong size: run again with --dark-level.",
            estimate,
        )


def lit_field(assumed: "Assumptions", registration: "Registration") -> Iterator[Finding]:
    """Say which parts of the frame hold no light, and were therefore not searched."""
    top, bottom, left, right = registration.live
    if (aperture := registration.aperture) is not None and not assumed.used.mask:
        yield finding(
            "field-partly-lit",
            f"Only {aperture.mean():.0%} of the frame gets light, as with a round or masked field. That part "
            "was used alone. Check it in the mean image, and give --mask if it is wrong.",
            1 - aperture.mean(),
        )
    elif (unlit := 1 - (bottom - top) * (right - left) / registration.visible.size) > _WIDE_MARGINS:
        text = (
            f"The edges of the frames, {unlit:.0%} of their area, get no light and were not searched for "
            "cells."
        )
        yield finding("field-partly-lit", text, unlit)
    if incomplete := registration.incomplete_frames:
        yield finding(
            "field-partly-lit",
            f"The borders of {count(incomplete, 'frame')} are NaN, as after an earlier registration. Those "
            "pixels were left out.",
        )


def extreme_pixels(registration: "Registration") -> Iterator[Finding]:
    if frames := registration.extreme_frames:
        yield finding(
            "extreme-pixels",
            f"In {count(frames, 'frame')}, some pixels are infinite or far too large to be light. Each was "
            "replaced by the nearest sound pixel of its frame. Check the program that wrote the movie.",
            frames,
        )


def missing_pixels(registration: "Registration") -> Iterator[Finding]:
    if frames := registration.holed_frames:
        yield finding(
            "pixels-missing",
            f"In {count(frames, 'frame')}, some pixels inside the field are NaN. Each was replaced by the "
            "nearest measured pixel. While a cell lies under a gap that is 3 pixels wide or more, its trace "
            "is interpolated over time, and so shows no response. Leave such cells out of any analysis of "
            "those frames.",
            frames,
        )


def clipped_darkness(registration: "Registration") -> Iterator[Finding]:
    """Many values at the floor are normal with few photons, but the noise then puts darkness there too."""
    if (misfit := registration.misfit) is None or misfit.at_floor < _OFTEN_AT_FLOOR:
        return
    light = np.median(registration.mean_image[registration.visible]) - misfit.floor
    if misfit.floor - registration.dark_level > _BELOW_FLOOR * light:
        yield finding(
            "darkness-clipped",
            f"{misfit.at_floor:.0%} of the pixel values are clipped at {misfit.floor:g}, and the noise shows "
            "that darkness lies below that. The digitiser's offset is too low, or too much was subtracted. "
            "The resting light is then underestimated, so dF/F comes out too large. Raise the offset for the "
            "next recording. If you know the true level, give it as --dark-level.",
            misfit.at_floor,
        )


def clipped_cells(plane: "MeasuredPlane") -> Iterator[Finding]:
    from acimg.stages.roi_table import CLIPPED

    rois, misfit = plane.rois, plane.registration.misfit
    if misfit and len(ids := rois.roi[rois.accepted & (np.char.find(rois.flags, CLIPPED) >= 0)]):
        text = (
            f"The light of {count(len(ids), 'cell')} is clipped at the pixel value {misfit.ceiling:g}, which "
            f"is the top of the digitiser's range. These cells are flagged '{CLIPPED}'. Their largest "
            "transients come out too small, so do not compare their amplitudes. For the next recording, "
            "lower the gain or the laser power."
        )
        yield with_rois(finding("peaks-clipped", text, len(ids)), ids)


def ripple(registration: "Registration") -> Iterator[Finding]:
    if len(registration.ripple):
        period = 1 / np.hypot(*registration.ripple[0])
        yield finding(
            "ripple",
            f"The frames carry a ripple with a period of {period:.3g} px, which is probably electrical. It "
            "was fitted and taken out of each frame. Check the grounding of the amplifier, and the mean "
            "image for what is left.",
            period,
        )


def size_of_dff(largest: float) -> Iterator[Finding]:
    """``largest`` is the 99th percentile of the absolute values that were given as dF/F."""
    if largest > _PERCENT:
        yield finding(
            "dff-too-large",
            "These values are too large for dF/F as a fraction. Divide percentages by 100, or give "
            "fluorescence as f=.",
            largest,
        )


def resting_light(resting: Array, peaks: Array) -> Iterator[Finding]:
    """Both arguments have one value for each imported trace of fluorescence."""
    if (share := (resting <= 0.02 * peaks).mean()) > _NO_BASELINE:
        yield finding(
            "baseline-subtracted",
            "The file's fluorescence rests near zero, as if its baseline had been subtracted. dF/F then has "
            "the right shape, but no meaningful size.",
            share,
        )


def dff_of_whole_light() -> Finding:
    return finding(
        "dff-of-whole-light",
        "CaImAn's dF/F is relative to all the light under a cell, its background included, so it is smaller "
        "than what `acimg process` gives.",
    )


def dff_kept(flag: str) -> Finding:
    """For a setting that shapes dF/F, given with traces that are dF/F already."""
    text = f"{flag} changes nothing, since these traces were imported as dF/F. Import fluorescence to use it."
    return finding("setting-without-effect", text)
