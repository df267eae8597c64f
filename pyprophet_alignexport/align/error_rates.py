"""Error rates from the scores of targets and decoys.

In both estimators, PEP(s) is the density of false targets at the score s, over that of all targets. The
decoys give the shape of the first, and an isotonic regression of the label on the score gives the ratio. One
more decoy, at the top, keeps every PEP above 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit
from sklearn.isotonic import isotonic_regression

from ..core.arrays import Flags, Floats, Ints, number, total
from ..core.engine import Engine, Table

_POOLED_CELLS = 10  # The weight of all runs' share of empty cells in the estimate of one run's.
_LOG_ODDS = np.linspace(-10, 10, 201)


@dataclass(frozen=True)
class PEPCurve:
    """The posterior error probability as a falling function of the score."""

    scores: Floats
    peps: Floats

    def __call__(self, scores: Floats) -> Floats:
        peps: Floats = np.interp(scores, self.scores, self.peps)
        return peps


def fit_mixture(scores: Floats, decoy: Flags) -> PEPCurve:
    """For targets that are each either true or like a decoy, however many decoys there are.

    The targets under the decoys' median score are taken to be false (Storey, 2002).
    """
    distinct, place = np.unique(scores, return_inverse=True)
    targets, decoys = total(place, ~decoy, 0), total(place, decoy, 0)
    false_per_decoy = _false_per_decoy(targets, decoys)[0]
    decoys[-1] += 1
    return _isotonic(distinct, targets, decoys * false_per_decoy)


def fit_contest(scores: Floats, decoy: Flags, weight: Floats) -> PEPCurve:
    """For targets that are each the best of several peaks, and count by their `weight`.

    A wrong peak with the score s wins when the right one is absent or scores less. The chance of that is the
    ratio of the targets' and decoys' distribution functions, as in mix-max (Keich, Kertesz-Farkas and Noble,
    2015).
    """
    distinct, place = np.unique(scores, return_inverse=True)
    false_per_decoy = _false_per_decoy(total(place, ~decoy, 0), total(place, decoy, 0))
    targets, decoys = total(place, weight * ~decoy, 0), total(place, weight * decoy, 0)
    decoys[-1] += weight[~decoy].mean()
    return _isotonic(distinct, targets, decoys * false_per_decoy)


def _false_per_decoy(targets: Floats, decoys: Floats) -> Floats:
    """From the counts at each score: the targets per decoy up to it, or up to the decoys' median."""
    below = np.cumsum(decoys)
    at = np.maximum(np.arange(len(below)), np.searchsorted(below, below[-1] / 2))
    ratios: Floats = np.minimum((np.cumsum(targets)[at] + 1) / below[at], targets.sum() / below[-1])
    return ratios


def _isotonic(scores: Floats, targets: Floats, false: Floats) -> PEPCurve:
    mass = targets + false
    level = number(isotonic_regression(false / mass, sample_weight=mass, increasing=False))
    errors, hits, moment, weight = (
        total(level, values, 0) for values in (false, targets, scores * mass, mass)
    )
    return PEPCurve(moment / weight, np.minimum(errors / np.maximum(hits, 1e-9), 1))


def tally_by_run(empty: Floats, run: Ints, runs: int) -> Ints:
    """Count each run's cells by their chance of being `empty` of a true link. Tallies can be added up."""
    step = _LOG_ODDS[1] - _LOG_ODDS[0]
    bins = np.rint((np.clip(logit(empty), _LOG_ODDS[0], _LOG_ODDS[-1]) - _LOG_ODDS[0]) / step).astype(
        np.int64
    )
    return np.bincount(run * len(_LOG_ODDS) + bins, minlength=runs * len(_LOG_ODDS)).reshape(runs, -1)


def odds_by_run(tally: Ints) -> Floats:
    """Return the factor by which each run's odds of an empty cell exceed those of all runs together.

    A blank has no true links, however good the other runs are. Each run's share of empty cells is found by
    expectation maximisation (Saerens, Latinne and Decaestecker, 2002).
    """
    empty, counts = expit(_LOG_ODDS), tally.sum(axis=1)
    pooled = float((tally * empty).sum() / counts.sum())
    factors: Floats = np.ones(len(tally))
    for _ in range(50):
        expected = (tally * with_odds(empty, factors[:, None])).sum(axis=1)
        share = (expected + _POOLED_CELLS * pooled) / (counts + _POOLED_CELLS)
        earlier, factors = factors, share / (1 - share) * (1 - pooled) / pooled
        if np.allclose(factors, earlier, rtol=0.01):
            break
    return factors


def with_odds(peps: Floats, factors: Floats) -> Floats:
    return peps * factors / (peps * factors + (1 - peps))


def with_qvalues(engine: Engine, links: Table) -> Table:
    """Add each target link's qvalue: the mean PEP of the weak targets up to its own.

    That is the false share of the list that ends there. A sum of decimals is exact, so the same in any order.
    The result is a view of `links`, since an export needs few of them.
    """
    qvalues = engine.store(
        "qvalues",
        f"""
        WITH steps AS (
            SELECT pep, count_if(weak) AS links, sum(if(weak, pep, 0)::DECIMAL(18, 15)) AS errors
            FROM {links} WHERE target GROUP BY pep
        )
        SELECT pep, coalesce(
            (sum(errors) OVER up_to)::DOUBLE / nullif(sum(links) OVER up_to, 0),
            (SELECT min(pep) FROM {links} WHERE weak)) AS qvalue
        FROM steps WINDOW up_to AS (ORDER BY pep ROWS UNBOUNDED PRECEDING)""",
    )
    return engine.view(
        "links",
        f"SELECT {links}.*, if(target, qvalue, 1) AS qvalue FROM {links} LEFT JOIN {qvalues} USING (pep)",
    )
