"""``widefield_bars``, and ``widefield_import`` for maps that were computed elsewhere."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from acimg._numeric import Array
from acimg.errors import AcimgError, SettingsError
from acimg.progress import Progress, silent
from acimg.reading.opening import Source
from acimg.reading.pictures import read_picture
from acimg.results.cortex import AZIMUTH, ELEVATION, FREQUENCY, SIGN
from acimg.results.outputs import open_output
from acimg.surface import bars
from acimg.surface.movies import bar_cycle, check_alike, open_film
from acimg.surface.publishing import (
    FILES,
    Draft,
    Widefield,
    given_images,
    known_size,
    publish,
    widefield_settings,
)
from acimg.surface.settings import BARS, IMPORTED, SIGNS, WidefieldSettings
from acimg.surface.tones import LOWEST_TONE, SMALLEST, tonotopic_areas

PathLike = str | os.PathLike[str]
_CLEAR_SKEW = 0.15
_EARLIEST = {"intrinsic": 0.0, "fluorescence": -0.15}  # cycles; a response with an undershoot leads the bar
_DELAYS = {"intrinsic": (0.5, 8.0), "fluorescence": (-1.5, 2.5)}  # s that are to be expected


def widefield_bars(
    out: PathLike,
    *,
    azimuth: Sequence[Source] | None = None,
    elevation: Sequence[Source] | None = None,
    settings: PathLike | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Widefield:
    """Map visual position, the field sign and the visual areas.

    ``azimuth`` and ``elevation`` are each two movies: that in which the angle rises, and that in which it
    falls. Settings are given as for ``widefield_tones``.
    """
    given, tell = widefield_settings(BARS, values, settings), progress or silent
    pairs = {
        name: pair for name, pair in (("azimuth", azimuth), ("elevation", elevation)) if pair is not None
    }
    period = _checked_period(pairs, given)
    films = [open_film(source, given.fs) for pair in pairs.values() for source in pair]
    check_alike(films)
    inputs = [film.files[0] for film in films if film.files]
    if len({path.resolve() for path in inputs}) < len(inputs):
        raise SettingsError("One movie is given twice. Each direction of the bar needs its own.")
    draft = Draft(inputs, known_size(given, films[0].pixel_size, films[0].name), films[0].movie.pages.shape)
    draft.warnings += [text for film in films for text in film.warnings]
    vessels, passes = given_images(draft, given), list[tuple[bars.Cycle, Array]]()
    with open_output(Path(out).expanduser(), "widefield", FILES) as output:
        for film in films:
            tell("Reading", len(passes), len(films))
            passes.append(bar_cycle(film, period, given.start, given.blur / draft.pixel_size))
        tell("Reading", len(films), len(films))
        _map_positions(draft, list(pairs), [cycle for cycle, _ in passes], period, given)
        _map_areas(draft, given, 0)
        vessels = passes[0][1] if vessels is None else vessels
        return publish(output, draft, vessels, given.model_dump(include=set(BARS)), "Retinotopy")


def _checked_period(pairs: dict[str, Sequence[Source]], given: WidefieldSettings) -> float:
    if not pairs or any(not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs.values()):
        raise SettingsError(
            "Give --azimuth, --elevation or both, each with the movie in which it rises and that in which "
            "it falls."
        )
    for name in pairs:
        if getattr(given, f"{name}_range") is None:
            raise SettingsError(
                f"Say where the bar starts and ends, in degrees, as in --{name}-range=-40,60."
            )
    if not given.period:
        raise SettingsError(
            "Say how many seconds pass from the start of one sweep to that of the next, with --period."
        )
    if given.sweep and given.sweep > given.period:
        raise SettingsError(f"--sweep cannot be longer than --period, which is {given.period:g} s.")
    return given.period


def _map_positions(
    draft: Draft, names: list[str], cycles: list[bars.Cycle], period: float, given: WidefieldSettings
) -> None:
    pairs, sweep = list(zip(cycles[::2], cycles[1::2], strict=True)), (given.sweep or period) / period
    masks = [ndimage.binary_opening(rising.clear & falling.clear) for rising, falling in pairs]
    for name, mask in zip(names, masks, strict=True):
        if mask.sum() * draft.pixel_size**2 < SMALLEST:
            raise AcimgError(
                f"No part of the {name} movies follows the bar with a period of {period:g} s. Check "
                "--period and --fs."
            )
    draft.signal = _signal(draft, bars.skewness(cycles), given.signal)
    earliest, (least, most) = _EARLIEST[draft.signal], _DELAYS[draft.signal]
    for name, pair, mask in zip(names, pairs, masks, strict=True):
        rising, falling = (SIGNS[draft.signal] * cycle.waves[0] * mask for cycle in pair)
        share, delay = (
            np.where(mask, v, np.nan) for v in bars.position_and_delay(rising, falling, sweep, earliest)
        )
        low, high = given.angles(name)
        draft.maps[f"{name}_deg"] = (low + share * (high - low)).astype(np.float32)
        draft.extras[f"{name}_delay_s"] = (delay * period).astype(np.float32)
        usual, advice = np.nanmedian(delay), "Check --fs, --period, --sweep, --start and --signal."
        if bars.is_torn((share - 0.5) * sweep) or (np.abs(share - 0.5) > 0.55).sum() > 0.25 * mask.sum():
            draft.warnings.append(
                f"The {name} map jumps between the ends of its range, or lies beyond them, so it is "
                f"probably wrong. {advice} If they are right, the delay is over half a cycle, and the bar "
                "must drift more slowly."
            )
        elif not (least < usual * period < most and 0.02 < usual - earliest < 0.47):
            draft.warnings.append(
                f"The {name} movies give a delay of {usual * period:.2g} s, which is odd for {draft.signal} "
                f"imaging or close to half a cycle. The map may be wrong by half its range. {advice}"
            )


def _signal(draft: Draft, skewness: float, given: str | None) -> str:
    """With the wrong one, every position is off by half a cycle."""
    evident = None if abs(skewness) < _CLEAR_SKEW else "intrinsic" if skewness < 0 else "fluorescence"
    if given and evident and given != evident:
        draft.warnings.append(
            f"The responses look like those of {evident} imaging. If they are, all positions are wrong: "
            "check --signal."
        )
    if signal := given or evident:
        return signal
    raise SettingsError(
        "These movies do not show whether activity darkens them. Give --signal intrinsic or fluorescence."
    )


def _map_areas(draft: Draft, given: WidefieldSettings, blur: float) -> None:
    if not {AZIMUTH, ELEVATION} <= draft.maps.keys():
        return
    azimuth, elevation = (
        bars.smoothed(draft.maps[name], blur / draft.pixel_size) for name in (AZIMUTH, ELEVATION)
    )
    draft.maps[SIGN] = bars.field_sign(azimuth, elevation, given.sign_blur / draft.pixel_size)
    draft.areas = bars.visual_areas(draft.maps[SIGN], given.sign_threshold, draft.pixel_size)
    draft.area_names = [f"area {n + 1}" if n else "V1" for n in range(draft.areas.max())]
    if not draft.area_names:
        draft.warnings.append("No patch of one field sign is large enough for an area. Check --pixel-size.")


def widefield_import(
    out: PathLike,
    *,
    azimuth: PathLike | None = None,
    elevation: PathLike | None = None,
    frequency: PathLike | None = None,
    settings: PathLike | None = None,
    **values: Any,
) -> Widefield:
    """Bring in a vessel image, with any maps in degrees or Hz. Settings are as for ``widefield_tones``."""
    given = widefield_settings(IMPORTED, values, settings)
    named = {AZIMUTH: azimuth, ELEVATION: elevation, FREQUENCY: frequency}
    paths = {name: Path(path).expanduser() for name, path in named.items() if path}
    if not given.vessels:
        raise SettingsError("Give the vessel image of the same view with --vessels. Fields are placed on it.")
    inputs = list(paths.values()) or [Path(given.vessels).expanduser()]
    images, sizes = zip(*(read_picture(path, values=bool(paths)) for path in inputs), strict=True)
    draft = Draft(inputs, known_size(given, sizes[0], inputs[0]), images[0].shape)
    for (name, path), image in zip(paths.items(), images, strict=False):
        draft.maps[name] = _checked(draft, name, path, image)
    vessels = given_images(draft, given)
    with open_output(Path(out).expanduser(), "widefield", FILES) as output:
        if FREQUENCY in draft.maps and draft.landmarks:
            draft.areas = tonotopic_areas(
                draft.maps[FREQUENCY], list(draft.landmarks.values()), draft.pixel_size
            )
            draft.area_names = list(draft.landmarks)
        _map_areas(draft, given, given.blur / 3)
        used = given.model_dump(include=set(IMPORTED))
        return publish(output, draft, images[0] if vessels is None else vessels, used, "Imported maps")


def _checked(draft: Draft, name: str, path: Path, image: Array) -> Array:
    if image.shape != draft.shape:
        raise AcimgError(
            f"{path} and {draft.inputs[0]} differ in size. The maps must show one view, pixel for pixel."
        )
    if name == FREQUENCY:
        if np.nanmax(image) < LOWEST_TONE:
            raise AcimgError(
                f"{path} only reaches {np.nanmax(image):g}. Save the frequencies in Hz, with 0 or NaN for "
                "none."
            )
        return np.where(image > 0, image, np.nan)
    if not 6.3 < np.nanmax(np.abs(image)) <= 360:
        raise AcimgError(
            f"{path} reaches {np.nanmax(np.abs(image)):g}, so it is hardly in degrees. Save it in degrees "
            "of visual angle."
        )
    return image
