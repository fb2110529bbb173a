"""Are the size and shape of a pixel known, and do the somata bear them out?"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.origins import ASSUMED, ESTIMATED, FILE, GIVEN
from acimg.checks.finding import Finding, finding

if TYPE_CHECKING:
    from acimg.checks.records import Assumptions, MeasuredPlane
    from acimg.stages.outputs import Segmentation

PIXEL_SIZE_GUESSED = "pixel-size-estimated", "pixel-size-assumed"
_MISSHAPEN = 1.35  # ratio of the sides of the typical soma
_NEURONS = 2.5, 40.0  # µm; from the somata of an insect's brain to those of large motor neurons
_SPOT, _BARELY_RESOLVED = 4.5, 2.3  # px across a soma; smaller ones all measure about 2
_WIDENED, _CLEARLY_WIDENED = 1.25, 3.0  # a ratio of widths, and standard errors at each side


def pixels(assumed: "Assumptions", found: "Segmentation") -> Iterator[Finding]:
    """Say what was guessed about the pixels."""
    used, origin = assumed.used, assumed.origins["pixel_size"]
    if origin == ESTIMATED:
        yield finding(
            "pixel-size-estimated",
            f"The file states no pixel size. It is estimated as {used.pixel_size:.2f} µm by taking the "
            f"somata to be {used.cell_diameter:g} µm wide, so all distances are rough: run again with "
            "--pixel-size.",
            used.pixel_size,
        )
    elif origin == ASSUMED and found.centres is None:
        yield finding(
            "pixel-size-assumed",
            "The file states no pixel size, and it could not be estimated from somata, so "
            f"{used.pixel_size:g} µm is assumed. Cells may be missed and distances may be wrong: run again "
            "with --pixel-size.",
            used.pixel_size,
        )
    elif origin == ASSUMED and found.centres is not None and np.isfinite(found.centres).all():
        text = "No pixel_size was given, so y and x are taken to be in µm. If not, distances are wrong."
        yield finding("pixel-size-assumed", text, used.pixel_size)
    if assumed.origins["pixel_aspect"] == ESTIMATED:
        yield finding(
            "pixels-oblong",
            f"The somata look oblong, so pixels are taken to be {used.aspect:.3g} times as high as wide, and "
            "distances along y are rough. Run again with --pixel-aspect, which is 1 if the cells have that "
            "shape.",
            used.aspect,
        )


def somata(assumed: "Assumptions", found: "Segmentation", *, calibrated: bool) -> Iterator[Finding]:
    """Compare the shape and size of the somata with what the stated pixels would make them.

    ``calibrated`` says whether a pixel size in the file comes from the microscope's own calibration.
    """
    from acimg.stages.segmentation.scale import disagree

    used, stretch = assumed.used, found.soma_stretch
    if assumed.origins["pixel_aspect"] in (GIVEN, FILE) and disagree(stretch * used.aspect, 1, _MISSHAPEN):
        yield finding(
            "somata-misshapen",
            f"With pixels {used.aspect:.3g} times as high as wide, the somata are "
            f"{stretch * used.aspect:.2g} times as high as wide. If they are round, run again with "
            f"--pixel-aspect {1 / stretch:.2g}.",
            stretch * used.aspect,
        )
    width = found.soma_diameter * used.aspect**0.5
    origin, microns = assumed.origins["pixel_size"], width * used.pixel_size
    if origin not in (GIVEN, FILE) or not disagree(microns, used.cell_diameter):
        return
    if max(found.soma_diameter, _stated_width(assumed)) < _BARELY_RESOLVED:  # which cannot be measured
        return
    if origin == FILE and calibrated and _NEURONS[0] <= microns <= _NEURONS[1]:
        yield finding(
            "soma-size-measured",
            f"By the microscope's calibration the somata are {microns:.3g} µm wide, and not "
            f"{used.cell_diameter:g}. Some neurons have that size, so cells were sought at it.",
            microns,
        )
    else:
        yield finding(
            "soma-size-unexpected",
            f"The somata are {width:.1f} pixels wide, which at {used.pixel_size:.3g} µm per pixel is "
            f"{microns:.3g} µm, and not {used.cell_diameter:g}. They were sought at that "
            "size. If that cannot be, all distances are wrong: run again with --pixel-size, which may be "
            f"about {used.cell_diameter / width:.2g}. If it is right, give --cell-diameter.",
            microns,
        )


def resolution(assumed: "Assumptions", found: "Segmentation") -> Iterator[Finding]:
    """Say what the search for somata could not do, if they are only a few pixels wide."""
    used = assumed.used
    if used.target != "somata" or found.rois.name is not None or found.centres is not None:
        return
    width = float(np.nan_to_num(found.soma_diameter, nan=_stated_width(assumed)))
    if _stated_width(assumed) < _BARELY_RESOLVED or width < _BARELY_RESOLVED:
        yield finding(
            "pixels-too-coarse",
            "A soma is only about 2 pixels wide, or less. Cells were found by their activity alone, and an "
            "ROI may be a dendrite or hold two neighbours. Treat the ROIs as active sites rather than as "
            "single cells, or record with finer pixels. At this size, --pixel-size also helps the search.",
            min(width, _stated_width(assumed)),
        )
    elif width < _SPOT:
        yield finding(
            "pixels-coarse",
            f"A soma is only {width:.1f} pixels wide, so cells were found mostly by their activity. Most "
            "silent cells are missed, and a few ROIs may be bright dendrites or boutons.",
            width,
        )


def _stated_width(assumed: "Assumptions") -> float:
    """Return the diameter of a soma in pixels, as the settings have it."""
    return float(assumed.used.cell_diameter / assumed.used.pixel_size / assumed.used.aspect**0.5)


def resonant_scan(assumed: "Assumptions", plane: "MeasuredPlane") -> Iterator[Finding]:
    """Name a resonant scan whose pixels are even in time, if the somata widen towards both sides."""
    from acimg.stages.segmentation.scan_speed import fit_swing, outline_shapes

    used, visible = assumed.used, plane.registration.visible
    if used.target != "somata" or plane.segmentation.centres is not None:
        return
    shapes = outline_shapes(plane.segmentation.pixels, plane.rois.accepted, visible)
    swing = fit_swing(*shapes, visible.shape)
    if swing and swing.widening >= _WIDENED and swing.clarity >= _CLEARLY_WIDENED:
        error = swing.error * used.pixel_size
        yield finding(
            "resonant-scan-uncorrected",
            f"The somata widen towards both sides of the frame, to about {swing.widening:.1f} times their "
            "width in the middle. A resonant scan does this if its pixels are even in time, because the "
            f"mirror slows down before it turns. Places in x are then wrong by up to {error:.0f} µm or "
            "somewhat more, and so are distances and sizes. Traces are not affected. Turn on the "
            "microscope's correction of the resonant scan, or resample the lines before you process them.",
            error,
        )


def stock_calibration() -> Finding:
    return finding(
        "pixel-size-uncalibrated",
        "ScanImage's objectiveResolution has its stock value of 15. If this rig was never calibrated, the "
        "pixel size may be several times off, and all distances with it: give --pixel-size.",
    )
