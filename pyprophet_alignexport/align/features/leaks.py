"""Keep from the link model whatever tells where a decoy link lay before it was moved.

A decoy link is moved into the window, but its scores were made at the place that it came from. A model that
can see that place rejects decoy links more easily than the wrong peaks in the window, and then claims far too
few errors. So the MS2 score loses its penalty for being off time, and a sub-score that depends on the place is
left out. Both are measured on the decoy links, which are all wrong wherever they lie.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from ...core.arrays import Floats
from ...core.paths import StrPath
from ..records import Measures, Record

logger = logging.getLogger(__name__)

_DECOYS_PER_TERM = 5
_HARMLESS_CORRELATION = 0.2
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class DecoyLinks(Record):
    measures: Measures
    subscores: Floats  # A column for each.


@dataclass(frozen=True)
class Guard:
    """The MS2 score that is lost for each second from the library's time, NaN if unknown; and what may be used."""

    time_penalty: float
    safe_subscores: list[str]


def guard_against_leaks(decoys: DecoyLinks, names: Sequence[str], path: StrPath) -> Guard:
    """Measure the penalty, and test the sub-scores with these `names`. Without DELTA_RT neither can be done."""
    decoys = decoys[~np.isnan(decoys.measures.library_distance)]
    measures = decoys.measures
    if len(np.unique(measures.library_distance)) < 2:
        logger.warning(
            "%s has no DELTA_RT, so its MS2 scores and sub-scores cannot be used to tell links from chance.",
            path,
        )
        return Guard(np.nan, [])
    places = [measures.library_distance, measures.unmoved_offset, np.abs(measures.unmoved_offset)]
    leaks = find_leaks(decoys.subscores, places)
    for column, correlation in leaks.items():
        logger.info(
            "The sub-score %s is not used: it gives away where a peak group lies (correlation %.2f).",
            names[column].replace("var_ms2_", "var_", 1).upper(),
            correlation,
        )
    safe = [column for column in range(len(names)) if column not in leaks]
    penalty = time_penalty(measures.score, measures.library_distance, decoys.subscores.take(safe, axis=1))
    return Guard(penalty, [names[column] for column in safe])


def find_leaks(subscores: Floats, places: Sequence[Floats]) -> dict[int, float]:
    """Return the columns of `subscores` that tell any of the decoy links' `places`, each with its correlation.

    With n values, a correlation r counts if |r| > 0.2 + 3 / sqrt(n).

    1. A sub-score leaks by itself if its rank correlation with a place counts.
    2. The others may leak together, as a weighted sum of them all does beside its harmless terms. While any
       partial correlation with a place's ranks counts, given the k other sub-scores and so with n - k in place
       of n, one of those sub-scores is left out: the one that correlates most by itself.
    """
    ranks = np.column_stack([rankdata(place) for place in places])
    leaks = {}
    alone = np.zeros(subscores.shape[1])
    for column, values in enumerate(subscores.T):
        known = ~np.isnan(values)
        if known.any():
            correlations = _correlations(np.column_stack([rankdata(values[known]), ranks[known]]))
            alone[column] = np.abs(correlations[0, 1:]).max()
            if _counts(alone[column], int(known.sum())):
                leaks[column] = float(alone[column])

    correlations = _correlations(np.column_stack([subscores, ranks]))
    while others := [column for column in range(len(alone)) if column not in leaks]:
        partial = np.max([_partial(correlations, len(alone) + i, others) for i in range(len(places))], axis=0)
        suspects = np.flatnonzero(_counts(partial, len(ranks) - len(others)))
        if not len(suspects):
            break
        worst = suspects[alone[others][suspects].argmax()]
        leaks[others[worst]] = float(partial[worst])
    return leaks


def time_penalty(score: Floats, library_distance: Floats, subscores: Floats) -> float:
    """Return the score lost per second: max(-b, 0) in the regression  score = a + b distance + c . subscores.

    The sub-scores are held constant, if there are five decoy links for each term. Otherwise a classifier that
    sees those and the score could work the penalty out again.
    """
    terms = np.column_stack([library_distance, subscores])
    if len(score) < _DECOYS_PER_TERM * terms.shape[1]:
        terms = terms[:, :1]
    standard, scale = _standardised(terms)
    slopes = np.linalg.lstsq(standard, score - score.mean(), rcond=1e-6)[0] / scale
    return max(-float(slopes[0]), 0.0)


def _counts(correlation: Floats, n: int) -> Floats:
    return correlation > _HARMLESS_CORRELATION + _STANDARD_ERRORS / np.sqrt(max(n, 1))


def _standardised(columns: Floats) -> tuple[Floats, Floats]:
    """Return standard scores, with 0 for a missing value; and each column's standard deviation."""
    masked = np.ma.masked_invalid(columns.astype(np.float64))
    centred = np.ma.filled(masked - masked.mean(axis=0), 0)
    scale = np.maximum(centred.std(axis=0), 1e-9)
    return centred / scale, scale


def _correlations(columns: Floats) -> Floats:
    """Those of a constant column are 0."""
    standard, _ = _standardised(columns)
    return standard.T @ standard / len(standard)


def _partial(correlations: Floats, target: int, columns: list[int]) -> Floats:
    """Return the size of each column's correlation with the `target`, given the other columns.

    With P the inverse of their correlation matrix, that is |P[t, c]| / sqrt(P[t, t] P[c, c]).
    """
    among = np.ix_([target, *columns], [target, *columns])
    precision = np.linalg.inv(correlations[among] + 1e-6 * np.eye(1 + len(columns)))
    return np.abs(precision[0, 1:]) / np.sqrt(precision[0, 0] * np.diag(precision)[1:])
