"""One quantity's curves, from each run's values to the consensus scale, and how well they fit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..calibration.lines import SD_PER_MEDIAN_RESIDUAL
from ..core.arrays import Floats, Ints, median, median_of_others
from .anchors import ENOUGH_ANCHORS, MIN_ANCHORS

_KNOTS = 1024
_MARGIN = 0.02
_RUNS_AT_ONCE = 30  # Enough to pin a consensus down; the other runs need be fitted only once.
_POOLED_ANCHORS = 20  # The weight of all runs' scatter in the estimate of one run's.


@dataclass(frozen=True)
class Curve:
    """A function that is straight between evenly spaced knots from `low`, and goes on straight beyond."""

    low: float
    step: float
    values: Floats

    @classmethod
    def of(cls, function: Callable[[Floats], Floats], span: Floats) -> "Curve":
        """Tabulate `function` over the range of `span`, and a little beyond."""
        margin = _MARGIN * (float(np.ptp(span)) or 1.0)
        knots, step = np.linspace(span.min() - margin, span.max() + margin, _KNOTS, retstep=True)
        return cls(float(knots[0]), float(step), function(knots))

    @property
    def knots(self) -> Floats:
        return self.low + self.step * np.arange(_KNOTS)

    def __call__(self, values: Floats) -> Floats:
        return _look_up(self.values, 0, (values - self.low) / self.step)


# Fits a run's values to the consensus values of the same precursors.
Fit = Callable[[Floats, Floats], Callable[[Floats], Floats]]


@dataclass(frozen=True)
class Curves:
    """The curves of some of `runs` runs. Calling it calibrates values; those of other runs become NaN."""

    by_run: dict[int, Curve]
    runs: int

    def __call__(self, run: Ints, values: Floats) -> Floats:
        low, step, table = self._tables
        return _look_up(table, run * _KNOTS, (values - low[run]) / step[run])

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats]:
        low, step, table = np.zeros(self.runs), np.ones(self.runs), np.full((self.runs, _KNOTS), np.nan)
        for run, curve in self.by_run.items():
            low[run], step[run], table[run] = curve.low, curve.step, curve.values
        return low, step, table.ravel()


@dataclass(frozen=True)
class Axis:
    """One quantity's calibration.

    Attributes
    ----------
    calibrate
        From runs and their values to the consensus scale.
    expected, residual
        By anchor: the median of the precursor's calibrated values in the other runs, and the distance to it.
    scatter
        By run: a robust standard deviation of the residuals; NaN where nothing tells it.
    """

    calibrate: Curves
    expected: Floats
    residual: Floats
    scatter: Floats

    @property
    def curves(self) -> dict[int, Curve]:
        """By run. A run that could not be placed has none."""
        return self.calibrate.by_run

    @cached_property
    def usual_scatter(self) -> float:
        """The scatter of all runs' anchors together; NaN if no precursor is an anchor twice."""
        return robust_scatter(self.residual)


def robust_scatter(residuals: Floats) -> float:
    """Return the standard deviation that the median residual implies; NaN if there are none."""
    sizes = np.abs(residuals[~np.isnan(residuals)])
    return SD_PER_MEDIAN_RESIDUAL * float(np.median(sizes)) if len(sizes) else np.nan


def rows_by_run(run: Ints, runs: int) -> list[Ints]:
    return np.split(np.argsort(run, kind="stable"), np.cumsum(np.bincount(run, minlength=runs))[:-1])


def fit_axis(fit: Fit, run: Ints, track: Ints, values: Floats, group: Ints) -> Axis:
    """Grow a consensus from each group's best-connected run, then fit every run to the median of all.

    Parameters
    ----------
    run, track, values
        By anchor. Tracks are numbered from 0.
    group
        By run.
    """
    size, runs, known = len(run), len(group), ~np.isnan(values)
    anchors_of = [rows[known[rows]] for rows in rows_by_run(run, runs)]
    in_company = np.bincount(track[known], minlength=size)[track] > 1
    standing = [(np.count_nonzero(in_company[rows]), len(rows)) for rows in anchors_of]
    order = [each for each in range(runs) if len(anchors_of[each]) >= MIN_ANCHORS]
    order.sort(key=standing.__getitem__, reverse=True)
    firsts = {group[each]: each for each in reversed(order)}
    curves = {each: Curve.of(np.asarray, values[anchors_of[each]]) for each in firsts.values()}

    def fit_runs(wanted: Iterable[int], votes: int, most: int) -> dict[int, Curve]:
        """Fit `most` runs of a group to the consensus of the precursors that `votes` placed runs have."""
        calibrated = Curves(curves, runs)(run, values)
        consensus = median(track, calibrated, size)[track]
        usable = np.bincount(track[~np.isnan(calibrated)], minlength=size)[track] >= votes
        fitted, counts = {}, np.zeros(runs, int)
        for each in wanted:
            rows = anchors_of[each][usable[anchors_of[each]]]
            if len(rows) >= MIN_ANCHORS and counts[group[each]] < most:
                fitted[each] = Curve.of(fit(values[rows], consensus[rows]), values[rows])
                counts[group[each]] += 1
        return fitted

    curves |= fit_runs([each for each in order if each not in curves], 1, _RUNS_AT_ONCE)
    founders = list(curves)
    while added := fit_runs([each for each in order if each not in curves], 1, runs):
        curves |= added
    faint = [each for each in curves if standing[each][0] < ENOUGH_ANCHORS]
    curves |= fit_runs(dict.fromkeys([*founders, *faint]), 2, runs)
    return measure_axis(Curves(curves, runs), run, track, values)


def measure_axis(calibrate: Curves, run: Ints, track: Ints, values: Floats) -> Axis:
    """Return an axis with these curves, and their residuals at the anchors."""
    calibrated, runs = calibrate(run, values), calibrate.runs
    expected = median_of_others(track, calibrated, len(run))
    residual = calibrated - expected
    counts = np.bincount(run[~np.isnan(residual)], minlength=runs)
    own = SD_PER_MEDIAN_RESIDUAL * np.nan_to_num(median(run, np.abs(residual), runs))
    scatter = (counts * own + _POOLED_ANCHORS * robust_scatter(residual)) / (counts + _POOLED_ANCHORS)
    return Axis(calibrate, expected, residual, scatter)


def _look_up(table: Floats, start: Ints | int, place: Floats) -> Floats:
    """Interpolate among the knots from `start`, at a `place` that is counted in knots."""
    left = np.fmin(np.fmax(place, 0), _KNOTS - 2).astype(np.int64)
    below = table[start + left]
    values: Floats = below + (place - left) * (table[start + left + 1] - below)
    return values
