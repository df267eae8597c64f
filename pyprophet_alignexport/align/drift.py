"""Calibrate each run onto a consensus of the confident features, in time linear in the runs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..calibration.estimator import new_calibration
from ..calibration.settings import CalibrationSettings, Quantity
from ..core.arrays import Arrays, Floats, Ints, median, number
from ..core.runs import Run
from .anchors import ENOUGH_ANCHORS, MIN_ANCHORS, find_anchors
from .axis import Axis, Curve, Curves, Fit, fit_axis, measure_axis, rows_by_run
from .errors import TooSmallToAlign
from .faint import Placement, best_placement, norm_rt_placements
from .peaks import Peaks
from .rt_map import RTMap

logger = logging.getLogger(__name__)

_DOUBTFUL = 4  # Times the usual scatter: many of such a run's peaks lie outside the window.
_MAP_ADVICE = "`align --rt_map` can place a run by its MS1 scans"


PlacedBy = Literal["features", "NORM_RT", "--rt_map"]


@dataclass(frozen=True)
class RunFit:
    """How one run was placed on the consensus scale, and how well. Times are in seconds.

    Attributes
    ----------
    curve, placed_by
        From the run's times to consensus times, and where that comes from. None if the run is left out.
    alone_in_group
        It is left out through no fault of its own: `align_within` leaves it no other run.
    doubtful
        It is aligned, but only by NORM_RT, or with over four times the usual scatter about its curve.
    shared_anchors
        How many of its anchors are anchors in another run too.
    anchor_rt, expected_rt, residuals
        For each anchor that another aligned run has too: its time in this run, the other runs' consensus
        time, and how much later than that the curve puts it.
    """

    run: Run
    curve: Curve | None
    placed_by: PlacedBy | None
    alone_in_group: bool
    doubtful: bool
    shared_anchors: int
    anchor_rt: Floats
    expected_rt: Floats
    residuals: Floats

    @property
    def left_out(self) -> bool:
        """Whether the run has no curve, and so no links."""
        return self.curve is None

    @property
    def median_residual(self) -> float:
        """How far its confident peak groups lie off its curve; NaN if nothing tells."""
        return float(np.median(np.abs(self.residuals))) if len(self.residuals) else math.nan


@dataclass(frozen=True)
class Drift:
    """How the runs differ.

    Attributes
    ----------
    anchors
        Their feature_id, track, run, rt, norm_rt, im, width and log_intensity.
    loading
        By run: its typical log intensity above the others'.
    mapped, by_norm_rt
        The runs that are placed by a map, and by NORM_RT, and not by their anchors.
    """

    anchors: Arrays
    rt: Axis
    im: Axis
    loading: Floats
    mapped: dict[int, RTMap]
    by_norm_rt: frozenset[int]
    run_fits: tuple[RunFit, ...] = ()

    @property
    def placed(self) -> Ints:
        return np.array(sorted(self.rt.curves), np.int64)

    def placed_by(self, run: int) -> PlacedBy:
        """Say where an aligned run's curve comes from."""
        return "--rt_map" if run in self.mapped else "NORM_RT" if run in self.by_norm_rt else "features"

    def shared(self) -> Ints:
        """By run: how many of its anchors are anchors in another run too."""
        return _shared(self.anchors, len(self.loading))


def calibrate(peaks: Peaks, maps: Sequence[RTMap], settings: CalibrationSettings) -> Drift:
    """Place each run by its anchors, or failing that by one of the `maps` or by NORM_RT."""
    anchors, runs = find_anchors(peaks), len(peaks.runs)
    run, track, fit_rt = anchors["run"], number(anchors["track"]), _fit("rt", settings)
    rough = fit_axis(fit_rt, run, track, anchors["rt"], peaks.group)
    faint = _place_faint_runs(peaks, anchors, rough, fit_rt)
    curves = rough.curves | {each: placement.curve for each, placement in faint.items()}

    # A user's map is better than NORM_RT, and than a doubtful curve.
    unsure = {each for each, p in faint.items() if p.by_norm_rt or _is_doubtful(p.scatter, rough)}
    mapped = _follow_maps({each: curves[each] for each in curves.keys() - unsure}, maps, peaks.group)
    curves |= {each: curve for each, (_, curve) in mapped.items()}
    company = np.bincount(peaks.group[list(curves)], minlength=runs)
    curves = {each: curve for each, curve in curves.items() if company[peaks.group[each]] > 1}
    if not curves:
        raise TooSmallToAlign(
            f"{peaks.path}: no two runs share {MIN_ANCHORS} confident precursors, which calibration needs "
            f"(the most in any run is {_shared(anchors, runs).max()}); {_MAP_ADVICE}"
        )

    rt = measure_axis(Curves(curves, runs), run, track, anchors["rt"])
    scatter = rt.scatter.copy()
    scatter[list(faint)] = [placement.scatter for placement in faint.values()]
    scatter[list(mapped)] = np.nan
    level = anchors["log_intensity"].astype(np.float64)
    drift = Drift(
        anchors,
        replace(rt, scatter=scatter),
        fit_axis(_fit("mobility", settings), run, track, anchors["im"].astype(np.float64), peaks.group),
        loading=np.nan_to_num(median(run, level - median(track, level, len(run))[track], runs)),
        mapped={each: rt_map for each, (rt_map, _) in mapped.items()},
        by_norm_rt=frozenset(each for each, p in faint.items() if p.by_norm_rt and each not in mapped),
    )
    _tell_of_runs(peaks, drift)
    _tell_of_maps(drift, maps, peaks.group)
    return replace(drift, run_fits=_run_fits(peaks, drift))


