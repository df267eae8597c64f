"""Statistics of a candidate's fellow members: those of its track in the other runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Flags, Floats, Ints, number, ratio, total


class OtherMembers:
    """For a block's candidates. A cell's own member is left out, since it may be the wrong peak.

    Attributes
    ----------
    count
        By candidate: how many members its track has in other runs.
    """

    def __init__(self, track: Ints, run: Ints, is_member: Flags) -> None:
        self._track = track
        self._n_tracks = int(track.max(initial=0)) + 1
        self._members = np.flatnonzero(is_member)
        # By candidate: the place of its cell's member among the members, or else one past the last.
        cell = number(track, run)
        place = np.full(len(cell), len(self._members))
        place[cell[self._members]] = np.arange(len(self._members))
        self._own = place[cell]
        self.count = self.sum(np.ones(len(cell)))

    def sum(self, values: NDArray[Any]) -> Floats:
        """By candidate: the sum of their `values`, of which there may be several in each row."""
        if values.ndim == 2:
            return np.array([self.sum(column) for column in values.T]).T
        counted = values[self._members].astype(np.float64)
        counted[np.isnan(counted)] = 0
        everyone = total(self._track[self._members], counted, self._n_tracks)
        return everyone[self._track] - np.append(counted, 0)[self._own]

    def mean(self, values: NDArray[Any]) -> Floats:
        """By candidate: the mean of their `values`; NaN if none has one."""
        return ratio(self.sum(values), self.sum(~np.isnan(values)))
