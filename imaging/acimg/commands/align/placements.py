"""Fits as the placements that are stored, and the one that stands."""

import os

import numpy as np

from acimg.analysis.alignment.fits import (
    Fit,
    FitRecipe,
    fit_automatically,
    fit_points,
)
from acimg.analysis.alignment.subject import Subject
from acimg.analysis.widefield.cortex import Cortex
from acimg.base.geometry import moved
from acimg.base.numerics import Array
from acimg.base.tasks import Runner
from acimg.commands.align.settings import AlignSettings
from acimg.store.placement import Placement, read_placement


def place_automatically(subject: Subject, target: Cortex, given: AlignSettings, runner: Runner) -> Placement:
    recipe = FitRecipe(
        mirrors=given.mirrors,
        method=given.method,
        scale_error=given.scale_error,
        min_confidence=given.min_confidence,
    )
    return _placement(subject, target, fit_automatically(subject, target, recipe, runner), np.zeros((0, 4)))


def place_by_points(subject: Subject, target: Cortex, pairs: Array, mirrors: tuple[bool, ...]) -> Placement:
    return _placement(subject, target, fit_points(subject, target, pairs, mirrors), pairs)


def _placement(subject: Subject, target: Cortex, fit: Fit, pairs: Array) -> Placement:
    return Placement(
        (fit.matrix @ subject.to_image).tolist(),
        fit.method,
        None if fit.confidence is None else float(fit.confidence),
        None if fit.error_um is None else float(fit.error_um),
        subject.key,
        os.path.realpath(target.folder),
        target.map_key if subject.cortex else target.vessel_key,
        target.vessel_size,
        os.path.realpath(subject.path),
        np.c_[moved(np.linalg.inv(subject.to_image), pairs[:, :2]), pairs[:, 2:]].tolist(),
    )


def standing_placement(subject: Subject, target: Cortex) -> Placement | None:
    """Return the stored placement, or None if the subject or the target has changed since it was made."""
    stored = read_placement(subject.path) if subject.key else None
    current = (
        stored and stored.key == subject.key and stored.target_key in (target.vessel_key, target.map_key)
    )
    return stored if current else None
