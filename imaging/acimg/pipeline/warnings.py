"""The warnings of a run: what a user must know before trusting its numbers."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.settings import describe
from acimg.base.text import count
from acimg.formats.movies.recording import Facts, differ
from acimg.pipeline.run.provenance import ASSUMED, ESTIMATED, FILE, GIVEN, Provenance
from acimg.stages.registration.aligner import NOTICEABLE
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.roi_table import CLASSIFIER, CROWDED, LOW_BASELINE, PERSON, RISING_BASELINE
from acimg.stages.segmentation.activity import LEAST_BINS
from acimg.stages.segmentation.scale import disagree
from acimg.store.results import Plane

NO_PIXEL_SIZE = "The file states no pixel size"  # exported files are recognised by these words
_DISTORTION = 0.035  # soma diameters; less does not show in a trace
_UNREGISTERED = 1.0  # px
_WIDE_MARGINS = 0.15  # share of the frame
_MISSHAPEN = 1.35  # ratio of the sides of the typical soma
_SHORT_BLOCK = 4.0  # s
_RISEN = 0.05  # of the cells; a few are always busy for long
_LIKENESS = 0.8
_DARK_SHARE = 0.2  # of the median brightness


def run_warnings(facts: Facts, known: Provenance, planes: list[Plane]) -> list[str]:
    warnings = [
        *_assumptions(facts, known, planes[0].segmentation.centres),
        *facts.warnings,
        *facts.fs_doubts * (known.origins["fs"] != GIVEN),
        *facts.size_doubts * (known.origins["pixel_size"] != GIVEN),
        *_dark_level(known, planes[0]),
        *_blocks(planes[0], known),
    ]
    movement = _by_plane(
        planes, lambda plane: (*_frames(plane, known), *_motion(plane, known), *_size(plane, known))
    )
    return warnings + movement + cell_warnings(planes)


def cell_warnings(planes: list[Plane]) -> list[str]:
    """The warnings that depend on which ROIs are accepted."""
    return _by_plane(planes, _cells)


def _by_plane(planes: list[Plane], texts: Callable[[Plane], Iterable[str]]) -> list[str]:
    return [
        (f"Plane {number}: " if len(planes) > 1 else "") + text
        for number, plane in enumerate(planes)
        for text in texts(plane)
    ]


def _blocks(plane: Plane, known: Provenance) -> Iterator[str]:
    starts = plane.traces.block_starts
    seconds = np.median(np.diff(starts, append=len(plane.time_s))) / known.fs
    if len(starts) > 1 and seconds < _SHORT_BLOCK:
        yield (
            f"Gaps or steps in brightness cut the recording into {len(starts):,} blocks of about "
            f"{seconds:.2g} s. Each has its own baseline, so transients that outlast a block come out too "
            "small. Consider --baseline blocks."
        )


def _assumptions(facts: Facts, known: Provenance, places: Array | None) -> Iterator[str]:
    """``places`` are those that came with traces."""
    if (known.used.channels or 1) > 1 and known.origins["channel"] != GIVEN:
        name = f" ({facts.channel_names[0]})" if facts.channel_names else ""
        yield (
            f"Of {known.used.channels} channels, channel 0{name} is assumed to hold the calcium indicator. "
            "If another does, run again with --channel."
        )
    if known.origins["fs"] == ASSUMED:
        yield (
            f"The file states no frame rate, so {known.fs:g} Hz is assumed. If that is wrong, so are all "
            "times and rates: run again with --fs."
        )
    if known.origins["pixel_size"] == ESTIMATED:
        yield (
            f"{NO_PIXEL_SIZE}. It is estimated as {known.used.pixel_size:.2f} µm by taking the "
            f"somata to be {known.used.cell_diameter:g} µm wide, so all distances are rough: run again with "
            "--pixel-size."
        )
    elif known.origins["pixel_size"] == ASSUMED and places is not None:
        if np.isfinite(places).all():
            yield "No pixel_size was given, so y and x are taken to be in µm. If not, distances are wrong."
    elif known.origins["pixel_size"] == ASSUMED:
        yield (
            f"{NO_PIXEL_SIZE}, and it could not be estimated from somata, so "
            f"{known.used.pixel_size:g} µm is assumed. Cells may be missed and distances may be wrong: run "
            "again with --pixel-size."
        )
    if known.origins["pixel_aspect"] == ESTIMATED:
        yield (
            f"The somata look oblong, so pixels are taken to be {known.used.aspect:.3g} times as high as "
            "wide, and distances along y are rough. Run again with --pixel-aspect, which is 1 if the cells "
            "have that shape."
        )
    for name, what, used, stated in (
        ("fs", "frame rate", known.fs, facts.fs),
        ("pixel_size", "pixel size", known.used.pixel_size, facts.pixel_size_um),
        ("pixel_aspect", "pixel aspect", known.used.aspect, facts.pixel_aspect),
    ):
        if known.origins[name] == GIVEN and differ(used, stated):
            yield (
                f"The {what} given, {used:g}, was used, but the file states "
                + f"{stated:.4g} {describe(name)['unit']}".rstrip()
                + "."
            )


def _dark_level(known: Provenance, plane: Plane) -> Iterator[str]:
    used, estimate = known.used.dark_level, plane.registration.dark_level
    if known.origins["dark_level"] == ASSUMED:
        yield (
            f"The noise does not reveal the pixel value of darkness, so {used:g} is assumed. If the "
            "digitiser adds an offset, dF/F has the wrong size: run again with --dark-level."
        )
    elif abs(used - estimate) > _DARK_SHARE * (
        np.median(plane.registration.mean_image[plane.registration.visible]) - estimate
    ):
        yield (
            f"The dark level used is {used:g}, but the noise points to about {estimate:.4g}. "
            "If that is right, dF/F has the wrong size: run again with --dark-level."
        )


def _frames(plane: Plane, known: Provenance) -> Iterator[str]:
    flags = plane.registration.flags
    if flags.any():
        kinds = ", ".join(
            f"{n:,} {flag.name.lower()}" for flag in FrameFlag if flag and (n := (flags == flag).sum())
        )
        text = (
            f"{(flags != 0).sum():,} of {count(len(flags), 'frame')} were left out ({kinds}). Traces are "
            "interpolated across them."
        )
        if (flags == FrameFlag.STRIPED).mean() > 0.01:
            text += " If those frames are sound, pass --no-flag-frames."
        if (flags == FrameFlag.UNREGISTRABLE).any():
            reach = f"{known.used.max_shift:.0%}"
            text += f" If the tissue moved by more than {reach} of the frame, raise --max-shift."
        yield text
    whole = plane.traces.recording_time_s
    if steps := (
        plane.registration.steps + (0 if whole is None else np.searchsorted(whole, plane.time_s[0]))
    ).tolist():
        listed = ", ".join(f"{frame}" for frame in steps[:6]) + ", ..." * (len(steps) > 6)
        yield (
            f"The brightness steps between files, at frame{'s' * (len(steps) > 1)} {listed}. Each part has "
            "its own baseline, so dF/F compares across them, but F does not. If the digitiser's offset "
            "changed too, process the parts separately."
        )
    top, bottom, left, right = plane.registration.live
    if (aperture := plane.registration.aperture) is not None and not known.used.mask:
        yield (
            f"Only {aperture.mean():.0%} of the frame gets light, as with a round or masked field. That part "
            "was used alone. Check it in the mean image, and give --mask if it is wrong."
        )
    elif (unlit := 1 - (bottom - top) * (right - left) / plane.registration.visible.size) > _WIDE_MARGINS:
        yield (
            f"The edges of the frames, {unlit:.0%} of their area, get no light and were not searched for "
            "cells."
        )
    if incomplete := plane.registration.incomplete_frames:
        yield (
            f"The borders of {count(incomplete, 'frame')} are NaN, as after an earlier registration. Those "
            "pixels were left out."
        )


def _motion(plane: Plane, known: Provenance) -> Iterator[str]:
    registration = plane.registration
    if len(registration.ripple):
        yield (
            f"The frames carry a ripple with a period of {1 / np.hypot(*registration.ripple[0]):.3g} px, "
            "which is probably electrical. It was fitted and taken out of each frame. Check the grounding of "
            "the amplifier, and the mean image for what is left."
        )
    if registration.uncorrected > _UNREGISTERED:
        yield (
            f"The frames were not registered, but a tenth of them lie {registration.uncorrected:.1f} px or "
            "more from the others. Run again without --no-register."
        )
    if registration.featureless and known.used.register:
        yield (
            "The frames share no structure, so they were not registered. Check the shutter, the focus and "
            "--channel."
        )
    harmless = np.fmax(NOTICEABLE, _DISTORTION * plane.segmentation.soma_diameter)
    if registration.distortion > harmless and known.used.register and not known.used.nonrigid:
        yield (
            f"Frames are distorted by motion: a rigid shift leaves {registration.distortion:.1f} px in "
            "the worst tenth of them. Run again with --nonrigid."
        )
    if (likeness := np.nan_to_num(registration.likeness, nan=1).min()) < _LIKENESS:
        yield (
            f"The tissue's look changes during the recording (correlation {likeness:.2f} with its start), "
            "which suggests axial drift. Cells may fade or be replaced: check the raster, and consider "
            "--frames."
        )


def _size(plane: Plane, known: Provenance) -> Iterator[str]:
    used, measured = known.used, plane.segmentation.soma_diameter
    if known.origins["pixel_aspect"] in (GIVEN, FILE) and disagree(
        (stretch := plane.segmentation.soma_stretch) * used.aspect, 1, _MISSHAPEN
    ):
        yield (
            f"With pixels {used.aspect:.3g} times as high as wide, the somata are "
            f"{stretch * used.aspect:.2g} times as high as wide. If they are round, run again with "
            f"--pixel-aspect {1 / stretch:.2g}."
        )
    measured *= used.aspect**0.5
    if known.origins["pixel_size"] in (GIVEN, FILE) and disagree(
        measured, used.cell_diameter / used.pixel_size
    ):
        yield (
            f"The somata are {measured:.1f} pixels wide, which at {used.pixel_size:.3g} µm per pixel is "
            f"{measured * used.pixel_size:.3g} µm, and not {used.cell_diameter:g}. They were sought at that "
            "size. If that cannot be, all distances are wrong: run again with --pixel-size, which may be "
            f"about {used.cell_diameter / measured:.2g}. If it is right, give --cell-diameter."
        )


def _cells(plane: Plane) -> Iterator[str]:
    accepted, flags = plane.rois.accepted, plane.rois.flags
    if plane.segmentation.bins < LEAST_BINS and plane.rois.name is None:
        yield "The recording is too short to find cells by their activity."
    if (moved := plane.segmentation.moved) is not None and moved.any():
        yield (
            f"The given ROIs were moved by ({moved[0]}, {moved[1]}) px in (y, x), so that suite2p's mean "
            "image fits this one."
        )
    if not accepted.any() and np.isin(plane.rois.decided_by, [PERSON, CLASSIFIER]).any():
        yield "No cell is left after the review."
    elif not accepted.any():
        yield "No cells were found. Check --channel and --pixel-size, and look at the mean image."
    if not plane.traces.neuropil_found:
        yield (
            "The ROIs leave no neuropil free, so the neuropil trace includes them and too much is subtracted."
        )
    if low := sum(LOW_BASELINE in text for text in flags[accepted]):
        yield (
            f"The baseline of {count(low, 'cell')} is near or below zero once the neuropil is subtracted. "
            f"Such a trace has the right shape but no reliable size, and is flagged '{LOW_BASELINE}' in the "
            "ROI table."
        )
    if (risen := sum(RISING_BASELINE in text for text in flags[accepted])) > max(_RISEN * accepted.sum(), 1):
        yield (
            f"The baseline of {count(risen, 'cell')} climbs, and is flagged '{RISING_BASELINE}'. If that is "
            "a long response and not drift, dF/F has lost it: run again with a --baseline-window of twice "
            "its length."
        )
    if crowded := sum(CROWDED in text for text in flags[accepted]):
        yield (
            f"Neighbours almost cover {count(crowded, 'cell')}, flagged '{CROWDED}'. Such a trace is not "
            "demixed."
        )
