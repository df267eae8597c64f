"""Stage 2: map each run's times and mobilities onto a consensus, and find the window around it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...calibration.curve import Curve
from ...calibration.estimator import new_calibration
from ...calibration.settings import CalibrationSettings, Quantity
from ...core.arrays import Flags, Floats, median, number
from ...core.errors import TooSmallToAlign
from ...core.runs import Run
from ..config import AlignConfig
from ..read import Cohort
from ..records import Peaks
from .anchors import MIN_ANCHORS, count_shared, find_anchors
from .consensus import Consensus, Fit, RunCurves, fit_consensus, measure_consensus, rows_by_run
from .placement import PlacedBy, Placement, is_doubtful, place_runs
from .rt_map import RTMap
from .window import Window, find_window

logger = logging.getLogger(__name__)

_MAP_ADVICE = "`align --rt_map` can place a run by its MS1 scans"


@dataclass(frozen=True)
class RunFit:
    """How one run was placed on the consensus scale, and how well. Times are in seconds."""

    run: Run
    curve: Curve | None  # From the run's times to consensus times. None if the run is left out.
    placed_by: PlacedBy | None  # Where the curve comes from.
    rt_map: RTMap | None
    alone_in_group: bool  # It is left out only because `align_within` leaves it no other run.
    scatter: float  # The standard deviation to expect about its curve; NaN if nothing tells it.
    doubtful: bool  # It is aligned, with over four times the usual scatter.
    shared_anchors: int  # How many of its anchors are anchors in another run too.
    anchor_rt: Floats  # For each anchor that another aligned run has too: its time in this run,
    expected_rt: Floats  # the other runs' consensus time,
    residuals: Floats  # and how much later than that the curve puts it.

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
    """How the runs differ. The arrays are by run."""

    run_fits: tuple[RunFit, ...]
    calibrate_rt: RunCurves
    calibrate_im: RunCurves
    im_scatter: Floats
    loading: Floats  # The median of its anchors' log intensities above their tracks' medians.

    @property
    def is_placed(self) -> Flags:
        return np.array([not fit.left_out for fit in self.run_fits])

    @property
    def rt_scatter(self) -> Floats:
        return np.array([fit.scatter for fit in self.run_fits])


def measure_drift(cohort: Cohort, maps: Sequence[RTMap], config: AlignConfig) -> tuple[Drift, Window]:
    """Place the runs and find the window, or raise `TooSmallToAlign`. Warn of runs and maps that did not work."""
    if not cohort.peaks.blocks:
        raise TooSmallToAlign(
            f"{cohort.path}: none of its peak groups has both a retention time and a q-value"
        )
    anchors = find_anchors(cohort)
    placements = place_runs(cohort, anchors, maps, _fit("rt", config))
    if not placements:
        raise TooSmallToAlign(
            f"{cohort.path}: no two runs share {MIN_ANCHORS} confident precursors, which calibration needs "
            f"(the most in any run is {count_shared(anchors, cohort.n_runs).max()}); {_MAP_ADVICE}"
        )
    curves = {run: placement.curve for run, placement in placements.items()}
    rt = measure_consensus(curves, anchors, anchors.rt, cohort.n_runs)
    im = fit_consensus(_fit("mobility", config), anchors, anchors.im.astype(np.float64), cohort.group)
    fits = _run_fits(cohort, anchors, placements, rt)
    _tell_of_runs(fits, rt.usual_scatter)
    _tell_of_maps(fits, maps, cohort)
    drift = Drift(fits, rt.calibrate, im.calibrate, im.scatter, _loading(anchors, cohort.n_runs))
    return drift, find_window(cohort, anchors, rt, im, config)


def _fit(quantity: Quantity, settings: CalibrationSettings) -> Fit:
    return lambda values, consensus: new_calibration(quantity, settings).fit(values, consensus).predict


def _loading(anchors: Peaks, n_runs: int) -> Floats:
    track = number(anchors.track_id)
    level = anchors.log_intensity.astype(np.float64)
    return np.nan_to_num(median(anchors.run, level - median(track, level, len(track))[track], n_runs))


def _run_fits(
    cohort: Cohort, anchors: Peaks, placements: Mapping[int, Placement], rt: Consensus
) -> tuple[RunFit, ...]:
    n_shared = count_shared(anchors, cohort.n_runs)
    group_size = np.bincount(cohort.group)[cohort.group]
    fits = []
    for run, rows in enumerate(rows_by_run(anchors.run, cohort.n_runs)):
        compared = rows[~np.isnan(rt.residual[rows])]
        placement = placements.get(run)
        scatter = math.nan
        if placement:
            scatter = float(rt.scatter[run]) if placement.scatter is None else placement.scatter
        fit = RunFit(
            run=cohort.runs[run],
            curve=placement.curve if placement else None,
            placed_by=placement.placed_by if placement else None,
            rt_map=placement.rt_map if placement else None,
            alone_in_group=bool(group_size[run] == 1),
            scatter=scatter,
            doubtful=is_doubtful(scatter, rt),
            shared_anchors=int(n_shared[run]),
            anchor_rt=anchors.rt[compared],
            expected_rt=rt.expected[compared],
            residuals=rt.residual[compared],
        )
        fits.append(fit)
    return tuple(fits)


def _tell_of_runs(fits: Sequence[RunFit], usual_scatter: float) -> None:
    for fit in fits:
        if fit.left_out and not fit.alone_in_group:
            logger.warning(
                "%s is left out: it shares fewer than %s confident precursors with the aligned runs "
                "(%s with any run); %s.",
                *(fit.run.filename, MIN_ANCHORS, fit.shared_anchors, _MAP_ADVICE),
            )
        elif fit.doubtful:
            logger.warning(
                "%s: its retention times are uncertain by %.0f s, against %.1f s in a usual run, so few of "
                "its links will pass; %s.",
                *(fit.run.filename, fit.scatter, usual_scatter, _MAP_ADVICE),
            )
    if n_by_norm_rt := sum(fit.placed_by == "NORM_RT" for fit in fits):
        logger.info("%s run(s) with few confident features are placed by NORM_RT.", n_by_norm_rt)


def _tell_of_maps(fits: Sequence[RunFit], maps: Sequence[RTMap], cohort: Cohort) -> None:
    used = {fit.rt_map.key for fit in fits if fit.rt_map}
    for each in maps:
        if cohort.group[each.source] != cohort.group[each.target]:
            logger.warning("%s is not used: --align_within keeps its two runs apart.", each.path)
        elif each.key not in used:
            state = "are left out" if fits[each.source].left_out else "are placed without it"
            logger.warning("%s is not used: both of its runs %s.", each.path, state)
