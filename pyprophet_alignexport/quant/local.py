"""Normalisation along the gradient: each run gets a curve in place of a factor.

The spray and the ion suppression change during a run, and differently in each.

1. Start from one factor for each run. The consensus is each ion's mean log2 intensity over the shifted runs.
2. Put a run's shared ions in order of time, in bins of 200 or more. At each bin's median time, its curve moves
   by the median of consensus - shifted log2 intensity there. Between the bins that is interpolated.
3. Make the consensus again and repeat: twice with all ions, and then twice with the half that varies least
   between the runs, so that the analytes which really change have less say.

A run with too few ions for two bins, or without times, keeps one factor.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..core.arrays import Flags, Floats, Ints, median, ratio

_IONS_PER_BIN = 200
_ROUNDS_WITH_ALL = 2
_ROUNDS_WITH_STEADY = 2
_ENOUGH_TO_HALVE = 50
_ROUNDING = 1e-9  # A smaller variance is none.
_MANY_RUNS = 10  # A variance over fewer runs is compared only with others over as many.


class RunIons(NamedTuple):
    """A run's ions, as distinct numbers, with their positive intensities and their times, which may be NaN."""

    ion: Ints
    intensity: Floats
    time: Floats


class ShiftCurve(NamedTuple):
    """What to add to a run's log2 intensities at some `times`."""

    times: Floats
    shifts: Floats

    @classmethod
    def flat(cls, shift: float) -> "ShiftCurve":
        return cls(np.zeros(1), np.array([shift]))

    @property
    def typical(self) -> float:
        return float(np.median(self.shifts))

    def at(self, time: Floats) -> Floats:
        return np.where(np.isnan(time), self.typical, np.interp(time, self.times, self.shifts))


class _Consensus(NamedTuple):
    """By ion: in how many runs it is, and the mean and the variance of its shifted log2 intensities."""

    n_runs: Floats
    mean: Floats
    variance: Floats


def run_curves(
    read: Callable[[int], RunIons], shifts: Mapping[int, float], ions: int, *, all_are_steady: bool = False
) -> dict[int, ShiftCurve]:
    """Return the curve of each run in `shifts`, which has their first log2 factors.

    Parameters
    ----------
    read
        Gives a run's ions, whose numbers are under `ions`.
    all_are_steady
        The ions are known not to change, so all of them are used throughout.
    """
    curves = {run: ShiftCurve.flat(shift) for run, shift in shifts.items()}
    for round_number in range(_ROUNDS_WITH_ALL + _ROUNDS_WITH_STEADY):
        consensus = _consensus(read, curves, ions)
        used = consensus.n_runs > 1
        if round_number >= _ROUNDS_WITH_ALL and not all_are_steady and used.sum() >= _ENOUGH_TO_HALVE:
            used &= _is_steady(consensus)
        target = np.where(used, consensus.mean, np.nan)
        curves = {run: _refined(curve, read(run), target) for run, curve in curves.items()}
    return curves


def _consensus(read: Callable[[int], RunIons], curves: Mapping[int, ShiftCurve], ions: int) -> _Consensus:
    n_runs, sums, squares = np.zeros((3, ions))
    for run, curve in curves.items():
        own = read(run)
        log2 = np.log2(own.intensity) + curve.at(own.time)
        n_runs[own.ion] += 1
        sums[own.ion] += log2
        squares[own.ion] += log2**2
    mean = ratio(sums, n_runs)
    return _Consensus(n_runs, mean, np.maximum(ratio(squares, n_runs) - mean**2, _ROUNDING))


def _is_steady(consensus: _Consensus) -> Flags:
    alike = np.minimum(consensus.n_runs, _MANY_RUNS).astype(np.int64)
    return consensus.variance <= median(alike, consensus.variance, _MANY_RUNS + 1)[alike]


def _refined(curve: ShiftCurve, own: RunIons, target: Floats) -> ShiftCurve:
    """Return a run's `curve`, moved so as to bring its ions nearer to `target`, which is by ion."""
    gap = target[own.ion] - np.log2(own.intensity) - curve.at(own.time)
    is_compared = ~np.isnan(gap)
    if not is_compared.any():
        return curve
    timed = np.flatnonzero(is_compared & np.isfinite(own.time))
    n_bins = len(timed) // _IONS_PER_BIN
    if n_bins < 2 or np.ptp(own.time[timed]) == 0:
        return ShiftCurve(curve.times, curve.shifts + np.median(gap[is_compared]))
    timed = timed[np.argsort(own.time[timed], kind="stable")]
    bins = np.arange(len(timed)) * n_bins // len(timed)
    move = ShiftCurve(median(bins, own.time[timed], n_bins), median(bins, gap[timed], n_bins))
    times = np.union1d(curve.times, move.times) if len(curve.times) > 1 else move.times
    return ShiftCurve(times, curve.at(times) + move.at(times))
