"""Learn a score from targets, of which some are false, and decoys; in the manner of Percolator (Käll et al., 2007)."""

import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgWarning
from sklearn.linear_model import LogisticRegression

from ...core.arrays import Flags, Floats, Ints
from ...core.budget import thread_pool
from ..records import Draw

_FOLDS = 3
_ROUNDS = 5
_MIN_EXAMPLES = 10
_PRODUCT_SCALE = 0.2

Features = NDArray[np.floating[Any]]  # A row for each example, and a column for each feature.
# From some rows and their scores to how much each counts in the next fit.
Weigh = Callable[[Ints, Floats], Floats]


class _Round(NamedTuple):
    """A fold's terms, and its scores after a round."""

    values: Floats
    scores: Floats


class _Terms:
    """Turns features into standard scores, within the range of the `training` rows, and 0 where unknown."""

    def __init__(self, training: Features, products: bool) -> None:
        self._products = products
        self._known = np.flatnonzero((~np.isnan(training)).any(axis=0))
        values = training[:, self._known].astype(np.float64)
        self._low, self._high = np.nanquantile(values, [0.002, 0.998], axis=0)
        bounded = np.clip(values, self._low, self._high)
        self._centre = np.nanmean(bounded, axis=0)
        self._scale = np.maximum(np.nanstd(bounded, axis=0), 1e-4 * (1 + np.abs(self._high)))

    def __call__(self, features: Features) -> Floats:
        standard: Floats = np.clip(features[:, self._known], self._low, self._high)
        standard -= self._centre
        standard /= self._scale
        standard[np.isnan(standard)] = 0
        if not self._products:
            return standard
        left, right = np.triu_indices(len(self._known))
        return np.hstack([standard, _PRODUCT_SCALE * standard[:, left] * standard[:, right]])


@dataclass(frozen=True)
class Classifier:
    """Scores each row with a model that has seen no row of its precursor. `learn` makes one."""

    terms: _Terms | None = None
    models: tuple[LogisticRegression, ...] = ()

    def __call__(self, features: Features, precursor_id: Ints) -> Floats:
        if self.terms is None:
            return features[:, 0].astype(np.float64)
        weights = np.vstack([model.coef_ for model in self.models])
        scores = self.terms(features) @ weights.T + [model.intercept_[0] for model in self.models]
        return scores[np.arange(len(scores)), _fold(precursor_id)]


def learn(
    features: Features,
    is_decoy: Flags,
    precursor_id: Ints,
    weigh: Weigh,
    *,
    penalty: float,
    products: bool = False,
    threads: int = 1,
) -> Classifier:
    """Fit a logistic regression of target against decoy on each two of three folds of the precursors.

    It minimises  the sum over rows of weight x log loss  +  penalty |coefficients|^2 / 2.  In five rounds,
    `weigh` turns the last scores into weights, so that a target counts by its chance of being true.

    Parameters
    ----------
    features
        NaN where unknown. The first column is the score to start from, and stays if the rows are too few.
    products
        Whether the products of pairs of columns are terms too.
    """
    fold = _fold(precursor_id)
    training = [np.flatnonzero(fold != held_out) for held_out in range(_FOLDS)]
    if min(np.bincount(is_decoy[rows], minlength=2).min() for rows in training) < _MIN_EXAMPLES:
        return Classifier()
    terms = _Terms(features, products)

    models = [LogisticRegression(solver="newton-cholesky", warm_start=True) for _ in training]

    def start(rows: Ints) -> _Round:
        return _Round(terms(features[rows]), features[rows, 0].astype(np.float64))

    def refit(model: LogisticRegression, rows: Ints, last: Future[_Round]) -> _Round:
        values, scores = last.result()
        # The weights carry the penalty, whose own parameter differs between scikit-learn's releases.
        model.fit(values, ~is_decoy[rows], sample_weight=(weigh(rows, scores) + 1e-6) / penalty)
        return _Round(values, model.decision_function(values))

    # The solver sets this filter at each step and then undoes it, which threads would do to each other.
    with warnings.catch_warnings(), thread_pool(threads) as pool:
        warnings.simplefilter("error", LinAlgWarning)
        # Each round is a task, so that two threads can share three folds. Tasks start in order.
        rounds = [pool.submit(start, rows) for rows in training]
        for _ in range(_ROUNDS):
            rounds = [pool.submit(refit, *fold) for fold in zip(models, training, rounds, strict=True)]
        for last in rounds:
            last.result()
    return Classifier(terms, tuple(models))


def _fold(precursor_id: Ints) -> Ints:
    return (Draw.FOLD.uniform(precursor_id) * _FOLDS).astype(np.int64)
