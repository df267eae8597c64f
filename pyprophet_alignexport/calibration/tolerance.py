"""Find matching tolerances by matching, calibrating and narrowing, after AlphaDIA (Wallmann et al.)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError, OptionError
from .estimator import Calibration, Quantity, check_quantity

# Columns by name: a dict of arrays, or a data frame.
Matches = Any
Match = Callable[[NDArray[np.intp], Mapping[str, float], Mapping[str, Calibration]], Matches]
Merit = Callable[[Matches, int], float]

_STARTS = {"mz": 30.0, "mobility": 0.1}
_FEWEST_MATCHES = 10
# Matches lie inside the tolerance, so their ci(0.95) is narrower even when nothing is left to gain: by
# 15% for normal errors. Following that would squeeze a tolerance round after round.
_REAL_NARROWING = 0.8
# A ci(0.95) of more median residuals than this (2.9 for normal errors) is set by false matches instead.
_STILL_WIDE = 4
_PATIENCE = 2
_SETTLED = 0.02


@dataclass(frozen=True)
class Tolerance:
    """How to find one tolerance: the greatest distance between a calibrated and an observed value.

    Attributes
    ----------
    quantity
        ``"rt"``, ``"mz"`` (in ppm) or ``"mobility"``.
    target
        0 is automatic. Above 0, the tolerance narrows to the target, or as near as the data allow.
        A retention-time target up to 1 is a share of the gradient; above 1 it is in seconds.
    start
        The first tolerance; by default half the gradient, 30 ppm or 0.1 1/K0.
    """

    quantity: Quantity
    target: float = 0.0
    start: float | None = None

    def __post_init__(self) -> None:
        check_quantity(self.quantity)
        if not 0 <= self.target < math.inf:
            raise OptionError(f"the target {self.quantity} tolerance must be 0 or more, not {self.target}")
        if self.start is not None and not 0 < self.start < math.inf:
            raise OptionError(f"the first {self.quantity} tolerance must be above 0, not {self.start}")

    def _target(self, gradient: float | None) -> float:
        is_share = self.quantity == "rt" and 0 < self.target <= 1
        return self.target * _checked(gradient) if is_share else self.target

    def _start(self, gradient: float | None) -> float:
        start = self.start or _STARTS.get(self.quantity) or _checked(gradient) / 2
        return max(start, self._target(gradient))


@dataclass(frozen=True)
class BatchPlan:
    """Work on as few precursors as will do: shuffled batches that double in size, pooled.

    Attributes
    ----------
    first
        The size of the first batch.
    wanted
        Batches are pooled until this many precursors are confidently matched, or none are left.
    seed
        Of the shuffle.
    """

    first: int = 8000
    wanted: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        if self.first < 1 or self.wanted < 1:
            raise OptionError("a batch plan's `first` and `wanted` must be 1 or more")

    def pools(self, n_precursors: int) -> list[int]:
        """Return the number of precursors in the first batch, the first two, and so on up to all."""
        sizes = [min(self.first, n_precursors)]
        while sizes[-1] < n_precursors:
            sizes.append(min(2 * sizes[-1] + self.first, n_precursors))
        return sizes


@dataclass(frozen=True)
class Round:
    """The tolerances tried in one round, on how many precursors, and with what result."""

    tolerances: Mapping[str, float]
    precursors: int
    confident: int
    merit: float


@dataclass(frozen=True)
class Optimised:
    """The result of `optimise_tolerances`.

    Attributes
    ----------
    tolerances, calibrations
        By name: those of the round that was kept, and the calibrations fitted on its matches.
    history
        Every round, in order.
    kept
        The index in `history` of the round that was kept.
    converged
        False if the rounds, or the confident matches, ran out first.
    """

    tolerances: Mapping[str, float]
    calibrations: Mapping[str, Calibration]
    history: tuple[Round, ...]
    kept: int
    converged: bool


def optimise_tolerances(
    match: Match,
    tolerances: Mapping[str, Tolerance],
    n_precursors: int,
    *,
    gradient: float | None = None,
    merit: Merit | None = None,
    plan: BatchPlan | None = None,
    max_rounds: int = 20,
) -> Optimised:
    """Start wide; match, calibrate on the confident matches, narrow, and repeat.

    Targeted tolerances settle first, at max(ci(0.95), target). Then the automatic ones become
    1.1 x ci(0.99) until the merit stops improving, and the round with the best merit is kept.

    Parameters
    ----------
    match
        ``match(indices, tolerances, calibrations)`` matches the precursors with these (sorted) indices,
        within the tolerances of the calibrated values. Both are dicts by name; `calibrations` is empty
        in the first round. It returns the matches at 1% FDR, one row each, as a dict of arrays or a data
        frame with the columns ``<name>_expected`` (not calibrated) and ``<name>_observed`` for each name.
        A pair with a missing value is left out of that name's calibration. For fragment m/z, add
        ``<name>_correlation``; such columns may be longer, if their name is not the first.
    tolerances
        What to optimise, by a name of your choice: ``{"rt": Tolerance("rt")}``.
    n_precursors
        How many there are to draw batches from.
    gradient
        The length of the gradient, for a retention-time tolerance's default start or a target up to 1.
    merit
        ``merit(matches, n_searched)``, higher being better; by default the share confidently matched.
    plan
        The batch plan; by default ``BatchPlan()``.
    max_rounds
        The most rounds to run. Pooling more batches is part of a round.

    Raises
    ------
    InputError
        If the first round finds fewer than 10 confident matches among all precursors.
    """
    if not tolerances or max_rounds < 1:
        raise OptionError("optimising takes at least one tolerance and one round")
    starts = {name: tolerance._start(gradient) for name, tolerance in tolerances.items()}
    targets = {name: each._target(gradient) for name, each in tolerances.items() if each.target}
    search = _Search(match, tolerances, n_precursors, merit, plan or BatchPlan())

    last = kept = search.run(starts, {})
    if last.fitted is None:
        raise InputError(
            f"too few confident matches to optimise tolerances: {last.scarcest:,} among "
            f"{n_precursors:,}, where {_FEWEST_MATCHES} are needed"
        )
    settled, stale = not targets, 0
    while last.fitted is not None:
        if not settled:
            proposal = _towards_targets(last, last.fitted, targets)
            settled = last.index > 0 and proposal == last.round.tolerances
        if settled:
            proposal = _automatic(last, last.fitted, targets, starts)
            if stale >= _PATIENCE or (last.index > 0 and _alike(proposal, last.round.tolerances)):
                return search.result(kept, converged=True)
        if len(search.history) == max_rounds:
            break
        last = search.run(proposal, last.fitted)
        if last.fitted is not None:
            gain = last.round.merit - search.merit_on(kept, last.round.precursors) if settled else math.inf
            kept = last if gain >= 0 else kept
            stale = 0 if gain >= 0 else stale + 1
    return search.result(kept, converged=False)


@dataclass(frozen=True)
class _Trial:
    """A round, with the calibrations that it used and, given enough matches, those fitted on them."""

    index: int
    round: Round
    used: Mapping[str, Calibration]
    fitted: Mapping[str, Calibration] | None
    scarcest: int


class _Search:
    """Runs rounds on the pool of batches that the plan calls for, and keeps their history."""

    def __init__(
        self, match: Match, tolerances: Mapping[str, Tolerance], n: int, merit: Merit | None, plan: BatchPlan
    ) -> None:
        self._match, self._tolerances, self._wanted = match, tolerances, plan.wanted
        self._merit = merit or (lambda matches, searched: self._count(matches) / max(searched, 1))
        self._order = np.random.default_rng(plan.seed).permutation(n)
        self._pools = plan.pools(n)
        self._size = self._pools[0]
        self.history: list[Round] = []

    def run(self, widths: Mapping[str, float], used: Mapping[str, Calibration]) -> _Trial:
        for size in self._pools[self._pools.index(self._size) :]:
            matches = self._matches(size, widths, used)
            confident = self._count(matches)
            if confident >= self._wanted:
                break
        self._size = next((pool for pool in self._pools if confident * pool >= self._wanted * size), size)

        pairs = {name: _complete_pairs(matches, name) for name in self._tolerances}
        scarcest = min(len(columns["X"]) for columns in pairs.values())
        fitted, merit = None, math.nan
        if scarcest >= _FEWEST_MATCHES:
            fitted = {
                name: Calibration(t.quantity).fit(**pairs[name]) for name, t in self._tolerances.items()
            }
            merit = self._judge(matches, size)
        self.history.append(Round(dict(widths), size, confident, merit))
        return _Trial(len(self.history) - 1, self.history[-1], used, fitted, scarcest)

    def merit_on(self, trial: _Trial, size: int) -> float:
        """Return a round's merit on a pool of `size`: merits on different pools differ by chance."""
        if size == trial.round.precursors:
            return trial.round.merit
        return self._judge(self._matches(size, trial.round.tolerances, trial.used), size)

    def result(self, kept: _Trial, converged: bool) -> Optimised:
        return Optimised(kept.round.tolerances, kept.fitted or {}, tuple(self.history), kept.index, converged)

    def _matches(self, size: int, widths: Mapping[str, float], used: Mapping[str, Calibration]) -> Matches:
        return self._match(np.sort(self._order[:size]), dict(widths), dict(used))

    def _count(self, matches: Matches) -> int:
        return len(_column(matches, f"{next(iter(self._tolerances))}_observed"))

    def _judge(self, matches: Matches, size: int) -> float:
        merit = float(self._merit(matches, size))
        if math.isnan(merit):
            raise OptionError("the merit function returned NaN")
        return merit


