"""Straight lines that outliers cannot tilt, from Siegel's repeated medians.

Each point has a median slope to all other points, and Siegel's slope is the median of those. Up to half
of the points may be wrong. The work grows with the square of the points, so it is done on a sample.
"""

import math

import numpy as np

from ..core.arrays import SD_PER_MEDIAN_RESIDUAL, Floats, row_medians

_SAMPLE = 64
_QUICK_SAMPLE = 32
_CUT_OFF = 4 * SD_PER_MEDIAN_RESIDUAL  # Four standard deviations drop one good point in 16,000.
_ROUNDING = 1e-6
_REFITS = 2


def siegel_slope(x: Floats, y: Floats) -> float:
    """Return the slope of points in order of x, from an evenly spaced sample that includes both ends."""
    sample = np.linspace(0, len(x) - 1, min(len(x), _SAMPLE)).astype(int)
    return float(row_medians(_median_slopes(x[sample], y[sample], upper=False)))


def robust_intercept(x: Floats, y: Floats) -> float:
    """Start from Siegel's line, fit least squares to the points near it, and return the value at x = 0.

    This runs for every scan of a live acquisition. So the sample is small and ends in the latest point,
    and every median is the upper one.
    """
    step = math.ceil(len(x) / _QUICK_SAMPLE)
    slope = _upper_median(_median_slopes(x[::-step], y[::-step], upper=True))
    intercept = _upper_median(y - slope * x)
    for _ in range(_REFITS):
        distances = np.abs(y - slope * x - intercept)
        near = distances <= _CUT_OFF * _upper_median(distances) + _ROUNDING
        near_x = x[near]
        near_y = y[near]
        mean_x = near_x.sum() / len(near_x)
        mean_y = near_y.sum() / len(near_y)
        centred = near_x - mean_x
        if (sum_of_squares := centred @ centred) > _ROUNDING:
            slope = float(centred @ (near_y - mean_y) / sum_of_squares)
        intercept = mean_y - slope * mean_x
    return float(intercept)


def _median_slopes(x: Floats, y: Floats, *, upper: bool) -> Floats:
    """Return each point's upper or lower median slope to the points at another x; 0 if there are none."""
    dx = x[:, None] - x
    dy = y[:, None] - y
    apart = dx != 0
    if not apart.any():
        return np.zeros(len(x))
    slopes = np.sort(np.divide(dy, dx, out=np.full_like(dx, np.inf), where=apart))
    counts = apart.sum(axis=1)
    return slopes[np.arange(len(x)), counts // 2 if upper else (counts - 1) // 2]


def _upper_median(values: Floats) -> float:
    """At a fifth of the cost of `np.median`."""
    return float(np.sort(values)[len(values) // 2])
