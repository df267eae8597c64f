"""Learn a score from targets, of which some are false, and decoys; in the manner of Percolator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression

from ..core.arrays import Flags, Floats, Ints, uniform_by_id

_FOLDS = 3
_ROUNDS = 5
_MIN_EXAMPLES = 10
_PRODUCT_SCALE = 0.2

# From some rows and their scores to how much each counts in the next fit.
Weigh = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class _Terms:
    """Turns evidence into standard scores, within the range of the training rows."""

    known: Ints
    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    products: bool

    @classmethod
    def of(cls, training: Floats, products: bool) -> "_Terms":
        known = np.flatnonzero((~np.isnan(training)).any(axis=0))
        values = training[:, known].astype(np.float64)
        low, high = np.nanquantile(values, [0.002, 0.998], axis=0)
        bounded = np.clip(values, low, high)
        scale = np.maximum(np.nanstd(bounded, axis=0), 1e-4 * (1 + np.abs(high)))
        return cls(known, low, high, np.nanmean(bounded, axis=0), scale, products)

    def __call__(self, evidence: Floats) -> Floats:
        standard: Floats = (np.clip(evidence[:, self.known], self.low, self.high) - self.centre) / self.scale
        standard[np.isnan(standard)] = 0
        if not self.products:
            return standard
        left, right = np.triu_indices(len(self.known))
        return np.hstack([standard, _PRODUCT_SCALE * standard[:, left] * standard[:, right]])


@dataclass(frozen=True)
class Classifier:
    """Scores each row with a model that has seen no row of its precursor. `learn` makes one."""

    terms: _Terms | None = None
    models: tuple[LogisticRegression, ...] = ()

    def __call__(self, evidence: Floats, precursor_id: Ints) -> Floats:
        if self.terms is None:
            return evidence[:, 0].astype(np.float64)
        weights = np.vstack([model.coef_ for model in self.models])
        scores = self.terms(evidence) @ weights.T + [model.intercept_[0] for model in self.models]
        own: Floats = scores[np.arange(len(scores)), _fold(precursor_id)]
        return own


def learn(
    evidence: Floats,
    decoy: Flags,
    precursor_id: Ints,
    weigh: Weigh,
    *,
    penalty: float,
    products: bool = False,
) -> Classifier:
    """Fit logistic regressions, in which a target counts by its chance of being true; and again.

    Parameters
    ----------
    evidence
        NaN where unknown. The first column is the score to start from, and stays if the rows are too few.
    penalty
        On the squares of the weights.
    products
        Whether the products of pairs of columns are terms too.
    """
    training = [np.flatnonzero(_fold(precursor_id) != held_out) for held_out in range(_FOLDS)]
    if min(np.count_nonzero(decoy[rows] == label) for rows in training for label in (0, 1)) < _MIN_EXAMPLES:
        return Classifier()
    terms, models = _Terms.of(evidence, products), []
    for rows in training:
        values, scores = terms(evidence[rows]), evidence[rows, 0].astype(np.float64)
        model = LogisticRegression(solver="newton-cholesky", warm_start=True)
        for _ in range(_ROUNDS):
            # The weights carry the penalty, whose own parameter differs between scikit-learn's releases.
            model.fit(values, ~decoy[rows], sample_weight=(weigh(rows, scores) + 1e-6) / penalty)
            scores = model.decision_function(values)
        models.append(model)
    return Classifier(terms, tuple(models))


def _fold(precursor_id: Ints) -> Ints:
    return (uniform_by_id(precursor_id, 2) * _FOLDS).astype(np.int64)
