"""A robust line through a run's latest matches."""

import numpy as np

from ..calibration.lines import robust_intercept

_KEPT, _RAW = 250, 10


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
        return robust_intercept(x - query_rt, y)