def _run_fits(peaks: Peaks, drift: Drift) -> tuple[RunFit, ...]:
    fits = []
    shared = drift.shared()
    for run, rows in enumerate(rows_by_run(drift.anchors["run"], len(peaks.runs))):
        compared = rows[~np.isnan(drift.rt.residual[rows])]
        curve = drift.rt.curves.get(run)
        doubtful = run in drift.by_norm_rt or _is_doubtful(drift.rt.scatter[run], drift.rt)
        fit = RunFit(
            run=peaks.runs[run],
            curve=curve,
            placed_by=drift.placed_by(run) if curve else None,
            alone_in_group=np.count_nonzero(peaks.group == peaks.group[run]) == 1,
            doubtful=bool(curve and doubtful),
            shared_anchors=int(shared[run]),
            anchor_rt=drift.anchors["rt"][compared],
            expected_rt=drift.rt.expected[compared],
            residuals=drift.rt.residual[compared],
        )
        fits.append(fit)
    return tuple(fits)


def _fit(quantity: Quantity, settings: CalibrationSettings) -> Fit:
    return lambda values, consensus: new_calibration(quantity, settings).fit(values, consensus).predict


def _shared(anchors: Arrays, runs: int) -> Ints:
    track = number(anchors["track"])
    return np.bincount(anchors["run"][np.bincount(track)[track] > 1], minlength=runs)


def _is_doubtful(scatter: float, rt: Axis) -> bool:
    return scatter > _DOUBTFUL * rt.usual_scatter > 0


def _place_faint_runs(peaks: Peaks, anchors: Arrays, rt: Axis, fit: Fit) -> dict[int, Placement]:
    """A run with many anchors that the others lack is not faint but unrelated, and NORM_RT must not add it."""
    anchors_of = rows_by_run(anchors["run"], len(peaks.runs))
    compared = [rows[~np.isnan(rt.residual[rows])] for rows in anchors_of]
    counts = [len(compared[run] if run in rt.curves else rows) for run, rows in enumerate(anchors_of)]
    faint = np.flatnonzero(np.array(counts) < ENOUGH_ANCHORS)
    by_norm_rt, placements = norm_rt_placements(peaks, anchors, rt, faint, fit), {}
    for run in faint.tolist():
        rows, other = compared[run], by_norm_rt.get(run)
        if len(rows) >= MIN_ANCHORS:
            times, expected = anchors["rt"][rows], rt.expected[rows]
            placements[run] = best_placement(times, expected, fit, other, rt.usual_scatter)
        elif other and not _is_doubtful(other.scatter, rt):
            placements[run] = other
    return placements


def _follow_maps(
    curves: dict[int, Curve], maps: Sequence[RTMap], group: Ints
) -> dict[int, tuple[RTMap, Curve]]:
    """Return the map and the curve of each run that a chain of maps joins to one that has a curve."""
    curves, mapped = dict(curves), {}
    maps = [each for each in maps if group[each.source] == group[each.target]]
    ways = [*maps, *(each.reversed() for each in maps)]
    while way := next((w for w in ways if w.source not in curves and w.target in curves), None):
        curves[way.source] = _chain(way, curves[way.target])
        mapped[way.source] = way, curves[way.source]
    return mapped


def _chain(first: RTMap, second: Curve) -> Curve:
    return Curve.of(lambda values: second(first(values)), first.source_rt)


def _tell_of_runs(peaks: Peaks, drift: Drift) -> None:
    has_company = np.bincount(peaks.group)[peaks.group] > 1
    for position, count in enumerate(drift.shared()):
        name, scatter = peaks.runs[position].filename, drift.rt.scatter[position]
        if position not in drift.rt.curves:
            if has_company[position]:
                logger.warning(
                    "%s is left out: it shares fewer than %s confident precursors with the aligned runs "
                    "(%s with any run); %s.",
                    *(name, MIN_ANCHORS, count, _MAP_ADVICE),
                )
        elif _is_doubtful(scatter, drift.rt):
            logger.warning(
                "%s: its retention times are uncertain by %.0f s, against %.1f s in a usual run, so few of "
                "its links will pass; %s.",
                *(name, scatter, drift.rt.usual_scatter, _MAP_ADVICE),
            )
    if drift.by_norm_rt:
        logger.info("%s run(s) with few confident features are placed by NORM_RT.", len(drift.by_norm_rt))


def _tell_of_maps(drift: Drift, maps: Sequence[RTMap], group: Ints) -> None:
    used = {(each.path, frozenset((each.source, each.target))) for each in drift.mapped.values()}
    for each in maps:
        if group[each.source] != group[each.target]:
            logger.warning("%s is not used: --align_within keeps its two runs apart.", each.path)
        elif (each.path, frozenset((each.source, each.target))) not in used:
            state = "are placed without it" if each.source in drift.rt.curves else "are left out"
            logger.warning("%s is not used: both of its runs %s.", each.path, state)
