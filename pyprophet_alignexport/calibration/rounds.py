"""One round of tolerance optimisation: match enough precursors, calibrate on the matches, and rate them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ..core.arrays import Floats
from ..core.errors import OptionError
from .batches import BatchPlan
from .estimator import Calibration

Widths = Mapping[str, float]
Calibrations = Mapping[str, Calibration]
Matches = Any  # Columns by name: a dict of arrays, or a data frame.
Match = Callable[[NDArray[np.intp], Widths, Calibrations], Matches]
Merit = Callable[[Matches, int], float]

FEWEST_MATCHES = 10


@dataclass(frozen=True)
class Round:
    """What one round tried and found.

    Attributes
    ----------
    tolerances
        By name, those that it matched within.
    precursors, confident
        How many were searched, and how many of them were confidently matched.
    merit
        Higher is better. NaN if the matches were too few to calibrate.
    """

    tolerances: Widths
    precursors: int
    confident: int
    merit: float


@dataclass(frozen=True)
class Trial:
    """A round, and what the next one needs of it."""

    index: int  # Its place in the history.
    round: Round
    used: Calibrations  # Those that it matched with.
    fitted: Calibrations  # Those fitted on its matches: none if they were too few.
    fewest_pairs: int  # The number of pairs for the calibration that had the fewest.


class Rounds:
    """Runs rounds on the pool of batches that the plan calls for, and keeps their history.

    `unfitted` has the calibration to fit for each name. `optimise_tolerances` explains the other arguments.
    """

    def __init__(
        self, match: Match, unfitted: Calibrations, n_precursors: int, merit: Merit | None, plan: BatchPlan
    ) -> None:
        self._match = match
        self._unfitted = unfitted
        self._wanted = plan.wanted
        self._merit = merit or self._share_matched
        self._shuffled = np.random.default_rng(plan.seed).permutation(n_precursors)
        self._pools = plan.pools(n_precursors)
        self._next_pool = self._pools[0]
        self.history: list[Round] = []

    def run(self, widths: Widths, used: Calibrations) -> Trial:
        """Match within `widths` of the values calibrated by `used`, and add the round to the history."""
        matches, searched = self._match_enough(widths, used)
        pairs = {name: _complete_pairs(matches, name) for name in self._unfitted}
        fewest_pairs = min(len(columns["X"]) for columns in pairs.values())
        fitted = {}
        merit = math.nan
        if fewest_pairs >= FEWEST_MATCHES:
            fitted = {name: clone(each).fit(**pairs[name]) for name, each in self._unfitted.items()}
            merit = self._checked_merit(matches, searched)
        self.history.append(Round(dict(widths), searched, self._count(matches), merit))
        return Trial(len(self.history) - 1, self.history[-1], used, fitted, fewest_pairs)

    def is_no_worse(self, trial: Trial, other: Trial) -> bool:
        """Compare two rounds on the pool of the first: merits on different pools differ by chance."""
        pool = trial.round.precursors
        merit = other.round.merit
        if pool != other.round.precursors:
            merit = self._checked_merit(self._match_pool(pool, other.round.tolerances, other.used), pool)
        return trial.round.merit - merit >= 0

    def _match_enough(self, widths: Widths, used: Calibrations) -> tuple[Matches, int]:
        """Pool batches until enough are confident. The next round starts at the least pool likely to do."""
        for searched in self._pools[self._pools.index(self._next_pool) :]:
            matches = self._match_pool(searched, widths, used)
            confident = self._count(matches)
            if confident >= self._wanted:
                break
        likely = (pool for pool in self._pools if confident * pool >= self._wanted * searched)
        self._next_pool = next(likely, searched)
        return matches, searched

    def _match_pool(self, size: int, widths: Widths, used: Calibrations) -> Matches:
        return self._match(np.sort(self._shuffled[:size]), dict(widths), dict(used))

    def _count(self, matches: Matches) -> int:
        first_name = next(iter(self._unfitted))
        return len(_column(matches, f"{first_name}_observed"))

    def _share_matched(self, matches: Matches, searched: int) -> float:
        return self._count(matches) / max(searched, 1)

    def _checked_merit(self, matches: Matches, searched: int) -> float:
        merit = float(self._merit(matches, searched))
        if math.isnan(merit):
            raise OptionError("the merit function returned NaN")
        return merit


def _complete_pairs(matches: Matches, name: str) -> dict[str, Floats]:
    """Return the arguments of `Calibration.fit` for one name."""
    columns = {"X": _column(matches, f"{name}_expected"), "y": _column(matches, f"{name}_observed")}
    if f"{name}_correlation" in matches:
        columns["correlation"] = _column(matches, f"{name}_correlation")
    if len({len(values) for values in columns.values()}) > 1:
        raise OptionError(f"the match function returned {name}_* columns of different lengths")
    complete = np.isfinite(columns["X"]) & np.isfinite(columns["y"])
    return {key: values[complete] for key, values in columns.items()}


def _column(matches: Matches, name: str) -> Floats:
    if name not in matches:
        raise OptionError(f"the match function returned no column {name!r}")
    return np.asarray(matches[name], dtype=np.float64)
