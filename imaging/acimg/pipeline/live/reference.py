"""What is known of one plane before its frames arrive: from an earlier result, or from its first frames."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.footprints import weight_matrix
from acimg.base.numerics import Array, row_medians
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.base.text import typed
from acimg.formats.movies.recording import Movie, select
from acimg.formats.movies.sources import open_recording
from acimg.pipeline.planes.sample import learn
from acimg.stages.registration.aperture import surround
from acimg.stages.registration.nonrigid import prepare_blocks
from acimg.stages.registration.rigid import Template, prepare_template
from acimg.stages.registration.running import Guide, least_match
from acimg.stages.registration.subpixel import best_smoothing
from acimg.stages.traces.baseline import noise_level
from acimg.store.results import Plane, Stored

_WIDE_SHIFT = 0.2  # share of the frame; a field that is found again lies further off than it moves
_NOISE_CELLS = 20
_FLOAT = np.dtype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Reference:
    """Images are (y, x) in the template's pixels."""

    guide: Guide
    mean: Array  # of the functional channel
    dark_level: float  # likewise
    visible: Array  # as in Registration, like the next three
    live: Array
    aperture: Array | None
    ripple: Array
    stuck: Array  # as in Mending
    on_structural: bool = False  # the template is that of the structural channel
    structural_mean: Array | None = None
    structural_dark_level: float = np.nan
    dtype: np.dtype[Any] = _FLOAT  # frames of any other type are converted to float32

    @property
    def template(self) -> Template:
        return self.guide.template

    @property
    def featureless(self) -> bool:
        return self.guide.featureless

    def with_dark_level(self, level: float) -> "Reference":
        """Return the reference for frames whose functional channel has this pixel value with no light."""
        mean = self.mean + np.float32(level - self.dark_level)
        guide = self.guide
        if not self.on_structural:  # the search does not see an offset, but the measure of brightness does
            reduced = guide.template.reduced + np.float32(level - self.dark_level)
            guide = replace(guide, template=replace(guide.template, reduced=reduced), dark_level=level)
        return replace(self, guide=guide, mean=mean, dark_level=level)


def reference_of(stored: Stored, number: int) -> Reference:
    """Return the reference of a result's plane. The raw movie is not needed."""
    plane, used = stored.planes[number], stored.settings
    found, structural = plane.registration, plane.structural
    if not found.fill.size:
        raise AcimgError(
            f"{stored.folder} was imported or made from traces, so it has no template that new frames could "
            "be registered to. Run `acimg process` on a movie of this field, and use that result. To keep "
            f"cells that have outlines, add --rois {typed(stored.folder)}"
        )
    image, dark, on_structural = plane.rimless_image, used.dark_level, used.register_on == "structural"
    if on_structural and structural:
        image, dark = structural.image, _dark_level(structural.dark_level, structural.image)
        if found.aperture is not None:
            image = np.where(found.visible, image, surround(image[None], found.visible))
    template = prepare_template(
        image.astype(np.float32),
        line_offset=float(found.line_offset),
        max_shift=used.max_shift if stored.is_stated("max_shift") else _WIDE_SHIFT,
        smoothing=best_smoothing(found.fill, plane.rimless_image),
    )
    blocks = None
    if used.nonrigid and found.pooled_frames <= 1 and not found.featureless:
        blocks = prepare_blocks(
            template, _noise_per_light(plane) * np.maximum(image - dark, 0), found.aperture
        )
    guide = Guide(
        template,
        dark,
        least_match(template, _FLOAT),
        blocks,
        featureless=bool(found.featureless),
        moving=not np.isfinite(found.uncorrected),
        pooled_frames=float(found.pooled_frames),
        flag_frames=used.flag_frames,
        flag_stripes=used.flag_stripes,
    )
    return Reference(
        guide=guide,
        mean=found.mean_image.astype(np.float32),
        dark_level=used.dark_level,
        visible=found.visible,
        live=found.live,
        aperture=found.aperture,
        ripple=found.ripple,
        stuck=found.mending.stuck,
        on_structural=on_structural,
        structural_mean=structural.image.astype(np.float32) if structural else None,
        structural_dark_level=structural.dark_level if structural else np.nan,
    )


def _noise_per_light(plane: Plane) -> float:
    """Return about how much noise variance a pixel has for each unit of light, from some cells' traces."""
    rows = np.flatnonzero(plane.rois.accepted)[:_NOISE_CELLS]
    if not len(rows):
        return 0.0
    weights, f = weight_matrix([plane.footprints[row] for row in rows], plane.shape), plane.traces.f[rows]
    pixels = weights.sum(axis=1) ** 2 / (weights * weights).sum(axis=1)
    return float(np.median(noise_level(f) ** 2 * pixels / np.maximum(row_medians(f), 1e-30)))


def reference_from_frames(
    frames: Array, settings: Settings, structural: Array | None = None, mask: Array | None = None
) -> Reference:
    """Return the reference that some consecutive raw frames (n, y, x) give, as ``process`` would learn it."""
    on_structural = settings.register_on == "structural" and structural is not None
    movie = _as_movie(frames)
    guiding = _as_movie(structural) if on_structural and structural is not None else movie
    learnt = learn(movie, guiding, np.zeros(len(frames), bool), mask, settings, Runner(workers=1))
    aligner, pooled = learnt.calibration.aligner, learnt.pooled
    mean = learnt.unmoved if on_structural else aligner.template.image
    top, bottom, left, right = aligner.live
    visible = np.zeros(mean.shape, bool)
    visible[top:bottom, left:right] = True
    visible &= True if learnt.aperture is None else learnt.aperture
    stated = settings.dark_level
    dark = _dark_level(learnt.dark_level if stated is None else stated, mean[visible])
    guide = Guide(
        aligner.template,
        _dark_level(np.nan, aligner.template.image[visible]) if on_structural else dark,
        least_match(aligner.template, learnt.guide.dtype),
        None if pooled else aligner.blocks,
        featureless=aligner.featureless,
        moving=settings.register,
        pooled_frames=pooled.frames_pooled(np.ones(len(frames), bool)) if pooled else 1.0,
        flag_frames=settings.flag_frames,
        flag_stripes=settings.flag_stripes,
    )
    reference = Reference(
        guide=guide,
        mean=mean,
        dark_level=dark,
        visible=visible,
        live=aligner.live,
        aperture=learnt.aperture,
        ripple=learnt.ripple,
        stuck=learnt.mending.stuck,
        dtype=movie.dtype,
    )
    if on_structural:
        return replace(reference, on_structural=True, structural_mean=aligner.template.image)
    return reference


def _as_movie(frames: Array) -> Movie:
    return select(open_recording(np.asarray(frames), axes="TYX"), 0, 0)


def _dark_level(known: float, image: Array) -> float:
    """Return a dark level that is known, or else the one that ``process`` assumes."""
    return float(known) if np.isfinite(known) else min(float(np.percentile(image, 0.1)), 0.0)
