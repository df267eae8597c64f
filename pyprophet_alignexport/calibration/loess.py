"""Kernel LOESS: weighted polynomials on overlapping stretches of x, blended with tricube weights."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from .curve import Curve
from .settings import Spacing

# The distinct x values that a kernel's share, and a line, must hold.
POINTS_PER_KERNEL, _POINTS_FOR_LINE = 10, 5
_KNOTS_PER_STRETCH = 96


def place_kernels(x: Floats, wanted: int, degree: int, spacing: Spacing) -> tuple[Floats, int]:
    """Return the kernels' centres and degree: as wanted, or the richest model that `x` can bear.

    With too few points for one kernel, the model is a line (degree 1) and then a shift (degree 0).
    """
    distinct = np.unique(x)
    for count in range(min(wanted, len(distinct) // POINTS_PER_KERNEL), 0, -1):
        shares = (np.arange(count) + 0.5) / count
        if spacing == "density":
            return np.quantile(distinct, shares).astype(np.float64), degree
        if np.histogram(distinct, count)[0].min() >= POINTS_PER_KERNEL:
            return distinct[0] + shares * np.ptp(distinct), degree
    return np.array([np.median(distinct)]), 1 if len(distinct) >= _POINTS_FOR_LINE else 0


class _Kernel(NamedTuple):
    """The `rows` of x that a kernel covers, the `powers` of x there, and those times its blending weight."""

    rows: slice
    powers: Floats
    blended_powers: Floats


class Loess:
    """Polynomials on sorted x. Each kernel reaches to its neighbours' centres, the end ones outward."""

    def __init__(self, x: Floats, centres: Floats, degree: int) -> None:
        self._centres, self._degree = centres, degree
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
            own_weight, neighbours_weight = _tricube(distance), _tricube(1 - distance)
            local_x = (x[rows] - centre) / (self._edges[k + 2] - self._edges[k])
            powers = np.array([local_x**power for power in range(self._degree + 1)])
            kernels.append(_Kernel(rows, powers, powers * (own_weight / (own_weight + neighbours_weight))))
        return kernels

    def _blend(self, kernels: list[_Kernel], length: int) -> Floats:
        values = np.zeros(length)
        for kernel, coefficients in zip(kernels, self._coefficients, strict=True):
            values[kernel.rows] += coefficients @ kernel.blended_powers
        return values


def _tricube(u: Floats) -> Floats:
    rest = 1 - u * u * u
    return rest * rest * rest
