"""The maps of visual position of an animal, with its field sign and visual areas."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from acimg.analysis.widefield import bars
from acimg.analysis.widefield.cortex import AZIMUTH, ELEVATION, SIGN, Extras
from acimg.analysis.widefield.survey import SIGNS, Survey
from acimg.analysis.widefield.tones import SMALLEST
from acimg.base.errors import AcimgError, SettingsError
from acimg.checks import widefield
from acimg.checks.finding import Finding

_CLEAR_SKEW = 0.15
_EARLIEST = {"intrinsic": 0.0, "fluorescence": -0.15}  # cycles; a response with an undershoot leads the bar


@dataclass(frozen=True)
class Sweeps:
    """The two movies of one axis."""

    name: str  # azimuth or elevation
    rising: bars.Cycle
    falling: bars.Cycle
    angles: tuple[float, float]  # degrees between which the bar moves


def with_positions(
    survey: Survey, axes: list[Sweeps], *, period: float, sweep: float, signal: str | None
) -> Survey:
    """The bar crosses its range in ``sweep`` seconds, once per ``period``."""
    masks = [ndimage.binary_opening(axis.rising.clear & axis.falling.clear) for axis in axes]
    for axis, mask in zip(axes, masks, strict=True):
        if mask.sum() * survey.pixel_size**2 < SMALLEST:
            raise AcimgError(
                f"No part of the {axis.name} movies follows the bar with a period of {period:g} s. Check "
                "--period and --fs."
            )
    signal, findings = _signal(
        bars.skewness([own for axis in axes for own in (axis.rising, axis.falling)]), signal
    )
    earliest, maps, delays = _EARLIEST[signal], {}, {}
    for axis, mask in zip(axes, masks, strict=True):
        rising, falling = (SIGNS[signal] * cycle.waves[0] * mask for cycle in (axis.rising, axis.falling))
        found = bars.position_and_delay(rising, falling, sweep / period, earliest)
        (share, delay), (low, high) = (np.where(mask, values, np.nan) for values in found), axis.angles
        maps[f"{axis.name}_deg"] = (low + share * (high - low)).astype(np.float32)
        delays[axis.name], usual = (delay * period).astype(np.float32), np.nanmedian(delay)
        if (
            bars.is_torn((share - 0.5) * (sweep / period))
            or (np.abs(share - 0.5) > 0.55).sum() > 0.25 * mask.sum()
        ):
            findings.append(widefield.torn_map(axis.name))
        else:
            findings += widefield.delay(axis.name, signal, usual * period, usual - earliest)
    extras = Extras(azimuth_delay_s=delays.get("azimuth"), elevation_delay_s=delays.get("elevation"))
    return replace(survey, maps=maps, extras=extras, findings=(*survey.findings, *findings), signal=signal)


def _signal(skewness: float, given: str | None) -> tuple[str, list[Finding]]:
    """Return the kind of signal, and any finding. The wrong kind moves every position by half a cycle."""
    evident = None if abs(skewness) < _CLEAR_SKEW else "intrinsic" if skewness < 0 else "fluorescence"
    if not (signal := given or evident):
        raise SettingsError(
            "These movies do not show whether activity darkens them. Give --signal intrinsic or fluorescence."
        )
    return signal, list(widefield.sign_of_signal(signal, evident))


def with_visual_areas(survey: Survey, *, blur: float, sign_blur: float, threshold: float) -> Survey:
    """If it has both maps of position. ``blur`` smooths them, and ``sign_blur`` their sign, in µm."""
    if not {AZIMUTH, ELEVATION} <= survey.maps.keys():
        return survey
    azimuth, elevation = (
        bars.smoothed(survey.maps[name], blur / survey.pixel_size) for name in (AZIMUTH, ELEVATION)
    )
    sign = bars.field_sign(azimuth, elevation, sign_blur / survey.pixel_size)
    areas = bars.visual_areas(sign, threshold, survey.pixel_size)
    return replace(
        survey,
        maps=survey.maps | {SIGN: sign},
        areas=areas,
        area_names=tuple(f"area {n + 1}" if n else "V1" for n in range(areas.max())),
        findings=(*survey.findings, *widefield.visual_areas(areas.max())),
    )
