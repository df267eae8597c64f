"""Keep from the link model whatever tells where a decoy link lay before it was moved.

A decoy link is moved into the window, but its scores were made at the place that it came from. A model that
can see that place rejects decoy links more easily than the wrong peaks in the window, and then claims far too
few errors. So the MS2 score loses its penalty for being off time, and a sub-score that depends on the place is
left out. Both are measured on the decoy links, which are all wrong wherever they lie.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from ...core.arrays import Flags, Floats
from ...core.paths import StrPath
from ..records import Measures, Record

logger = logging.getLogger(__name__)

_DECOYS_PER_TERM = 5
_DECOYS_TESTED = 15_000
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
    tested = decoys[np.arange(0, len(decoys), math.ceil(len(decoys) / _DECOYS_TESTED))]
    leaks = find_leaks(tested.subscores, tested.measures.library_distance, tested.measures.unmoved_offset)
    if leaks:
        logger.info(
            "These sub-scores tell where a peak group lies, alone or together, so they are not used: %s.",
            ", ".join(f"{_as_stored(names[column])} (correlation {r:.2f})" for column, r in leaks.items()),
        )
    safe = [column for column in range(len(names)) if column not in leaks]
    penalty = time_penalty(measures.score, measures.library_distance, decoys.subscores.take(safe, axis=1))
    return Guard(penalty, [names[column] for column in safe])


def find_leaks(subscores: Floats, library_distance: Floats, offset: Floats) -> dict[int, float]:
    """Return the columns of `subscores` that tell the decoy links' places, each with its correlation.

    A place is the rank of the distance from the library's time, of the `offset` from the members, or of that
    offset's size. With n degrees of freedom, a correlation r counts if |r| > 0.2 + 3 / sqrt(n).

    1. A sub-score leaks by itself if its rank correlation with a place counts.
    2. A few may leak together, as a weighted sum does beside its harmless terms. While any partial correlation
       with a place counts, one of those sub-scores is left out: the one that correlates most by itself.
    3. Many may each leak a little. If the multiple correlation of the rest with the offset's size counts, all
       are left out. That size is what sets a decoy link apart from a wrong peak in the window.
    """
    places = rankdata([np.abs(offset), offset, library_distance], axis=1).T
    alone = np.zeros(subscores.shape[1])
    leaks = {}
    for column, values in enumerate(subscores.T):
        known = ~np.isnan(values)
        if known.any():
            ranks = np.column_stack([rankdata(values[known]), places[known]])
            alone[column] = np.abs(_correlations(ranks)[0, 1:]).max()
            if _counts(alone[column], int(known.sum())):
                leaks[column] = float(alone[column])

    correlations = _correlations(np.column_stack([subscores, places]))
    np.fill_diagonal(correlations, 1 + 1e-6)  # So that constant and repeated columns leave it invertible.
    while rest := [column for column in range(len(alone)) if column not in leaks]:
        freedom = len(places) - len(rest) - 1
        explained = (_explained(correlations, place, rest, len(places)) for place in (-3, -2, -1))
        partials, multiples = zip(*explained, strict=True)
        partial = np.max(partials, axis=0)
        if len(suspects := np.flatnonzero(_counts(partial, freedom))):
            worst = suspects[alone[rest][suspects].argmax()]
            leaks[rest[worst]] = float(partial[worst])
        elif _counts(multiples[0], freedom):
            leaks |= dict.fromkeys(rest, multiples[0])
        else:
            break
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


def _as_stored(name: str) -> str:
    return name.replace("var_ms2_", "var_", 1).upper()


def _counts(correlation: Floats | float, n: int) -> Flags:
    return correlation > _HARMLESS_CORRELATION + _STANDARD_ERRORS / np.sqrt(max(n, 1))


def _standardised(columns: Floats) -> tuple[Floats, Floats]:
    """Return standard scores, with 0 for a missing value; and each column's standard deviation."""
    known = ~np.isnan(columns)
    means = np.nansum(columns, axis=0, dtype=np.float64) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, columns - means, 0)
    scale = np.maximum(centred.std(axis=0), 1e-9)
    return centred / scale, scale


def _correlations(columns: Floats) -> Floats:
    """Those of a constant column are 0."""
    standard, _ = _standardised(columns)
    return standard.T @ standard / len(standard)


def _explained(correlations: Floats, place: int, columns: list[int], n: int) -> tuple[Floats, float]:
    """Return the size of each column's partial correlation with `place`, and their adjusted multiple correlation.

    With P the inverse of the correlation matrix of `place` and the k columns, which have n rows,

        partial[c] = |P[0, c]| / sqrt(P[0, 0] P[c, c])
        multiple = sqrt(1 - (n - 1) / (n - k - 1) / P[0, 0])
    """
    k = len(columns)
    used = [place, *columns]
    precision = np.linalg.inv(correlations[used][:, used])
    partial = np.abs(precision[0, 1:]) / np.sqrt(precision[0, 0] * np.diag(precision)[1:])
    return partial, math.sqrt(max(1 - (n - 1) / max(n - k - 1, 1) / precision[0, 0], 0))
