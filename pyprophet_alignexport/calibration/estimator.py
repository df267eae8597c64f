"""Robust kernel LOESS calibration of retention time, m/z and ion mobility.

The model follows AlphaDIA (Wallmann et al.): local polynomials blended with tricube weights. The
robust reweighting, the fall-backs, the linear extrapolation and the monotone map are additions.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.isotonic import isotonic_regression
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..core.errors import InputError, OptionError

Floats = NDArray[np.float64]
Quantity = Literal["rt", "mz", "mobility"]

_DEFAULT_KERNELS = {"rt": 6, "mz": 2, "mobility": 2}
_MAX_QVALUE = 0.01
_GOOD_CORRELATION, _MIN_FRAGMENTS, _MAX_FRAGMENTS = 0.7, 500, 5000
# Distinct x values that a kernel's share, and a line, must hold.
_POINTS_PER_KERNEL, _POINTS_FOR_LINE = 10, 5
# Tukey's cut-off of 4.685 standard deviations, in median absolute residuals.
_CUT_OFF = 4.685 * 1.4826
_MAX_REWEIGHTINGS = 30
_KNOTS_PER_STRETCH = 96
_LARGEST_GROUP = 1001
_DISORDER = 10  # Times the usual scatter between neighbours.


class _BadValues(InputError, ValueError):
    """Also a ValueError, which is what scikit-learn's callers catch."""


