"""Find each run's peers, the runs that it should agree with, and measure how well it does.

Two runs are compared on the precursors that have a value in both. Their distance is the standard deviation
of the log ratios, so a run's overall intensity does not count.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, ratio, row_quantile
from ...core.budget import one_native_thread

MIN_SHARED = 10  # Precursors, for two runs to be compared.
_FEWEST_PEERS = 2
_MOST_PEERS = 5
_PAIRS_AT_ONCE = 300_000


class Pairs(NamedTuple):
    """A row for each of some runs, and a column for each of others. What `MIN_SHARED` forbids is NaN."""

    shared: Floats
    distance: Floats
    correlation: Floats


class Peers(NamedTuple):
    """The runs that one run is held against."""

    runs: Ints  # Their numbers, closest first.
    shifts: Floats  # The median log2 ratio of this run to each.
    are_replicates: bool  # They are of its own condition; or else, for want of such, the closest of all.
    difference: float  # The median size of the shifted log2 ratios to the peer that agrees best, or NaN.


class ColumnComparer:
    """Compares the columns of `log2`, which has NaN for a missing value."""

    def __init__(self, log2: Floats) -> None:
        is_known = ~np.isnan(log2)
        centre = log2[is_known].mean() if is_known.any() else 0
        self._known = is_known.astype(np.float32)
        self._values = np.nan_to_num(log2 - centre).astype(np.float32)
        self._squares = self._values**2

    def pairs(self, some: slice = slice(None)) -> Pairs:
        """Compare `some` columns with all. Every sum over the shared rows is a product of matrices."""
        known = self._known
        values = self._values
        squares = self._squares
        with one_native_thread():
            shared = known[:, some].T @ known
            count = np.where(shared >= MIN_SHARED, shared, np.nan)
            own_mean = values[:, some].T @ known / count
            other_mean = known[:, some].T @ values / count
            own_variance = np.maximum(squares[:, some].T @ known / count - own_mean**2, 0)
            other_variance = np.maximum(known[:, some].T @ squares / count - other_mean**2, 0)
            covariance = values[:, some].T @ values / count - own_mean * other_mean
        return Pairs(
            shared=shared.astype(np.float64),
            distance=np.sqrt(np.maximum(own_variance + other_variance - 2 * covariance, 0)),
            correlation=np.clip(ratio(covariance, np.sqrt(own_variance * other_variance)), -1, 1),
        )


def find_peers(log2: Floats, conditions: Sequence[str], fractions: Sequence[str]) -> list[Peers]:
    """Return the peers of each run, a column of `log2`. They are always of its own fraction."""
    comparison = ColumnComparer(log2)
    condition = np.array(conditions)
    fraction = np.array(fractions)
    by_run = np.ascontiguousarray(log2.T)
    peers = []
    at_once = math.ceil(_PAIRS_AT_ONCE / len(by_run))
    for start in range(0, len(by_run), at_once):
        pairs = comparison.pairs(slice(start, start + at_once))
        for run, (shared, distance) in enumerate(zip(pairs.shared, pairs.distance, strict=True), start):
            others = np.flatnonzero(fraction == fraction[run])
            others = others[others != run]
            replicates = others[condition[others] == condition[run]]
            are_replicates = bool(conditions[run]) and len(replicates) > 0
            if are_replicates:
                closest = _closest_first(replicates, shared, distance)[:_MOST_PEERS]
            else:  # Few enough that most are likely to be of the run's own kind.
                count = min(max(len(others) // 4, _FEWEST_PEERS), _MOST_PEERS)
                closest = _closest_first(others, shared, distance)[:count]
            peers.append(_peers(by_run[run] - by_run[closest], closest, are_replicates))
    return peers


def _closest_first(runs: Ints, shared: Floats, distance: Floats) -> Ints:
    """Runs that share under half as much as the best come last: a few strong precursors agree too easily."""
    shares_little = shared[runs] < shared[runs].max(initial=0) / 2
    return runs[np.lexsort((distance[runs], shares_little))]


def _peers(log_ratios: Floats, runs: Ints, are_replicates: bool) -> Peers:
    shifts = np.nan_to_num(row_quantile(log_ratios, 0.5))
    differences = row_quantile(np.abs(log_ratios - shifts[:, None]), 0.5)
    known = differences[(~np.isnan(log_ratios)).sum(axis=1) >= MIN_SHARED]
    return Peers(runs, shifts, are_replicates, float(known.min()) if len(known) else np.nan)
