"""Calibrate one quantity of each run onto a consensus of the anchors, in time linear in the runs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...calibration.curve import Curve
from ...core.arrays import SD_PER_MEDIAN_RESIDUAL, Floats, Ints, median, median_of_others, number
from ..records import Peaks
from .anchors import ENOUGH_ANCHORS, MIN_ANCHORS

_KNOTS = 1024
_MARGIN = 0.02
_FOUNDERS = 30  # Enough runs to pin a consensus down; the others need be fitted only once.
_POOLED_ANCHORS = 20  # The weight of all runs' scatter in the estimate of one run's.

# Fits a run's values to the consensus values of the same precursors.
Fit = Callable[[Floats, Floats], Callable[[Floats], Floats]]


def tabulate(function: Callable[[Floats], Floats], span: Floats) -> Curve:
    """Return `function` at evenly spaced knots over the range of `span`, and a little beyond."""
    margin = _MARGIN * (float(np.ptp(span)) or 1.0)
    knots, step = np.linspace(span.min() - margin, span.max() + margin, _KNOTS, retstep=True)
    values = function(knots)
    return Curve(knots, values, slopes=((values[1] - values[0]) / step, (values[-1] - values[-2]) / step))


class RunCurves:
    """The tabulated curves of some of `n_runs` runs, in one table, to calibrate all runs' values at once."""

    def __init__(self, by_run: Mapping[int, Curve], n_runs: int) -> None:
        self.by_run = dict(by_run)
        self._low = np.zeros(n_runs)
        self._step = np.ones(n_runs)
        self._values = np.full((n_runs if by_run else 0, _KNOTS), np.nan)
        for run, curve in by_run.items():
            self._low[run] = curve.knots[0]
            self._step[run] = (curve.knots[-1] - curve.knots[0]) / (_KNOTS - 1)
            self._values[run] = curve.values

    def __call__(self, run: Ints | int, values: Floats) -> Floats:
        """Return the values on the consensus scale; NaN for those of a run without a curve."""
        if not self.by_run:
            return np.full(len(values), np.nan)
        place = (values - self._low[run]) / self._step[run]
        left = np.fmin(np.fmax(place, 0), _KNOTS - 2).astype(np.int64)
        below = self._values.take(run * _KNOTS + left)
        above = self._values.take(run * _KNOTS + left + 1)
        return below + (place - left) * (above - below)


@dataclass(frozen=True)
class Consensus:
    """One quantity's curves, and how well they fit."""

    calibrate: RunCurves
    expected: Floats  # By anchor: the median of the track's calibrated values in the other runs.
    residual: Floats  # By anchor: the distance from that.
    usual_scatter: float  # The `robust_scatter` of all residuals; NaN if no precursor is an anchor twice.
    scatter: Floats  # By run: that of its own n residuals, drawn to the usual: (n own + 20 usual) / (n + 20).


def robust_scatter(residuals: Floats) -> float:
    """Return 1.4826 median |residual|, which for normal errors is their standard deviation; NaN without any."""
    sizes = np.abs(residuals[~np.isnan(residuals)])
    return SD_PER_MEDIAN_RESIDUAL * float(np.median(sizes)) if len(sizes) else np.nan


def rows_by_run(run: Ints, n_runs: int) -> list[Ints]:
    return np.split(np.argsort(run, kind="stable"), np.cumsum(np.bincount(run, minlength=n_runs))[:-1])


def fit_consensus(fit: Fit, anchors: Peaks, values: Floats, group: Ints) -> Consensus:
    """Fit each run's `values`, which are by anchor, to the median of the placed runs of its `group`.

    1. A group's best-connected run sets its scale.
    2. The next 30 are fitted to that one. These are the founders.
    3. The others are fitted to all that are placed, until none is left that shares 10 anchors with them.
    4. The founders and the faint runs are fitted again, on the tracks that two placed runs have.
    """
    n_runs = len(group)
    track = number(anchors.track_id)
    is_known = ~np.isnan(values)
    rows_of = [rows[is_known[rows]] for rows in rows_by_run(anchors.run, n_runs)]
    is_shared = np.bincount(track[is_known], minlength=len(track))[track] > 1
    n_shared = [np.count_nonzero(is_shared[rows]) for rows in rows_of]
    ranked = [run for run in range(n_runs) if len(rows_of[run]) >= MIN_ANCHORS]
    ranked.sort(key=lambda run: (n_shared[run], len(rows_of[run])), reverse=True)
    first_of_group = {group[run]: run for run in reversed(ranked)}
    curves = {run: tabulate(np.asarray, values[rows_of[run]]) for run in first_of_group.values()}

    def fit_runs(runs: Iterable[int], least_votes: int = 1, most_in_group: int = n_runs) -> dict[int, Curve]:
        calibrated = RunCurves(curves, n_runs)(anchors.run, values)
        consensus = median(track, calibrated, len(track))[track]
        votes = np.bincount(track[~np.isnan(calibrated)], minlength=len(track))[track]
        fitted = {}
        n_fitted = np.zeros(n_runs, int)
        for run in runs:
            rows = rows_of[run][votes[rows_of[run]] >= least_votes]
            if len(rows) >= MIN_ANCHORS and n_fitted[group[run]] < most_in_group:
                fitted[run] = tabulate(fit(values[rows], consensus[rows]), values[rows])
                n_fitted[group[run]] += 1
        return fitted

    curves |= fit_runs([run for run in ranked if run not in curves], most_in_group=_FOUNDERS)
    founders = list(curves)
    while (unplaced := [run for run in ranked if run not in curves]) and (added := fit_runs(unplaced)):
        curves |= added
    faint = [run for run in curves if n_shared[run] < ENOUGH_ANCHORS]
    curves |= fit_runs(dict.fromkeys([*founders, *faint]), least_votes=2)
    return measure_consensus(curves, anchors, values, n_runs)


def measure_consensus(curves: Mapping[int, Curve], anchors: Peaks, values: Floats, n_runs: int) -> Consensus:
    """Return the consensus that these curves make of the anchors' `values`."""
    calibrate = RunCurves(curves, n_runs)
    calibrated = calibrate(anchors.run, values)
    expected = median_of_others(number(anchors.track_id), calibrated, len(anchors))
    residual = calibrated - expected
    counts = np.bincount(anchors.run[~np.isnan(residual)], minlength=n_runs)
    own = SD_PER_MEDIAN_RESIDUAL * np.nan_to_num(median(anchors.run, np.abs(residual), n_runs))
    usual = robust_scatter(residual)
    scatter = (counts * own + _POOLED_ANCHORS * usual) / (counts + _POOLED_ANCHORS)
    return Consensus(calibrate, expected, residual, usual, scatter)
