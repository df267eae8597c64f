"""Which runs tend to hold the same precursors, as the runs of one condition or batch do.

It is learned from where precursors are confident, and from nothing else about a run. A weak peak is more
likely to be real if its precursor is confident in the runs that are like its own.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ..core.arrays import Arrays, Flags, Floats, Ints, number, total

_COMPONENTS = 4
_LEAST_NOISE = 0.01
MAX_CELLS = 2_000_000


@dataclass(frozen=True)
class Likeness:
    """Probabilistic principal components (Tipping and Bishop, 1999) of being a member, across runs.

    Attributes
    ----------
    group, rate
        By run: its group, and the share of that group's precursors that it has a member of.
    patterns
        A row by run, for each component.
    trust
        By component: the share of its variance that is not noise.
    """

    group: Ints
    rate: Floats
    patterns: Floats
    trust: Floats

    def expected(self, candidates: Arrays) -> Floats:
        """By candidate: how likely a member in its run is, given the runs in which its precursor has one."""
        owner, run, member = candidates["owner"], candidates["run"], candidates["member"]
        cell = number(owner, run)
        own = total(cell, member, 0)[cell] - self.rate[run]
        expected, leverage = np.zeros(len(run)), np.zeros(len(run))
        for pattern, trust in zip(self.patterns, self.trust, strict=True):
            usual = total(self.group, pattern * self.rate, 0)[self.group[run]]
            elsewhere = total(owner, pattern[run] * member, 0)[owner] - usual - pattern[run] * own
            expected += trust * pattern[run] * elsewhere
            leverage += trust * pattern[run] ** 2
        return self.rate[run] + expected / (1 - leverage)


def learn_likeness(track: Ints, run: Ints, group: Ints) -> Likeness:
    """Learn from the sorted `track` and the `run` of some members. `group` is by run."""
    row, runs = number(track), len(group)
    if not len(row):
        return Likeness(group, np.zeros(runs), np.zeros((0, runs)), np.zeros(0))
    has = np.zeros((row[-1] + 1, runs), np.float32)
    has[row, run] = 1
    possible: Flags = np.equal.outer(group[has.argmax(axis=1)], group)
    rate = has.sum(axis=0, dtype=np.float64) / np.maximum(possible.sum(axis=0), 1)
    has -= possible * rate.astype(np.float32)
    components = min(_COMPONENTS, runs - 1, len(has))
    _, sizes, patterns = randomized_svd(has, components, random_state=0)
    variances = sizes.astype(np.float64) ** 2
    noise = (float(np.square(has).sum(dtype=np.float64)) - variances.sum()) / (runs - components)
    trust = 1 - np.clip(noise / np.maximum(variances, 1e-9), _LEAST_NOISE, 1)
    return Likeness(group, rate, patterns.astype(np.float64), trust)
