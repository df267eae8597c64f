"""Error rates from the scores of targets and decoys."""

from dataclasses import dataclass

import numpy as np
from sklearn.isotonic import isotonic_regression

from ..core.arrays import Floats, Ints, number, total

_POOLED_LINKS = 10  # The weight of all runs' share of false links in the estimate of one run's.


@dataclass(frozen=True)
class PEPCurve:
    """The posterior error probability as a falling function of the score."""

    scores: Floats
    peps: Floats

    def __call__(self, scores: Floats) -> Floats:
        peps: Floats = np.interp(scores, self.scores, self.peps)
        return peps


def fit_peps(targets: Floats, decoys: Floats) -> PEPCurve:
    """Estimate PEP(s) = pi(s) x the decoys' density at s / the targets' density at s.

    A wrong peak with the score s wins when the right one is absent or scores less. The chance of that, pi(s),
    is the ratio of the targets' and decoys' distribution functions, as in mix-max (Keich, Kertesz-Farkas and
    Noble, 2015); under the decoys' median it is Storey's pi0. The ratio of the densities comes from an
    isotonic regression of the label on the score. One more decoy, at the top, keeps every PEP above 0.
    """
    scores, place = np.unique(np.concatenate([targets, decoys]), return_inverse=True)
    found = np.bincount(place[: len(targets)], minlength=len(scores))
    false = np.bincount(place[len(targets) :], minlength=len(scores)).astype(np.float64)

    below = np.cumsum(false)
    at = np.maximum(np.arange(len(scores)), np.searchsorted(below, below[-1] / 2))
    false_per_decoy = np.minimum((np.cumsum(found)[at] + 1) / below[at], len(targets) / below[-1])
    false[-1] += 1
    false *= false_per_decoy
    mass = found + false
    block = number(isotonic_regression(false / mass, sample_weight=mass, increasing=False))
    errors, hits, moment, weight = (
        total(block, v, block[-1] + 1) for v in (false, found, scores * mass, mass)
    )
    return PEPCurve(moment / weight, np.minimum(errors / np.maximum(hits, 1e-9), 1))


def odds_by_run(peps: Floats, run: Ints, runs: int) -> Floats:
    """Return the factor by which each run's odds of a false link exceed those of all runs together.

    A blank has no true links, however good the other runs are. Each run's share of false links is found by
    expectation maximisation (Saerens, Latinne and Decaestecker, 2002).
    """
    pooled = float(np.clip(peps.mean(), 1e-6, 1 - 1e-6))
    counts = np.bincount(run, minlength=runs)
    factors: Floats = np.ones(runs)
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
