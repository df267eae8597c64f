"""Learn a score from targets, of which some are false, and decoys; in the manner of Percolator."""

from collections.abc import Callable

import numpy as np
from sklearn.linear_model import LogisticRegression

from ..core.arrays import Flags, Floats, Ints, best, chance
from .error_rates import fit_peps

_FOLDS = 3
_ROUNDS = 3
_MAX_TRAINING_ROWS = 40_000
_ROWS_FOR_PRODUCTS = 1500
_MIN_EXAMPLES = 10
_ROWS_AT_ONCE = 100_000


def cross_validated_scores(
    evidence: Floats, decoy: Flags, precursor_id: Ints, contest: Ints, training: Flags
) -> Floats:
    """Score each row with a model that has seen no row of its precursor.

    Parameters
    ----------
    evidence
        NaN where unknown. The first column is the score to start from, and stays if the rows are too few.
    contest
        Sorted. Of the rows with one number, only the best counts.
    training
        The rows that may be learned from.
    """
    fold = (chance(precursor_id, 2) * _FOLDS).astype(int)
    sampled = chance(contest, 3) * np.count_nonzero(training) < _MAX_TRAINING_ROWS
    scores = np.empty(len(decoy))
    for held_out in range(_FOLDS):
        rows = np.flatnonzero(training & sampled & (fold != held_out))
        if min(len(np.unique(contest[rows[decoy[rows] == label]])) for label in (0, 1)) < _MIN_EXAMPLES:
            return evidence[:, 0].astype(np.float64)
        model = _learn(evidence[rows].astype(np.float64), decoy[rows], contest[rows])
        rows = np.flatnonzero(fold == held_out)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = rows[start : start + _ROWS_AT_ONCE]
            scores[part] = model(evidence[part].astype(np.float64))
    return scores


def _learn(evidence: Floats, decoy: Flags, contest: Ints) -> Callable[[Floats], Floats]:
    """Fit a logistic regression, in which a target counts by its chance of being true; and again."""
    expand = _expansion(evidence)
    terms, scores = expand(evidence), evidence[:, 0]
    model = LogisticRegression(solver="newton-cholesky")
    for _ in range(_ROUNDS):
        rows = best(contest, scores)
        false = decoy[rows]
        peps = fit_peps(scores[rows][~false], scores[rows][false])(scores[rows])
        # Halving the weights doubles the penalty, whose parameter differs between scikit-learn's releases.
        model.fit(terms[rows], ~false, sample_weight=0.5 * np.where(false, 1, 1.001 - peps))
        scores = model.decision_function(terms)
    return lambda rows: model.decision_function(expand(rows))


def _expansion(training: Floats) -> Callable[[Floats], Floats]:
    """Standardise within the range of the training rows; given enough of them, add products of pairs."""
    known = np.flatnonzero((~np.isnan(training)).any(axis=0))
    low, high = np.nanquantile(training[:, known], [0.002, 0.998], axis=0)
    bounded = np.clip(training[:, known], low, high)
    centre, scale = np.nanmean(bounded, axis=0), np.maximum(np.nanstd(bounded, axis=0), 1e-6)
    left, right = np.triu_indices(len(known) if len(training) >= _ROWS_FOR_PRODUCTS else 0)

    def expand(evidence: Floats) -> Floats:
        standard = np.nan_to_num((np.clip(evidence[:, known], low, high) - centre) / scale)
        return np.hstack([standard, 0.2 * standard[:, left] * standard[:, right]])

    return expand