class Calibration(RegressorMixin, BaseEstimator):
    """Map library or reference values onto observed ones; a scikit-learn regressor of one feature.

    Parameters
    ----------
    quantity
        ``"rt"``, ``"mz"`` or ``"mobility"``. Deviations of m/z are modelled and reported in ppm, the
        others in the unit of the observed values. A retention-time map never decreases.
    n_kernels
        The number of local polynomials; by default 6 for retention time and otherwise 2.
    degree
        Their degree, 1 or 2.
    spacing
        ``"density"`` gives the kernels equal counts of points, ``"uniform"`` equal widths.

    Attributes
    ----------
    n_kernels_, degree_
        What the data could bear: with few points fewer kernels, then a line, then a shift (degree 0).
    n_points_
        The number of pairs fitted.
    median_correction_
        The median of calibrated minus given value, with its sign.
    median_residual_
        The median size of observed minus calibrated value.

    Examples
    --------
    >>> Calibration("rt").fit([100, 200, 300], [110, 210, 310]).predict([250])
    array([260.])
    """

    def __init__(
        self,
        quantity: Quantity = "rt",
        *,
        n_kernels: int | None = None,
        degree: int = 2,
        spacing: Literal["density", "uniform"] = "density",
    ) -> None:
        self.quantity = quantity
        self.n_kernels = n_kernels
        self.degree = degree
        self.spacing = spacing

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        qvalue: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
    ) -> "Calibration":
        """Fit the map from `X` (a vector or one column) to the observed `y`. Both must be finite.

        Parameters
        ----------
        qvalue
            If given, only pairs at 1% FDR are used.
        correlation
            For fragment m/z. If given, only the best-correlating pairs are used: those above 0.7,
            but at least 500 and at most 5,000.
        """
        self._check_settings()
        x, observed = _chosen_pairs(X, y, qvalue, correlation)
        if self.quantity == "mz" and x[0] <= 0:
            raise _BadValues(f"cannot calibrate m/z: {x[0]:g} is not a positive m/z")
        deviation = self._deviation(x, observed)

        centres, self.degree_ = self._kernels(np.unique(x))
        curve = _fit_robustly(x, deviation, centres, self.degree_)
        self._curve = curve.never_backwards() if self.quantity == "rt" else curve
        self.n_kernels_, self.n_points_, self.n_features_in_ = len(centres), len(x), 1

        correction = self._curve(x)
        self._residuals = deviation - correction
        self.median_correction_ = float(np.median(correction))
        self.median_residual_ = float(np.median(np.abs(self._residuals)))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Return the calibrated values. The map goes on linearly beyond the data; NaN stays NaN."""
        check_is_fitted(self)
        x = _vector(X)
        if self.quantity == "rt":
            return self._curve.shifted(x)
        return x + self._curve(x) * (x * 1e-6 if self.quantity == "mz" else 1)

    def residuals(self, X: ArrayLike, y: ArrayLike) -> Floats:
        """Return observed minus calibrated values; for m/z in ppm of `X`."""
        check_is_fitted(self)
        x = _vector(X)
        return self._deviation(x, _vector(y, len(x))) - self._curve(x)

    def ci(self, p: float = 0.95) -> float:
        """Return the mean size of the (1-p)/2 and (1+p)/2 quantiles of all fitted pairs' residuals."""
        check_is_fitted(self)
        if not 0 <= p <= 1:
            raise OptionError(f"p must lie between 0 and 1, not {p}")
        return float(np.abs(np.quantile(self._residuals, [(1 - p) / 2, (1 + p) / 2])).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False  # As IsotonicRegression.
        return tags

    def _deviation(self, x: Floats, observed: Floats) -> Floats:
        return (observed - x) / x * 1e6 if self.quantity == "mz" else observed - x

    def _check_settings(self) -> None:
        check_quantity(self.quantity)
        if self.n_kernels is not None and not (isinstance(self.n_kernels, Integral) and self.n_kernels > 0):
            raise OptionError(f"n_kernels must be a whole number above 0, not {self.n_kernels!r}")
        if self.degree not in (1, 2):
            raise OptionError(f"degree must be 1 or 2, not {self.degree!r}")
        if self.spacing not in ("density", "uniform"):
            raise OptionError(f"spacing must be 'density' or 'uniform', not {self.spacing!r}")

    def _kernels(self, distinct: Floats) -> tuple[Floats, int]:
        """Return the centres and degree of the richest model that the distinct x values can bear."""
        wanted = self.n_kernels or _DEFAULT_KERNELS[self.quantity]
        for count in range(min(wanted, len(distinct) // _POINTS_PER_KERNEL), 0, -1):
            shares = (np.arange(count) + 0.5) / count
            if self.spacing == "density":
                return np.quantile(distinct, shares).astype(np.float64), int(self.degree)
            if np.histogram(distinct, count)[0].min() >= _POINTS_PER_KERNEL:
                return distinct[0] + shares * np.ptp(distinct), int(self.degree)
        return np.array([np.median(distinct)]), int(len(distinct) >= _POINTS_FOR_LINE)


def check_quantity(quantity: str) -> None:
    if quantity not in _DEFAULT_KERNELS:
        raise OptionError(f"quantity must be 'rt', 'mz' or 'mobility', not {quantity!r}")


@dataclass(frozen=True)
class _Curve:
    """A deviation as a function of x: straight between the knots, and beyond them at the given slopes."""

    knots: Floats
    values: Floats
    slopes: tuple[float, float] = (0.0, 0.0)

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        beyond = x - inside
        values: Floats = np.interp(inside, self.knots, self.values)
        return values + beyond * np.where(beyond < 0, *self.slopes)

    def shifted(self, x: Floats) -> Floats:
        """Return x plus its deviation, for a curve that never runs backwards: not even by rounding."""
        values = np.maximum.accumulate(self.knots + self.values)
        return _Curve(self.knots, values, (self.slopes[0] + 1, self.slopes[1] + 1))(x)

    def never_backwards(self) -> "_Curve":
        """Return the nearest curve for which x plus its deviation never decreases."""
        values = isotonic_regression(self.knots + self.values) - self.knots
        return _Curve(self.knots, values, (max(self.slopes[0], -1), max(self.slopes[1], -1)))


def _vector(values: ArrayLike, length: int | None = None) -> Floats:
    try:
        if values is None or np.asarray(values).dtype.kind == "c":
            raise TypeError("not None or complex ones")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise _BadValues(f"a calibration takes numbers ({error})") from error
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise _BadValues(f"a calibration takes one column of values, not an array of shape {array.shape}")
    if length is not None and array.size != length:
        raise _BadValues(f"a calibration takes columns of equal length, not {length:,} and {array.size:,}")
    return array.reshape(-1)


def _chosen_pairs(
    X: ArrayLike, y: ArrayLike, qvalue: ArrayLike | None, correlation: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the pairs to fit, in an order that does not depend on the one they came in."""
    x = _vector(X)
    observed = _vector(y, len(x))
    rows: NDArray[np.intp] = np.arange(len(x))
    if qvalue is not None:
        rows = rows[_vector(qvalue, len(x)) <= _MAX_QVALUE]
    if correlation is not None:
        scores = _vector(correlation, len(x))[rows]
        count = np.clip(np.count_nonzero(scores > _GOOD_CORRELATION), _MIN_FRAGMENTS, _MAX_FRAGMENTS)
        rows = rows[np.lexsort((observed[rows], x[rows], -scores))[:count]]
    x, observed = x[rows], observed[rows]
    if not len(x):
        raise _BadValues("cannot calibrate: there are no pairs" + " at 1% FDR" * (qvalue is not None))
    if missing := np.count_nonzero(~(np.isfinite(x) & np.isfinite(observed))):
        raise _BadValues(f"cannot calibrate: {missing:,} pair(s) have a missing or infinite value")
    order = np.argsort(x)
    if not np.diff(x[order]).all():
        order = np.lexsort((observed, x))
    return x[order], observed[order]


def _fit_robustly(x: Floats, deviation: Floats, centres: Floats, degree: int) -> _Curve:
    """Fit by iteratively reweighted least squares with Tukey's bisquare, from a start made of medians."""
    if degree == 0:
        return _Curve(centres, np.array([np.median(deviation)]))
    start = _median_curve(x, deviation, len(centres))(x)
    loess = _Loess(x, centres, degree)
    rounding = 1e-9 * max(float(np.median(np.abs(deviation))), 1e-3)
    fitted, weights = start, np.zeros(len(x))
    for _ in range(_MAX_REWEIGHTINGS):
        residuals = deviation - fitted
        scale = max(float(np.median(np.abs(residuals))), rounding)
        reach = _CUT_OFF * np.maximum(scale, _misfit(x, residuals, weights > 0, len(centres)) / 2)
        weights = np.maximum(1 - (residuals / reach) ** 2, 0) ** 2
        # A rejected point counts faintly, at the start's value: a kernel of outliers alone stays defined.
        earlier, fitted = fitted, loess.fit(np.where(weights > 0, deviation, start), weights + 1e-9)
        if np.abs(fitted - earlier).max() < 0.02 * scale:
            break
    return loess.curve(*x[weights > 0][[0, -1]])


def _median_curve(x: Floats, deviation: Floats, n_kernels: int) -> _Curve:
    """Return a rough but robust curve: Siegel's line, bent through the medians of its residuals."""
    sample = np.linspace(0, len(x) - 1, min(len(x), 64)).astype(int)
    run, rise = (values[sample, None] - values[sample] for values in (x, deviation))
    slopes = np.sort(np.divide(rise, run, out=np.full_like(run, np.inf), where=run != 0))
    middles = slopes[np.arange(len(sample)), (np.count_nonzero(run, axis=1) - 1) // 2]
    slope = float(np.median(middles))

    members = _neighbours(len(x), 4 * n_kernels)
    offsets = (deviation - slope * x)[members]
    levels = np.median(offsets, axis=1)
    # A stretch of random pairs alone, such as a column wash, has a median that means nothing. Its
    # neighbours differ by much more than is usual, and not because they follow a trend.
    scatter = np.median(np.abs(np.diff(offsets, axis=1)), axis=1)
    has_trend = np.median(np.abs(offsets - levels[:, None]), axis=1) > 3 * scatter
    orderly = has_trend | (scatter <= _DISORDER * (np.median(scatter) or np.inf))
    knots = np.median(x[members[orderly]], axis=1)
    return _Curve(knots, levels[orderly] + slope * knots, (slope, slope))


def _misfit(x: Floats, residuals: Floats, accepted: NDArray[np.bool_], n_kernels: int) -> Floats:
    """Return how far the accepted points near each x lie to one side of the curve.

    Where precise data bend more than the model can, the cut-off must widen: or else the whole bend is
    rejected, and the curve leaves it.
    """
    if not accepted.any():
        return np.zeros(len(x))
    members = np.flatnonzero(accepted)[_neighbours(int(accepted.sum()), 16 * n_kernels)]
    return _Curve(np.median(x[members], axis=1), np.abs(np.median(residuals[members], axis=1)))(x)


def _neighbours(count: int, most: int) -> NDArray[np.intp]:
    """Split `count` sorted points into at most `most` equal groups: a row of indices for each."""
    groups = int(np.clip(count // _POINTS_PER_KERNEL, 1, most))
    size = min(count // groups, _LARGEST_GROUP)
    return np.linspace(0, count - 1, size * groups).astype(np.intp).reshape(groups, size)


class _Loess:
    """Polynomials on sorted x. Each kernel reaches to its neighbours' centres, the end ones outward."""

    def __init__(self, x: Floats, centres: Floats, degree: int) -> None:
        self._centres, self._degree = centres, degree
        self._edges = np.concatenate([x[:1], centres, x[-1:]])
        self._kernels = self._lay_out(x)
        self._coefficients: list[Floats] = []

    def fit(self, values: Floats, weights: Floats) -> Floats:
        """Fit each polynomial by weighted least squares, and return their blend at x."""
        self._coefficients = []
        for rows, powers, blended in self._kernels:
            weighted = blended * weights[rows]
            solution = np.linalg.lstsq(weighted @ powers.T, weighted @ values[rows], rcond=1e-14)[0]
            self._coefficients.append(solution.astype(np.float64))
        return self._blend(self._kernels, len(values))

    def curve(self, low: float, high: float) -> _Curve:
        """Tabulate the fit from `low` to `high`. Beyond, it keeps the mean slope of the outermost stretch."""
        edges = np.unique(np.clip(self._edges, low, high))
        steps = np.arange((len(edges) - 1) * _KNOTS_PER_STRETCH + 1) / _KNOTS_PER_STRETCH
        knots = np.interp(steps, np.arange(len(edges)), edges)
        values = self._blend(self._lay_out(knots), len(knots))
        if len(edges) == 1:
            return _Curve(knots, values)
        slopes = np.diff(values[::_KNOTS_PER_STRETCH]) / np.diff(edges)
        return _Curve(knots, values, (slopes[0], slopes[-1]))

    def _lay_out(self, x: Floats) -> list[tuple[slice, Floats, Floats]]:
        """For each kernel: its stretch of x, the powers of x there, and those times its blending weight."""
        position = np.interp(x, self._centres, np.arange(len(self._centres)))
        kernels = []
        for k, centre in enumerate(self._centres):
            rows = slice(np.searchsorted(position, k - 1, "right"), np.searchsorted(position, k + 1))
            distance = np.abs(position[rows] - k)
            own, neighbours = _tricube(distance), _tricube(1 - distance)
            local = (x[rows] - centre) / (self._edges[k + 2] - self._edges[k])
            powers = np.array([local**power for power in range(self._degree + 1)])
            kernels.append((rows, powers, powers * (own / (own + neighbours))))
        return kernels

    def _blend(self, kernels: list[tuple[slice, Floats, Floats]], length: int) -> Floats:
        values = np.zeros(length)
        for (rows, _, blended), coefficients in zip(kernels, self._coefficients, strict=True):
            values[rows] += coefficients @ blended
        return values


def _tricube(u: Floats) -> Floats:
    rest = 1 - u * u * u
    return rest * rest * rest
