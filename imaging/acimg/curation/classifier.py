"""``learn`` a classifier from people's decisions, and ``classify`` the ROIs that nobody has decided on."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from scipy.special import expit

from acimg._files import atomic, unwritable
from acimg._numeric import Array
from acimg._text import read_text
from acimg.curation.applying import applied, refresh_report
from acimg.curation.features import roi_features
from acimg.curation.ledger import Ledger, open_ledger
from acimg.errors import AcimgError
from acimg.results.result import Result, Source, as_list, folder_of, load, stored_of
from acimg.results.stored import GIVEN, PERSON

_FEWEST = 5  # decisions of each kind
_FOLDS = 5
_REACH = 3.0  # standard deviations beyond which a feature counts no more
_UNDECIDED_WEIGHT = 5.0  # all undecided ROIs together count as this many decisions


class Term(BaseModel):
    """One feature's part of the log odds: ``linear * z + square * z**2``, with z its standard score."""

    model_config = ConfigDict(allow_inf_nan=False)

    centre: float
    scale: float = Field(gt=0)
    linear: float
    square: float


class Classifier(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    acimg_classifier: Literal[1]
    intercept: float
    terms: dict[str, Term] = Field(min_length=1)
    trained_on: dict[str, Any] = {}

    def probability(self, features: dict[str, Array]) -> Array:
        odds = self.intercept
        for name, term in self.terms.items():
            z = _standard(features[name], term.centre, term.scale)
            odds = odds + term.linear * z + term.square * z**2
        return np.asarray(expit(odds))


def learn(results: Source | Iterable[Source], out: str | os.PathLike[str]) -> dict[str, Any]:
    """Fit a classifier to the decisions in one or more results, and write it to ``out`` as JSON.

    Returns the numbers ``accepted`` and ``rejected``, and the shares of those decisions with which
    the classifier (``agreement``, cross-validated) and the ``automatic`` score agree.
    """
    path = Path(out).expanduser()
    if path.exists():
        try:
            _read(path)
        except AcimgError:
            raise AcimgError(f"{path} exists, and is not a classifier. Choose another name.") from None
    features, labels, decided, automatic = _examples(as_list(results))
    accepted, rejected = int(labels[decided].sum()), int((~labels[decided]).sum())
    if min(accepted, rejected) < _FEWEST:
        raise AcimgError(
            f"Learning needs at least {_FEWEST} found ROIs that a person accepted and {_FEWEST} that a "
            f"person rejected, but there are {accepted} and {rejected}. Decide on more with `acimg view`."
        )
    summary = {
        "accepted": accepted,
        "rejected": rejected,
        "agreement": _held_out_agreement(features, labels, decided),
        "automatic": float((automatic == labels)[decided].mean()),
    }
    model = _fit(features, labels, decided, np.ones(len(labels), bool)).model_copy(
        update={"trained_on": summary}
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path.absolute()) as temporary:
            temporary.write_text(model.model_dump_json(indent=1), "utf-8")
    except OSError as error:
        raise unwritable(path, error, "Choose another place.") from None
    return summary


def describe_learning(summary: dict[str, Any]) -> str:
    return (
        f"Learnt from {summary['accepted']:,} accepted and {summary['rejected']:,} rejected ROIs. On "
        f"decisions held out from it, the classifier agrees with {summary['agreement']:.0%}. The automatic "
        f"score agrees with {summary['automatic']:.0%}."
    )


def classify(result: Source, classifier: str | os.PathLike[str]) -> Result:
    """Let a classifier file judge the ROIs that no person has decided on. It is one step of ``undo``."""
    folder = folder_of(result)
    judge_with(open_ledger(folder), Path(classifier).expanduser())
    refresh_report(folder)
    return load(folder)


def judge_with(ledger: Ledger, path: Path) -> None:
    model, stored = _read(path), applied(ledger)
    features = roi_features(stored)
    if unknown := sorted(model.terms.keys() - features.keys()):
        raise AcimgError(f"{path} uses the unknown feature {unknown[0]!r}. Upgrade acimg, or learn it again.")
    found = stored.column("found_by") != "drawn"
    if found.any():
        rois, chance = stored.column("roi")[found], model.probability(features)[found].round(4)
        with ledger.writing():
            ledger.append("classify", rois=rois.tolist(), probability=chance.tolist())


def _read(path: Path) -> Classifier:
    text = read_text(path, "classifier")
    try:
        return Classifier.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"])))
        raise AcimgError(
            f"{path} is not a classifier that this acimg can read ({cause}). Make one with `acimg learn`."
        ) from None


def _examples(results: list[Source]) -> tuple[dict[str, Array], Array, Array, Array]:
    """Features, verdicts, which of them are people's, and the score's verdicts. Drawn ROIs teach nothing."""
    parts = []
    for result in {folder_of(result).resolve(): None for result in results}:
        stored = stored_of(result)
        automatic, decided = (
            stored.column("score") >= stored.setting("min_score"),
            stored.column("decided_by"),
        )
        person = (decided == PERSON) | ((decided == GIVEN) & (stored.column("score") < 1))
        marks = {
            "label": np.where(person, stored.column("accepted"), automatic),
            "person": person,
            "own": automatic,
        }
        found = stored.column("found_by") != "drawn"
        parts.append({name: column[found] for name, column in (roi_features(stored) | marks).items()})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return columns, columns.pop("label"), columns.pop("person"), columns.pop("own")


def _standard(values: Array, centre: float, scale: float) -> Array:
    return np.asarray(np.clip(np.nan_to_num((values - centre) / scale), -_REACH, _REACH))


def _fit(features: dict[str, Array], labels: Array, decided: Array, used: Array) -> Classifier:
    """People look at the doubtful ROIs first. A little weight on the others keeps the clear ones clear."""
    from sklearn.linear_model import LogisticRegression

    known = {name: values[np.isfinite(values)] for name, values in features.items()}
    scales = {name: (v.mean(), v.std()) for name, v in known.items() if len(v) and v.std() > 1e-9}
    if not scales:
        raise AcimgError("These ROIs are all alike, so there is nothing to learn from.")
    z = np.array([_standard(features[name], *scale) for name, scale in scales.items()]).T
    weights = np.where(decided, 1, min(_UNDECIDED_WEIGHT / max((~decided).sum(), 1), 0.1))
    fit = LogisticRegression(C=2.0, max_iter=2000).fit(np.c_[z, z**2 / 4][used], labels[used], weights[used])
    linear, square = fit.coef_.reshape(2, -1)
    terms = {
        name: Term(centre=centre, scale=scale, linear=linear[i], square=square[i] / 4)
        for i, (name, (centre, scale)) in enumerate(scales.items())
    }
    return Classifier(acimg_classifier=1, intercept=fit.intercept_[0], terms=terms)


def _held_out_agreement(features: dict[str, Array], labels: Array, decided: Array) -> float:
    from sklearn.model_selection import StratifiedKFold

    rows, right = np.flatnonzero(decided), 0
    for _, held in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(rows, labels[rows]):
        used = ~np.isin(np.arange(len(labels)), rows[held])
        guess = _fit(features, labels, decided, used).probability(features) >= 0.5
        right += int((guess == labels)[~used].sum())
    return right / len(rows)
