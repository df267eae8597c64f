"""Check what a caller gives a calibration, and choose the pairs to fit."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.arrays import Floats
from ..core.errors import InputError

_MAX_QVALUE = 0.01
_GOOD_CORRELATION, _MIN_FRAGMENTS, _MAX_FRAGMENTS = 0.7, 500, 5000


class BadValuesError(InputError, ValueError):
    """Also a ValueError, which is what scikit-learn's callers catch."""


def as_vector(values: ArrayLike, length: int | None = None) -> Floats:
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


def pairs_to_fit(
    X: ArrayLike, y: ArrayLike, qvalue: ArrayLike | None, correlation: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the pairs that `Calibration.fit` describes, sorted so that their given order does not matter."""
    x = as_vector(X)
    observed = as_vector(y, len(x))
    rows: NDArray[np.intp] = np.arange(len(x))
    if qvalue is not None:
        rows = rows[as_vector(qvalue, len(x)) <= _MAX_QVALUE]
    if correlation is not None:
        scores = as_vector(correlation, len(x))[rows]
        count = np.clip(np.count_nonzero(scores > _GOOD_CORRELATION), _MIN_FRAGMENTS, _MAX_FRAGMENTS)
        rows = rows[np.lexsort((observed[rows], x[rows], -scores))[:count]]
    x, observed = x[rows], observed[rows]
    if not len(x):
        wanted = "pairs" if qvalue is None else "pairs at 1% FDR"
        raise BadValuesError(f"cannot calibrate: there are no {wanted}")
    if missing := np.count_nonzero(~(np.isfinite(x) & np.isfinite(observed))):
        raise BadValuesError(f"cannot calibrate: {missing:,} pair(s) have a missing or infinite value")
    order = np.argsort(x)
    if not np.diff(x[order]).all():  # Only ties need the slower sort by two keys.
        order = np.lexsort((observed, x))
    return x[order], observed[order]
