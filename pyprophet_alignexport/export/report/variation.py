"""How the values vary: between the runs as a whole, and between replicates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, row_quantile
from ...core.budget import one_native_thread
from ..diagnostics.agreement import MIN_SHARED

GOOD_CV = 0.2
_ENOUGH_REPLICATES = 3


class Components(NamedTuple):
    """Each column's place on the first two principal components, and their `shares` of the variance."""

    x: Floats
    y: Floats
    shares: tuple[float, float]


class CVs(NamedTuple):
    """Coefficients of variation."""

    values: Floats

    @property
    def median(self) -> float:
        return float(np.median(self.values)) if len(self.values) else math.nan

    @property
    def good(self) -> int:
        return int((self.values < GOOD_CV).sum())


def principal_components(log2: Floats) -> Components | None:
    """Use the rows with a value in half of the columns or more.

    A missing value counts as its row's lower quartile. With the mean, an empty run would look like the most
    typical one; with the minimum, single outliers would make clusters.
    """
    log2 = log2[2 * (~np.isnan(log2)).sum(axis=1) >= log2.shape[1]]
    if len(log2) < MIN_SHARED or log2.shape[1] < 3:
        return None
    filled = np.where(np.isnan(log2), row_quantile(log2, 0.25)[:, None], log2)
    centred = filled - filled.mean(axis=1, keepdims=True)
    is_tall = len(centred) >= centred.shape[1]
    with one_native_thread():
        # The smaller of the two products has the same eigenvalues, and is far quicker than an SVD.
        squares, vectors = np.linalg.eigh(centred.T @ centred if is_tall else centred @ centred.T)
        first = np.maximum(squares[[-1, -2]], 0)
        top = vectors[:, [-1, -2]]
        places = top * np.sqrt(first) if is_tall else centred.T @ top
    if first[0] < 1e-9:
        return None
    places *= np.where(places[0] > 0, -1, 1)  # A component's sign is arbitrary.
    x_share, y_share = (first / squares.sum()).tolist()
    return Components(places[:, 0], places[:, 1], (x_share, y_share))


def cvs_by_condition(log2: Floats, conditions: Sequence[str], fractions: Sequence[str]) -> dict[str, CVs]:
    """Return the CVs of the rows, on the linear scale, in each condition that has replicates.

    Each fraction counts apart. A row needs three values, or both where there are two replicates.
    """
    columns: dict[tuple[str, str], list[int]] = {}
    for column, key in enumerate(zip(conditions, fractions, strict=True)):
        columns.setdefault(key, []).append(column)
    parts: dict[str, list[Floats]] = {}
    for (condition, _), replicates in columns.items():
        if condition and len(replicates) > 1:
            values = 2 ** log2[:, replicates]
            values = values[(~np.isnan(values)).sum(axis=1) >= min(len(replicates), _ENOUGH_REPLICATES)]
            parts.setdefault(condition, []).append(
                np.nanstd(values, axis=1, ddof=1) / np.nanmean(values, axis=1)
            )
    return {condition: CVs(np.concatenate(each)) for condition, each in parts.items()}
