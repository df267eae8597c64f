"""Choose a curve for a faint run: one with too few anchors, or too many wrong ones, to trust their fit.

NORM_RT is each peak group's time on the library's scale, by OpenSWATH's own calibration of its run. It is
coarser than a good run's curve, but needs none of the run's identifications.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..calibration.lines import siegel_slope
from ..core.arrays import Arrays, Floats, Ints, concatenate, take, uniform_by_id
from .anchors import MIN_ANCHORS
from .axis import Axis, Curve, Fit, robust_scatter, rows_by_run
from .peaks import Peaks

_FOLDS = 5
_NORM_RT_POINTS = 500
_MAX_FITTED = 5000
_WRONG_ANCHOR = 10.0  # In standard deviations. Beyond it, how far off an anchor is tells nothing more.
_ANCHORS_TO_CONVINCE = 2


@dataclass(frozen=True)
class Placement:
    """A curve, with the scatter to expect about it, and whether it comes from NORM_RT."""

    curve: Curve
    scatter: float
    by_norm_rt: bool


def norm_rt_placements(peaks: Peaks, anchors: Arrays, rt: Axis, runs: Ints, fit: Fit) -> dict[int, Placement]:
    """Place `runs` by NORM_RT, as far as they have it. The placed runs' anchors show how well that works."""
    if not len(runs) or not rt.curves:
        return {}
    points = _norm_rt_points(peaks, runs)
    points_of, placements = rows_by_run(points["run"], len(peaks.runs)), {}
    usable = np.isfinite(anchors["norm_rt"]) & ~np.isnan(rt.residual)
    for group in np.unique(peaks.group[runs]):
        rows = np.flatnonzero(usable & (peaks.group[anchors["run"]] == group))
        if len(rows) < MIN_ANCHORS:
            continue
        rows = rows[:: -(-len(rows) // _MAX_FITTED)]
        to_consensus = fit(anchors["norm_rt"][rows], rt.expected[rows])
        scatter = robust_scatter(to_consensus(anchors["norm_rt"][rows]) - rt.expected[rows])
        for run in runs[peaks.group[runs] == group].tolist():
            own = take(points, points_of[run])
            if len(own["rt"]) >= MIN_ANCHORS:
                curve = Curve.of(fit(own["rt"], to_consensus(own["norm_rt"])), own["rt"])
                placements[run] = Placement(curve, scatter, by_norm_rt=True)
    return placements


def best_placement(
    times: Floats, expected: Floats, fit: Fit, by_norm_rt: Placement | None, usual_scatter: float
) -> Placement:
    """Return the simplest curve that predicts a run's anchors about as well as any.

    Each curve is judged on anchors that it was not fitted to, since any curve passes through a few points.
    """
    order = np.argsort(times, kind="stable")
    times, expected, fold = times[order], expected[order], np.arange(len(times)) % _FOLDS
    options = [] if by_norm_rt is None else [(by_norm_rt, by_norm_rt.curve(times) - expected)]
    for model in (_shift, _line, fit):
        errors = np.empty(len(times))
        for held_out in (fold == each for each in range(_FOLDS)):
            curve = model(times[~held_out], expected[~held_out])
            errors[held_out] = curve(times[held_out]) - expected[held_out]
        scatter = max(robust_scatter(errors), usual_scatter)
        options.append((Placement(Curve.of(model(times, expected), times), scatter, False), errors))
    scale = max(usual_scatter, 1e-6)
    losses = np.array([_loss(errors / scale).sum() for _, errors in options])
    margins = [_ANCHORS_TO_CONVINCE * _loss(_WRONG_ANCHOR) if each.by_norm_rt else 1 for each, _ in options]
    return options[int(np.argmax(losses <= losses.min() + margins))][0]


def _norm_rt_points(peaks: Peaks, runs: Ints) -> Arrays:
    """Return the run, rt and norm_rt of some hundreds of peak groups in each of `runs`."""
    wanted, parts = np.zeros(len(peaks.runs), np.int64), []
    wanted[runs] = _NORM_RT_POINTS
    for block in range(peaks.blocks.count):
        if (wanted > 0).any() and (rows := peaks.shelf.get(block, "feature_id", "run", "rt", "norm_rt")):
            rows = take(rows, ~np.isnan(rows["norm_rt"]))
            turn = uniform_by_id(rows["feature_id"], 9) * np.bincount(rows["run"])[rows["run"]]
            parts.append(take(rows, turn < wanted[rows["run"]]))
            wanted -= np.bincount(parts[-1]["run"], minlength=len(wanted))
    return concatenate(parts)


def _loss(deviations: Floats | float) -> Floats:
    loss: Floats = np.log1p(np.minimum(np.abs(deviations), _WRONG_ANCHOR) ** 2 / 4)
    return loss


def _shift(times: Floats, expected: Floats) -> Callable[[Floats], Floats]:
    offset = np.median(expected - times)
    return lambda values: values + offset


def _line(times: Floats, expected: Floats) -> Callable[[Floats], Floats]:
    slope = max(siegel_slope(times, expected), 0)
    offset = np.median(expected - slope * times)
    return lambda values: slope * values + offset
