"""Take interference out of weak peak groups, by the pattern of their precursor's fragments in strong ones.

Interference only adds area, so the fragments that are lowest against the pattern are the cleanest.

    share[f]  = the median, over the strong peak groups, of the fragment's part of their area
    amount    = the lower quartile, over a weak peak group's fragments, of area[f] / share[f]
    area[f]  := min(area[f], share[f] * amount)

A fragment that no strong peak group has is left as it is, and tells nothing of the amount.
"""

import numpy as np

from ..core.arrays import Flags, Floats, Ints, median, quantile, total

_QUARTILE = 0.25
_LEAST_FRAGMENTS = 2


def expected_areas(peak: Ints, fragment: Ints, area: Floats, is_strong: Flags) -> Floats:
    """Return share * amount for each row of a weak peak group, and NaN where that is unknown.

    Parameters
    ----------
    peak, fragment
        Each row's peak group and fragment, numbered from 0. No two precursors share a fragment's number.
    area
        Positive. A fragment without signal lay under the detection limit, so its true area is not known.
    is_strong
        Whether the row's peak group makes the pattern. The others are weak.
    """
    part = area / total(peak, area, 0)[peak]
    share = median(fragment[is_strong], part[is_strong], int(fragment.max()) + 1)[fragment]
    share[is_strong] = np.nan
    n_compared = total(peak, (~np.isnan(share)).astype(np.float64), 0)
    amount = quantile(peak, area / share, len(n_compared), _QUARTILE)
    return share * np.where(n_compared >= _LEAST_FRAGMENTS, amount, np.nan)[peak]
