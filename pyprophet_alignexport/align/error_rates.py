"""Error rates from the scores of targets and decoys."""

from dataclasses import dataclass

import numpy as np
from sklearn.isotonic import isotonic_regression

from .arrays import Floats, Ints, number, total

_POOLED_LINKS = 10  # The weight of all runs' share of false links in the estimate of one run's.


@dataclass(frozen=True)
class PEPCurve:
    """The posterior error probability as a falling function of the score."""

    scores: Floats
    peps: Floats

    def __call__(self, scores: Floats) -> Floats:
        peps: Floats = np.interp(scores, self.scores, self.peps)
        return peps


def fit_peps(targets: Floats, decoys: Floats, weights: Floats | None = None) -> PEPCurve:
    """Estimate PEP = pi0 x the decoys' density / the targets' density.

    pi0 is Storey's, from the targets under the decoys' median. The ratio of the densities comes from an
    isotonic regression of the label on the score. One more decoy, at the top, keeps every PEP above 0.
    """
    weights = np.ones(len(decoys)) if weights is None else weights / weights.mean()
    order = np.argsort(decoys, kind="stable")
    middle = decoys[order][np.searchsorted(np.cumsum(weights[order]), len(decoys) / 2)]
    false_per_decoy = (np.count_nonzero(targets <= middle) + 1) / weights[decoys <= middle].sum()
    false_per_decoy = min(false_per_decoy, len(targets) / len(decoys))

    scores, place = np.unique(np.concatenate([targets, decoys]), return_inverse=True)
    true = np.bincount(place[: len(targets)], minlength=len(scores))
    false = total(place[len(targets) :], weights, len(scores))
    false[-1] += 1
    mass = true + false
    block = number(isotonic_regression(false / mass, sample_weight=mass, increasing=False))
    false, true, centre, mass = (total(block, v, block[-1] + 1) for v in (false, true, scores * mass, mass))
    return PEPCurve(centre / mass, np.minimum(false_per_decoy * false / np.maximum(true, 1e-9), 1))


def odds_by_run(peps: Floats, run: Ints, runs: int) -> Floats:
    """Return the factor by which each run's odds of a false link exceed those of all runs together.

    A blank has no true links, however good the other runs are. Each run's share of false links is found by
    expectation maximisation (Saerens, Latinne and Decaestecker, 2002).
    """
    pooled = float(np.clip(peps.mean(), 1e-6, 1 - 1e-6))
    counts, factors = np.bincount(run, minlength=runs), np.ones(runs)
    for _ in range(50):
        false = total(run, with_odds(peps, factors[run]), runs)
        share = (false + _POOLED_LINKS * pooled) / (counts + _POOLED_LINKS)
        earlier, factors = factors, share / (1 - share) * (1 - pooled) / pooled
        if np.allclose(factors, earlier, rtol=0.01):
            break
    return factors


def with_odds(peps: Floats, factors: Floats) -> Floats:
    return peps * factors / (peps * factors + (1 - peps))


def qvalues(peps: Floats, counted: Floats) -> Floats:
    """For each PEP, the mean of those `counted` PEPs that are no higher: the false share of that list."""
    counted = np.sort(counted)
    means = np.cumsum(counted) / np.arange(1, len(counted) + 1)
    return np.maximum.accumulate(means)[np.maximum(np.searchsorted(counted, peps, "right") - 1, 0)]
