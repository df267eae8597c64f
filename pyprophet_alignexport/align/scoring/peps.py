"""Error rates from the scores of targets and decoys.

In both estimators, PEP(s) is the density of false targets at the score s, over that of all targets:

    PEP(s) = r(s) decoys(s) / targets(s)

where r(s) is how many false targets one decoy stands for. An isotonic regression pools the scores until that
falls. One more decoy, at the top, keeps every PEP above 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit
from sklearn.isotonic import isotonic_regression

from ...core.arrays import Flags, Floats, Ints, number, total
from ...core.engine import Engine, Table

_POOLED_CELLS = 10  # The weight of all runs' share of empty cells in the estimate of one run's.
_LOG_ODDS = np.linspace(-10, 10, 201)
_MAX_ROUNDS = 50


@dataclass(frozen=True)
class PEPCurve:
    """The posterior error probability as a falling function of the score."""

    scores: Floats
    peps: Floats

    def __call__(self, scores: Floats) -> Floats:
        return np.interp(scores, self.scores, self.peps)


def fit_mixture(scores: Floats, is_decoy: Flags) -> PEPCurve:
    """For targets that are each either true or like a decoy, however many decoys there are.

    The targets under the decoys' median score are taken to be false (Storey, 2002), so r is constant.
    """
    distinct, place = np.unique(scores, return_inverse=True)
    targets = total(place, ~is_decoy)
    decoys = total(place, is_decoy)
    false_per_decoy = _false_per_decoy(targets, decoys)[0]
    decoys[-1] += 1
    return _isotonic(distinct, targets, decoys * false_per_decoy)


def fit_contest(scores: Floats, is_decoy: Flags, weight: Floats) -> PEPCurve:
    """For targets that are each the best of several peaks, and count by their `weight`.

    A wrong peak with the score s wins when the right one is absent or scores less. So r rises with s, as in
    mix-max (Keich, Kertesz-Farkas and Noble, 2015).
    """
    distinct, place = np.unique(scores, return_inverse=True)
    false_per_decoy = _false_per_decoy(total(place, ~is_decoy), total(place, is_decoy))
    targets = total(place, weight * ~is_decoy)
    decoys = total(place, weight * is_decoy)
    decoys[-1] += weight[~is_decoy].mean()
    return _isotonic(distinct, targets, decoys * false_per_decoy)


def _false_per_decoy(targets: Floats, decoys: Floats) -> Floats:
    """Estimate how many false targets one decoy stands for, from the counts at each score.

    With T(s) and D(s) the targets and decoys that score s or less, and m the decoys' median score,

        r(s) = min((T(max(s, m)) + 1) / D(max(s, m)),  T(inf) / D(inf))

    Up to m this is Storey's pi0 with lambda = 0.5, times targets over decoys.
    """
    decoys_below = np.cumsum(decoys)
    at = np.maximum(np.arange(len(decoys)), np.searchsorted(decoys_below, decoys_below[-1] / 2))
    return np.minimum((np.cumsum(targets)[at] + 1) / decoys_below[at], targets.sum() / decoys_below[-1])


def _isotonic(scores: Floats, targets: Floats, false: Floats) -> PEPCurve:
    """Pool neighbouring scores until false / targets falls. Each pool is a point, at its mean score."""
    mass = targets + false
    pool = number(isotonic_regression(false / mass, sample_weight=mass, increasing=False))
    mean_scores = total(pool, scores * mass) / total(pool, mass)
    return PEPCurve(mean_scores, np.minimum(total(pool, false) / np.maximum(total(pool, targets), 1e-9), 1))


def tally_by_run(empty: Floats, run: Ints, n_runs: int) -> Ints:
    """Count each run's cells by their chance of being `empty` of a true link. Tallies can be added up."""
    log_odds = np.clip(logit(empty), _LOG_ODDS[0], _LOG_ODDS[-1])
    bins = np.rint((log_odds - _LOG_ODDS[0]) / (_LOG_ODDS[1] - _LOG_ODDS[0])).astype(np.int64)
    return np.bincount(run * len(_LOG_ODDS) + bins, minlength=n_runs * len(_LOG_ODDS)).reshape(n_runs, -1)


def odds_by_run(tally: Ints) -> Floats:
    """Return the factor by which each run's odds of an empty cell exceed those of all runs together.

    A blank has no true links, however good the other runs are. With e the chances that a run's n cells are
    empty, and p their mean over all runs, expectation maximisation (Saerens, Latinne and Decaestecker, 2002)
    repeats

        share = (sum of with_odds(e, factor) + 10 p) / (n + 10)
        factor = odds(share) / odds(p)
    """
    empty = expit(_LOG_ODDS)
    n_cells = tally.sum(axis=1)
    pooled = float((tally * empty).sum() / n_cells.sum())
    factors: Floats = np.ones(len(tally))
    for _ in range(_MAX_ROUNDS):
        n_empty = (tally * with_odds(empty, factors[:, None])).sum(axis=1)
        share = (n_empty + _POOLED_CELLS * pooled) / (n_cells + _POOLED_CELLS)
        earlier = factors
        factors = share / (1 - share) * (1 - pooled) / pooled
        if np.allclose(factors, earlier, rtol=0.01):
            break
    return factors


def with_odds(chances: Floats, factors: Floats) -> Floats:
    """Return the chances whose odds are these `factors` times as high."""
    return chances * factors / (chances * factors + (1 - chances))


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
