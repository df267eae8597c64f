"""Fit a LOESS curve that wrong pairs do not bend."""

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Flags, Floats
from .curve import Curve
from .lines import SD_PER_MEDIAN_RESIDUAL, row_medians, siegel_slope
from .loess import POINTS_PER_KERNEL, Loess

_TUKEY_CUT_OFF = 4.685 * SD_PER_MEDIAN_RESIDUAL  # In median absolute residuals.
_MAX_REWEIGHTINGS = 30
_SETTLED = 0.02  # Reweighting ends when the curve moves by less than this share of the median residual.
_LARGEST_GROUP = 1001
_DISORDER = 10  # Times the usual scatter between neighbours.


def fit_robustly(x: Floats, deviation: Floats, centres: Floats, degree: int) -> Curve:
    """Fit by iteratively reweighted least squares with Tukey's bisquare, from a start made of medians.

    `x` is sorted; `centres` and `degree` come from `place_kernels`.
    """
    if degree == 0:
        return Curve(centres, np.array([row_medians(deviation)]))
    start = _median_curve(x, deviation, len(centres))(x)
    loess = Loess(x, centres, degree)
    rounding = 1e-9 * max(float(row_medians(np.abs(deviation))), 1e-3)
    fitted, weights = start, np.zeros(len(x))
    for _ in range(_MAX_REWEIGHTINGS):
        residuals = deviation - fitted
        median_residual = max(float(row_medians(np.abs(residuals))), rounding)
        misfit = _misfit(x, residuals, weights > 0, len(centres))
        cut_off = _TUKEY_CUT_OFF * np.maximum(median_residual, misfit / 2)
        weights = np.maximum(1 - (residuals / cut_off) ** 2, 0) ** 2
        # A rejected point counts faintly, at the start's value: a kernel of outliers alone stays defined.
        earlier, fitted = fitted, loess.fit(np.where(weights > 0, deviation, start), weights + 1e-9)
        if np.abs(fitted - earlier).max() < _SETTLED * median_residual:
            break
    accepted = x[weights > 0]
    return loess.curve(accepted[0], accepted[-1])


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
    return Curve(row_medians(x[groups]), np.abs(row_medians(residuals[groups])))(x)


def _groups_of_neighbours(n_points: int, most_groups: int) -> NDArray[np.intp]:
    """Split sorted points into groups of one size: a row of indices for each."""
    n_groups = int(np.clip(n_points // POINTS_PER_KERNEL, 1, most_groups))
    size = min(n_points // n_groups, _LARGEST_GROUP)
    return np.linspace(0, n_points - 1, size * n_groups).astype(np.intp).reshape(n_groups, size)
