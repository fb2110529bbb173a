"""``classify``: let a classifier judge the ROIs that nobody has decided on."""

import os
from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.base.paths import user_path
from acimg.base.records import columns
from acimg.figures.report.refresh import refresh_report
from acimg.pipeline.curation.curated import applied
from acimg.pipeline.curation.features import features_of
from acimg.pipeline.curation.ledger import Ledger, open_ledger
from acimg.result import Result, ResultLike, folder_of, load
from acimg.store.classifier import read_classifier


def classify(result: ResultLike, classifier: str | os.PathLike[str]) -> Result:
    """Return a result after a classifier has judged the ROIs that no person has decided on.

    The verdicts are stored in the result's curation, where one ``Curation.undo`` takes them all back.

    Parameters
    ----------
    result : Result or path
        A result, or its folder.
    classifier : path
        A JSON file that ``learn`` wrote.

    Returns
    -------
    Result
        The result with the new verdicts. Its ROI table gains the column ``probability``.

    Examples
    --------
    >>> with acimg.curate("review.acimg") as curation:
    ...     by_snr = curation.rois.query("found_by != 'drawn'").sort_values("snr").index
    ...     curation.reject(by_snr[:5])
    ...     curation.accept(by_snr[-5:])
    >>> summary = acimg.learn("review.acimg", "mine.json")
    >>> "probability" in acimg.classify("review.acimg", "mine.json").rois
    True
    """
    folder = folder_of(result)
    judge_with(open_ledger(folder), user_path(classifier))
    refresh_report(folder)
    return load(folder)


def judge_with(ledger: Ledger, path: Path) -> None:
    model, stored = read_classifier(path), applied(ledger)
    features = features_of(stored)
    if unknown := sorted(model.terms.keys() - columns(features).keys()):
        raise AcimgError(f"{path} uses the unknown feature {unknown[0]!r}. Upgrade acimg, or learn it again.")
    found = stored.rois.found_by != "drawn"
    if found.any():
        rois, chance = stored.rois.roi[found], model.probability(features)[found].round(4)
        with ledger.writing():
            ledger.append("classify", rois=rois.tolist(), probability=chance.tolist())
