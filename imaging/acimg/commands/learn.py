"""``learn``: a classifier of ROIs from people's decisions."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from acimg.analysis.classifier import Examples, check_enough, fit_classifier
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.paths import user_path
from acimg.base.records import concatenate, take
from acimg.pipeline.curation.features import features_of
from acimg.pipeline.sessions import opened, session_folder
from acimg.result import ResultLike, as_sessions
from acimg.stages.roi_table import GIVEN, PERSON, RoiTable
from acimg.store.classifier import read_classifier, write_classifier
from acimg.store.results import Stored


def learn(results: ResultLike | Iterable[ResultLike], out: str | os.PathLike[str]) -> dict[str, Any]:
    """Fit a classifier of ROIs to people's decisions, and return how well it agrees with them.

    It needs five accepted and five rejected ROIs. Drawn ROIs do not count. ``classify`` applies it.

    Parameters
    ----------
    results : Result, path, or iterable of these
        One or more curated results, or their folders.
    out : path
        The JSON file to write. An existing file is replaced only if it is a classifier.

    Returns
    -------
    dict
        The numbers of decisions that ``accepted`` and ``rejected`` an ROI. ``agreement`` is the
        cross-validated share of them that the classifier predicts, and ``automatic`` is the share that the
        automatic score predicts.

    Examples
    --------
    >>> with acimg.curate("review.acimg") as curation:
    ...     by_snr = curation.rois.query("found_by != 'drawn'").sort_values("snr").index
    ...     curation.reject(by_snr[:5])
    ...     curation.accept(by_snr[-5:])
    >>> acimg.learn("review.acimg", "mine.json")["agreement"] > 0.5
    True
    """
    path = user_path(out)
    if path.exists():
        try:
            read_classifier(path)
        except AcimgError:
            raise AcimgError(f"{path} exists, and is not a classifier. Choose another name.") from None
    folders = dict.fromkeys(session_folder(session).resolve() for session in as_sessions(results))
    model = fit_classifier(concatenate([_examples(opened(folder)) for folder in folders]))
    write_classifier(path, model)
    return model.trained_on


def describe_learning(summary: dict[str, Any]) -> str:
    return (
        f"Learnt from {summary['accepted']:,} accepted and {summary['rejected']:,} rejected ROIs. On "
        f"decisions held out from it, the classifier agrees with {summary['agreement']:.0%}. The automatic "
        f"score agrees with {summary['automatic']:.0%}."
    )


def check_learnable(rois: RoiTable) -> None:
    """Raise an error if people have decided on too few of these ROIs to learn from."""
    verdicts = rois.accepted[_by_people(rois) & (rois.found_by != "drawn")]
    check_enough(int(verdicts.sum()), int((~verdicts).sum()))


def _by_people(rois: RoiTable) -> Array:
    return np.asarray((rois.decided_by == PERSON) | ((rois.decided_by == GIVEN) & (rois.score < 1)))


def _examples(stored: Stored) -> Examples:
    """Return the features and verdicts of a result's ROIs, without those that were drawn."""
    rois = stored.rois
    automatic = rois.score >= stored.settings.min_score
    person = _by_people(rois)
    examples = Examples(features_of(stored), np.where(person, rois.accepted, automatic), person, automatic)
    return take(examples, rois.found_by != "drawn")
