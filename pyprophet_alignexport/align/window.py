"""The tolerances within which a peak group is a candidate, optimised on the confident features."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..calibration.tolerance import Optimised, Tolerance, optimise_tolerances
from ..core.arrays import Columns, Flags, Floats, Ints, chance, take
from ..core.errors import InputError
from .config import AlignConfig
from .drift import MIN_ANCHORS, Drift
from .peaks import Peaks

logger = logging.getLogger(__name__)

_MAX_ANCHORS = 56_000  # The batch plan's first three batches.
# A wrong candidate is only a risk, since scoring rejects most; a peak outside the window is a sure loss.
_COST_OF_A_RIVAL = 0.1


@dataclass(frozen=True)
class Window:
    """Greatest distances on the consensus scale. `im` is infinite if mobility plays no part."""

    rt: float
    im: float = math.inf
    search: Optimised | None = None

    def holds(self, rt_offset: Floats, im_offset: Floats) -> Flags:
        """A missing mobility excludes nothing."""
        return (np.abs(rt_offset) <= self.rt) & ~(np.abs(im_offset) > self.im)


def find_window(peaks: Peaks, drift: Drift, config: AlignConfig) -> Window:
    rows = np.flatnonzero(~np.isnan(drift.rt.residual))
    rows = np.sort(rows[np.argsort(chance(drift.anchors["feature_id"][rows], 0))[:_MAX_ANCHORS]])
    times = drift.rt(drift.anchors["run"], drift.anchors["rt"])
    gradient = float(np.nanmax(times) - np.nanmin(times))
    if not gradient:
        raise InputError(f"{peaks.path}: its confident features all have the same retention time")
    has_mobility = np.count_nonzero(drift.im.residual[rows] ** 2 > 0) >= MIN_ANCHORS
    if config.target_mobility_tolerance and not has_mobility:
        logger.warning("--target_mobility_tolerance is not used: the runs share no ion mobilities.")
    if len(rows) < MIN_ANCHORS:
        return _unoptimised(peaks, drift.anchors, config.target_rt_tolerance, gradient)

    axes = {"rt": drift.rt, "im": drift.im}
    tolerances = {"rt": Tolerance("rt", config.target_rt_tolerance)}
    if has_mobility:
        # A tenth of the usual mobility is AlphaDIA's 0.1 1/K0, and holds for drift times too.
        start = 0.1 * max(1.0, float(np.nanmedian(drift.im.expected[rows])))
        tolerances["im"] = Tolerance("mobility", config.target_mobility_tolerance, start)
    rivals = peaks.rivals(take(drift.anchors, rows))
    offsets = [
        axis(rivals["run"], rivals[name]) - axis.expected[rows][rivals["anchor"]]
        for name, axis in axes.items()
    ]

    def match(batch: Ints, widths: Mapping[str, float], _: object) -> Columns:
        """The runs are calibrated already, so the optimiser's own calibrations only measure the residuals."""
        window, asked = Window(widths["rt"], widths.get("im", math.inf)), rows[batch]
        found = asked[window.holds(drift.rt.residual[asked], drift.im.residual[asked])]
        matches: Columns = {
            "rivals": np.flatnonzero(np.isin(rivals["anchor"][window.holds(*offsets)], batch))
        }
        for name, axis in axes.items():
            matches[f"{name}_expected"] = axis.expected[found]
            matches[f"{name}_observed"] = axis.expected[found] + axis.residual[found]
        return matches

    def merit(matches: Columns, searched: int) -> float:
        return (len(matches["rt_observed"]) - _COST_OF_A_RIVAL * len(matches["rivals"])) / searched

    try:
        search = optimise_tolerances(match, tolerances, len(rows), gradient=gradient, merit=merit)
    except InputError as error:
        raise InputError(f"{peaks.path}: {error}") from error
    return Window(search.tolerances["rt"], search.tolerances.get("im", math.inf), search)


def _unoptimised(peaks: Peaks, anchors: Columns, target: float, gradient: float) -> Window:
    """With one calibrated run and the rest placed by maps, there are no residuals to learn from."""
    if target:
        return Window(target * gradient if target <= 1 else target)
    widths = anchors["right_width"] - anchors["left_width"]
    if not (widths > 0).any():
        raise InputError(
            f"{peaks.path}: too few shared features to find a tolerance; set --target_rt_tolerance"
        )
    logger.warning("Too few shared features to optimise the tolerance, so it is the median peak width.")
    return Window(float(np.median(widths[widths > 0])))
