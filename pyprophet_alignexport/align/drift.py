"""Calibrate each run onto a consensus of the confident features, in time linear in the runs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..calibration.estimator import new_calibration
from ..calibration.lines import SD_PER_MEDIAN_RESIDUAL
from ..calibration.settings import CalibrationSettings, Quantity
from ..core.arrays import Columns, Floats, Ints, median, median_of_others, number
from ..core.errors import InputError
from .peaks import Peaks
from .rt_map import RTMap

logger = logging.getLogger(__name__)

Curve = Callable[[Floats], Floats]

MIN_ANCHORS = 10
_MAX_FITTED = 5000
_POOLED_ANCHORS = 20  # The weight of all runs' scatter in the estimate of one run's.


@dataclass(frozen=True)
class Axis:
    """One quantity's calibration.

    Attributes
    ----------
    curves
        By run: from its values to the consensus scale. A run that could not be placed has none.
    expected, residual
        By anchor: the median of the precursor's calibrated values in the other runs, and the distance to it.
    scatter
        By run: a robust standard deviation of the residuals; NaN if no run has any.
    """

    curves: dict[int, Curve]
    expected: Floats
    residual: Floats
    scatter: Floats

    def __call__(self, run: Ints, values: Floats) -> Floats:
        return _apply(self.curves, run, values)


@dataclass(frozen=True)
class Drift:
    """How the runs differ. `loading` is each run's typical log intensity above the others'."""

    anchors: Columns
    rt: Axis
    im: Axis
    loading: Floats
    mapped: dict[int, RTMap]

    @property
    def placed(self) -> Ints:
        return np.array(sorted(self.rt.curves), np.int64)

    def shared(self) -> Ints:
        """By run: how many of its anchors are anchors in another run too."""
        precursor = number(self.anchors["precursor_id"])
        return np.bincount(
            self.anchors["run"][np.bincount(precursor)[precursor] > 1], None, len(self.loading)
        )


def calibrate(peaks: Peaks, maps: Sequence[RTMap], settings: CalibrationSettings) -> Drift:
    anchors, runs = peaks.anchors(), len(peaks.runs)
    run, precursor = anchors["run"], number(anchors["precursor_id"])
    rt = _fit_axis("rt", run, precursor, anchors["rt"], runs, settings)
    im = _fit_axis("mobility", run, precursor, anchors["im"], runs, settings)
    level = anchors["log_intensity"]
    loading = np.nan_to_num(median(run, level - median(precursor, level, len(run))[precursor], runs))
    drift = Drift(anchors, rt, im, loading, _follow_maps(rt.curves, maps))

    advice = "`align --rt_map` can place a run by its MS1 scans"
    if len(rt.curves) < 2:
        raise InputError(
            f"{peaks.path}: no two runs share {MIN_ANCHORS} precursors at 1% FDR, which calibration needs "
            f"(the most in any run is {drift.shared().max()}); {advice}"
        )
    for position, count in enumerate(drift.shared()):
        if position not in rt.curves:
            logger.warning(
                "%s is left out: it shares fewer than %s precursors at 1%% FDR with the aligned runs "
                "(%s with any run); %s.",
                *(peaks.runs[position].filename, MIN_ANCHORS, count, advice),
            )
    used = {(each.path, frozenset((each.source, each.target))) for each in drift.mapped.values()}
    for each in maps:
        if (each.path, frozenset((each.source, each.target))) not in used:
            state = "are placed without it" if each.source in rt.curves else "are left out"
            logger.warning("%s is not used: both of its runs %s.", each.path, state)
    return drift


def _fit_axis(
    quantity: Quantity, run: Ints, precursor: Ints, values: Floats, runs: int, settings: CalibrationSettings
) -> Axis:
    """Grow a consensus from the best-connected run, then fit every run to the median of all."""
    size, known = len(run), ~np.isnan(values)
    members = [rows[known[rows]] for rows in _rows_by_run(run, runs)]
    company = np.bincount(precursor[known], minlength=size)[precursor] > 1
    standing = [(min(len(rows), MIN_ANCHORS), np.count_nonzero(company[rows]), len(rows)) for rows in members]
    first = standing.index(max(standing))
    curves: dict[int, Curve] = {first: np.asarray} if len(members[first]) >= MIN_ANCHORS else {}

    def fit(positions: Sequence[int], needed: int) -> dict[int, Curve]:
        """Fit runs to the consensus of those precursors that at least `needed` placed runs have."""
        calibrated = _apply(curves, run, values)
        consensus = median(precursor, calibrated, size)[precursor]
        usable = np.bincount(precursor[~np.isnan(calibrated)], minlength=size)[precursor] >= needed
        fitted: dict[int, Curve] = {}
        for position in positions:
            rows = members[position][usable[members[position]]]
            if len(rows) >= MIN_ANCHORS:
                rows = rows[:: -(-len(rows) // _MAX_FITTED)]
                calibration = new_calibration(quantity, settings).fit(values[rows], consensus[rows])
                fitted[position] = calibration.predict
        return fitted

    while added := fit([position for position in range(runs) if position not in curves], 1):
        curves |= added
    curves |= fit(list(curves), 2)

    calibrated = _apply(curves, run, values)
    expected = median_of_others(precursor, calibrated, size)
    residual = calibrated - expected
    counts = np.bincount(run[~np.isnan(residual)], minlength=runs)
    own = np.nan_to_num(median(run, np.abs(residual), runs))
    pooled = median(np.zeros_like(run), np.abs(residual), 1)
    scatter = SD_PER_MEDIAN_RESIDUAL * (counts * own + _POOLED_ANCHORS * pooled) / (counts + _POOLED_ANCHORS)
    return Axis(curves, expected, residual, scatter)


def _follow_maps(curves: dict[int, Curve], maps: Sequence[RTMap]) -> dict[int, RTMap]:
    """Add a curve for each run that a chain of maps joins to a placed one, and return the maps by run."""
    mapped: dict[int, RTMap] = {}
    ways = [*maps, *(each.reversed() for each in maps)]
    while way := next((w for w in ways if w.source not in curves and w.target in curves), None):
        curves[way.source], mapped[way.source] = _chain(way, curves[way.target]), way
    return mapped


def _chain(first: Curve, second: Curve) -> Curve:
    return lambda values: second(first(values))


def _rows_by_run(run: Ints, runs: int) -> list[Ints]:
    return np.split(np.argsort(run, kind="stable"), np.cumsum(np.bincount(run, minlength=runs))[: runs - 1])


def _apply(curves: dict[int, Curve], run: Ints, values: Floats) -> Floats:
    calibrated = np.full(len(values), np.nan)
    if curves:
        for position, rows in enumerate(_rows_by_run(run, max(curves) + 2)):
            if position in curves and len(rows):
                calibrated[rows] = curves[position](values[rows])
    return calibrated
