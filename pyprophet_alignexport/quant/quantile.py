"""Quantile normalisation with missing values, as in limma (Bolstad et al. 2003; Ritchie et al. 2015).

Each run's sorted values are stretched to the matrix's height and averaged into one distribution. A value
then takes that distribution's quantile at its own rank; ties share their mean rank.
"""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Floats


def mean_distribution(runs: Iterable[Floats], height: int) -> Floats:
    """Average the observed values of each run, of which none is empty."""
    total, count = np.zeros(height), 0
    for values in runs:
        total += np.interp(np.linspace(0, 1, height), np.linspace(0, 1, len(values)), np.sort(values))
        count += 1
    return total / count


def to_distribution(values: Floats, distribution: Floats) -> Floats:
    """Map one run's observed values onto `distribution`. A lone value takes its middle."""
    ordered = np.sort(values)
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right") - 1) / 2
    quantiles = ranks / (len(values) - 1) if len(values) > 1 else np.array([0.5])
    return np.interp(quantiles, np.linspace(0, 1, len(distribution)), distribution)
