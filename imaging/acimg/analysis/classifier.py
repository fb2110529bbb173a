"""A logistic classifier of ROIs, fitted to people's decisions."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import expit

from acimg.analysis.roi_features import RoiFeatures
from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.base.records import columns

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

    def probability(self, features: RoiFeatures) -> Array:
        odds, named = self.intercept, columns(features)
        for name, term in self.terms.items():
            z = _standard(named[name], term.centre, term.scale)
            odds = odds + term.linear * z + term.square * z**2
        return np.asarray(expit(odds))


@dataclass(frozen=True)
class Examples:
    """The detected ROIs that a classifier learns from, with one entry per ROI."""

    features: RoiFeatures
    accepted: Array  # a person's verdict, or else the score's
    decided: Array  # whether a person gave the verdict
    automatic: Array  # the score's verdict


def check_enough(accepted: int, rejected: int) -> None:
    if min(accepted, rejected) < _FEWEST:
        raise AcimgError(
            f"Learning needs at least {_FEWEST} found ROIs that a person accepted and {_FEWEST} that a "
            f"person rejected, but there are {accepted} and {rejected}. Decide on more with `acimg view`."
        )


def fit_classifier(examples: Examples) -> Classifier:
    """Return a classifier fitted to the examples.

    Its ``trained_on`` says how often it agrees with people on held-out decisions, and how often the automatic
    score does.
    """
    features, labels, decided = examples.features, examples.accepted, examples.decided
    accepted, rejected = int(labels[decided].sum()), int((~labels[decided]).sum())
    check_enough(accepted, rejected)
    summary = {
        "accepted": accepted,
        "rejected": rejected,
        "agreement": _held_out_agreement(features, labels, decided),
        "automatic": float((examples.automatic == labels)[decided].mean()),
    }
    model = _fit(features, labels, decided, np.ones(len(labels), bool))
    return model.model_copy(update={"trained_on": summary})


def _standard(values: Array, centre: float, scale: float) -> Array:
    return np.asarray(np.clip(np.nan_to_num((values - centre) / scale), -_REACH, _REACH))


def _fit(features: RoiFeatures, labels: Array, decided: Array, used: Array) -> Classifier:
    """Return a logistic regression on the ROIs that ``used`` marks.

    People look at the doubtful ROIs first, so the undecided ROIs get a little weight too. That keeps the
    clear cases on the right side.
    """
    from sklearn.linear_model import LogisticRegression

    named = columns(features)
    known = {name: values[np.isfinite(values)] for name, values in named.items()}
    scales = {name: (v.mean(), v.std()) for name, v in known.items() if len(v) and v.std() > 1e-9}
    if not scales:
        raise AcimgError("These ROIs are all alike, so there is nothing to learn from.")
    z = np.array([_standard(named[name], *scale) for name, scale in scales.items()]).T
    weights = np.where(decided, 1, min(_UNDECIDED_WEIGHT / max((~decided).sum(), 1), 0.1))
    fit = LogisticRegression(C=2.0, max_iter=2000).fit(np.c_[z, z**2 / 4][used], labels[used], weights[used])
    linear, square = fit.coef_.reshape(2, -1)
    terms = {
        name: Term(centre=centre, scale=scale, linear=linear[i], square=square[i] / 4)
        for i, (name, (centre, scale)) in enumerate(scales.items())
    }
    return Classifier(acimg_classifier=1, intercept=fit.intercept_[0], terms=terms)


def _held_out_agreement(features: RoiFeatures, labels: Array, decided: Array) -> float:
    from sklearn.model_selection import StratifiedKFold

    rows, right = np.flatnonzero(decided), 0
    for _, held in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(rows, labels[rows]):
        used = ~np.isin(np.arange(len(labels)), rows[held])
        guess = _fit(features, labels, decided, used).probability(features) >= 0.5
        right += int((guess == labels)[~used].sum())
    return right / len(rows)
