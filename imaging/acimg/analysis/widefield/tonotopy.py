"""The best-frequency map of an animal, with its auditory areas."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acimg.analysis.widefield import tones
from acimg.analysis.widefield.cortex import FREQUENCY, Extras
from acimg.analysis.widefield.survey import SIGNS, Centroid, Survey
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.checks.widefield import auditory_spots, sign_of_signal


def with_tonotopy(
    survey: Survey,
    responses: tones.ToneResponses,
    *,
    signal: str | None,
    anterior: str | None,
    dorsal: str | None,
) -> Survey:
    """``anterior`` and ``dorsal`` are sides of the image. Landmarks are found unless the survey has some."""
    evident = "intrinsic" if responses.evident_sign() < 0 else "fluorescence"
    sign = SIGNS[signal := signal or evident]
    strength, clear, mapped = (
        sign * responses.change,
        responses.clear(sign),
        tones.responsive_pixels(responses, sign),
    )
    if mapped.sum() * survey.pixel_size**2 < tones.SMALLEST:
        raise AcimgError(
            "No part of the image answers the tones clearly. Check --fs, --signal, and that onsets and "
            "files are in the right order. If the last response lasts into the --window before a trial, "
            "shorten that."
        )
    findings, landmarks = [*survey.findings, *sign_of_signal(signal, evident)], survey.landmarks
    if not landmarks:
        spots = tones.spots(strength[0], clear[0] & mapped, survey.pixel_size)
        landmarks = tones.name_spots(spots[:3], anterior, dorsal) if len(spots) >= 3 else {}
        findings += auditory_spots(len(spots), responses.frequencies[0], oriented=bool(anterior and dorsal))
    best = np.where(mapped, tones.best_frequency(responses.frequencies, strength), np.nan)
    areas = tones.tonotopic_areas(best, list(landmarks.values()), survey.pixel_size)
    regions = {name: areas == number for number, name in enumerate(landmarks, 1)} or {"": mapped}
    return replace(
        survey,
        maps={FREQUENCY: best},
        extras=Extras(change=responses.change, frequencies_hz=responses.frequencies),
        areas=areas,
        area_names=tuple(landmarks),
        landmarks=landmarks,
        centroids=tuple(_centroids(responses, sign, regions)),
        findings=tuple(findings),
        signal=signal,
    )


def _centroids(responses: tones.ToneResponses, sign: int, regions: dict[str, Array]) -> Iterator[Centroid]:
    for frequency, change, seen in zip(
        responses.frequencies, responses.change, responses.clear(sign), strict=True
    ):
        for area, region in regions.items():
            if (within := region & seen).any():
                peak = change[within][(sign * change)[within].argmax()]
                yield Centroid(frequency, area, peak, tones.centroid(sign * change, within))
