"""Statistics by group, on arrays. Groups are numbered from 0; NaN is a missing value.

`group` gives each row's group, and `size` is the number of groups.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

SD_PER_MEDIAN_RESIDUAL = 1.4826  # For normal errors.


def take(columns: Arrays, rows: NDArray[Any] | slice) -> Arrays:
    """Return these rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def starts(*keys: NDArray[Any]) -> Flags:
    """Flag each row that differs from the one before in any key."""
    flags = np.zeros(len(keys[0]), bool)
    flags[:1] = True
    for key in keys:
        flags[1:] |= key[1:] != key[:-1]
    return flags


def number(*keys: NDArray[Any]) -> Ints:
    """Number the stretches of equal keys."""
    return np.cumsum(starts(*keys), dtype=np.int64) - 1


def order_by(group: Ints, value: NDArray[Any]) -> Ints:
    """Return the rows in order of `group` and then `value`. It is several times as fast as `np.lexsort`.

    Rows that tie in both come in no fixed order. The groups times the rows must stay under 2 ** 63.
    """
    by_value = np.argsort(value)
    size = len(by_value)
    return by_value[np.sort(group[by_value].astype(np.int64) * size + np.arange(size)) % size]


def best(group: Ints, value: NDArray[Any], among: Flags | None = None) -> Ints:
    """Return the row of the highest value, the first of equals, in each group. `group` is sorted."""
    rows = np.arange(len(group)) if among is None else np.flatnonzero(among)
    if not len(rows):
        return rows
    group = group[rows]
    value = value[rows]
    highest = np.maximum.reduceat(value, np.flatnonzero(starts(group)))
    top = value == highest[number(group)]
    winners: Ints = rows[top][starts(group[top])]
    return winners


def spread(group: Ints, value: NDArray[Any], size: int) -> Floats:
    """Return an array by group, from at most one value for each."""
    values = np.full(size, np.nan)
    values[group] = value
    return values


def flagged(rows: NDArray[np.integer], size: int) -> Flags:
    """Return `size` flags, of which those at `rows` are set."""
    flags = np.zeros(size, bool)
    flags[rows] = True
    return flags


def ratio(above: NDArray[Any], below: NDArray[Any]) -> Floats:
    """Divide, with NaN wherever `below` is 0 but for rounding, or less."""
    quotients: Floats = above / np.where(below > 1e-9, below, np.nan)
    return quotients


def total(group: Ints, value: NDArray[Any], size: int = 0) -> Floats:
    """Return each group's sum, for at least `size` groups."""
    return np.bincount(group, np.where(np.isnan(value), 0, value), size).astype(np.float64, copy=False)


def mean(group: Ints, value: NDArray[Any], size: int, weight: Floats | float = 1.0) -> Floats:
    """Return each group's weighted mean."""
    return ratio(total(group, value * weight, size), total(group, ~np.isnan(value) * weight, size))


def median(group: Ints, value: Floats, size: int) -> Floats:
    """Return each group's median; NaN for one without values."""
    low, high, _ = _around(group, value, size, 0.5)
    return (low + high) / 2


def quantile(group: Ints, value: Floats, size: int, share: float) -> Floats:
    """Return each group's quantile, interpolated as by `np.quantile`; NaN for one without values."""
    low, high, between = _around(group, value, size, share)
    return low + between * (high - low)


def row_quantile(values: Floats, share: float) -> Floats:
    """Return each row's quantile, or NaN. NumPy's `nanquantile` loops in Python, and warns of empty rows."""
    if not values.size:
        return np.full(len(values), np.nan)
    ranked = np.sort(values, axis=1)
    place = share * np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    rows = np.arange(len(values))
    low = ranked[rows, np.floor(place).astype(int)]
    high = ranked[rows, np.ceil(place).astype(int)]
    return low + place % 1 * (high - low)


def median_of_others(group: Ints, value: Floats, size: int) -> Floats:
    """For each row, the median of the rest of its group."""
    order, first, count = _sorted(group, value, size)
    ranked = np.append(value[order], [np.nan, np.nan])
    n_others = count[group[order]] - 1

    def other(rank: Ints) -> Floats:
        place = first[group[order]] + rank
        return ranked[place + (place >= np.arange(len(order)))]

    medians = (other((n_others - 1) // 2) + other(n_others // 2)) / 2
    return spread(order, np.where(n_others > 0, medians, np.nan), len(value))


def row_medians(
    values: Floats, counts: NDArray[np.integer] | None = None, *, in_place: bool = False
) -> Floats:
    """Return the medians along the last axis, much faster than `np.nanmedian`. That of no values is NaN.

    `counts` says how many values are not NaN, if the caller knows. With `in_place`, sorts `values` and spares a copy.
    """
    if counts is None:
        counts = (values == values).sum(axis=-1)
    ranked = values if in_place else np.array(values, order="C")
    ranked.sort()
    firsts = np.arange(0, ranked.size, ranked.shape[-1]).reshape(counts.shape)
    return (ranked.take(firsts + ((counts - 1) >> 1)) + ranked.take(firsts + (counts >> 1))) / 2


def _around(group: Ints, value: Floats, size: int, share: float) -> tuple[Floats, Floats, Floats]:
    """The values on either side of each group's quantile, and how far between them it lies."""
    order, first, count = _sorted(group, value, size)
    ranked = np.append(value[order], np.nan)
    place: Floats = share * (count - 1.0)
    low = ranked[np.where(count > 0, first + np.floor(place).astype(np.int64), -1)]
    high = ranked[np.where(count > 0, first + np.ceil(place).astype(np.int64), -1)]
    return low, high, np.mod(place, 1)


def _sorted(group: Ints, value: Floats, size: int) -> tuple[Ints, Ints, Ints]:
    """The rows that have a value, by group and value; and each group's first place and count in them."""
    rows = np.flatnonzero(~np.isnan(value))
    count = np.bincount(group[rows], minlength=size)
    return rows[order_by(group[rows], value[rows])], np.cumsum(count) - count, count
