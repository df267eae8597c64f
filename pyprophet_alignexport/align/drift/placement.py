"""Choose each run's retention-time curve: from its anchors, or failing that from NORM_RT or a user's map.

A *faint* run has too few anchors, or too many wrong ones, to trust their fit. NORM_RT is each peak group's time
on the library's scale, by OpenSWATH's own calibration of its run. It is coarser than a good run's curve, but
needs none of the run's identifications.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...calibration.curve import Curve
from ...calibration.lines import siegel_slope
from ...core.arrays import Floats, Ints
from ..read import Cohort
from ..records import Draw, Peaks, concatenate
from .anchors import ENOUGH_ANCHORS, MIN_ANCHORS
from .consensus import Consensus, Fit, RunCurves, fit_consensus, robust_scatter, rows_by_run, tabulate
from .rt_map import RTMap

PlacedBy = Literal["features", "NORM_RT", "--rt_map"]

_DOUBTFUL = 4  # Times the usual scatter: many of such a run's peaks lie outside the window.
_FOLDS = 5
_NORM_RT_POINTS = 500
_MAX_FITTED = 5000
_WRONG_ANCHOR = 10.0  # In standard deviations. Beyond it, how far off an anchor is tells nothing more.
_ANCHORS_TO_CONVINCE = 2  # That a curve of their own is better than NORM_RT.


@dataclass(frozen=True)
class Placement:
    """A run's curve, and the scatter to expect about it: None if its residuals tell that, NaN if nothing does."""

    curve: Curve
    placed_by: PlacedBy = "features"
    scatter: float | None = None
    rt_map: RTMap | None = None


def is_doubtful(scatter: float | None, rt: Consensus) -> bool:
    return scatter is not None and bool(scatter > _DOUBTFUL * rt.usual_scatter > 0)


def place_runs(cohort: Cohort, anchors: Peaks, maps: Sequence[RTMap], fit: Fit) -> dict[int, Placement]:
    """Return the placement of each run that has one, and a placed partner in its group."""
    rough = fit_consensus(fit, anchors, anchors.rt, cohort.group)
    placements = {run: Placement(curve) for run, curve in rough.calibrate.by_run.items()}
    placements |= _place_faint_runs(cohort, anchors, rough, fit)
    # A user's map is better than NORM_RT, and than a doubtful curve.
    trusted = {
        run: placement.curve
        for run, placement in placements.items()
        if placement.placed_by == "features" and not is_doubtful(placement.scatter, rough)
    }
    placements |= _follow_maps(trusted, maps, cohort.group)
    n_placed = np.bincount(cohort.group[list(placements)])
    return {run: placement for run, placement in placements.items() if n_placed[cohort.group[run]] > 1}


def _follow_maps(trusted: dict[int, Curve], maps: Sequence[RTMap], group: Ints) -> dict[int, Placement]:
    """Place each run that a chain of maps joins to one with a `trusted` curve."""
    maps = [each for each in maps if group[each.source] == group[each.target]]
    ways = [*maps, *(each.reversed() for each in maps)]
    curves = dict(trusted)
    placements = {}

    def chained(way: RTMap) -> Curve:
        calibrate = RunCurves({way.target: curves[way.target]}, len(group))
        return tabulate(lambda rt: calibrate(way.target, way(rt)), way.source_rt)

    while way := next((way for way in ways if way.source not in curves and way.target in curves), None):
        curves[way.source] = chained(way)
        placements[way.source] = Placement(curves[way.source], "--rt_map", math.nan, way)
    return placements


def _place_faint_runs(cohort: Cohort, anchors: Peaks, rt: Consensus, fit: Fit) -> dict[int, Placement]:
    """A run with many anchors that the others lack is not faint but unrelated, and NORM_RT must not add it."""
    rows_of = rows_by_run(anchors.run, cohort.n_runs)
    compared = [rows[~np.isnan(rt.residual[rows])] for rows in rows_of]
    counts = [len(compared[run] if run in rt.calibrate.by_run else rows) for run, rows in enumerate(rows_of)]
    faint = np.flatnonzero(np.array(counts) < ENOUGH_ANCHORS)
    by_norm_rt = _place_by_norm_rt(cohort, anchors, rt, faint, fit)
    placements = {}
    for run in faint.tolist():
        rows = compared[run]
        fallback = by_norm_rt.get(run)
        if len(rows) >= MIN_ANCHORS:
            placements[run] = _simplest(anchors.rt[rows], rt.expected[rows], fit, fallback, rt.usual_scatter)
        elif fallback and not is_doubtful(fallback.scatter, rt):
            placements[run] = fallback
    return placements


