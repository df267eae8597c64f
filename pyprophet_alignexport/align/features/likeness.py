"""Which runs tend to hold the same precursors, as the runs of one condition or batch do.

It is learned from where precursors are confident, and from nothing else about a run. A weak peak is more
likely to be real if its precursor is confident in the runs that are like its own.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ...core.arrays import Flags, Floats, Ints, number, total

_COMPONENTS = 4
_LEAST_NOISE = 0.01


@dataclass(frozen=True)
class Likeness:
    """Probabilistic principal components (Tipping and Bishop, 1999) of being a member, across runs."""

    group: Ints  # By run.
    rate: Floats  # By run: the share of its group's tracks that it has a member of.
    patterns: Floats  # For each component, a unit vector over the runs.
    trust: Floats  # By component: the share of its variance that is not noise.

    def expected(self, track: Ints, run: Ints, is_member: Flags) -> Floats:
        """By candidate: how likely a member in its run is, given the other runs in which its track has one.

        With x[s] = 1 where the track has a member, and H = sum over the components of trust pattern pattern',

            expected[r] = rate[r] + sum over s != r of H[r, s] (x[s] - rate[s]) / (1 - H[r, r])
        """
        cell = number(track, run)
        own = total(cell, is_member)[cell] - self.rate[run]
        expected = np.zeros(len(run))
        leverage = np.zeros(len(run))
        for pattern, trust in zip(self.patterns, self.trust, strict=True):
            usual = total(self.group, pattern * self.rate)[self.group[run]]
            elsewhere = total(track, pattern[run] * is_member)[track] - usual - pattern[run] * own
            expected += trust * pattern[run] * elsewhere
            leverage += trust * pattern[run] ** 2
        return self.rate[run] + expected / (1 - leverage)


def learn_likeness(track: Ints, run: Ints, group: Ints) -> Likeness:
    """Learn from the sorted `track` and the `run` of some members. `group` is by run.

    The noise is the mean variance beyond the first four components, and  trust = 1 - noise / variance.
    """
    row = number(track)
    n_runs = len(group)
    if not len(row):
        return Likeness(group, np.zeros(n_runs), np.zeros((0, n_runs)), np.zeros(0))
    has = np.zeros((row[-1] + 1, n_runs), np.float32)
    has[row, run] = 1
    could_have: Flags = np.equal.outer(group[has.argmax(axis=1)], group)
    rate = has.sum(axis=0, dtype=np.float64) / np.maximum(could_have.sum(axis=0), 1)
    has -= could_have * rate.astype(np.float32)
    n_components = min(_COMPONENTS, n_runs - 1, len(has))
    _, sizes, patterns = randomized_svd(has, n_components, random_state=0)
    variances = sizes.astype(np.float64) ** 2
    noise = (float(np.square(has).sum(dtype=np.float64)) - variances.sum()) / (n_runs - n_components)
    trust = 1 - np.clip(noise / np.maximum(variances, 1e-9), _LEAST_NOISE, 1)
    return Likeness(group, rate, patterns.astype(np.float64), trust)
