"""A robust line through a run's latest matches."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_KEPT, _RAW = 250, 10
_SAMPLE = 32
# Four standard deviations, in median absolute residuals. It drops one good match in 16,000.
_CUT_OFF = 4 * 1.4826
_ROUNDING = 1e-6  # Seconds.
_REFITS = 2


class History:
    """The last 250 pairs of query time and matched reference time."""

    def __init__(self) -> None:
        self._pairs = np.empty((2, _KEPT))
        self._count = 0

    def add(self, query_rt: float, matched_rt: float) -> None:
        self._pairs[:, :-1] = self._pairs[:, 1:]
        self._pairs[:, -1] = query_rt, matched_rt
        self._count += 1

    def aligned(self, query_rt: float, raw: float) -> float:
        """Return the line's value at `query_rt`, or `raw` until there are more than 10 matches."""
        if self._count <= _RAW:
            return raw
        x, y = self._pairs[:, -min(self._count, _KEPT) :]
        return _robust_intercept(x - query_rt, y)


def _robust_intercept(x: Floats, y: Floats) -> float:
    """Start from Siegel's repeated-median line, then fit least squares to the points near the line."""
    slope = _siegel_slope(x, y)
    intercept = _middle(y - slope * x)
    for _ in range(_REFITS):
        distances = np.abs(y - slope * x - intercept)
        near = distances <= _CUT_OFF * _middle(distances) + _ROUNDING
        near_x, near_y = x[near], y[near]
        mean_x, mean_y = near_x.sum() / len(near_x), near_y.sum() / len(near_y)
        centred = near_x - mean_x
        if (spread := centred @ centred) > _ROUNDING:
            slope = float(centred @ (near_y - mean_y) / spread)
        intercept = mean_y - slope * mean_x
    return float(intercept)


def _siegel_slope(x: Floats, y: Floats) -> float:
    """On an evenly spaced sample. It is 0 if all its points have one x."""
    step = math.ceil(len(x) / _SAMPLE)
    x, y = x[::-step], y[::-step]
    run, rise = x[:, None] - x, y[:, None] - y
    apart = run != 0
    if not apart.any():
        return 0.0
    slopes = np.sort(np.divide(rise, run, out=np.full_like(run, np.inf), where=apart))
    return _middle(slopes[np.arange(len(x)), apart.sum(axis=1) // 2])


def _middle(values: Floats) -> float:
    """The upper median, at a fifth of the cost of `np.median`."""
    return float(np.sort(values)[len(values) // 2])
