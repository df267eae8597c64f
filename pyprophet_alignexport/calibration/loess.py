"""Robust kernel LOESS: weighted polynomials on overlapping stretches of x, blended with tricube weights."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import SD_PER_MEDIAN_RESIDUAL, Flags, Floats, row_medians
from .curve import Curve
from .lines import siegel_slope
from .settings import Spacing

# The distinct x values that a kernel's share, and a line, must hold.
_POINTS_PER_KERNEL = 10
_POINTS_FOR_LINE = 5
_KNOTS_PER_STRETCH = 96
_TUKEY_CUT_OFF = 4.685 * SD_PER_MEDIAN_RESIDUAL  # In median absolute residuals.
_MAX_REWEIGHTINGS = 30
_SETTLED = 0.02  # Reweighting ends when the curve moves by less than this share of the median residual.
_LARGEST_GROUP = 1001
_DISORDER = 10  # Times the usual scatter between neighbours.


def place_kernels(x: Floats, wanted: int, degree: int, spacing: Spacing) -> tuple[Floats, int]:
    """Return the kernels' centres and degree: as wanted, or the richest model that `x` can bear.

    With too few points for one kernel, the model is a line (degree 1) and then a shift (degree 0).
    """
    distinct = np.unique(x)
    for count in range(min(wanted, len(distinct) // _POINTS_PER_KERNEL), 0, -1):
        shares = (np.arange(count) + 0.5) / count
        if spacing == "density":
            return np.quantile(distinct, shares).astype(np.float64), degree
        if np.histogram(distinct, count)[0].min() >= _POINTS_PER_KERNEL:
            return distinct[0] + shares * np.ptp(distinct), degree
    return np.array([np.median(distinct)]), 1 if len(distinct) >= _POINTS_FOR_LINE else 0


def fit_robustly(x: Floats, deviation: Floats, centres: Floats, degree: int) -> Curve:
    """Fit by iteratively reweighted least squares with Tukey's bisquare, from a start made of medians.

    A point with the residual e weighs max(1 - (e / c)^2, 0)^2, where c = 4.685 x 1.4826 x median |e|, or more
    where the curve does not fit. `x` is sorted; `centres` and `degree` come from `place_kernels`.
    """
    if degree == 0:
        return Curve(centres, np.array([row_medians(deviation)]))
    start = _median_curve(x, deviation, len(centres))(x)
    loess = _Loess(x, centres, degree)
    rounding = 1e-9 * max(float(row_medians(np.abs(deviation))), 1e-3)
    fitted = start
    weights = np.zeros(len(x))
    for _ in range(_MAX_REWEIGHTINGS):
        residuals = deviation - fitted
        median_residual = max(float(row_medians(np.abs(residuals))), rounding)
        misfit = _misfit(x, residuals, weights > 0, len(centres))
        cut_off = _TUKEY_CUT_OFF * np.maximum(median_residual, misfit / 2)
        weights = np.maximum(1 - (residuals / cut_off) ** 2, 0) ** 2
        # A rejected point counts faintly, at the start's value: a kernel of outliers alone stays defined.
        earlier = fitted
        fitted = loess.fit(np.where(weights > 0, deviation, start), weights + 1e-9)
        if np.abs(fitted - earlier).max() < _SETTLED * median_residual:
            break
    accepted = x[weights > 0]
    return loess.curve(accepted[0], accepted[-1])


class _Kernel(NamedTuple):
    """The `rows` of x that a kernel covers, the `powers` of x there, and those times its blending weight."""

    rows: slice
    powers: Floats
    blended_powers: Floats


class _Loess:
    """Polynomials on sorted x. Each kernel reaches to its neighbours' centres, the end ones outward.

    At the share u of the way to a neighbour's centre, a kernel weighs t(u) / (t(u) + t(1 - u)), in its fit and
    in the blend, with t(u) = (1 - u^3)^3.
    """

    def __init__(self, x: Floats, centres: Floats, degree: int) -> None:
        self._centres = centres
        self._degree = degree
        self._edges = np.concatenate([x[:1], centres, x[-1:]])
        self._kernels = self._kernels_at(x)
        self._coefficients: list[Floats] = []

    def fit(self, values: Floats, weights: Floats) -> Floats:
        """Fit each polynomial by weighted least squares, and return their blend at x."""
        self._coefficients = []
        for rows, powers, blended_powers in self._kernels:
            weighted = blended_powers * weights[rows]
            solution = np.linalg.lstsq(weighted @ powers.T, weighted @ values[rows], rcond=1e-14)[0]
            self._coefficients.append(solution.astype(np.float64))
        return self._blend(self._kernels, len(values))

    def curve(self, low: float, high: float) -> Curve:
        """Tabulate the fit from `low` to `high`. Beyond, it keeps the mean slope of the outermost stretch."""
        edges = np.unique(np.clip(self._edges, low, high))
        steps = np.arange((len(edges) - 1) * _KNOTS_PER_STRETCH + 1) / _KNOTS_PER_STRETCH
        knots = np.interp(steps, np.arange(len(edges)), edges)
        values = self._blend(self._kernels_at(knots), len(knots))
        if len(edges) == 1:
            return Curve(knots, values)
        slopes = np.diff(values[::_KNOTS_PER_STRETCH]) / np.diff(edges)
        return Curve(knots, values, (slopes[0], slopes[-1]))

    def _kernels_at(self, x: Floats) -> list[_Kernel]:
        position = np.interp(x, self._centres, np.arange(len(self._centres)))
        kernels = []
        for k, centre in enumerate(self._centres):
            rows = slice(np.searchsorted(position, k - 1, "right"), np.searchsorted(position, k + 1))
            distance = np.abs(position[rows] - k)
            own_weight = _tricube(distance)
            neighbours_weight = _tricube(1 - distance)
            local_x = (x[rows] - centre) / (self._edges[k + 2] - self._edges[k])
            powers = np.array([local_x**power for power in range(self._degree + 1)])
            kernels.append(_Kernel(rows, powers, powers * (own_weight / (own_weight + neighbours_weight))))
        return kernels

    def _blend(self, kernels: list[_Kernel], length: int) -> Floats:
        values = np.zeros(length)
        for kernel, coefficients in zip(kernels, self._coefficients, strict=True):
            values[kernel.rows] += coefficients @ kernel.blended_powers
        return values


def _median_curve(x: Floats, deviation: Floats, n_kernels: int) -> Curve:
    """Return a rough but robust curve: Siegel's line, bent through the medians of its residuals."""
    slope = siegel_slope(x, deviation)
    groups = _groups_of_neighbours(len(x), 4 * n_kernels)
    offsets = (deviation - slope * x)[groups]
    levels = row_medians(offsets)
    # A stretch of random pairs alone, such as a column wash, has a median that means nothing. Its
    # neighbours differ by much more than is usual, and not because they follow a trend.
    scatter = row_medians(np.abs(np.diff(offsets)))
    has_trend = row_medians(np.abs(offsets - levels[:, None])) > 3 * scatter
    orderly = has_trend | (scatter <= _DISORDER * (row_medians(scatter) or np.inf))
    knots = row_medians(x[groups[orderly]])
    return Curve(knots, levels[orderly] + slope * knots, (slope, slope))


def _misfit(x: Floats, residuals: Floats, accepted: Flags, n_kernels: int) -> Floats:
    """Return how far the accepted points near each x lie to one side of the curve.

    Where precise data bend more than the model can, the cut-off must widen: or else the whole bend is
    rejected, and the curve leaves it.
    """
    if not accepted.any():
        return np.zeros(len(x))
    groups = np.flatnonzero(accepted)[_groups_of_neighbours(int(accepted.sum()), 16 * n_kernels)]
    return np.interp(x, row_medians(x[groups]), np.abs(row_medians(residuals[groups])))


def _groups_of_neighbours(n_points: int, most_groups: int) -> NDArray[np.intp]:
    """Split sorted points into groups of one size: a row of indices for each."""
    n_groups = max(1, min(n_points // _POINTS_PER_KERNEL, most_groups))
    size = min(n_points // n_groups, _LARGEST_GROUP)
    return np.linspace(0, n_points - 1, size * n_groups).astype(np.intp).reshape(n_groups, size)


def _tricube(u: Floats) -> Floats:
    rest = 1 - u * u * u
    return rest * rest * rest
