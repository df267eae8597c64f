"""Robust kernel LOESS calibration of retention time, m/z and ion mobility.

The model follows AlphaDIA (Wallmann et al.): local polynomials blended with tricube weights. The
robust reweighting, the fall-backs, the linear extrapolation and the monotone map are additions.
"""

import logging

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..core.arrays import Floats, row_medians
from ..core.errors import InputError, OptionError
from .loess import fit_robustly, place_kernels
from .settings import (
    DEFAULT_KERNELS,
    CalibrationSettings,
    Quantity,
    Spacing,
    check_degree,
    check_kernels,
    check_quantity,
    check_spacing,
)

logger = logging.getLogger(__name__)

_MAX_QVALUE = 0.01
_GOOD_CORRELATION = 0.7
_MIN_FRAGMENTS = 500
_MAX_FRAGMENTS = 5000


class BadValuesError(InputError, ValueError):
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
        degree: int = CalibrationSettings.calibration_degree,
        spacing: Spacing = CalibrationSettings.calibration_spacing,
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
        """Fit the map from `X` to `y`, and return this calibration.

        Parameters
        ----------
        X
            The library or reference values, as a vector or one column. They must be finite.
        y
            The observed values, one for each of `X`. They must be finite.
        qvalue
            If given, only pairs at 1% FDR are used.
        correlation
            For fragment m/z. If given, only the best-correlating pairs are used: those above 0.7,
            but at least 500 and at most 5,000.
        """
        self._check_settings()
        x, observed = _pairs_to_fit(X, y, qvalue, correlation)
        if self.quantity == "mz" and x[0] <= 0:
            raise BadValuesError(f"cannot calibrate m/z: {x[0]:g} is not a positive m/z")
        deviation = self._deviation(x, observed)

        wanted = self.n_kernels or DEFAULT_KERNELS[self.quantity]
        centres, self.degree_ = place_kernels(x, wanted, int(self.degree), self.spacing)
        curve = fit_robustly(x, deviation, centres, self.degree_)
        self._curve = curve.never_backwards() if self.quantity == "rt" else curve
        self.n_kernels_ = len(centres)
        self.n_points_ = len(x)
        self.n_features_in_ = 1

        correction = self._curve(x)
        self._residuals = deviation - correction
        self.median_correction_ = float(row_medians(correction))
        self.median_residual_ = float(row_medians(np.abs(self._residuals)))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Return the calibrated values. The map goes on linearly beyond the data; NaN stays NaN.

        Parameters
        ----------
        X
            Library or reference values, as a vector or one column.
        """
        check_is_fitted(self)
        x = _as_vector(X)
        if self.quantity == "rt":
            return self._curve.added_to(x)
        return x + self._curve(x) * (x * 1e-6 if self.quantity == "mz" else 1)

    def residuals(self, X: ArrayLike, y: ArrayLike) -> Floats:
        """Return observed minus calibrated values; for m/z in ppm of `X`.

        Parameters
        ----------
        X, y
            Library or reference values, and the observed ones. They need not be those that were fitted.
        """
        check_is_fitted(self)
        x = _as_vector(X)
        return self._deviation(x, _as_vector(y, len(x))) - self._curve(x)

    def ci(self, p: float = 0.95) -> float:
        """Return the mean size of the (1-p)/2 and (1+p)/2 quantiles of all fitted pairs' residuals.

        Parameters
        ----------
        p
            The share of the residuals that the interval holds, from 0 to 1.
        """
        check_is_fitted(self)
        if not 0 <= p <= 1:
            raise OptionError(f"p must lie between 0 and 1, not {p}")
        return float(np.abs(np.quantile(self._residuals, [(1 - p) / 2, (1 + p) / 2])).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True  # As IsotonicRegression.
        tags.input_tags.two_d_array = False
        return tags

    def _deviation(self, x: Floats, observed: Floats) -> Floats:
        return (observed - x) / x * 1e6 if self.quantity == "mz" else observed - x

    def _check_settings(self) -> None:
        check_quantity(self.quantity)
        check_kernels(self.n_kernels, "n_kernels")
        check_degree(self.degree, "degree")
        check_spacing(self.spacing, "spacing")


def new_calibration(quantity: Quantity, settings: CalibrationSettings) -> Calibration:
    """Return an unfitted calibration of `quantity` with a command's `settings`."""
    return Calibration(
        quantity,
        n_kernels=settings.calibration_kernels,
        degree=settings.calibration_degree,
        spacing=settings.calibration_spacing,
    )


def warn_of_fewer_kernels(fitted: Calibration, name: str) -> None:
    """Warn if the curve called `name` could not have the kernels that a user asked for."""
    if fitted.n_kernels and fitted.n_kernels_ < fitted.n_kernels:
        logger.warning(
            "--calibration_kernels is %s, but the %s pairs of %s bear only %s.",
            *(fitted.n_kernels, f"{fitted.n_points_:,}", name, fitted.n_kernels_),
        )


def _as_vector(values: ArrayLike, length: int | None = None) -> Floats:
    """Return a vector or one column of numbers as a vector, which must have the `length` if one is given."""
    try:
        if values is None or np.asarray(values).dtype.kind == "c":
            raise TypeError("not None or complex ones")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise BadValuesError(f"a calibration takes numbers ({error})") from error
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise BadValuesError(f"a calibration takes one column of values, not an array of shape {array.shape}")
    if length is not None and array.size != length:
        raise BadValuesError(
            f"a calibration takes columns of equal length, not {length:,} and {array.size:,}"
        )
    return array.reshape(-1)


def _pairs_to_fit(
    X: ArrayLike, y: ArrayLike, qvalue: ArrayLike | None, correlation: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the pairs that `Calibration.fit` describes, sorted so that their given order does not matter."""
    x = _as_vector(X)
    observed = _as_vector(y, len(x))
    rows: NDArray[np.intp] = np.arange(len(x))
    if qvalue is not None:
        rows = rows[_as_vector(qvalue, len(x)) <= _MAX_QVALUE]
    if correlation is not None:
        scores = _as_vector(correlation, len(x))[rows]
        count = np.clip(np.count_nonzero(scores > _GOOD_CORRELATION), _MIN_FRAGMENTS, _MAX_FRAGMENTS)
        rows = rows[np.lexsort((observed[rows], x[rows], -scores))[:count]]
    x = x[rows]
    observed = observed[rows]
    if not len(x):
        wanted = "pairs" if qvalue is None else "pairs at 1% FDR"
        raise BadValuesError(f"cannot calibrate: there are no {wanted}")
    if missing := np.count_nonzero(~(np.isfinite(x) & np.isfinite(observed))):
        raise BadValuesError(f"cannot calibrate: {missing:,} pair(s) have a missing or infinite value")
    order = np.argsort(x)
    if not np.diff(x[order]).all():  # Only ties need the slower sort by two keys.
        order = np.lexsort((observed, x))
    return x[order], observed[order]