def _towards_targets(
    last: _Trial, fitted: Mapping[str, Calibration], targets: Mapping[str, float]
) -> dict[str, float]:
    widths = dict(last.round.tolerances)
    for name, target in targets.items():
        width = max(fitted[name].ci(0.95), target)
        narrows = width < _REAL_NARROWING * widths[name] or (
            _STILL_WIDE * fitted[name].median_residual_ < width < (1 - _SETTLED) * widths[name]
        )
        if last.index == 0 or width == target or narrows:
            widths[name] = width
    return widths


def _automatic(
    last: _Trial, fitted: Mapping[str, Calibration], targets: Mapping[str, float], starts: Mapping[str, float]
) -> dict[str, float]:
    # The floor keeps values that agree exactly from giving a tolerance of 0, which rounding would miss.
    return {
        name: width if name in targets else max(1.1 * fitted[name].ci(0.99), 1e-6 * starts[name])
        for name, width in last.round.tolerances.items()
    }


def _alike(these: Mapping[str, float], those: Mapping[str, float]) -> bool:
    return all(math.isclose(width, those[name], rel_tol=_SETTLED) for name, width in these.items())


def _complete_pairs(matches: Matches, name: str) -> dict[str, NDArray[np.float64]]:
    """Return the arguments of `Calibration.fit` for one name."""
    columns = {"X": _column(matches, f"{name}_expected"), "y": _column(matches, f"{name}_observed")}
    if f"{name}_correlation" in matches:
        columns["correlation"] = _column(matches, f"{name}_correlation")
    if len({len(values) for values in columns.values()}) > 1:
        raise OptionError(f"the match function returned {name}_* columns of different lengths")
    complete = np.isfinite(columns["X"]) & np.isfinite(columns["y"])
    return {key: values[complete] for key, values in columns.items()}


def _column(matches: Matches, name: str) -> NDArray[np.float64]:
    if name not in matches:
        raise OptionError(f"the match function returned no column {name!r}")
    return np.asarray(matches[name], dtype=np.float64)


def _checked(gradient: float | None) -> float:
    if gradient is None or not 0 < gradient < math.inf:
        raise OptionError(f"a retention-time tolerance needs a gradient length above 0, not {gradient}")
    return gradient