def _place_by_norm_rt(
    cohort: Cohort, anchors: Peaks, rt: Consensus, runs: Ints, fit: Fit
) -> dict[int, Placement]:
    """Place `runs` by NORM_RT, as far as they have it. The placed runs' anchors show how well that works."""
    if not len(runs) or not rt.calibrate.by_run:
        return {}
    points = _norm_rt_points(cohort, runs)
    points_of = rows_by_run(points.run, cohort.n_runs)
    usable = np.isfinite(anchors.norm_rt) & ~np.isnan(rt.residual)
    placements = {}
    for group in np.unique(cohort.group[runs]):
        rows = np.flatnonzero(usable & (cohort.group[anchors.run] == group))
        if len(rows) < MIN_ANCHORS:
            continue
        rows = rows[:: math.ceil(len(rows) / _MAX_FITTED)]
        to_consensus = fit(anchors.norm_rt[rows], rt.expected[rows])
        scatter = robust_scatter(to_consensus(anchors.norm_rt[rows]) - rt.expected[rows])
        for run in runs[cohort.group[runs] == group].tolist():
            own = points[points_of[run]]
            if len(own) >= MIN_ANCHORS:
                curve = tabulate(fit(own.rt, to_consensus(own.norm_rt)), own.rt)
                placements[run] = Placement(curve, "NORM_RT", scatter)
    return placements


def _norm_rt_points(cohort: Cohort, runs: Ints) -> Peaks:
    """Return some hundreds of peak groups with a NORM_RT in each of `runs`."""
    n_wanted = np.zeros(cohort.n_runs, np.int64)
    n_wanted[runs] = _NORM_RT_POINTS
    parts = []
    for block in cohort.peaks.blocks:
        peaks = cohort.peaks.get(block)
        is_known = ~np.isnan(peaks.norm_rt)
        n_known = np.bincount(peaks.run[is_known], minlength=cohort.n_runs)
        turn = Draw.NORM_RT_POINTS.uniform(peaks.feature_id) * n_known[peaks.run]
        parts.append(peaks[np.flatnonzero(is_known & (turn < n_wanted[peaks.run]))])
        n_wanted -= np.bincount(parts[-1].run, minlength=cohort.n_runs)
        if (n_wanted <= 0).all():
            break
    return concatenate(parts)


def _simplest(
    times: Floats, expected: Floats, fit: Fit, by_norm_rt: Placement | None, usual_scatter: float
) -> Placement:
    """Return the first of NORM_RT, a shift, a line and `fit` that predicts a run's anchors about as well as any.

    Any curve passes through a few points, so each is judged on anchors that it was not fitted to. With z their
    errors over the usual scatter, its loss is the sum of log(1 + min(|z|, 10)^2 / 4). A curve is good enough
    within 1 of the least loss, and NORM_RT within the loss of two wrong anchors.
    """
    order = np.argsort(times, kind="stable")
    times = times[order]
    expected = expected[order]
    scale = max(usual_scatter, 1e-6)
    models = (_shift, _line, fit)
    errors = [_held_out_errors(model, times, expected) for model in models]
    losses = np.array([_loss(each / scale) for each in errors])
    least_loss = losses.min()
    if by_norm_rt:
        margin = _ANCHORS_TO_CONVINCE * _loss(_WRONG_ANCHOR)
        if _loss((by_norm_rt.curve(times) - expected) / scale) <= least_loss + margin:
            return by_norm_rt
    chosen = int(np.argmax(losses <= least_loss + 1))
    curve = tabulate(models[chosen](times, expected), times)
    return Placement(curve, scatter=max(robust_scatter(errors[chosen]), usual_scatter))


def _held_out_errors(model: Fit, times: Floats, expected: Floats) -> Floats:
    errors = np.empty(len(times))
    for fold in range(_FOLDS):
        held_out = np.arange(len(times)) % _FOLDS == fold
        curve = model(times[~held_out], expected[~held_out])
        errors[held_out] = curve(times[held_out]) - expected[held_out]
    return errors


def _loss(deviations: Floats | float) -> float:
    return float(np.log1p(np.minimum(np.abs(deviations), _WRONG_ANCHOR) ** 2 / 4).sum())


def _shift(times: Floats, expected: Floats) -> Callable[[Floats], Floats]:
    offset = np.median(expected - times)
    return lambda values: values + offset


def _line(times: Floats, expected: Floats) -> Callable[[Floats], Floats]:
    slope = max(siegel_slope(times, expected), 0)
    offset = np.median(expected - slope * times)
    return lambda values: slope * values + offset
