"""Find matching tolerances by matching, calibrating and narrowing, after AlphaDIA (Wallmann et al.)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..core.errors import InputError, OptionError
from .batches import BatchPlan
from .estimator import Calibration
from .rounds import FEWEST_MATCHES, Calibrations, Match, Merit, Round, Rounds, Trial, Widths
from .settings import Quantity, check_quantity

_DEFAULT_STARTS = {"mz": 30.0, "mobility": 0.1}
# Matches lie inside the tolerance, so their ci(0.95) is narrower even when nothing is left to gain: by
# 15% for normal errors. Following that would squeeze a tolerance round after round.
_REAL_NARROWING = 0.8
# A ci(0.95) of more median residuals than this (2.9 for normal errors) is set by false matches instead.
_STILL_WIDE = 4
_MAX_WORSE_ROUNDS = 2
_SETTLED = 0.02  # A tolerance that changes by less than this share has settled.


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
    calibration
        The model that each round fits a copy of; by default ``Calibration(quantity)``.
    """

    quantity: Quantity
    target: float = 0.0
    start: float | None = None
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        check_quantity(self.quantity)
        if not 0 <= self.target < math.inf:
            raise OptionError(f"the target {self.quantity} tolerance must be 0 or more, not {self.target}")
        if self.start is not None and not 0 < self.start < math.inf:
            raise OptionError(f"the first {self.quantity} tolerance must be above 0, not {self.start}")
        if self.calibration is not None and getattr(self.calibration, "quantity", None) != self.quantity:
            raise OptionError(
                f"calibration must be a Calibration({self.quantity!r}), not {self.calibration!r}"
            )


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

    tolerances: Widths
    calibrations: Calibrations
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
    starts = {name: _first_width(each, gradient) for name, each in tolerances.items()}
    targets = {name: _target_width(each, gradient) for name, each in tolerances.items() if each.target}
    unfitted = {name: each.calibration or Calibration(each.quantity) for name, each in tolerances.items()}
    rounds = Rounds(match, unfitted, n_precursors, merit, plan or BatchPlan())

    kept = rounds.run(starts, {})
    converged = True
    if not kept.fitted:
        raise InputError(
            f"too few confident matches to optimise tolerances: {kept.fewest_pairs:,} among "
            f"{n_precursors:,}, where {FEWEST_MATCHES} are needed"
        )
    if targets:
        kept, converged = _settle_targeted(rounds, kept, targets, max_rounds)
    if converged:
        automatic = {name: start for name, start in starts.items() if name not in targets}
        kept, converged = _optimise_automatic(rounds, kept, automatic, max_rounds)
    return Optimised(kept.round.tolerances, kept.fitted, tuple(rounds.history), kept.index, converged)


def _settle_targeted(rounds: Rounds, last: Trial, targets: Widths, max_rounds: int) -> tuple[Trial, bool]:
    """Narrow towards the targets. Return the last usable round, and whether the tolerances have settled."""
    while True:
        widths = _towards_targets(last, targets)
        if last.index > 0 and widths == last.round.tolerances:
            return last, True
        if len(rounds.history) == max_rounds:
            return last, False
        trial = rounds.run(widths, last.fitted)
        if not trial.fitted:
            return last, False
        last = trial


def _towards_targets(last: Trial, targets: Widths) -> Widths:
    widths = dict(last.round.tolerances)
    for name, target in targets.items():
        width = widths[name]
        calibration = last.fitted[name]
        proposal = max(calibration.ci(0.95), target)
        is_much_narrower = proposal < _REAL_NARROWING * width
        is_still_wide = _STILL_WIDE * calibration.median_residual_ < proposal < (1 - _SETTLED) * width
        if last.index == 0 or proposal == target or is_much_narrower or is_still_wide:
            widths[name] = proposal
    return widths


def _optimise_automatic(rounds: Rounds, last: Trial, starts: Widths, max_rounds: int) -> tuple[Trial, bool]:
    """Adjust the tolerances named in `starts`. Return the best round, and whether the search came to rest."""
    best = last
    worse_rounds = 0
    while last.fitted:
        widths = dict(last.round.tolerances)
        for name, start in starts.items():
            # Values that agree exactly must not give a tolerance of 0, which rounding would miss.
            widths[name] = max(1.1 * last.fitted[name].ci(0.99), 1e-6 * start)
        if worse_rounds >= _MAX_WORSE_ROUNDS or (last.index > 0 and _alike(widths, last.round.tolerances)):
            return best, True
        if len(rounds.history) == max_rounds:
            break
        last = rounds.run(widths, last.fitted)
        if last.fitted and rounds.is_no_worse(last, best):
            best = last
            worse_rounds = 0
        else:
            worse_rounds += 1
    return best, False


def _alike(these: Widths, those: Widths) -> bool:
    return all(math.isclose(width, those[name], rel_tol=_SETTLED) for name, width in these.items())


def _target_width(tolerance: Tolerance, gradient: float | None) -> float:
    is_share = tolerance.quantity == "rt" and 0 < tolerance.target <= 1
    return tolerance.target * _checked_gradient(gradient) if is_share else tolerance.target


def _first_width(tolerance: Tolerance, gradient: float | None) -> float:
    start = tolerance.start or _DEFAULT_STARTS.get(tolerance.quantity) or _checked_gradient(gradient) / 2
    return max(start, _target_width(tolerance, gradient))


def _checked_gradient(gradient: float | None) -> float:
    if gradient is None or not 0 < gradient < math.inf:
        raise OptionError(f"a retention-time tolerance needs a gradient length above 0, not {gradient}")
    return gradient
